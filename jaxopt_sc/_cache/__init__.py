"""Compiled programs on disk: where they are kept, and how they are told apart."""

import time

IMPORTED_AT = time.time()
"""The package imports this first, so no source of ours was read before."""

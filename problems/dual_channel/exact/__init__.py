"""Bounds and exact methods."""

"""Compiling is most of the tests' time, so one run's processes share a cache. No run sees another's."""

import os
import shutil
import signal
import tempfile
from pathlib import Path

import pytest


def pytest_configure(config):
    # A shell starts background jobs deaf to Ctrl-C, which some tests send.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if "PYTEST_XDIST_WORKER" not in os.environ:
        folder = tempfile.mkdtemp(prefix="jaxopt-sc-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
        os.environ["JAXOPT_SC_CACHE"] = folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    _, *slow = Path(__file__).with_name("exhaustive.txt").read_text().splitlines()
    for item in items:
        if any(part in item.nodeid for part in slow):
            item.add_marker(pytest.mark.exhaustive)


@pytest.fixture(autouse=True)
def _environment_is_kept():
    before = dict(os.environ)
    yield
    os.environ.clear()
    os.environ.update(before)

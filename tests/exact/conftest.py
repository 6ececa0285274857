import os

import pytest

from jaxopt_sc.exact import fallback, workers


@pytest.fixture
def highspy_is(tmp_path, monkeypatch):
    """Puts a module with the given source in highspy's place, for the workers that start from now on."""

    def replace(source):
        workers._kill_idle()
        (tmp_path / "highspy.py").write_text(source)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)

    yield replace
    workers._kill_idle()
    fallback._last_worker_died.clear()

"""The reference instances, which sit beside the checkout and may be absent."""

import json
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_file(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"needs the reference data ../shared/{name}, which is not part of the project")
    return path


def reference(name):
    return json.loads(shared_file("instances/reference.json").read_text())[name]

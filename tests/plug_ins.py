"""The model of a page on plug-ins, laid out as an installed package is."""

import sys
import tomllib
from contextlib import contextmanager

import pytest

from jaxopt_sc.io import loading
from tests.test_docs import blocks


@contextmanager
def shelf_model(page, folder):
    (group, points), *_ = tomllib.loads(blocks(page, "toml")[0])["project"]["entry-points"].items()
    files = {
        "shelf_model/__init__.py": blocks(page, "py")[0],
        "shelf_model/examples/corner-shop.json": blocks(page, "json")[0],
        "shelf_model-1.0.dist-info/METADATA": "Name: shelf-model\nVersion: 1.0\n",
        "shelf_model-1.0.dist-info/entry_points.txt": f"[{group}]\nshelf = {points['shelf']}\n",
    }
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        loading._plug_ins.cache_clear()
        try:
            yield
        finally:
            sys.modules.pop("shelf_model", None)
            loading._plug_ins.cache_clear()
            loading.find_model.cache_clear()

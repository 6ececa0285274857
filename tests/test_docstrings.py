"""Each public name says what it is for, what it takes and gives, and has an example. Every example runs."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest

import jaxopt_sc as sc

ROOT = Path(__file__).parents[1]


def public(name, value):
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from public(f"{name}.{member}", getattr(value, member))
    else:
        yield name, value


def for_plug_ins():
    page = (ROOT / "docs/plugins.md").read_text("utf-8")
    for module, names in re.findall(r"^from (jaxopt_sc\S*) import (.+)$", page, re.MULTILINE):
        for name in names.split(", "):
            yield from public(name, resolve_name(f"{module}.{name}"))


PUBLIC = dict([*public("sc", sc), *for_plug_ins()])
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "jaxopt_sc").rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


def lacking(value):
    """What its own docstring lacks. A class may list its arguments as attributes, and inherit some."""
    text = inspect.cleandoc(value.__doc__ or "")
    sections = dict(re.findall(r"^(\w+):\n((?:(?: .*)?\n?)*)", text, re.MULTILINE))
    needed = {
        "a purpose": text.split("\n\n")[0].endswith((".", "?")),
        "Examples": ">>> " in sections.get("Examples", ""),
    }
    if inspect.isclass(value):
        if not issubclass(value, Exception) and inspect.signature(value).parameters:
            needed["Args or Attributes"] = sections.keys() & {"Args", "Attributes"}
    else:
        signature = inspect.signature(value)
        listed = " ".join(re.findall(r"^    ([\w*, ]+):", sections.get("Args", ""), re.MULTILINE))
        needed |= {name: re.search(rf"\b{name}\b", listed) for name in signature.parameters}
        needed["Returns"] = signature.return_annotation is None or "Returns" in sections
    return [name for name, found in needed.items() if not found]


def test_the_check_can_fail():
    def scaled(values, by):
        """Scales.

        Args:
            values: what is scaled by.
        """

    assert lacking(scaled) == ["Examples", "by", "Returns"]
    assert {"sc.solve", "sc.doe.anova", "sc.indicators.knee", "Model", "figures.bars"} <= PUBLIC.keys()


def test_each_public_name_is_documented():
    found = {name: lacking(value) for name, value in PUBLIC.items()}
    assert not {name: missing for name, missing in found.items() if missing}


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples(module, tmp_path, monkeypatch):
    """A public one may take `import jaxopt_sc as sc` for granted, and nothing else."""
    monkeypatch.chdir(tmp_path)
    names = {"sc": sc} if module in {value.__module__ for value in PUBLIC.values()} else None
    outcome = doctest.testmod(import_module(module), globs=names, verbose=False, report=False)
    assert outcome.attempted and not outcome.failed

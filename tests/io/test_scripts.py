"""`file.py:name` as an instance."""

import sys
from pathlib import Path
from types import ModuleType

import pytest

import jaxopt_sc as sc
from jaxopt_sc.io.scripts import reference
from tests.scripts import write_shop

HEAD = "import jaxopt_sc as sc\n"
MAKE = 'sc.Problem({"x": sc.Integer(0, 9)}, {"cost": sc.minimize(%s)})'
PLAIN = MAKE % 'lambda plan: plan["x"]'
LATE = f"""{HEAD}
def cost(plan):
    from rates.today import RATE
    return RATE * plan["x"]
problem = {MAKE % "cost"}
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("source", "parts"),
    [
        (r"C:\x\file.py:name", (r"C:\x\file.py", "name")),
        (r"C:\my.py\File.PY", (r"C:\my.py\File.PY", "")),
        (r"\\host\a b\file.py:name", (r"\\host\a b\file.py", "name")),
        ("12:30/file.py:name", ("12:30/file.py", "name")),
        (r"C:\my.py\plant.xlsx", None),
        ("a.py:b/plant.json", None),
    ],
)
def test_the_name_is_told_from_the_path(source, parts):
    assert reference(source) == parts


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (None, ":p", "mine.py: there is no such file"),
        (f"problem = {PLAIN}", ":problm", "mine.py: has no 'problm'; did you mean 'problem'?"),
        (f"a = {PLAIN}\ndef b(): return {PLAIN}\ndef c(): pass", ":zz", "has no 'zz'; choose from a, b"),
        (f"a = {PLAIN}", "", "mine.py: name the problem, as in mine.py:NAME; choose from a"),
        (f"if __name__ == '__main__': p = {PLAIN}", ":p", 'top level, outside if __name__ == "__main__"'),
        (f"p = 3\na = {PLAIN}", ":p", "p is a value of type int, not an sc.Problem; choose from a"),
        ("def p(): pass", ":p", "mine.py: line 2: p returns None, not an sc.Problem"),
        ("def p(size): pass", ":p", "mine.py: line 2: p needs arguments; name a function that takes none"),
        ("\np = 1 / 0", ":p", "mine.py: line 3: ZeroDivisionError: division by zero"),
        ("def p():\n    raise OSError('a\\nb')", ":p", "mine.py: line 3: OSError: a"),
        ("p\0 \0", ":p", "mine.py: is not UTF-8 text; save the file with UTF-8 encoding"),
        ("p = (", ":p", "mine.py: line 2: SyntaxError: '(' was never closed"),
        ("p = sc.Real(2, 1)", ":p", "mine.py: line 2: Real: low 2 is above high 1"),
        ("import faulty", ":p", "mine.py: line 2: in faulty.py, line 1: NameError: name 'x' is not defined"),
        ("raise SystemExit(0)", ":p", 'line 2: it exits, with 0; put that under if __name__ == "__main__"'),
    ],
)
def test_a_fault_is_one_line(text, name, message):
    Path("faulty.py").write_text("x")
    if text is not None:
        Path("mine.py").write_text(HEAD + text)
    with pytest.raises(sc.InputError) as refusal:
        sc.load(f"mine.py{name}")
    assert str(refusal.value).endswith(message) and "\n" not in str(refusal.value)


def test_each_file_gets_its_own_neighbours_as_they_are_now():
    def profit(problem):
        return sc.check(problem, {"order": [1, 0, 0]}).objectives["profit"]

    first = sc.load(f"{write_shop('a', (1, 1, 1))}:problem")
    second = sc.load(f"{write_shop('b', (2, 1, 1))}:problem")
    edited = sc.load(f"{write_shop('b', (3, 1, 1))}:problem")
    assert [profit(first), profit(second), profit(edited)] == [1, 2, 3]


def test_so_does_a_function_that_imports_when_it_is_called():
    for rate in (2, 3):
        Path(f"{rate}/rates").mkdir(parents=True)
        Path(f"{rate}/rates/today.py").write_text(f"RATE = {rate}")
        Path(f"{rate}/late.py").write_text(LATE)
    problems = [sc.load(f"{rate}/late.py:problem") for rate in (2, 3)]
    assert [sc.check(problem, {"x": 1}).objectives["cost"] for problem in problems * 2] == [2, 3, 2, 3]


def test_a_module_in_use_never_passes_for_a_neighbour(monkeypatch):
    Path("rates_here.py").write_text("")
    Path("mine.py").write_text(f"{HEAD}import rates_here\np = {PLAIN}")
    monkeypatch.setitem(sys.modules, "rates_here", ModuleType("rates_here"))
    sys.modules["rates_here"].__file__ = "elsewhere/rates_here.py"
    with pytest.raises(
        sc.InputError, match=r"neighbour rates_here\.py has the name of a module that is in use"
    ):
        sc.load("mine.py:p")


def test_a_file_is_run_as_a_module_and_hides_no_other():
    parsing = "import argparse\nargparse.ArgumentParser().parse_args()\n"
    typed = "import dataclasses\n@dataclasses.dataclass\nclass Site:\n    size: 'int'\n"
    Path("json.py").write_bytes(f"\ufeff{HEAD}{parsing}{typed}p = {PLAIN}".replace("\n", "\r\n").encode())
    before = sys.modules["json"], list(sys.argv), sys.path[0]
    assert list(sc.load("json.py:p").variables) == ["x"]
    assert (sys.modules["json"], sys.argv, sys.path[0]) == before


def test_a_file_may_make_a_models_instance_or_load_another_file():
    write_shop("a")
    Path("cost_here.py").write_text("COST = 6")
    Path("mine.py").write_text(
        f"{HEAD}shop = sc.load('a/shop.py:problem')\nfrom cost_here import COST\n"
        "plant = sc.change(sc.load('vmi-3'), unit_cost=COST)"
    )
    assert sc.load("mine.py:plant").instance.data["unit_cost"] == 6
    assert list(sc.load("mine.py:shop").variables) == ["order"]

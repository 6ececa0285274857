"""Whatever call the first release accepted is still accepted.

fixtures/release-1/names.json lists its signatures, with `=` after an argument that may be left out.
"""

import inspect
import json
from pkgutil import resolve_name

import pytest
import typer

import jaxopt_sc as sc
from jaxopt_sc.cli.main import app
from tests.released.cases import CASES, RELEASE

NAMES = json.loads((RELEASE / "names.json").read_text())


def faults(signature, released):
    """How today's signature fails a call that was written for the released one."""
    words = [word for word in released.split() if not word.startswith("**")]
    unnamed, words = (
        (words[: words.index("/")], words[words.index("/") + 1 :]) if "/" in words else ([], words)
    )
    by_place = unnamed + [word.rstrip("=") for word in words[: words.index("*") if "*" in words else None]]
    every = {word.rstrip("="): None for word in words if word != "*"}
    needed = {word: None for word in words if word.isidentifier()}
    try:
        signature.bind(*unnamed, **every)
        signature.bind(*unnamed, **needed)
        bound = signature.bind_partial(*by_place).arguments
    except TypeError as error:
        return [str(error)]
    return [f"{name} has moved" for name in by_place if bound.get(name) != name]


def test_the_check_of_a_signature_can_fail():
    released = "a b= * c="
    assert not faults(inspect.signature(lambda a, b=0, new=0, *, c=0: 0), released)
    for changed in (lambda a, b=0: 0, lambda a, b, c=0: 0, lambda a, c=0, b=0: 0, lambda a, *, b=0, c=0: 0):
        assert faults(inspect.signature(changed), released)


def test_functions_and_classes_take_their_arguments():
    found = {name: faults(inspect.signature(resolve_name(name)), old) for name, old in NAMES["calls"].items()}
    assert not {name: fault for name, fault in found.items() if fault}
    assert issubclass(sc.InputError, ValueError)


@pytest.mark.parametrize("name", ["solve", "solve_many", "front", "front_many"])
def test_every_option_may_be_given_at_its_default(name):
    """A signature with `**options` would bind any name, so these are really called."""
    values = {"seed": 0, "seeds": [0], "scaling": "ideal", "generations": 2, "polish": False}
    options = [word.rstrip("=") for word in NAMES["calls"][f"jaxopt_sc:{name}"].split("*")[1].split()]
    problem, algorithm = CASES["de" if "solve" in name else "nsga2"]
    answer = getattr(sc, name)(problem, algorithm, **{option: values.get(option) for option in options})
    answer = answer[0] if "many" in name else answer
    assert (answer if "solve" in name else answer[0]).generations == 2


def test_classes_keep_their_attributes():
    def attributes(kind):
        return {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}

    lost = {
        name: set(old.split()) - attributes(resolve_name(name)) for name, old in NAMES["attributes"].items()
    }
    assert not {name: missing for name, missing in lost.items() if missing}


@pytest.mark.parametrize("name", NAMES["commands"])
def test_commands_keep_their_flags(name):
    group = typer.main.get_command(app)
    parameters, released = (group.commands[name] if name else group).params, NAMES["commands"][name].split()
    flags = {flag for one in parameters if one.param_type_name == "option" for flag in one.opts}
    assert {word for word in released if word.startswith("--")} <= flags
    arguments = [one for one in parameters if one.param_type_name == "argument"]
    places = [word for word in released if word.isupper()]
    assert [one.name.upper() for one in arguments[: len(places)]] == places
    assert all(one.name.upper() in places or one.opts[0] in released for one in parameters if one.required)

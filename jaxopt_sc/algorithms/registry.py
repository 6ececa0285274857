"""Algorithms by name. `solve`, the command line, tuning, studies and checkpoints all ask here."""

from collections.abc import Iterator
from functools import cache
from importlib.metadata import EntryPoints, entry_points
from typing import Any

from ..core.errors import InputError, require_choice
from .base import Algorithm
from .cmaes import CMAES
from .de import DE
from .ga import GA
from .local import LocalSearch
from .nsga2 import NSGA2
from .nsga3 import NSGA3
from .pso import PSO
from .rsm import RSM
from .vdo import VDO

_OURS = (
    GA,
    DE,
    VDO,
    CMAES,
    PSO,
    LocalSearch,
    RSM,
    NSGA2,
    NSGA3,
)


@cache
def _plug_ins() -> EntryPoints:
    return entry_points(group="jaxopt_sc.algorithms")


def _descendants(kind: Any) -> Iterator[type[Algorithm]]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)


def _defined() -> dict[str, type[Algorithm]]:
    """Ours keep their names. Among a user's, the later one wins, as when a notebook's cell is run again."""
    ours: dict[str, type[Algorithm]] = {kind.name: kind for kind in _OURS}
    theirs = {kind.name: kind for kind in _descendants(Algorithm) if isinstance(vars(kind).get("name"), str)}
    return ours | theirs | ours


def names() -> list[str]:
    """Ours, those defined in this process, and those that installed packages offer."""
    return list(dict.fromkeys([*_defined(), *sorted(_plug_ins().names)]))


def knows(name: object) -> bool:
    return isinstance(name, str) and (name in _defined() or name in _plug_ins().names)


def find(name: str, place: str = "algorithm") -> type[Algorithm]:
    """The class of this name. `place` says where the name came from, for the error."""
    if isinstance(name, str) and name in (defined := _defined()):
        return defined[name]
    require_choice(place, name, names())
    try:
        kind = _plug_ins()[name].load()
    except Exception as error:
        raise InputError(f"{place}: the plug-in {name} cannot be loaded: {error!r}") from error
    if not (isinstance(kind, type) and issubclass(kind, Algorithm) and getattr(kind, "name", None) == name):
        raise InputError(f"{place}: the plug-in {name} must be a subclass of Algorithm with that name")
    return kind

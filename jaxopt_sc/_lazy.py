"""Public names that are imported on first use."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module


def lazy_names(
    package: str, homes: Mapping[str, Sequence[str]], modules: Sequence[str] = ()
) -> Callable[[str], object]:
    """A package's `__getattr__`. Modules are named relative to the package.

    `homes` lists the public names by the module that defines them. `modules` are public themselves.
    """
    members = {name: home for home, names in homes.items() for name in names}
    whole = {module.rpartition(".")[2]: module for module in modules}

    def find(name: str) -> object:
        if name in members:
            return getattr(import_module(members[name], package), name)
        if name in whole:
            return import_module(whole[name], package)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find

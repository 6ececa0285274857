"""How an algorithm declares its settings: their checks, which are traced, and which are still defaults."""

from collections.abc import Callable, Sequence
from dataclasses import Field, field
from functools import partial
from typing import Any

from ..core.errors import InputError, require_choice, require_count, require_number

Check = Callable[[str, Any], None]


class Default:
    """Marks the value of a setting that nobody chose, and that a model may therefore replace.

    The mark is part of the value, so that copies, pickles and `dataclasses.replace` keep it.
    """

    plain: type


class _DefaultFloat(Default, float):
    plain = float


class _DefaultInt(Default, int):
    plain = int


class _DefaultStr(Default, str):
    plain = str


class _DefaultBool(Default, int):
    plain = bool

    def __repr__(self) -> str:
        return repr(bool(self))


_MARKED: dict[type, type] = {kind.plain: kind for kind in Default.__subclasses__()}


def marked(value: Any) -> Any:
    return _MARKED[type(value)](value) if type(value) in _MARKED else value


def unmarked(value: Any) -> Any:
    return value.plain(value) if isinstance(value, Default) else value


def _require_switch(name: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name}: must be True or False, not {value!r}")


def _require_hashable(name: str, value: Any) -> None:
    try:
        hash(value)
    except TypeError:
        raise InputError(f"{name}: must be a number, a text or a tuple of them, not {value!r}") from None


def _setting(default: Any, check: Check, *, traced: bool) -> Any:
    return field(default=marked(default), metadata={"check": check, "traced": traced})


def rate(default: float, low: float = 0.0, high: float = 1.0, *, above: bool = False) -> Any:
    """A number that is traced: changing it needs no new program, and it can be vmapped."""
    return _setting(float(default), partial(require_number, low=low, high=high, above=above), traced=True)


def count(default: int | None, least: int, most: int = 2**31 - 1, *, traced: bool = False) -> Any:
    return _setting(default, partial(require_count, least=least, most=most), traced=traced)


def choice(default: str, choices: Sequence[str]) -> Any:
    return _setting(default, partial(require_choice, choices=choices), traced=False)


def switch(default: bool) -> Any:
    return _setting(default, _require_switch, traced=True)


def is_traced(setting: Field[Any]) -> bool:
    """A plain field is traced if its default is a float."""
    return setting.metadata.get("traced", isinstance(setting.default, float))


def check_of(setting: Field[Any]) -> Check:
    """A plain field must keep the type of its default."""
    by_type: dict[type, Check] = {
        float: require_number,
        int: partial(require_count, least=1 - 2**31),
        bool: _require_switch,
    }
    return setting.metadata.get("check") or by_type.get(type(unmarked(setting.default)), _require_hashable)

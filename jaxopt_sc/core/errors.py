"""The errors that users meet, and the checks that raise them."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real

_MOST_FAULTS_SHOWN = 25


class InputError(ValueError):
    """A file, problem or setting is wrong. The message names the place and the cause."""


class TooLargeError(InputError):
    """The exact method cannot hold an instance of this size."""


class Faults:
    """Collects what is wrong with one source, to report it all at once."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.found: list[str] = []

    def add(self, field: str, cause: str) -> None:
        self.found.append(f"{self.source}: {field}: {cause}")

    def raise_any(self) -> None:
        if self.found:
            hidden = len(self.found) - _MOST_FAULTS_SHOWN
            tail = [f"... and {hidden} more"] if hidden > 0 else []
            raise InputError("\n".join(self.found[:_MOST_FAULTS_SHOWN] + tail))


def suggest(word: object, known: Iterable[str]) -> str:
    """The nearest known name as a question, or else the list of them."""
    names = list(known)
    close = difflib.get_close_matches(str(word).strip().lower(), names, n=1)
    if close:
        return f"did you mean '{close[0]}'?"
    return f"choose from {', '.join(names)}" if names else "none is expected here"


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name}: unknown value {value!r}; {suggest(value, known)}")


def require_count(name: str, value: object, least: int, most: int = 2**31 - 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name}: must be a whole number from {least} to {most:,}, not {value!r}")


def _finite(value: Real) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:  # an integer beyond any float
        return False


def require_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> None:
    """`value` is finite and in [low, high], or in (low, high] with `above`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not _finite(value):
        raise InputError(f"{name}: must be a finite number, not {value!r}")
    if float(value) < low or (above and float(value) == low):
        raise InputError(f"{name}: must be {'above' if above else 'at least'} {low:g}, not {value!r}")
    if float(value) > high:
        raise InputError(f"{name}: must be at most {high:g}, not {value!r}")

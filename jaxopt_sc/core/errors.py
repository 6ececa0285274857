"""The errors that users meet, and the checks that raise them."""

import difflib
import math
import re
from collections.abc import Iterable
from itertools import islice
from numbers import Integral, Real
from typing import Any

_MOST_FAULTS_SHOWN = 200
MOST_ALIKE = 20
"""Faults listed for one field or column, so that a flood in one hides none of the others."""
_MOST_CHOICES_SHOWN = 60
_CONTROL_CODES = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class InputError(ValueError):
    """A file, problem or setting is wrong. The message names the place and the cause.

    Examples:
        >>> import jaxopt_sc as sc
        >>> try:
        ...     sc.Real(2, 1)
        ... except sc.InputError as error:
        ...     print(error)
        Real: low 2 is above high 1
    """


class TooLargeError(InputError):
    """The exact method, or a file format, cannot hold something of this size."""


class NotLinear(InputError):
    """A user's own problem cannot be handed to HiGHS."""


class BlackBoxError(InputError):
    """A black box raised, on `plan`. `result` is the answer that the search had reached, if it had begun."""

    plan: Any = None
    result: Any = None


class SolverError(RuntimeError):
    """An exact solver could not be started, or died. The message gives the cause.

    Examples:
        >>> import jaxopt_sc as sc
        >>> try:
        ...     result = sc.solve(sc.load("vmi-1"), "exact")
        ... except sc.SolverError as error:
        ...     print("no exact answer:", error)
    """


class ResultWarning(UserWarning):
    """One of a result's `notes`, so that a script cannot miss it."""


class Faults:
    """Collects what is wrong with one source, to report it all at once."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.found: list[str] = []
        self._unlisted = 0

    def add(self, field: str, cause: str) -> None:
        if len(self.found) >= _MOST_FAULTS_SHOWN:
            self._unlisted += 1
            return
        # A message quotes the file, whose control codes must not reach a terminal.
        line = f"{self.source}: {field}: {cause}"
        self.found.append(_CONTROL_CODES.sub(lambda code: repr(code[0])[1:-1], line))

    def add_alike(self, faults: Iterable[tuple[str, str]], count: int) -> None:
        """The first few of `count` faults, each (field, cause). The others are never worked out."""
        for shown, (field, cause) in enumerate(islice(faults, MOST_ALIKE), 1):
            more = f" (and {count - shown:,} more)" if shown == MOST_ALIKE < count else ""
            self.add(field, cause + more)

    def raise_any(self) -> None:
        if self.found:
            tail = [f"... and {self._unlisted:,} more"] if self._unlisted else []
            raise InputError("\n".join(self.found + tail))


def suggest(word: object, known: Iterable[str]) -> str:
    """The nearest known name as a question, or else the list of them."""
    # Comparing is slow for long texts, and for very many.
    names = list(islice(known, 2000))
    lowered = {name.lower()[:60]: name for name in reversed(names)}
    close = difflib.get_close_matches(str(word).strip().lower()[:60], lowered, n=1)
    if close:
        return f"did you mean '{lowered[close[0]]}'?"
    listed = names[:_MOST_CHOICES_SHOWN] + ["..."] * (len(names) > _MOST_CHOICES_SHOWN)
    return f"choose from {', '.join(listed)}" if names else "none is expected here"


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

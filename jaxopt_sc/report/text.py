"""Labels and numbers as people read them. A label is the user's, and is never more than text."""

import re

import numpy as np
from rich.cells import cell_len

from ..core.formatting import Numeral as Numeral, precise as precise, rounded

# Control codes, line breaks, direction overrides and what XML forbids. The joiners that Persian needs stay.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def shortened(text: str, most: int = 28) -> str:
    """At most so many letters wide. It is cut in the middle, since long labels often differ at the end."""
    text = printable(text)
    if cell_len(text) <= most:
        return text
    cuts = (f"{text[: kept - kept // 3]}…{text[len(text) - kept // 3 :]}" for kept in range(most - 1, -1, -1))
    return next(cut for cut in cuts if cell_len(cut) <= most)


def cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float | np.floating):
        return rounded(float(value))
    return printable(str(value))


def is_wordy(value: object) -> bool:
    return isinstance(value, str) and not isinstance(value, Numeral)


def counted(count: int, noun: str) -> str:
    plural = re.sub(r"(?<=[^aeiou])y$", "ie", noun) + ("es" if noun.endswith(("s", "x", "ch", "sh")) else "s")
    return f"{count:,} {noun if count == 1 else plural}"


def in_words(name: str) -> str:
    """A field's name, to start a heading."""
    return (name[:1].upper() + name[1:]).replace("_", " ") if name.isidentifier() else name

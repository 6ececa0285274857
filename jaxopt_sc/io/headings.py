"""Which of a parameter's sets some labels belong to, where no heading says so."""

from collections.abc import Collection, Mapping, Sequence
from itertools import permutations

from ..core.schema import Parameter
from .arrays import quoted
from .cells import CellError, loose
from .lanes import lane_headings
from .members import Members
from .tables import key_headings

ENDS = ("from", "to")


def headings_meant(word: str | None, parameter: Parameter) -> list[str]:
    """Those that a heading, a set's name, or `from` or `to` may stand for. With no word, all."""
    every, ends = key_headings(parameter.over), lane_headings(parameter)
    meant = [h for h, name in zip(every, parameter.over, strict=True) if word in (None, h, name)]
    return meant or ([ends[ENDS.index(word)]] if word in ENDS and len(ends) == 2 else [])


def _fit(labels: Collection[str], members: Members | None) -> float:
    if members is not None:
        return members.count(labels) / max(len(labels), 1)
    # A set that nothing has listed could have any labels. Words that another set has are surely that one's.
    return 1.0 if all(loose(label).isdigit() for label in labels) else 1e-9


def fit_headings(
    parameter: Parameter,
    labels: Sequence[Collection[str]],
    words: Sequence[str | None],
    members: Mapping[str, Members],
) -> tuple[tuple[str, ...], bool]:
    """A heading for each group of labels, and whether from and to were taken in their usual order.

    `words` are what is said of each group. Two readings that fit equally well are an error.
    """
    set_of = dict(zip(key_headings(parameter.over), parameter.over, strict=True))
    fits = [
        {heading: _fit(own, members.get(set_of[heading])) for heading in headings_meant(word, parameter)}
        for own, word in zip(labels, words, strict=True)
    ]
    scores = {
        reading: sum(fit[heading] for fit, heading in zip(fits, reading, strict=True))
        for reading in permutations(set_of, len(labels))
        if all(heading in fit for fit, heading in zip(fits, reading, strict=True))
    }
    if not scores:
        said = ", ".join(word or "one with no heading" for word in words)
        raise CellError(f"{parameter.name} goes by {', '.join(set_of) or 'no set'}, not by {said}")
    most = max(scores.values())
    best, *rivals = (reading for reading, score in scores.items() if score > most - 1e-12)
    for rival in rivals:
        for i, (one, other) in enumerate(zip(best, rival, strict=True)):
            if set_of[one] != set_of[other] or (one != other and set(best) != set(rival)):
                shown = quoted(min(labels[i], default=""))
                if not fits[i][one]:
                    raise CellError(f"there is no {' or '.join(fits[i])} {shown}")
                raise CellError(f"labels such as {shown} could be each {one} or each {other}", one)
    return best, bool(rivals)

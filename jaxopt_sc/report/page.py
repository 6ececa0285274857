"""A page of sections as one HTML file that needs no network and no script."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import __version__
from ..core.files import FilePath, write_bytes
from ..core.model import Table
from .figures import svg
from .text import cell, formatted, is_wordy, printable

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.figure import Figure

MOST_ROWS = 2000
_SHORT_CELL, _LONG_WORD = 12, 22


class Section(NamedTuple):
    title: str
    blocks: Sequence["str | Table | Figure"]
    """A text is a paragraph."""


def _inline(figure: "Figure", salt: str) -> str:
    """The drawing, less what a file of its own needs and the names that would repeat from one to the next."""
    try:
        drawing = svg(figure, salt)
    except (ValueError, OverflowError):
        return "This figure cannot be drawn: its numbers are too large."
    opening = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', drawing)
    assert opening is not None
    return f'<svg role="img" {opening[1]}>' + re.sub(r'<g id="[^"]*"', "<g", drawing[opening.end() :])


def _phrases(text: str) -> tuple[str, list[str]]:
    """A cell's direction and its pieces. Beside right-to-left text, each label is laid out alone."""
    if text.isascii():
        return "auto", [text]
    strong = [kind for kind in map(unicodedata.bidirectional, text) if kind in ("L", "R", "AL")]
    if all(kind == "L" for kind in strong):
        return "auto", [text]
    return "ltr" if strong[0] == "L" else "rtl", re.split(r"(, | > )", text)


def _column_styles(table: Table) -> list[str]:
    """Numbers need none. Words go to the left; short cells stay on a line, and long words may be broken."""
    styles = []
    for name, *values in zip(table.columns, *table.rows[:MOST_ROWS], strict=True):
        texts = [str(value) for value in values if is_wordy(value)]
        short = all(len(text) <= _SHORT_CELL for text in texts)
        long = any(len(word) > _LONG_WORD for text in (str(name), *texts) for word in text.split())
        kinds = {"words": bool(texts), "wraps": not short, "breaks": long}
        styles.append(" ".join(kind for kind, applies in kinds.items() if applies))
    return styles


@cache
def _templates() -> "Environment":
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxopt_sc.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters: dict[str, Any] = {"cell": cell, "printable": printable, "inline": _inline}
    templates.filters.update(filters, column_styles=_column_styles, formatted=formatted, phrases=_phrases)
    templates.tests["table"] = lambda block: isinstance(block, Table)
    return templates


@dataclass(frozen=True)
class Page:
    title: str
    sections: Sequence[Section]
    subtitle: str = ""
    facts: Sequence[tuple[str, object]] = ()
    """The headline figures, by name."""
    verdict: str = ""
    alarming: bool = False
    """Whether the verdict is bad news."""

    def _rendered(self, template: str) -> str:
        return _templates().get_template(template).render(page=self, most_rows=MOST_ROWS, version=__version__)

    def html(self) -> str:
        return self._rendered("page.html")

    def fragment(self) -> str:
        """For a notebook's cell: its styles reach nothing outside it."""
        return self._rendered("fragment.html")

    def save(self, path: FilePath) -> None:
        write_bytes(path, self.html().encode())

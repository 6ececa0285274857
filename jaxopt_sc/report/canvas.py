"""The figure behind every plot. Importing this imports matplotlib, so it is left until one is drawn."""

from contextlib import suppress
from functools import cache
from typing import Any, cast

from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from .rendering import png, svg
from .style import COLOURS, FONT, GREY, INK, PALE, SMALL
from .text import abbreviated, printable


class _PlainNumbers(ticker.Formatter):
    """12,500, 1.25M, 3B and 10T, where matplotlib would print an offset or a power of ten in a corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return abbreviated(x).replace("-", "\N{MINUS SIGN}")


class _FittingTicks(ticker.MaxNLocator):
    """As many round numbers as the axis has room for. Matplotlib's own guess ignores their length."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        axis: Any = self.axis
        box, level = axis.axes.bbox, axis.axis_name == "x"
        inches = (box.width if level else box.height) / axis.axes.figure.dpi
        for bins in range(7, 0, -1):
            self.set_params(nbins=bins, steps=[1, 2, 5, 10], min_n_ticks=min(bins, 2))
            ticks = super().tick_values(vmin, vmax)
            needed = 0.2 + 0.075 * max(len(_PlainNumbers()(tick)) for tick in ticks) if level else 0.3
            if (ticks[1] - ticks[0]) * inches >= needed * abs(vmax - vmin):
                break
        return ticks


@cache
def _family_with(letter: str) -> str:
    """The first installed font that has this letter, ours first."""
    fonts = [
        font for font in font_manager.fontManager.ttflist if font.style == "normal" and font.weight == 400
    ]
    for font in sorted(fonts, key=lambda font: (font.name != FONT, "Sans" not in font.name, font.name)):
        with suppress(OSError, RuntimeError):
            face = FT2Font(font.fname)
            if face.scalable and "Last Resort" not in font.name and face.get_char_index(ord(letter)):
                return font.name
    return FONT


def _make_literal(text: Text) -> None:
    words = text.get_text()
    if not words.isprintable():
        words = "\n".join(map(printable, words.split("\n")))
        text.set_text(words)
    text.set_parse_math(False)
    text.set_usetex(False)
    others = [] if words.isascii() else [_family_with(letter) for letter in words if not letter.isascii()]
    text.set_fontfamily(list(dict.fromkeys([FONT, *others])))


class Canvas(Figure):
    def add_subplot(self, *args: Any, **kwargs: Any) -> Any:
        axes: Axes = super().add_subplot(*args, **kwargs)
        axes.set_facecolor("white")
        axes.set_prop_cycle(color=COLOURS)
        axes.set_axisbelow(True)
        for side, spine in axes.spines.items():
            spine.set(visible=side not in ("top", "right"), color=GREY, linewidth=0.6)
        axes.tick_params(which="both", color=GREY, labelcolor=INK, labelsize=SMALL, width=0.6)
        axes.grid(True, color=PALE, linewidth=0.6)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set(color=INK, fontsize=SMALL + 0.5)
        return axes

    def draw(self, renderer: RendererBase) -> None:
        """Whoever added a text, and whatever the user's settings are, it is not read as mathematics."""
        for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis)):
            if type(axis.get_major_formatter()) in (ticker.ScalarFormatter, ticker.LogFormatterSciNotation):
                axis.set_major_formatter(_PlainNumbers())
                if type(axis.get_major_locator()) is ticker.AutoLocator:
                    axis.set_major_locator(_FittingTicks())
            if isinstance(axis.get_minor_formatter(), ticker.LogFormatterSciNotation):
                axis.set_minor_formatter(ticker.LogFormatter())
        for text in self.findobj(Text):
            _make_literal(text)
        super().draw(renderer)

    def show(self, warn: bool = True) -> None:
        """Opens a window. Only now is the figure handed to pyplot, which owns windows."""
        from matplotlib import pyplot

        pyplot.figure(FigureClass=cast(Any, lambda *_, **__: self))
        pyplot.show()

    # Notebooks show a figure by themselves only once pyplot has been used.
    def _repr_png_(self) -> bytes:
        return png(self, 100)

    def _repr_svg_(self) -> str:
        return svg(self)

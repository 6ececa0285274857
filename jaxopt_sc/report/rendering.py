"""Figures as SVG, PNG and files."""

import io
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.errors import require_choice
from ..core.files import FilePath, write_bytes
from .style import FONT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METADATA = ("Creator", "Date", "Format", "Type")
_TEXT_STYLE = re.compile(r"<text [^>]*>")


def svg(figure: "Figure", salt: str = "") -> str:
    """Text stays text, which a browser shapes in any script. Drawings on one page need different salts."""
    import matplotlib
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    drawing, canvas, dpi = io.StringIO(), figure.canvas, figure.dpi
    # Matplotlib takes these from nowhere but its settings, which are put back at once.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": salt, "svg.image_inline": True}
    try:
        with matplotlib.rc_context(settings), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            # `savefig` would draw it all twice.
            printer: Any = FigureCanvasSVG(figure)
            printer.print_svg(drawing, metadata=dict.fromkeys(_METADATA))
    finally:
        figure.set_canvas(canvas)
        figure.dpi = dpi
    return _TEXT_STYLE.sub(_for_browsers, drawing.getvalue())


def _for_browsers(opening: re.Match[str]) -> str:
    """A label that starts in Persian is laid out from the right, and no stand-in font is wider than ours."""
    style = opening[0].replace(f"'{FONT}'", f"'{FONT}', Arial, sans-serif")
    return style.replace('style="', 'style="unicode-bidi: plaintext; ', 1)


def _rendered(figure: "Figure", kind: str, dpi: float) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=dpi)
    return content.getvalue()


def png(figure: "Figure", dpi: float = 150) -> bytes:
    return _rendered(figure, "png", dpi)


def save_figure(figure: "Figure", path: FilePath) -> None:
    """Writes PNG, SVG or PDF, as the name says, atomically."""
    kind = Path(path).suffix.lower().removeprefix(".")
    require_choice(f"{path}: the name's ending", kind, ("png", "svg", "pdf"))
    write_bytes(path, svg(figure).encode() if kind == "svg" else _rendered(figure, kind, 150))

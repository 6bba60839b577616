"""Renders sections as one offline HTML page."""

import base64
import io
import warnings
from collections.abc import Iterable
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import polars as pl

from dormancy.display.numbers import cells
from dormancy.display.sections import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 250
_DOTS_PER_INCH = 150


def html(title: str | None, sections: Iterable[Section]) -> str:
    """A whole page; without a ``title``, a fragment for a notebook."""
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    shown = [section for section in sections if section]
    leading = [section for section in shown if section.role in ("answer", "aside")]
    rest = [section for section in shown if section.role not in ("answer", "aside")]
    return template.render(title=title, leading=leading, rest=rest, image=_image, grid=_grid)


def png(figure: "Figure") -> bytes:
    """The figure as a PNG for a report. This alters the figure, so do not use it again."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    buffer = io.BytesIO()
    figure.set_dpi(_DOTS_PER_INCH)
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():  # saves measuring the ticks to place an empty label
                axis.set_label_coords(0.5, 0.5)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables hold the same labels
        # savefig would draw it twice, the first time only for the layout.
        FigureCanvasAgg(figure).print_png(  # type: ignore[no-untyped-call]
            buffer, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
        )
    return buffer.getvalue()


def _image(figure: "Figure") -> dict[str, str]:
    return {"data": base64.b64encode(png(figure)).decode(), "alt": str(figure.get_label())}


def _grid(frame: pl.DataFrame) -> dict[str, Any]:
    """A table for the template: its cells, each column's CSS class, and the rows left out."""
    header, *rows = cells(frame.head(MOST_ROWS))
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    kinds = [
        "number" if dtype != pl.String else "short" if width < 36 else "text"
        for dtype, width in zip(frame.dtypes, widths, strict=True)
    ]
    return {"header": header, "rows": rows, "kinds": kinds, "more": len(frame) - len(rows)}

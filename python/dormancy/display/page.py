"""One offline HTML page, from its parts."""

import base64
import io
import warnings
from dataclasses import dataclass, field
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import polars as pl

from dormancy import _core
from dormancy.display.numbers import cells

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 250
_DOTS_PER_INCH = 150


@dataclass
class Section:
    title: str
    text: str = ""
    figures: "list[Figure]" = field(default_factory=list)
    table: pl.DataFrame | None = None
    #: Sentences, shown as a list ahead of the text.
    points: list[str] = field(default_factory=list)


@dataclass
class Page:
    """Answers come first, as sentences under optional headings; then warnings, then the rest."""

    title: str
    opening: list[str]
    answers: list[tuple[str, list[str]]]
    warnings: list[str]
    sections: list[Section]
    methods: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)

    def html(self, whole: bool = True) -> str:
        """The page; without ``whole``, a fragment for a notebook."""
        from jinja2 import Environment, StrictUndefined

        environment = Environment(
            autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        template = environment.from_string(
            files(__package__).joinpath("page.html").read_text("utf-8")
        )
        return template.render(
            page=self, whole=whole, image=_image, grid=_grid, version=_core.VERSION
        )


def png(figure: "Figure") -> bytes:
    """The figure as a report shows it. It is changed on the way, so is of no further use."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    buffer = io.BytesIO()
    figure.set_dpi(_DOTS_PER_INCH)
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():  # or else its ticks are measured to place nothing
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
    header, *rows = cells(frame.head(MOST_ROWS))
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    kinds = [
        "number" if dtype != pl.String else "short" if width < 36 else "text"
        for dtype, width in zip(frame.dtypes, widths, strict=True)
    ]
    return {"header": header, "rows": rows, "kinds": kinds, "more": len(frame) - len(rows)}

"""The look that all plots share: readable in grey, and by colour-blind readers.

Series differ by marker and dash as well as by colour, and scales run from light to dark.
"""

import io
import math
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dormancy.display.terminal import printable

P = ParamSpec("P")

WIDTH = 6.8  # inches
#: Okabe and Ito's colours.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "osD^vPX"
DASHES = ("-", "--", "-.", ":")
GREY = "#6b7378"

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a label such as $x$ stays as typed
    "text.usetex": False,
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # a fixed height for titles, which is quicker than measuring the axes
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


class Plot(Figure):
    """A figure that shows in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    @wraps(draw)
    def run(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with matplotlib.rc_context(_SETTINGS):
            return draw(*args, **kwargs)

    return run


def canvas(description: str, height: float) -> Figure:
    """An empty figure. The ``description`` becomes its alt text in a report."""
    figure = Plot(figsize=(WIDTH, height), layout="constrained")
    figure.set_label(description)
    return figure


def series(index: int) -> dict[str, Any]:
    colour, marker, dash = (each[index % len(each)] for each in (COLOURS, MARKERS, DASHES))
    return {"color": colour, "marker": marker, "linestyle": dash}


def label(text: object, most: int = 40) -> str:
    shown = printable(text).replace("\n", " ")
    return shown if len(shown) <= most else shown[: most - 1] + "…"


def name_rows(axes: Axes, names: Sequence[object], most: int = 60) -> None:
    """Label rows 0, 1, ... from the top, or an even sample of them."""
    rows = np.arange(0, len(names), math.ceil(len(names) / most))
    axes.set_yticks(rows, [label(names[row]) for row in rows.tolist()], parse_math=False)
    axes.set_ylim(len(names) - 0.5, -0.5)


def whole_years(axes: Axes, most: int = 6) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(most, integer=True))
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    axes.set_xlabel("Year")


def legend(figure: Figure, handles: Sequence[Any], names: Sequence[object]) -> None:
    texts = [label(name) for name in names]
    columns = max(1, min(len(texts), 60 // (max(map(len, texts)) + 6)))
    figure.legend(handles, texts, loc="outside lower center", ncols=columns)

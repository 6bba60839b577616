"""A box-and-arrow diagram of a model: its states, and the processes that link them."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from dormancy.display.plots.style import GREY, canvas, styled
from dormancy.survey.model.life_cycle import LifeCycle

#: Each box: its place, its text, and whether it is hidden.
_BOXES = {
    "bank": ((1.0, 2.0), "Bank\nthis year", True),
    "plants": ((5.0, 4.0), "Plants\nthis year", False),
    "next": ((9.0, 2.0), "Bank\nnext year", True),
    "earlier": ((1.0, 4.0), "Plants\nlast year", False),
    "visitors": ((5.0, 6.2), "Neighbours'\nplants last year", False),
    "neighbours": ((9.0, 4.9), "Neighbours'\nplants", False),
    "banks": ((5.0, 0.2), "Neighbours'\nbanks", True),
    "outside": ((9.0, -0.2), "Outside", False),
}
#: Each process: where it runs from and to, and how far along the arrow its label is.
_ARROWS = {
    "germination": ("bank", "plants", 0.5),
    "survival": ("bank", "next", 0.3),
    "production": ("plants", "next", 0.5),
    "colonisation": ("neighbours", "next", 0.45),
    "seed_rain": ("outside", "next", 0.4),
    "persistence": ("earlier", "plants", 0.48),
    "migration": ("visitors", "plants", 0.45),
    "drift": ("banks", "next", 0.5),
    "spillover": ("banks", "plants", 0.27),
}
_ARROW: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 16, "color": GREY, "zorder": 4}
_LABEL_BOX = {"facecolor": "white", "linewidth": 0, "pad": 1.5}


@styled
def diagram(model: LifeCycle) -> Figure:
    processes = set(model.formulas)
    if model.kind == "occupancy":  # its plants always leave seeds
        processes.add("production")
    arrows = {name: arrow for name, arrow in _ARROWS.items() if name in processes}
    used = {"bank", "plants", "next"}.union(*(arrow[:2] for arrow in arrows.values()))
    heights = [y for name, ((_, y), _, _) in _BOXES.items() if name in used]
    figure = canvas("The model's life cycle", 0.62 * (max(heights) - min(heights) + 2))
    axes = figure.subplots()
    axes.set(xlim=(-0.2, 10.3), ylim=(min(heights) - 0.8, max(heights) + 0.8))
    axes.set_axis_off()
    boxes = {}
    for name, (place, text, hidden) in _BOXES.items():
        if name in used:
            fill, line = ("#fbe3c9", "--") if hidden else ("#e2f1e4", "-")
            frame = {"boxstyle": "round,pad=0.45", "facecolor": fill, "linestyle": line}
            boxes[name] = axes.text(*place, text, ha="center", va="center", bbox=frame)
    for name, (start, end, along) in arrows.items():
        (x0, y0), (x1, y1) = _BOXES[start][0], _BOXES[end][0]
        tail, head = (boxes[box].get_bbox_patch() for box in (start, end))
        axes.add_artist(FancyArrowPatch((x0, y0), (x1, y1), patchA=tail, patchB=head, **_ARROW))
        place, text = (x0 + along * (x1 - x0), y0 + along * (y1 - y0)), name.replace("_", " ")
        axes.text(*place, text, ha="center", va="center", fontsize=10, bbox=_LABEL_BOX, zorder=5)
    axes.text(0, 0, "Dashed: hidden", transform=axes.transAxes, color=GREY, fontsize=10)
    return figure

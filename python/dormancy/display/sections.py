"""The parts from which every summary and report is built."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import polars as pl

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: How a page shows a section. "answer" sections come before the table of contents, "folded" ones
#: stay closed until they are clicked, and an "aside" is in small print.
Role = Literal["answer", "aside", "warning", "body", "folded"]


@dataclass(frozen=True)
class Section:
    """A heading and its content, which is shown in the order of these fields."""

    heading: str
    #: Short statements, shown as a list.
    points: Sequence[str] = ()
    #: Paragraphs. A single one may be given as a string.
    text: str | Sequence[str] = ()
    #: Only a page shows these: headline numbers, each with its caption, and plots.
    highlights: Sequence[tuple[str, str]] = ()
    figures: "Sequence[Figure]" = ()
    table: pl.DataFrame | None = None
    #: Small print, such as references.
    notes: Sequence[str] = ()
    role: Role = "body"

    @property
    def paragraphs(self) -> list[str]:
        return [text for text in ([self.text] if isinstance(self.text, str) else self.text) if text]

    @property
    def has_rows(self) -> bool:
        return self.table is not None and not self.table.is_empty()

    def __bool__(self) -> bool:
        """Whether it has any content. An empty section is never shown."""
        parts = self.points, self.paragraphs, self.highlights, self.figures, self.notes
        return any(parts) or self.has_rows

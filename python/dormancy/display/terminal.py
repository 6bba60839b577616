"""Renders sections and tables as text for a terminal, with control characters escaped."""

import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from dormancy.display.numbers import cells
from dormancy.display.sections import Section

WIDTH = 92
_MOST_ROWS = 250


def text(sections: Iterable[Section]) -> str:
    return "\n\n".join("\n".join(lines) for s in sections if s and (lines := list(_lines(s))))


def _lines(section: Section) -> Iterator[str]:
    indent = "  " if section.heading else ""
    if section.heading:
        yield paragraph(section.heading)
    for point in section.points:
        yield paragraph(point, "  ! " if section.role == "warning" else indent)
    yield from (paragraph(each, indent) for each in section.paragraphs)
    if section.table is not None and section.has_rows:
        yield text_table(section.table.head(_MOST_ROWS))
        if len(section.table) > _MOST_ROWS:
            yield f"  and {len(section.table) - _MOST_ROWS:,} more"
    yield from (paragraph(note, indent) for note in section.notes)


def paragraph(words: object, bullet: str = "") -> str:
    return textwrap.fill(
        printable(words),
        WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )


def text_table(frame: pl.DataFrame) -> str:
    """A table for a terminal, with its text columns aligned to the left."""
    rows = [[printable(cell).replace("\n", "\\n") for cell in row] for row in cells(frame)]
    return "\n".join("  " + line for line in aligned(rows, [t == pl.String for t in frame.dtypes]))


def printable(text: object) -> str:
    r"""Spell out control characters, which a terminal would obey instead of showing.

    >>> printable("plot \x1b[31m[red]")
    'plot \\x1b[31m[red]'
    """
    return "".join(
        repr(c)[1:-1] if c != "\n" and unicodedata.category(c) == "Cc" else c for c in str(text)
    )


def aligned(rows: Sequence[Sequence[str]], left: int | Sequence[bool] = 1) -> list[str]:
    """The lines of a table. ``left`` counts the first columns to left-align, or flags each."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    flags = [at < left for at in range(len(widths))] if isinstance(left, int) else left
    return [
        "  ".join(
            cell.ljust(width) if flag else cell.rjust(width)
            for cell, width, flag in zip(row, widths, flags, strict=True)
        ).rstrip()
        for row in rows
    ]

"""Renders sections as text for a terminal."""

import textwrap
from collections.abc import Iterable, Iterator

from dormancy.display.numbers import text_table
from dormancy.display.sections import Section
from dormancy.display.terminal import printable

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

"""Plain text for terminals, in which users' labels stay as typed."""

import unicodedata
from collections.abc import Sequence


def printable(text: object) -> str:
    r"""Spell out control characters, which a terminal would obey instead of showing.

    >>> printable("plot \x1b[31m[red]")
    'plot \\x1b[31m[red]'
    """
    return "".join(
        repr(c)[1:-1] if c != "\n" and unicodedata.category(c) == "Cc" else c for c in str(text)
    )


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """Lines of a table: the first ``left`` columns to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if at < left else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]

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


def aligned(rows: Sequence[Sequence[str]], left: int | Sequence[bool] = 1) -> list[str]:
    """Lines of a table: the first ``left`` columns, or those flagged, to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    flags = [at < left for at in range(len(widths))] if isinstance(left, int) else left
    return [
        "  ".join(
            cell.ljust(width) if flag else cell.rjust(width)
            for cell, width, flag in zip(row, widths, flags, strict=True)
        ).rstrip()
        for row in rows
    ]

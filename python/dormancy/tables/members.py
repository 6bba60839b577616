"""Choosing one table from a file that holds several."""

from collections.abc import Sequence

from dormancy.errors import DataError, as_int, listing
from dormancy.tables.names import folded
from dormancy.tables.notes import quoted
from dormancy.tables.questions import likely, offer

_OR_SHEET = "For the main table, sheet= (--sheet) does the same."


def member(source: str, names: Sequence[str], noun: str, wanted: str | int | None) -> str:
    """The only name, or the one that the user means: in any letter case, or by position from 1.

    ``noun`` is "sheet", "file" or "table".
    """
    if not names:
        raise DataError(f"{source} holds no table. Check that it is the right file.")
    if wanted is None and len(names) > 1:
        first = next((name for name in names if name.startswith("occurrence.")), names[0])
        raise DataError(
            f"{source} has the {noun}s {listing(names, 16)}.",
            f'End the file\'s name with one, as in "{source}#{first}".',
            likely(_OR_SHEET, sheet=first),
        )
    wanted = names[0] if wanted is None else as_int(wanted)
    if wanted in names:
        return str(wanted)
    by_position = {str(at): name for at, name in enumerate(names, 1)}
    by_name = {folded(name.rpartition("/")[2]): name for name in reversed(names)}
    by_name |= {folded(name): name for name in names}
    known = by_position | by_name if isinstance(wanted, str) else by_name | by_position
    if folded(wanted) not in known:
        raise DataError(
            f"{source} has no {noun} {quoted(wanted)}.",
            f"End the file's name with a # and one of {listing(names, 16)}, or a position from 1.",
            offer(_OR_SHEET, sheet=None),
        )
    return known[folded(wanted)]

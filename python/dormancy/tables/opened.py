"""A file while it is being read: which part is wanted, and how much memory it may unpack to."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from dormancy import limits
from dormancy.errors import DataError, as_int, listing
from dormancy.tables.names import folded
from dormancy.tables.notes import Notes, quoted
from dormancy.tables.questions import likely, offer
from dormancy.tables.table import Style

#: The memory that reading takes for a byte of text, a cell of a table, and a parser's object.
TEXT, CELL, OBJECT = 3, 48, 64
_OR_SHEET = "For the main table, sheet= (--sheet) does the same."


@dataclass
class File:
    """``part`` is the sheet, the file of an archive or the R object that the user asked for."""

    name: str
    size: int
    part: str | int | None
    encoding: str | None
    style: Style
    notes: Notes
    spent: int = 0
    memory_left: float = field(default_factory=limits.memory_left)

    @property
    def limit(self) -> int:
        return int(limits.MAX_UNPACKED_BYTES * max(1, self.size / limits.SMALL_FILE_BYTES))

    def spend(self, count: int, what: str = "bytes", each: int = TEXT) -> None:
        """Count memory against the limit before using it: a small file can unpack to any size."""
        self.spent += max(count, 0) * each
        if self.spent > self.limit:
            raise DataError(
                f"{self.name} takes {self.spent:,} bytes of memory when unpacked, and the limit "
                f"is {self.limit:,} for a file of its size. It passes that at {count:,} {what}.",
                "Remove what is not part of the table, or give the table as plain CSV.",
            )
        # Making a survey or a trial of the table takes about as much again.
        limits.check_memory(f"Reading {self.name}", 2 * self.spent, self.memory_left)

    def choose(self, names: Sequence[str], noun: str) -> str:
        """The only part, or the one that the user means: in any letter case, or by position."""
        if not names:
            raise DataError(f"{self.name} holds no table. Check that it is the right file.")
        if self.part is None and len(names) > 1:
            first = next((name for name in names if name.startswith("occurrence.")), names[0])
            cause = f"{self.name} has the {noun}s {listing(names, 16)}."
            remedy = f'End the file\'s name with one, as in "{self.name}#{first}".'
            raise DataError(cause, remedy, likely(_OR_SHEET, sheet=first))
        wanted = names[0] if self.part is None else as_int(self.part)
        if wanted in names:
            return str(wanted)
        by_position = {str(at): name for at, name in enumerate(names, 1)}
        by_name = {folded(name.rpartition("/")[2]): name for name in reversed(names)}
        by_name |= {folded(name): name for name in names}
        known = by_position | by_name if isinstance(wanted, str) else by_name | by_position
        if folded(wanted) not in known:
            choice = f"one of {listing(names, 16)}, or a position from 1"
            remedies = f"End the file's name with a # and {choice}.", offer(_OR_SHEET, sheet=None)
            raise DataError(f"{self.name} has no {noun} {quoted(wanted)}.", *remedies)
        return known[folded(wanted)]

    def enter(self, noun: str, part: str) -> None:
        """From now on, messages name this part of the file."""
        self.notes.add(f"{self.name}: {noun} {quoted(part)} was read.")
        self.name += f"#{part}" if noun == "file" else f", {noun} {quoted(part)}"

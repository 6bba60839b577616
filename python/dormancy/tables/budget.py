"""How much memory a file may unpack to. A few bytes can stand for a table of any size."""

from dormancy import limits
from dormancy.errors import DataError

#: The bytes that a cell counts for, besides its text: in a table, and as a parser's object.
CELL, OBJECT = 16, 64


class Budget:
    """Every step of reading one file draws on this, before it allocates anything."""

    def __init__(self, source: str, size: int) -> None:
        self.source, self.spent = source, 0
        self.limit = int(limits.MAX_UNPACKED_BYTES * max(1, size / limits.SMALL_FILE_BYTES))

    def spend(self, count: int, what: str = "bytes", each: int = 1) -> None:
        self.spent += max(count, 0) * each
        if self.spent > self.limit:
            raise DataError(
                f"{self.source} takes {self.spent:,} bytes or more when unpacked, and the limit is "
                f"{self.limit:,} for a file of its size. It passes that at {count:,} {what}. "
                "Remove what is not part of the table, or give the table as plain CSV."
            )

"""How much memory a file may unpack to. A few bytes can stand for a table of any size."""

from dormancy import limits
from dormancy.errors import DataError

#: The memory that reading takes for a byte of text, a cell of a table, and a parser's object.
TEXT, CELL, OBJECT = 3, 48, 64


class Budget:
    """Every step of reading one file draws on this, before it allocates anything."""

    def __init__(self, source: str, size: int) -> None:
        self.source, self.spent = source, 0
        self.limit = int(limits.MAX_UNPACKED_BYTES * max(1, size / limits.SMALL_FILE_BYTES))

    def spend(self, count: int, what: str = "bytes", each: int = TEXT) -> None:
        self.spent += max(count, 0) * each
        if self.spent > self.limit:
            raise DataError(
                f"{self.source} takes {self.spent:,} bytes of memory when unpacked, and the "
                f"limit is {self.limit:,} for a file of its size. It passes that at {count:,} "
                f"{what}.",
                "Remove what is not part of the table, or give the table as plain CSV.",
            )

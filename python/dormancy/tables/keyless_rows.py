"""Rows that name no patch and no year, and are totals or remarks."""

from collections.abc import Sequence

import numpy as np

from dormancy.arrays import Flags, Floats
from dormancy.tables.headers import TOTALS
from dormancy.tables.names import is_named
from dormancy.tables.notes import Notes, quoted
from dormancy.tables.numbers import looks_numeric, parse_numbers
from dormancy.tables.table import UNCALCULATED, Cells, Table, filled

_MOST = 2000


def without_keyless(table: Table, keys: Sequence[str], notes: Notes) -> Table:
    """The table less its unlabelled totals and remarks.

    Other rows with empty keys stay, to be refused: they may be records under a patch's first.
    """
    first = table.frame[keys[0]]
    if not first.has_nulls() and filled(first.tail(20)).all():
        return table
    keyless = ~np.logical_or.reduce([filled(table.frame[key]) for key in keys])
    if keyless.all() or not 0 < keyless.sum() <= _MOST:
        return table
    last = int(np.flatnonzero(~keyless)[-1])
    sums: dict[str, Floats] = {}
    kept, start = np.ones(table.height, dtype=bool), 0
    for at in np.flatnonzero(keyless).tolist():
        cells = {c: x for c, x in zip(table.columns, table.lines(at, at + 1)[0], strict=True) if x}
        numbers = [c for c, text in cells.items() if looks_numeric(text)]
        words = [text for c, text in cells.items() if c not in numbers]
        for column in set(numbers) - set(sums):
            text = table.frame[column]
            text = text.set(text.str.starts_with(UNCALCULATED), None)
            sums[column] = np.nan_to_num(parse_numbers(Cells(table, (column,), text)).values)
        total = any(is_named("total", word) for word in words) or (
            not words and any(_add_up(sums, numbers, ~keyless, begin, at) for begin in (start, 0))
        )
        apart = at > last and table.rows[at] - table.rows[last] > at - last
        idle = not numbers and (at > last or all(w.lower() in table.style.missing for w in words))
        if total or apart or idle:
            kept[at] = False
            notes.doubt(
                f"{table.source}, row {table.rows[at]} has nothing in column {quoted(keys[0])}. "
                "It was taken for a total or a remark, and set aside.",
                TOTALS,
            )
        start = at + 1
    return table.without(~kept, TOTALS)


def _add_up(
    values: dict[str, Floats], columns: list[str], records: Flags, start: int, at: int
) -> bool:
    """Whether row ``at`` holds the sums, or the means, of the records from ``start`` to it."""
    above = np.array([values[column][start:at][records[start:at]] for column in columns])
    own = [values[column][at] for column in columns]
    return above.shape[1] > 1 and any(
        np.allclose(own, found, rtol=0.01) for found in (above.sum(axis=1), above.mean(axis=1))
    )

"""Which columns say whose each row is."""

import numpy as np

from dormancy.arrays import Integers
from dormancy.errors import DataError, listing
from dormancy.germination.reading.columns import Columns
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.labels import Labels, doubt_lookalikes, parse_patches
from dormancy.tables.notes import quoted
from dormancy.tables.questions import flag

#: With fewer repeated visits than this share of the rows, they are slips and not further sets.
_PERVASIVE = 0.25


def set_columns(columns: Columns, given: tuple[str, ...]) -> list[str]:
    """Those named; or else that of the dish or tray; or else all such as lot and replicate."""
    if given:
        return columns.named("set", *given)
    if columns.matching("set"):
        return [columns.needed("set", None)]
    if found := columns.matching("replicate"):
        subject = f"Columns {listing(found)} are" if found[1:] else f"Column {quoted(found[0])} is"
        columns.notes.add(f"{subject} read as set=.")
    return columns.named("set", *found)


def labels(columns: Columns, names: list[str]) -> Labels:
    """The set of each row. With no column to tell, all rows are of one."""
    table = columns.table
    if not names:
        return Labels(["1"], np.zeros(table.height, dtype=np.int64))
    for name in names:
        text, codes = table.cells(name).distinct
        table.cells(name).refuse(
            (text == "").to_numpy()[codes], "names no set or seed. Give every row its own."
        )
    found = parse_patches(table, names, "set")
    doubt_lookalikes(found.names, table, columns.notes, "set")
    return found


def of_rows(columns: Columns, names: list[str], insisted: bool) -> Labels:
    """Labels where each row is a set or a seed: from these columns, if they tell all apart."""
    table = columns.table
    gappy = [] if insisted else [name for name in names if not _filled(columns, name)]
    if gappy:
        cells = table.cells(gappy[0])
        text, codes = cells.distinct
        problem = (
            "names no set or seed, so all are labelled by their rows. Give every row its own, or "
            "remove the row if it is a total."
        )
        columns.notes.doubt(str(cells.error(int((text == "").to_numpy()[codes].argmax()), problem)))
    elif names:
        found = labels(columns, names)
        if len(found.names) == table.height:
            return found
        if insisted:
            twice = np.bincount(found.codes).argmax()
            raise DataError(
                f"{table.source}: {quoted(found.names[twice])} is on rows "
                f"{listing(table.rows[found.codes == twice], 3)}. Remove one, or if they are "
                f"different sets, list all the columns that tell them apart in {flag('set')}."
            )
    return Labels([f"row {row}" for row in table.rows], np.arange(table.height))


def told_apart(columns: Columns, known: list[str], visits: Integers) -> list[str]:
    """``known``, and the treatments that it takes for no set to have a visit twice.

    Dishes are often numbered within each treatment, or have no column but the treatment.
    """
    table = columns.table

    def split(sets: Integers, name: str) -> Integers:
        codes = table.cells(name).distinct[1]
        return np.unique(sets * (int(codes.max()) + 1) + codes, return_inverse=True)[1]

    def distinct(sets: Integers) -> int:
        return len(np.unique(sets * (int(visits.max()) + 1) + visits))

    sets: Integers = np.zeros(table.height, dtype=np.int64)
    added: list[str] = []
    for name in known:
        sets = split(sets, name)
    if distinct(sets) == table.height and not known:
        columns.notes.add("No column names the sets, so all rows are read as one set.")
    if distinct(sets) > (1 - _PERVASIVE) * table.height:
        return known
    # A column that changes between visits would leave each of its sets with only a few.
    fewest = max(2, distinct(sets) / (sets.max() + 1) / 3)
    candidates = _treatments(columns, bool(known))
    while distinct(sets) < table.height:
        tried = {name: split(sets, name) for name in candidates}
        gains = {n: distinct(s) for n, s in tried.items() if distinct(s) >= fewest * (s.max() + 1)}
        best = max(gains, key=lambda name: (gains[name], -tried[name].max()), default=None)
        if best is None or gains[best] == distinct(sets):
            return known
        sets = tried[best]
        added.append(best)
    (columns.notes.doubt if known else columns.notes.add)(
        f"Rows of one visit are told apart by {listing([*known, *added])}, so each value of those "
        f"is read as a set. To say so, list them in {flag('set')}."
    )
    return [*known, *added]


def _treatments(columns: Columns, labelled: bool) -> list[str]:
    measured = {ROW_NAMES, *columns.matching("sown"), *columns.matching("degree_days")}
    # Within a dish, rows that differ only in their stage may be those of one visit.
    measured.update(columns.matching("stage") if labelled else ())
    names = [*columns.free, *columns.with_role("temperature")]
    return [name for name in names if name not in measured and _filled(columns, name)]


def _filled(columns: Columns, name: str) -> bool:
    return not (columns.table.cells(name).distinct[0] == "").any()

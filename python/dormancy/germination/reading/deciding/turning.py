"""Trials with a column per dish, or a column per seed, turned so that each has its rows."""

from dataclasses import replace

import numpy as np
import polars as pl

from dormancy.errors import listing
from dormancy.germination.reading.calendar import holds_dates
from dormancy.germination.reading.deciding import names
from dormancy.germination.reading.deciding.roles import Roles
from dormancy.germination.reading.plan import TrialRows
from dormancy.germination.reading.seeds import stated
from dormancy.limits import MAX_COLUMNS, check_limit
from dormancy.tables.questions import advice, spelt
from dormancy.tables.table import Table
from dormancy.tables.turning import melted
from dormancy.tables.where import several


def turned(records: TrialRows) -> TrialRows:
    """The rows to decide on. A table of any other form comes back as it is."""
    roles, table, named = Roles(records), records.table, dict(records.options.named)
    clocks = ("day", "date", "start", "germinated")
    timed = roles.said(*clocks) or any(map(roles.usual, (*clocks, "time")))
    seeds = [] if roles.said("stage", "count", "germinated") else roles.usual("each_seed")
    if seeds[1:] and (not timed or holds_dates(table.cells(*seeds))):
        table, named["germinated"] = _row_per_seed(roles, seeds), ("germinated_on",)
        named.pop("sown", None)
    elif sets := _set_columns(roles, timed):
        records.notes.add(f"Each of the columns {listing(sets, 3)} holds the counts of one set.")
        label = "set" if table.find("replicate") else "replicate"
        table, named["count"] = melted(table, sets, "count", {label: sets}), ("count",)
        if "set" in named:
            named["set"] += (label,)
    else:
        return records
    return TrialRows(table, records.options.changed(named=named), records.notes)


def _set_columns(roles: Roles, timed: bool) -> list[str]:
    """Those given, or else those named like rep1 and rep2, if no other column counts."""
    if given := several(roles.options.set_columns):
        return [roles.records.table.column(name, "set_columns") for name in given]
    counted = roles.said("count", "stage") or any(
        map(roles.usual, ("count", "stage", "each_stage"))
    )
    among = roles.of("count") if roles.of("count")[1:] else () if counted else roles.free
    return names.usual("each_set", among) if timed else []


def _row_per_seed(roles: Roles, seeds: list[str]) -> Table:
    """Each cell is a seed's time. A set has as many empty ones as its number sown leaves."""
    table, sown = roles.records.table, np.array(len(seeds))
    roles.notes.add(f"Each cell of {listing(seeds, 3)} is one seed's time, and counts as a row.")
    if roles.one("sown", roles.usual("sown") or roles.usual("bare")) or roles.said("sown"):
        sown = stated(roles.records, roles.plan)
    else:
        roles.notes.doubt(spelt(f"Each set is taken to have {sown} seeds. If not, give `sown`."))
    check_limit(table.source, sown.max(), MAX_COLUMNS, "seeds in a set")
    more = {f"(seed {at + 1})": pl.lit(None, pl.String) for at in range(len(seeds), sown.max())}
    table = replace(table, frame=table.frame.drop(roles.of("sown")).with_columns(**more))
    up = ~table.cells(*(seeds := [*seeds, *more])).missing.reshape(len(seeds), -1)
    if (left := sown - up.sum(axis=0)).min() < 0:
        cause = f"row {table.rows[left.argmin()]} has more times than seeds sown."
        raise roles.question(cause, advice("Correct it, or `sown`."))
    kept = up | (np.cumsum(~up, axis=0) <= left)
    return melted(table, seeds, "germinated_on", {"seed": seeds}, kept.ravel())

"""``read_trial``, which makes a checked ``Trial`` of a user's table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from dormancy.arrays import Flags, Integers
from dormancy.errors import DataError, listing
from dormancy.germination.data.degree_days import no_warmth, shared
from dormancy.germination.data.times import Times
from dormancy.germination.data.trial import Trial, running_totals
from dormancy.germination.reading import by_interval, by_seed, by_visit
from dormancy.germination.reading.calendar import when
from dormancy.germination.reading.deciding.layouts import decide
from dormancy.germination.reading.deciding.names import USUAL_HEADERS
from dormancy.germination.reading.deciding.roles import Roles
from dormancy.germination.reading.degree_days import degree_days
from dormancy.germination.reading.plan import (
    SEEDS,
    SET_LABEL,
    VISITS,
    WIDE,
    TrialOptions,
    TrialRows,
)
from dormancy.tables.covariates import Covariate
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.messages import Notes, advice, condition, counted, quoted, read_or_ask_options
from dormancy.tables.names import words
from dormancy.tables.variables import Variable
from dormancy.tables.where import as_texts

_READERS = {VISITS: by_visit.read_rows, WIDE: by_visit.read_columns, SEEDS: by_seed.read}


def read_trial(
    source: Any,
    *,
    set: str | Sequence[str] | None = None,
    seed: str | None = None,
    stage: str | Sequence[str] | None = None,
    count: str | Sequence[str] | None = None,
    set_columns: Sequence[str] | None = None,
    sown: str | int | None = None,
    day: str | None = None,
    date: str | None = None,
    sowing: Any = None,
    start: str | None = None,
    end: str | None = None,
    germinated: str | None = None,
    status: str | None = None,
    never: object = None,
    last_visit: Any = None,
    counted: str | None = None,
    percent: bool | None = None,
    time_unit: str | None = None,
    dayfirst: bool | None = None,
    degree_days: str | None = None,
    temperature: Any = None,
    base: float | None = None,
    where: Mapping[str, object] | None = None,
    exclude: Mapping[str, object] | None = None,
    missing: str | Sequence[object] | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Trial:
    """Return the germination trial in a file ("-" is standard input) or a frame.

    Columns are guessed from their names when only one reading is possible, and ``trial.notes``
    says how. Those left over become covariates. An empty cell is a missed visit.

    Args:
        source: Any file or frame that ``read_survey`` takes.
        set: Column of trays, dishes or spots. Several columns may make up a set.
        seed: Column of tracked seeds, if each has its own rows.
        stage: Column of stages, or one column per tracked seed. Stage 0 is no seedling.
        count: Column of counts, or one column per stage or per day. Stages go in their order.
        set_columns: Columns of counts, one per set, if they are not named like rep1 and rep2.
        sown: Seeds in a set: a number, or a column.
        day: Column of the time since sowing.
        date: Column of the visits' dates. With ``sowing``, it takes the place of ``day``.
        sowing: Date of sowing, or its column.
        start: Column of the starts of intervals. With ``end``, it takes the place of ``day``.
        end: Column of the ends of intervals. A row that ends at infinity holds the seeds that
            never germinated.
        germinated: With a row per seed: the column of its date or day of germination.
        status: With a row per seed: a column with 1 if it germinated then, and 0 if it had not.
        never: With a row per seed: a time or a status that means never germinated, such as 0.
        last_visit: With a row per seed: when the test ended, as a time, a date or a column.
        counted: alive (seedlings), cumulative (germinants so far) or new (since the last visit).
            It is asked for if the counts look like new ones.
        percent: Whether counts are percentages of the seeds sown. By default their name tells.
        time_unit: hours, days or weeks, if the column's name does not tell.
        dayfirst: Whether 03/04/2022 is in April or in March. It is asked for if no date tells.
        degree_days: Column of degree days, summed since sowing.
        temperature: Daily mean: a constant, a column, or a table of days. It takes the place of
            ``degree_days``, and a trial needs neither.
        base: Temperature above which degree days count, by default 5.
        where: Read only these rows. Write ``{"genus": "Abies"}``, with a list for several values.
        exclude: Leave these rows out. It is written as ``where`` is.
        missing: A further mark for no value, besides NA and the like.
        sheet: Sheet, file in a zip or R object, by name or by position from 1.
        header_row: Row that holds the names of the columns. By default it is found.
        encoding: Encoding of text that is not UTF-8, such as cp1252. By default it is detected.
        decimal: The decimal mark: a point or a comma. By default the cells tell.

    >>> import dormancy as dm
    >>> import polars as pl
    >>> table = pl.DataFrame({"dish": ["A", "A", "B"], "day": [7, 14, 14], "count": [1, 6, 4]})
    >>> dm.read_trial(table, sown=10, temperature=20)
    Trial of 20 seeds in 2 sets (totals), with up to 2 visits by day 14
    """
    given = {**locals(), "loaded": {}}  # a cache, so that a file is read only once

    def read(given: dict[str, Any]) -> tuple[Trial, Notes]:
        options, notes = TrialOptions.checked(given), Notes()
        named = (as_texts(v) for v in options.named.values() if isinstance(v, str | tuple))
        table = options.wanted_rows(source, chain(*named, USUAL_HEADERS), notes)
        return _assemble(decide(Roles(table, options, notes))), notes

    # A suggested reading is offered only if some seed germinates under it.
    trial, notes = read_or_ask_options(read, given, lambda pair: bool(pair[0].totals.any()))
    notes.emit()
    return trial


def _assemble(records: TrialRows) -> Trial:
    """Read the rows as their plan says, and check the trial.

    Its units are tracked seeds or else whole sets, and ``owners`` holds the set of each unit.
    """
    plan, notes = records.plan, records.notes
    seen = _READERS.get(plan.layout, by_interval.read)(records)
    if seen.kind == "tracked" and "sown" in plan.given:
        raise DataError("These seeds are tracked one by one.", advice("Omit `sown`."))
    grid, thermal_times = seen.grid, degree_days(records, seen)
    one_visit_each = plan.layout == VISITS and grid.days.shape[1] == 1
    if one_visit_each and np.ptp(grid.days) > 1 and seen.sown.max() == 1:
        hint = advice("If its time is when it germinated, give `germinated` and `status` instead.")
        notes.warn(f"Each seed is read as looked at only once. {hint.words}")
    # The distinct curves of degree days over time, and each set's curve.
    curves, curve_of = shared(thermal_times) if thermal_times else no_warmth(len(seen.sown))
    summed = plan.counted == "new" and plan.layout in _READERS  # by_interval sums its own
    counts = running_totals(seen.counts) if summed else seen.counts
    missed = counts.max(axis=2) < 0
    missed |= _visits_at_sowing(counts, grid.days[seen.owners], missed, notes)
    kept = _ever_visited(missed, labels := seen.labels, notes)
    owners, missed = seen.owners[kept], missed[kept]
    covariates = _covariates(records, owners)
    plan = replace(plan, roles={**plan.roles, "covariate": tuple(covariates)})
    used = records.table.without(seen.blank, "no count or stage, so a missed visit")
    return Trial(
        seen.kind,
        [labels[at] for at in kept],
        seen.sown[owners],
        np.where(missed, -1, grid.days[owners]),
        np.where(missed[:, :, None], 0, counts[kept]),
        curves,
        curve_of[owners],
        covariates,
        tuple(notes.lines),
        plan.counted,
        plan.unit,
        # The record of what was read, with the cells that were taken as 0, by reason.
        account=replace(used.account(plan), zeros={why: n for why, n in seen.zeros.items() if n}),
    ).checked(lambda at, v: when(records, grid.rows[owners[at], v], grid.days[owners[at], v]))


def _visits_at_sowing(counts: Integers, days: Times, missed: Flags, notes: Notes) -> Flags:
    """Visits at time 0 that found seedlings. They are dropped, so those count at the next visit."""
    later = np.asarray(((days > 0) & ~missed).any(axis=1, keepdims=True))
    at_sowing = (days == 0) & (counts.max(axis=2) > 0) & later
    if early := int(np.maximum(counts[at_sowing], 0).sum()):
        notes.warn(
            f"At sowing there already stood {counted(early, 'seedling')}, read as germinated "
            "before the first visit after it. If the seeds were wetted earlier, count from then."
        )
    return np.asarray(at_sowing)


def _ever_visited(missed: Flags, labels: list[str], notes: Notes) -> Integers:
    never = missed.all(axis=1)
    if never.all():
        raise DataError("Every stage or count is missing.", advice("Check `stage` and `count`."))
    if never.any():
        names = [labels[at] for at in np.flatnonzero(never)]
        notes.warn(f"No visit has a record of {listing(names, 3)}, so they are left out.")
    return np.flatnonzero(~never)


def _covariates(records: TrialRows, owners: Integers) -> dict[str, Covariate]:
    """The columns with one value per set, for the sets ``owners``. Labels are factors."""
    sets, labels, found, varying = records.sets, records.columns("set"), {}, []
    shape, temperature = (len(sets.names), 1), records.columns("temperature")
    taken = {ROW_NAMES, *records.columns(*records.plan.roles)} - set(records.columns(SET_LABEL))
    others = [column for column in records.table.columns if column not in taken]
    for name in dict.fromkeys([*labels, *others, *temperature]):
        cells, notes = records.cells(name), Notes()
        is_label = name in labels or words(name)[-1:] == ["id"]
        parse = Variable.factor if is_label else Variable.parse_or_set_aside
        if (variable := parse(cells, notes)) is None:
            records.notes.extend(notes)
            continue
        covariate, clashes = variable.spread(sets.codes, shape)
        if not clashes.size:
            found[name] = covariate.map(lambda values: np.broadcast_to(values, shape)[owners])
            records.notes.extend(notes)
            if variable.levels and 0 < 4 * covariate.missing.sum() <= len(sets.names):
                at = int(covariate.missing[sets.codes].argmax())
                remedy = f"To use the column, fill it, or give {condition('exclude', name, 'NA')}."
                records.notes.warn(str(cells.error(at, "leaves its set with no level.", remedy)))
        elif name not in temperature:
            varying.append(f"{quoted(name)} (in {quoted(sets.names[clashes[0]])})")
    if varying:
        shown = ", ".join(varying)
        records.notes.add(f"Columns that vary within a set are not covariates: {shown}.")
    return found

"""Building a checked ``Trial`` from a table and its plan."""

from dataclasses import replace

import numpy as np

from dormancy.arrays import Flags, Integers
from dormancy.errors import DataError, listing
from dormancy.germination.data.degree_days import no_warmth, shared
from dormancy.germination.data.times import Times
from dormancy.germination.data.trial import Trial, running_totals
from dormancy.germination.reading import by_interval, by_seed, by_visit
from dormancy.germination.reading.calendar import Calendar
from dormancy.germination.reading.plan import DAYS, SEEDS, SET_PART, VISITS, TrialPlan, TrialRows
from dormancy.germination.reading.warmth import degree_days
from dormancy.tables.covariates import Covariate
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.messages import Notes, advice, condition, counted, quoted, with_flags
from dormancy.tables.names import words
from dormancy.tables.variables import Variable

_READERS = {VISITS: by_visit.read_rows, DAYS: by_visit.read_columns, SEEDS: by_seed.read}


def assemble(plan: TrialPlan, records: TrialRows) -> Trial:
    calendar, notes = Calendar(records, plan), records.notes
    seen = _READERS.get(plan.layout, by_interval.read)(records, plan, calendar)
    if seen.kind == "tracked" and "sown" in plan.given:
        raise DataError("These seeds are tracked one by one.", advice("Omit `sown`."))
    grid, warmth = seen.grid, degree_days(records, plan, calendar, seen)
    if (
        plan.layout == VISITS
        and grid.days.shape[1] == 1 < np.ptp(grid.days)
        and seen.sown.max() == 1
    ):
        remedy = "If its time is when it germinated, give `germinated` and `status` instead."
        notes.warn(with_flags(f"Each seed is read as looked at only once. {remedy}"))
    table, curves = shared(warmth) if warmth else no_warmth(len(seen.sown))
    summed = plan.counted == "new" and plan.layout in _READERS
    counts = running_totals(seen.counts) if summed else seen.counts
    missed = counts.max(axis=2) < 0
    missed |= _up_at_sowing(counts, grid.days[seen.owners], missed, notes)
    kept = _ever_visited(missed, labels := seen.labels, notes)
    owners, missed = seen.owners[kept], missed[kept]
    covariates = _covariates(records, plan, owners)
    plan = replace(plan, roles={**plan.roles, "covariate": tuple(covariates)})
    used = records.table.without(seen.blank, "no count or stage, so a missed visit")
    return Trial(
        seen.kind,
        [labels[at] for at in kept],
        seen.sown[owners],
        np.where(missed, -1, grid.days[owners]),
        np.where(missed[:, :, None], 0, counts[kept]),
        table,
        curves[owners],
        covariates,
        tuple(notes.lines),
        plan.counted,
        plan.unit,
        account=replace(used.account(plan), zeros={why: n for why, n in seen.zeros.items() if n}),
    ).checked(lambda at, v: calendar.when(grid.rows[owners[at], v], grid.days[owners[at], v]))


def _up_at_sowing(counts: Integers, days: Times, missed: Flags, notes: Notes) -> Flags:
    """Visits at time 0 that found seedlings. They are dropped, so those count at the next visit."""
    later = np.asarray(((days > 0) & ~missed).any(axis=1, keepdims=True))
    found = (days == 0) & (counts.max(axis=2) > 0) & later
    if early := int(np.maximum(counts[found], 0).sum()):
        notes.warn(
            f"At sowing there already stood {counted(early, 'seedling')}, read as germinated "
            "before the first visit after it. If the seeds were wetted earlier, count from then."
        )
    return np.asarray(found)


def _ever_visited(missed: Flags, labels: list[str], notes: Notes) -> Integers:
    never = missed.all(axis=1)
    if never.all():
        raise DataError("Every stage or count is missing.", advice("Check `stage` and `count`."))
    if never.any():
        names = [labels[at] for at in np.flatnonzero(never)]
        notes.warn(f"No visit has a record of {listing(names, 3)}, so they are left out.")
    return np.flatnonzero(~never)


def _covariates(records: TrialRows, plan: TrialPlan, owners: Integers) -> dict[str, Covariate]:
    """The columns that have one value per set. Those that label something are factors."""
    sets, labels, found, varying = records.labels(plan.labels), plan.columns("set"), {}, []
    shape, warmth = (len(sets.names), 1), plan.columns("temperature")
    taken = {ROW_NAMES, *plan.columns(*plan.roles)} - set(plan.columns(SET_PART))
    others = [column for column in records.table.columns if column not in taken]
    for name in dict.fromkeys([*labels, *others, *warmth]):
        cells, notes = records.cells(name), Notes()
        variable: Variable | None
        if name in labels or words(name)[-1:] == ["id"]:
            variable = Variable.factor(cells, notes)
        elif (variable := Variable.parse_or_set_aside(cells, notes)) is None:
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
        elif name not in warmth:
            varying.append(f"{quoted(name)} (in {quoted(sets.names[clashes[0]])})")
    if varying:
        shown = ", ".join(varying)
        records.notes.add(f"Columns that vary within a set are not covariates: {shown}.")
    return found

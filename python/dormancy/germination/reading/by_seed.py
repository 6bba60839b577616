"""Reading a trial with a row per seed, and the date or day on which it was found germinated."""

from dataclasses import replace
from numbers import Real

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import DataError
from dormancy.germination.data.times import latest, rounded_times, singular
from dormancy.germination.reading import calendar
from dormancy.germination.reading.observations import Observations, VisitGrid
from dormancy.germination.reading.plan import TrialRows
from dormancy.limits import MAX_CELLS, check_limit
from dormancy.tables.dates import MINUTES_A_DAY
from dormancy.tables.messages import Notes, advice, counted, offer, spell_flags
from dormancy.tables.names import folded
from dormancy.tables.numbers import NO, YES, Numbers, coded
from dormancy.tables.table import Cells

#: Times are rounded to this many ticks per unit: to the minute, if the unit is the day.
_TICKS = MINUTES_A_DAY
_GERMINATED = (*YES, "1", "germinated", "emerged")
_UNGERMINATED = (*NO, "0", "censored", "ungerminated", "not germinated", "dormant")


def statuses(cells: Cells, never: tuple[str, ...] = ()) -> Numbers:
    """1 if a seed germinated, 0 if not. ``never`` may list the statuses that mean "not"."""
    found = coded(cells, dict.fromkeys(_GERMINATED, 1.0) | dict.fromkeys(_UNGERMINATED, 0.0))
    if not never:
        return found
    marked = cells.flags(lambda text: text.str.to_lowercase().is_in(never))
    return replace(found, values=np.where(marked, 0.0, np.where(cells.missing, np.nan, 1.0)))


def times_of(records: TrialRows) -> tuple[Cells, Floats]:
    """The cells of the germination times, and those as times since sowing (NaN if none)."""
    table, plan = records.table, records.plan
    style = replace(table.style, missing=table.style.missing | set(map(folded, plan.never)))
    cells = replace(table, style=style).cells(records.columns("germinated", "day", "date")[0])
    try:
        return cells, calendar.elapsed(records, cells, dated=plan.dated)[0]
    except DataError as error:  # missing= would erase such a mark from the other columns too
        words = spell_flags("If that marks a seed that never germinated, list it in `never`.")
        remedies = (
            offer(words, never=remedy.options["missing"]) if "missing" in remedy.options else remedy
            for remedy in error.remedies
        )
        raise DataError(error.cause, *remedies) from None


def read(records: TrialRows) -> Observations:
    """Whether each seed had germinated at each visit. The visits are inferred from the times."""
    table, plan, notes = records.table, records.plan, records.notes
    cells, times = times_of(records)
    censored = np.full(table.height, np.nan)  # when an ungerminated seed was last seen, if known
    if column := plan.column("status"):
        status = statuses(records.cells(column), plan.ungerminated)
        remedy = advice(
            "Write 1 if the seed germinated and 0 if not, list the statuses of those that did not "
            "in `never`, or leave it out with `exclude`."
        )
        status.cells.refuse(np.isnan(status.values), "is not a status.", remedy)
        event = status.values == 1
        cells.refuse(event & ~np.isfinite(times), "gives no time, for a germinated seed.", remedy)
        censored = np.where(~event & np.isfinite(times) & (times > 0), times, np.nan)
        times = np.where(event, times, np.nan)
    never = offer("For never, give never=0 (--never 0).", never="0")
    at_once = "For a seed that was up at sowing, write the time of the first visit."
    cells.refuse((times == 0) & (not plan.dated), "could mean at sowing, or never.", never, at_once)
    timed = np.isfinite(times)
    if not (times[timed] > 0).any():
        raise table.error("no seed germinated after sowing; nothing can be fitted.")
    # All seeds share the dates of visits. ``origins``: each seed's sowing, since the first.
    origins = np.zeros(table.height)
    if plan.dated:
        sowing = calendar.sowing_and_dates(records, table.keep(timed).cells(*cells.columns))[0]
        origins = calendar.in_unit(records, sowing)
    origins = np.round(origins - origins.min(), 6)
    recorded = np.unique(np.round((origins + times)[timed & (times > 0)], 6))
    end = np.nanmax(np.r_[recorded[-1], origins + censored])
    lasts = np.round(np.where(censored > 0, censored, _last_visits(records, end - origins)), 6)
    if (wrong := ~((lasts > 0) & (lasts <= latest(plan.unit)))).any():
        place = f"{table.source}, row {table.rows[wrong.argmax()]}"
        cause = f"{place}: the seed has no visit after its sowing, within ten years."
        raise DataError(cause, advice("Give `last_visit`, or leave the row out."))
    late = timed & (times > lasts + 1e-6)
    cells.refuse(late, spell_flags("is after `last_visit`."), "Correct one.")
    visits = _visits(recorded, float((origins + lasts).max()), plan.unit, notes)
    check_limit(table.source, table.height * len(visits), MAX_CELLS, "visits of seeds")
    # As [seed, visit]: the time since its sowing, or -1 outside its follow-up; then its last visit.
    days = np.round(visits - origins[:, None], 6)
    days = np.c_[np.where((days > 0) & (days < lasts[:, None] - 1e-5), days, -1), lasts]
    days = days[:, (days > 0).any(axis=0)]
    if timed.all():
        notes.warn(
            "Every seed germinated. If those that did not have no row, add theirs, with no date. "
            + spell_flags(
                "If they have a time, give their mark in `never`, or its column in `status`."
            )
        )
    elif "last_visit" not in plan.given and (unknown := int((~timed & np.isnan(censored)).sum())):
        notes.warn(
            f"The seeds that never germinated ({unknown:,}) count as watched only until the last "
            + spell_flags("time in the table. If the test went on, give `last_visit`.")
        )
    if early := int((times == 0).sum()):
        seeds = counted(early, "seed")
        notes.warn(f"{seeds} up on the day of sowing: read as up by the first visit.")
    grid = VisitGrid.of_rows(records, rounded_times(days))
    rows = grid.rows[:, 0]
    seen = np.where(grid.days < 0, -1, grid.days >= times[rows, None] - 1e-5)[:, :, None]
    return Observations(grid, "tracked", seen, np.ones_like(rows), np.zeros_like(timed))


def _last_visits(records: TrialRows, default: Floats) -> Floats:
    given = records.options.named.get("last_visit")
    if given is None or isinstance(given, Real):
        return default if given is None else np.full(len(default), float(given))
    cells = calendar.dates_of(records, "last_visit")
    return calendar.elapsed(records, cells, dated=calendar.holds_dates(cells))[0]


def _visits(recorded: Floats, end: float, unit: str | None, notes: Notes) -> Floats:
    """The visit times. Those with no germination are inferred if the recorded ones are regular."""
    gaps = np.diff(np.round(recorded * _TICKS).astype(np.int64))
    if not len(gaps) or not gaps.all() or 2 * (gaps == np.gcd.reduce(gaps)).sum() <= len(gaps):
        notes.add("The visits are taken to be those at which some seed was found germinated.")
        return recorded
    step = gaps.min() / _TICKS
    spacing = singular(unit) if step == 1 and unit else f"{step:g} {unit or 'units of time'}"
    notes.add(
        f"The seeds are taken to have been checked every {spacing}. If they were not, give each "
        + spell_flags("its interval, in `start` and `end`.")
    )
    steps = np.arange(-np.floor(recorded[0] / step), np.floor((end - recorded[0]) / step) + 1)
    return np.asarray(recorded[0] + step * steps)

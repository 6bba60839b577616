"""Finding the layout of a germination trial's table, and its columns, after any reshaping.

A set is a group of seeds counted together, such as a dish.
"""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from dormancy.errors import DataError, Remedy, listing
from dormancy.germination.reading import calendar
from dormancy.germination.reading.deciding import counting, names, seed_rows, sets, timing
from dormancy.germination.reading.deciding.roles import Roles
from dormancy.germination.reading.observations import seeds_sown
from dormancy.germination.reading.plan import INTERVALS, SEED_INTERVALS, SEEDS, VISITS, WIDE
from dormancy.limits import MAX_COLUMNS, check_limit
from dormancy.tables.headers import ROW_NAMES, without_keyless
from dormancy.tables.messages import advice, flag, quoted, spell_flags
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.table import Table, melted
from dormancy.tables.where import as_texts

_SEED_OPTIONS = ("germinated", "status", "last_visit", "never")
#: The options that each layout has no use for.
_UNUSED_OPTIONS = {
    VISITS: _SEED_OPTIONS,
    WIDE: (*_SEED_OPTIONS, "seed"),
    INTERVALS: (*_SEED_OPTIONS, "stage"),
    SEEDS: ("stage", "count", "percent"),
}


def decide(roles: Roles) -> Roles:
    """Give every column its role. The table may be reshaped, or lose its rows of totals."""
    roles = _in_long_form(roles)
    layout = _layout(roles)
    for option in _UNUSED_OPTIONS[layout]:
        if roles.was_given(option) or getattr(roles.options, option, None):
            of_seeds = option in _SEED_OPTIONS
            why = "is for a row per seed, and" if of_seeds else "does not apply, since"
            cause = spell_flags(f"`{option}` {why} {roles.table.source} is read as {layout}.")
            raise DataError(cause, advice(f"Omit `{option}`, or name the columns of the times."))
    roles.update(layout=layout)
    roles.find("sowing")
    {VISITS: _visits, INTERVALS: _intervals, WIDE: _wide, SEEDS: seed_rows.decide}[layout](roles)
    timing.find_degree_days(roles)
    return roles


def _layout(roles: Roles) -> str:
    """The layout that the options ask for, or else the one that the other columns suggest."""
    if roles.was_given("start", "end"):
        return INTERVALS
    if roles.was_given("germinated", "status") or seed_rows.has_status(roles):
        return SEEDS
    if roles.was_given("day", "date", "stage"):
        return VISITS
    has = roles.named_like
    timed = has("day") or (has("date") and (roles.was_given("sowing") or has("sowing")))
    if not timed and has("start") and has("end"):
        return INTERVALS
    counts = (
        parse_numbers(roles.without_percent(name)) for name in has("count") + has("n_or_total")
    )
    has_counts = roles.was_given("count") or any(not column.wrong.any() for column in counts)
    staged = has("stage") or has("each_seed") or has("each_stage")
    if (timed or has("time")) and (has_counts or staged):
        return VISITS
    if names.time_columns(roles.columns("count") or roles.unused):
        return WIDE
    return SEEDS if has("germinated") and not has_counts else VISITS


def _visits(roles: Roles) -> None:
    """Give the columns their roles, with a row per visit."""
    timing.from_columns(roles)
    if not roles.was_given("stage", "count"):
        _numbered(roles)
    times, seed = calendar.visit_times(roles), roles.plan.column("seed")
    wide = len(roles.columns("stage")) > 1 or len(roles.columns("count")) > 1
    if not wide and not roles.columns("count") and (seed := roles.find("seed")):
        remedy = "which may hold 0 and 1. If each seed has one row, give `germinated` or `status`."
        roles.require("stage", advice(remedy, stage=next(iter(roles.named_like("status")), None)))
    elif not wide:
        remedy = "or give `stage` and `seed` for tracked seeds, or `start` and `end` for intervals."
        if not roles.find("count", counting.candidates(roles, "count", times)):
            roles.require("count", advice(remedy), _set_columns_advice(roles), among=[])
    sets.find(roles)
    if not wide and not seed and not sets.stage_is_treatment(roles):
        roles.find("stage")
    stages, counts = roles.columns("stage"), roles.columns("count")
    if (wide and (seed or (stages and counts))) or (seed and counts):
        remedy = (
            "Give `seed` with one `stage`; a stage= for each seed; one `count`, with or without a "
            "stage=; or a count= for each stage."
        )
        raise DataError("These options are of different layouts.", advice(remedy))
    counting.find_sown_and_percent(roles, needed=bool(counts))
    set_of_count = sets.tell_apart(roles, times)
    if not stages and not wide:
        counting.decide_counted(roles, set_of_count, times)
    elif roles.options.counted not in (None, "alive"):
        cause = spell_flags("`counted` is for totals, and these records have stages.")
        raise DataError(cause, "Omit it.")


def _set_columns_advice(roles: Roles) -> Remedy | str:
    """With no known column of counts: advice to read each column of whole numbers as a set."""
    free = [
        column for column in roles.unused if column not in (ROW_NAMES, *roles.named_like("sown"))
    ]
    sets = [column for column in free if (roles.numbers(column) % 1 == 0).mean() > 0.5]
    words = "If each set has a column of counts, list those in `set_columns`."
    return (
        advice(words, set_columns=None if roles.named_like("set") else sets)
        if len(sets) > 1
        else ""
    )


def _numbered(roles: Roles) -> None:
    """Assign columns such as Seed_1, Seed_2 or stage_1, stage_2, in the order of their numbers."""
    role, each = ("stage", "seed") if roles.named_like("each_seed") else ("count", "stage")
    found = sorted((int(re.findall(r"\d+", c)[0]), c) for c in roles.named_like(f"each_{each}"))
    columns = [column for _, column in found]
    if role == "count" and [number for number, _ in found] != list(range(1, len(found) + 1)):
        cause = f"the columns {listing(columns)} skip or repeat a stage."
        raise roles.table.error(cause, advice("List them in order in `count`."))
    _one_each(roles, role, columns, each)


def _one_each(roles: Roles, role: str, columns: list[str], each: str) -> None:
    roles.assign(role, *columns)
    if columns:
        span = f"{quoted(columns[0])} to {quoted(columns[-1])}"
        roles.notes.add(f"Columns {span} are read as one per {each}.")


def _intervals(roles: Roles) -> None:
    """Give the columns their roles, with a row per interval."""
    bounds = [roles.cells(roles.require(role)) for role in ("start", "end")]
    timing.set_unit(roles, bounds[1].columns[0], any(map(calendar.holds_dates, bounds)))
    starts, ends = calendar.intervals(roles)
    if len(roles.columns("count")) > 1:
        raise DataError("Intervals have one column of counts.", advice("Give one in `count`."))
    counts = counting.candidates(roles, "interval_count", starts)
    has_seeds = roles.was_given("seed") or roles.named_like("seed")
    if not (per_seed := has_seeds and not (roles.was_given("count") or counts)):
        values = roles.numbers(roles.require("count", among=counts))
        per_seed = bool((values == 1).all() and np.isinf(ends).sum() != 1)
    sets.find(roles)
    if per_seed:
        roles.notes.add("Each row is read as one seed.")
        roles.update(layout=SEED_INTERVALS, counted="cumulative")
        sets.label_rows(roles)
    else:
        running = names.what_it_counts(roles.columns("count")[0]) == "cumulative"
        roles.update(counted=roles.options.counted or ("cumulative" if running else "new"))
        # A row that ends at infinity holds the ungerminated seeds, so gives the number sown.
        has_rest = roles.plan.counted == "new" and (np.isinf(ends) & ~np.isnan(values)).any()
        counting.find_sown_and_percent(roles, needed=not has_rest)
        counting.check_not_running(roles, sets.tell_apart(roles, ends), ends)


def _wide(roles: Roles) -> None:
    """Give the columns their roles, with a column per visit."""
    table, given = roles.table, roles.columns("count")
    columns = names.time_columns(given or roles.unused)
    # A visit whose header is spelt unlike the others would be misread as a covariate.
    places = [table.columns.index(column) for column in columns]
    between = [
        name for name in table.columns[min(places) : max(places) + 2] if name in roles.unused
    ]
    others = given or [name for name in between if names.date_in(name) or names.time_in(name)]
    if strays := [name for name in others if name not in columns]:
        raise roles.table.error(
            f"the column {quoted(strays[0])} is not named as {quoted(columns[0])} is.",
            advice("If it holds a visit, name it alike. If not, list only the visits in `count`."),
        )
    days = [] if given or roles.named_like("set") else roles.named_like("day", "time")
    if days and columns[0].isdecimal() and (np.diff(roles.numbers(days[0])) > 0).all():
        cause = f"beside {quoted(days[0])}, the columns {listing(columns, 3)} may be sets or days."
        sets_first = advice("If they are sets, list them in `set_columns`.", set_columns=columns)
        raise roles.table.error(cause, sets_first, advice("If days, name that column in `set`."))
    _one_each(roles, "count", columns, "visit")
    timing.from_headers(roles, columns)
    labels = roles.columns("set") or (*roles.named_like("set"), *roles.named_like("replicate"))
    roles.assign("set", *labels)
    if keys := labels or [name for name in table.columns[:1] if name not in columns]:
        roles.table = without_keyless(table, keys, roles.notes)
    sets.label_rows(roles)
    counting.find_sown_and_percent(roles, needed=True)
    times = calendar.header_times(roles)
    set_of_count = np.tile(roles.sets.codes, len(columns))
    counting.decide_counted(roles, set_of_count, times.T.ravel())


def _in_long_form(roles: Roles) -> Roles:
    """Reshape a table that has a column per set, or a column for each seed's time."""
    table, named = roles.table, dict(roles.options.named)
    time_candidates = ("day", "date", "start", "germinated")
    timed = roles.was_given(*time_candidates) or bool(roles.named_like(*time_candidates, "time"))
    seeds = [] if roles.was_given("stage", "count", "germinated") else roles.named_like("each_seed")
    if len(seeds) > 1 and (not timed or calendar.holds_dates(table.cells(seeds[0]))):
        table, named["germinated"] = _row_per_seed(roles, seeds), ("germinated_on",)
        named.pop("sown", None)
    elif sets := _set_columns(roles, timed):
        roles.notes.add(f"Each of the columns {listing(sets, 3)} holds the counts of one set.")
        label = "set" if table.find("replicate") else "replicate"
        table, named["count"] = melted(table, sets, "count", {label: sets}, None), ("count",)
        if "set" in named:
            named["set"] += (label,)
    else:
        return roles
    return Roles(table, roles.options.changed(named=named), roles.notes)


def _set_columns(roles: Roles, timed: bool) -> list[str]:
    """The columns in ``set_columns``, or those like rep1 and rep2 if no other holds counts."""
    if given := as_texts(roles.options.set_columns):
        return [roles.table.column(name, "set_columns") for name in given]
    counted = roles.was_given("stage") or bool(roles.named_like("count", "stage", "each_stage"))
    given = roles.columns("count")
    among = given if len(given) > 1 else () if given or counted else roles.unused
    return names.named_like("each_set", among) if timed else []


def _row_per_seed(roles: Roles, seeds: list[str]) -> Table:
    """A row for each seed's time, plus empty ones (never germinated) up to the number sown."""
    table, sown = roles.table, np.array(len(seeds))
    roles.notes.add(f"Each cell of {listing(seeds, 3)} is one seed's time, and counts as a row.")
    if roles.find("sown", roles.named_like("sown", "n_or_total")) or roles.was_given("sown"):
        sown = seeds_sown(roles)
    else:
        roles.notes.warn(f"Each set is taken to have {sown} seeds. If not, give {flag('sown')}.")
    check_limit(table.source, sown.max(), MAX_COLUMNS, "seeds in a set")
    more = {f"(seed {at + 1})": pl.lit(None, pl.String) for at in range(len(seeds), sown.max())}
    table = replace(table, frame=table.frame.drop(roles.columns("sown")).with_columns(**more))
    timed = ~table.cells(*(seeds := [*seeds, *more])).missing.reshape(len(seeds), -1)
    if (left := sown - timed.sum(axis=0)).min() < 0:
        cause = f"row {table.rows[left.argmin()]} has more times than seeds sown."
        raise roles.table.error(cause, advice("Correct it, or `sown`."))
    kept = timed | (np.cumsum(~timed, axis=0) <= left)
    return melted(table, seeds, "germinated_on", {"seed": seeds}, kept.ravel())

"""Finding a trial's columns of counts and of seeds sown, and what was counted.

A set is a group of seeds counted together, such as a dish. ``owners`` gives each count's set.
"""

from numbers import Real

import numpy as np

from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import DataError, listing
from dormancy.germination.data.times import Times
from dormancy.germination.reading.deciding import names, timing
from dormancy.germination.reading.deciding.roles import Roles
from dormancy.germination.reading.observations import counts_of, seeds_sown
from dormancy.germination.reading.plan import VISITS, WIDE
from dormancy.tables.messages import advice, flag, offer, quoted, spell_flags
from dormancy.tables.numbers import parse_numbers

#: For counts to look like new germinants, they must sum to at most the seeds sown in this share of
#: the sets. It is under 1 to allow for a few recording errors.
_MIN_POSSIBLE = 0.9
#: They must also fall at this share or more of the visits that follow a positive count.
_MIN_FALLING = 0.1
#: Suspect percentages if true counts would all be valid percentages with a chance below this. The
#: second applies under a header such as "germination", which does not say that it is a count.
_CHANCE, _CHANCE_IF_VAGUE = 0.01, 0.15


def candidates(roles: Roles, kind: str, times: Times) -> list[str]:
    """The columns that may be the count.

    A header such as "total" or "n" usually means the seeds sown if it stands beside a
    column of germinants. It is the count instead if that column is mostly text, if the two agree
    at the first visit, or if that column is a percentage and the bare one rises over time.
    """
    best, bare = roles.named_like(kind), roles.named_like("n_or_total")
    if len(bare) != 1 or best == bare or not best:
        return best
    values, first, name = (
        roles.numbers(bare[0]),
        times == times.min(),
        names.what_it_counts(best[0]),
    )
    if names.is_share(best[0]):
        return best if values[first].min() >= np.nanmin(values[times == times.max()]) else bare
    if name not in ("new", "cumulative", "germinated"):
        return best
    rivals = [parse_numbers(roles.cells(column)) for column in best]
    if all(2 * rival.wrong.sum() > len(values) for rival in rivals):
        return bare
    if roles.options.counted is not None and name in (roles.options.counted, "germinated"):
        return best
    same = any(np.array_equal(values[first], each.values[first], equal_nan=True) for each in rivals)
    return bare if same else best


def find_sown_and_percent(roles: Roles, needed: bool) -> None:
    """Find whether the counts are shares, and the number sown if it is present or ``needed``."""
    columns, percent = roles.columns("count"), roles.options.percent
    if not columns:
        return
    if percent is None:
        has_sign = roles.cells(*columns).text.str.ends_with("%").any()
        percent = has_sign or names.is_share(columns[0])
    if percent:
        values = parse_numbers(roles.without_percent(*columns)).values
        out_of = 1 if (values % 1 > 0).any() and not (values > 1).any() else 100
        roles.update(out_of=out_of)
        kind = "percentages" if out_of == 100 else "proportions, none being over 1,"
        roles.notes.add(f"The counts are read as {kind} of the seeds sown.")
    named, given = roles.named_like("sown"), roles.options.named.get("sown")
    if given is None and (needed or percent or named):
        bare = next(iter(roles.named_like("n_or_total")), None)
        roles.require("sown", advice("or give it a number.", sown=bare), among=_sown(roles, named))
    for name in (
        sorted(set(named) - set(roles.named_like("viable"))) if isinstance(given, Real) else ()
    ):
        if (roles.numbers(name) != given).mean() > 0.5:
            roles.notes.warn(f"Each set is read as {given} seeds, whatever {quoted(name)} says.")


def _sown(roles: Roles, named: list[str]) -> list[str]:
    """The candidate columns for the number sown, with a warning or an error if it is in doubt.

    A column "viable" may count all seeds that could germinate, or only those left at the end.
    """
    if not named:
        return named
    values, column = roles.numbers(named[0]), quoted(named[0])
    viable = named == roles.named_like("viable")
    excess = {name: roles.numbers(name) - values for name in roles.named_like("n_or_total")}
    totals = [name for name, more in excess.items() if (more >= 0).any() and not (more < 0).any()]
    if viable and totals:
        remedy = spell_flags("To count only those as sown, name it in `sown`.")
        roles.notes.warn(f"Column {column} is taken for a test of viability. {remedy}")
        return totals
    if viable and (lost := roles.named_like("not_viable")):
        cause = f"beside {listing(lost)}, column {column} may hold only the seeds that were left"
        words = "Give `sown` a number, or the column that includes those that germinated."
        raise roles.table.error(f"{cause} at the end.", advice(words))
    if (viable and (values != values[0]).any()) or any((excess[name] > 0).any() for name in totals):
        remedy = f"If it holds only those left at the end, give the right number in {flag('sown')}."
        roles.notes.warn(f"Column {column} is taken for the seeds sown. {remedy}")
    return named


def check_not_running(roles: Roles, owners: Integers, ends: Floats) -> None:
    """Refuse counts per interval that never fall in any set: they are probably running totals."""
    if roles.options.counted or roles.plan.counted != "new":
        return
    counts = roles.numbers(roles.columns("count")[0])
    _, values, changes = _steps(owners, ends, counts, np.isfinite(ends) & (counts > 0))
    if len(changes) >= 4 and (changes >= 0).all() and (values + changes).max() > 2:
        cause = "the counts never fall from one interval to the next."
        remedy = advice('Give `counted` as "cumulative" for running totals,', counted="cumulative")
        raise roles.table.error(cause, remedy, 'or as "new" if each is of its own interval.')


def decide_counted(roles: Roles, owners: Integers, times: Times) -> None:
    """Settle what was counted, given the set and the time of each cell of the counts.

    Counts that never fall are read as running totals. The exception is a table with a row per
    visit and temperatures or degree days, where they are read as living seedlings.
    """
    column, what = roles.columns("count")[0], roles.options.counted
    sown = seeds_sown(roles)
    counts, name = counts_of(roles).T.ravel(), names.what_it_counts(column)
    if roles.options.percent is None and not roles.plan.out_of:
        _warn_of_percentages(roles, counts, sown[owners])
    if what is None and (sums_column := _sum_column(roles, counts, sown)):
        what = "new"
        roles.notes.add(f"Column {quoted(sums_column)} shows that each visit counts new seeds.")
    if what is None:
        sets, before, changes = _steps(owners, times, counts, counts >= 0)
        sums, falls = np.bincount(owners, np.maximum(counts, 0)), changes < 0
        # New germinants add up to no more than were sown, and fall more often than they stay.
        fits = falls.any() and name != "alive" and (sums <= sown)[sums > 0].mean() >= _MIN_POSSIBLE
        after = changes[before > 0]
        falls_often = falls.sum() > (after == 0).sum() and falls.sum() >= _MIN_FALLING * len(after)
        if name == "new":
            raise _ask_if_new(roles, f"The name of column {quoted(column)} suggests")
        if fits and (falls_often or name == "germinated"):
            at = int(np.bincount(sets, -changes * falls).argmax())
            series = np.r_[before[sets == at][0], (before + changes)[sets == at]]
            first = max(0, min(int(series.argmax()) - 3, len(series) - 8))
            label, shown = roles.sets.names[at], series[first : first + 8]
            example = f"set {quoted(label)} ({', '.join(map(str, shown))})"
            raise _ask_if_new(roles, f"The counts rise and fall, as in {example}, which suggests")
        may_be_totals = roles.plan.layout != VISITS or not timing.has_temperatures(roles)
        what, line = "alive", "Each count is read as the seedlings alive at that visit."
        if name == "cumulative":
            what, line = name, f"By its name, column {quoted(column)} holds running totals."
        elif may_be_totals and name != "alive" and not falls.any():
            what, line = "cumulative", "The counts never fall, so they are read as running totals."
        roles.notes.add(line)
    roles.update(counted=what)


def _sum_column(roles: Roles, counts: Integers, sown: Integers) -> str | None:
    """With a column per visit: a column that holds each row's sum, or the seeds left over."""
    if roles.plan.layout != WIDE:
        return None
    counts = np.maximum(counts, 0).reshape(-1, len(sown))
    sums, seeds = counts.sum(axis=0), sown[roles.sets.codes]
    free = roles.unused if (sums > counts.max(axis=0)).sum() > 1 else []
    equal = (c for c in free for x in (sums, seeds - sums) if (roles.numbers(c) == x).all())
    return next(equal, None) if (sums <= seeds).all() else None


def _ask_if_new(roles: Roles, reason: str) -> DataError:
    cause = f"{reason} that each is of the seeds that germinated since the visit before."
    remedy = advice('If so, give counted="new" (--counted new).', counted="new")
    other = advice('Otherwise give `counted` as "cumulative" for running totals,')
    alive = 'or "alive" for living seedlings, which may die.'
    return roles.table.error(cause, remedy, other, alive)


def _warn_of_percentages(roles: Roles, counts: Integers, sown: Integers) -> None:
    """Warn of, or refuse, counts that may all be percentages (multiples of 4, for 25 seeds).

    Less evidence is needed under a name such as "germination", which does not say that it counts.
    """
    shares = np.round(100 * np.round(counts * sown / 100) / sown)
    column, *others = roles.columns("count")
    if counts.max() > 100 or (sown == 100).all() or ((shares != counts) & (counts >= 0)).any():
        return
    seen = np.unique(counts[(counts > 0) & (counts != sown)])
    chance = min(sown.max() / 100, 1) ** len(seen)
    vague = names.named_like("vague", [column]) or not (
        names.named_like("count", [column]) or others
    )
    cause = f"every count in column {quoted(column)} could be a percentage of the seeds sown."
    remedy = offer("If it is, give percent=True (--percent).", percent=True)
    other = offer("If it counts seeds, give percent=False (--no-percent).", percent=False)
    question = roles.table.error(cause, remedy, other)
    if vague and chance < (_CHANCE if column.lower().endswith("ed") else _CHANCE_IF_VAGUE):
        raise question
    if chance < _CHANCE or (vague and len(seen) > 1):
        roles.notes.warn(str(question))


def falls_less_if_split(roles: Roles, sets: Integers, parts: Integers, times: Times) -> bool:
    """Whether splitting the sets into ``parts`` makes their running totals fall far less often."""
    columns = roles.columns("count") or roles.columns("stage")
    new = (roles.options.counted or names.what_it_counts(columns[0])) == "new"
    if new or (roles.columns("count") and roles.columns("stage")):  # then no row holds a total
        return True
    totals = np.sum([roles.numbers(column) for column in columns], axis=0)
    changes = (_steps(owners, times, totals, totals >= 0)[2] for owners in (sets, parts))
    falls_whole, falls_apart = ((change < 0).sum() for change in changes)
    return bool(falls_whole > 2 * falls_apart or falls_whole > len(times) / 5)


def _steps(
    owners: Integers, times: Times, values: Times, among: Flags
) -> tuple[Integers, Times, Times]:
    """For each step from one visit of a set to its next: the set, the value before, the change."""
    rows = np.lexsort((times, owners))
    rows = rows[among[rows]]
    within = np.diff(owners[rows]) == 0
    return owners[rows[1:]][within], values[rows[:-1]][within], np.diff(values[rows])[within]

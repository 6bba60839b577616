"""Finding the columns that identify each row's seed, or its set: seeds counted together (a dish).

``sets``, ``visits`` and ``parts`` (of sets, split by a column) are integer codes, one per row.
``spare`` are candidate columns. ``roles`` holds the table and what each column is read as.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from dormancy.arrays import Integers
from dormancy.errors import DataError, Remedy, listing
from dormancy.germination.data.times import Times
from dormancy.germination.reading.calendar import when
from dormancy.germination.reading.deciding import counting, names
from dormancy.germination.reading.deciding.roles import Roles
from dormancy.germination.reading.plan import SET_LABEL, VISITS, WIDE
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.messages import advice, quoted, spell_flags
from dormancy.tables.names import is_named, mentions
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.table import filled

#: With fewer repeated visits than this share of the rows, they may be typing errors.
_MIN_REPEATED = 0.25
#: The fewest visits that count as the series of one dish, where no visit is repeated.
_MIN_SERIES = 3
_APART = "Remove one. If they are different sets, list all columns that tell them apart in `set`."


def find(roles: Roles) -> None:
    """Find the sets' columns: as given, or one like dish or tray, or all like lot and rep."""
    if not roles.find("set") and (found := roles.named_like("replicate")):
        one = len(found) == 1
        subject = f"Column {quoted(found[0])} is" if one else f"Columns {listing(found)} are"
        roles.notes.add(f"{subject} read as set=.")
        roles.assign("set", *found)


def stage_is_treatment(roles: Roles) -> bool:
    """Whether a column named as a stage holds words, or numbers that differ only by set."""
    found, ids = roles.named_like("stage"), roles.columns("set")
    if roles.was_given("stage") or len(found) != 1:
        return False
    stages = parse_numbers(roles.cells(found[0]))
    by_set = ids and stages.values.max() > 1 and not roles.varies(found[0], groups(roles, ids))
    if 2 * stages.wrong.sum() < len(stages.wrong) and not by_set:
        return False
    roles.notes.add(f"Column {quoted(found[0])} is read as a treatment, not as a seedling's stage.")
    return True


def label_rows(roles: Roles) -> None:
    """Where each row is a set or a seed, label it by its columns if those tell all rows apart."""
    wide = roles.plan.layout == WIDE
    if not wide:
        roles.find("seed")
    columns, insisted = roles.columns("set", "seed"), wide and roles.was_given("set")
    if not insisted and (partial := [name for name in columns if not _filled(roles, name)]):
        problem = "names no set or seed, so all are labelled by their rows."
        remedy = "Give every row its own, or remove the row if it is a total."
        at = int(filled(roles.table.frame[partial[0]]).argmin())
        roles.notes.warn(str(roles.cells(partial[0]).error(at, problem, remedy)))
    elif columns and len((found := roles.labels(columns)).names) == roles.table.height:
        roles.update(labels=columns)
    elif insisted:
        twice = np.bincount(found.codes).argmax()
        rows = listing(roles.table.rows[found.codes == twice], 3)
        raise roles.table.error(f"{quoted(found.names[twice])} is on rows {rows}.", advice(_APART))


def tell_apart(roles: Roles, times: Times) -> Integers:
    """Choose the columns that label the sets, where each has several rows. Return each row's set.

    Dishes are often numbered within each treatment, or have no column but the treatment.
    """
    known, visits = roles.columns("set", "seed"), _ranks(times)
    if roles.columns("stage") and roles.columns("count"):
        visits = _combined(visits, roles.codes(roles.columns("stage")[0]))
    sets = roles.labels(known).codes
    measured = {
        ROW_NAMES,
        *roles.named_like("degree_days"),
        *roles.named_like("sown"),
        *roles.named_like("not_viable"),
    }
    spare = [*roles.unused, *roles.columns("temperature", "sowing")]
    varying = [name for name in spare if name not in measured and roles.varies(name, sets)]
    spare = [name for name in varying if _filled(roles, name)]
    added = _by_order(roles, sets, visits, spare)
    added, sure = (added, True) if added else _by_repeats(roles, sets, visits, spare)
    apart = _combined(sets, *map(roles.codes, added))
    series = _series(roles, apart, times, varying)
    interleaved = next((name for name in spare if series.get(name)), None)
    if interleaved and _count(apart, visits) == len(sets):
        added, sure = [*added, interleaved], False
    columns = [*roles.columns("set"), *added]
    finding = f"The rows form separate series of visits, told apart by {listing(columns)}."
    if added and sure and not roles.was_given("set"):
        say = roles.notes.warn if known else roles.notes.add
        say(
            finding + spell_flags(" Each is read as a set. To say so, list those columns in `set`.")
        )
        roles.update(roles={**roles.plan.roles, SET_LABEL: tuple(added)})
        sets = roles.labels(known := (*columns, *roles.columns("seed"))).codes
    roles.update(labels=known)
    guess = columns if added and not interleaved else None
    remedy = advice("If each is a set, list those columns in `set`.", set=guess)
    if _count(sets, visits) < len(sets):
        raise _repeated(roles, visits, times, advice(_APART, set=guess))
    if added and roles.was_given("set"):
        roles.notes.warn(f"{finding} {remedy.words}")
    elif added and not sure:
        if_not = advice("If not, name the sets' own column in `set`, adding one if there is none.")
        raise roles.table.error(finding, remedy, if_not)
    elif series and not roles.was_given("set"):
        finding = f"The visits of a set fall into series that differ in {listing(series)}."
        roles.notes.warn(f"{finding} They are read as one set. {remedy.words}")
    if not known:
        roles.notes.add("No column names the sets, so all rows are read as one set.")
    return sets


def _by_order(roles: Roles, sets: Integers, visits: Integers, spare: list[str]) -> list[str]:
    """The columns that change exactly where a set's times start over, which suggests a new dish."""
    order, runs = np.argsort(sets, kind="stable"), np.zeros_like(sets)
    runs[order[1:]] = np.cumsum((np.diff(sets[order]) > 0) | (np.diff(visits[order]) <= 0))
    too_short = len(runs) < _MIN_SERIES * (runs.max() + 1)
    if runs.max() == sets.max() or too_short or not _overlap(sets, runs, visits):
        return []
    steady = [name for name in spare if not roles.varies(name, runs)]
    return _separating(roles, sets, steady, int(runs.max()) + 1)


def _by_repeats(
    roles: Roles, sets: Integers, visits: Integers, spare: list[str]
) -> tuple[list[str], bool]:
    """The columns that split the sets so that no visit repeats, and whether that choice is sure."""
    seen = _count(sets, visits)
    if seen == len(sets):
        return [], True
    # A column that changes between visits would leave each of its sets with only a few.
    fewest = max(2, seen / (sets.max() + 1) / 3)
    added = _separating(roles, sets, spare, len(sets), fewest, visits)
    found = _combined(sets, *map(roles.codes, added))
    for name in added:
        rival = _separating(roles, sets, [c for c in spare if c != name], len(sets), fewest, visits)
        other = _combined(sets, *map(roles.codes, rival))
        # Other columns make no more sets, but different ones, so the choice is not sure.
        if rival and other.max() <= found.max() < _count(found, other) - 1:
            return added, False
    return added, seen <= (1 - _MIN_REPEATED) * len(sets)


def _separating(
    roles: Roles, sets: Integers, spare: list[str], goal: int, fewest: float = 0, *also: Integers
) -> list[str]:
    """Add columns greedily, until with ``sets`` and ``also`` they make ``goal`` groups of rows.

    Empty if that fails. Each column must leave a set at least ``fewest`` groups, on average.
    """
    codes, added = {name: roles.codes(name) for name in spare}, list[str]()
    while (reached := _count(sets, *also)) < goal:
        sizes = {name: _count(sets, c) for name, c in codes.items()}
        gains = {name: _count(sets, c, *also) for name, c in codes.items()}
        useful = [n for n in spare if gains[n] > reached and gains[n] >= fewest * sizes[n]]
        if not useful:
            return []
        added.append(max(useful, key=lambda name: (gains[name] / sizes[name], gains[name])))
        sets = _combined(sets, codes[added[-1]])
    return added


def _series(roles: Roles, sets: Integers, times: Times, spare: list[str]) -> dict[str, bool]:
    """The columns that may separate sets visited on different days, in any order of rows.

    Each maps to whether the evidence is strong: its series are long, of like size, and interleaved.
    """
    found = {}
    for name in spare if roles.plan.layout == VISITS else ():
        codes = roles.codes(name)
        if names.named_like("remark", [name]) or _count(sets, codes) * 2 > len(sets):
            continue
        sizes, visits = np.bincount(parts := _combined(sets, codes)), _ranks(times)
        strong = sizes.min() >= max(_MIN_SERIES, sizes.max() / 2) and _overlap(sets, parts, times)
        weak = sizes.min() > 1 and len(sizes) > 1.5 * (sets.max() + 1)
        weak = weak and not (mentions("visit", name) or is_named("time", name))
        whole_visits = (strong or weak) and _count(parts, visits) == _count(sets, visits)
        if whole_visits and counting.falls_less_if_split(roles, sets, parts, times):
            found[name] = bool(strong)
    return found


def _overlap(sets: Integers, parts: Integers, times: Times) -> bool:
    """Whether the visits to the parts of a set are interleaved, and not one part after another."""
    return bool(np.count_nonzero(np.diff(parts[np.lexsort((parts, times, sets))])) > parts.max())


def _repeated(roles: Roles, visits: Integers, times: Times, remedy: Remedy) -> DataError:
    """The error for the first row that repeats a visit of its set."""
    sets = roles.sets.codes
    _, first, place = np.unique(_combined(sets, visits), return_index=True, return_inverse=True)
    row = int((first[place] != np.arange(len(sets))).argmax())
    before = roles.table.rows[first[place[row]]]
    cause = f"has a second record for {when(roles, row, times[row])}, after row {before}."
    hourly = roles.plan.dated and roles.plan.unit != "hours"
    hours = 'If they are hours apart, give time_unit="hours" (--time-unit).' if hourly else ""
    return DataError(f"{quoted(roles.sets.names[sets[row]])} {cause}", remedy, hours)


def groups(roles: Roles, columns: Sequence[str]) -> Integers:
    return _combined(*map(roles.codes, columns))


def _keys(first: Integers, *others: Integers) -> Integers:
    for codes in others:
        first = first.astype(np.int64) * (int(codes.max()) + 1) + codes
    return first


def _combined(sets: Integers, *others: Integers) -> Integers:
    """Number the combinations of these codes from 0."""
    for codes in others:
        sets = _ranks(_keys(sets, codes))
    return sets


def _count(*codes: Integers) -> int:
    """The number of distinct combinations of these codes."""
    return pl.Series(_keys(*codes)).n_unique()


def _ranks(values: Times) -> Integers:
    return np.unique(values, return_inverse=True)[1]


def _filled(roles: Roles, name: str) -> bool:
    return not (roles.cells(name).distinct[0] == "").any()

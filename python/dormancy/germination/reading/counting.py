"""What a count is: the seedlings alive, a running total, or the germinants that are new."""

import re
from collections.abc import Callable

import numpy as np

from dormancy.arrays import Integers
from dormancy.errors import DataError
from dormancy.germination.data.times import Times
from dormancy.germination.reading.columns import Columns
from dormancy.tables.names import words
from dormancy.tables.notes import quoted
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.questions import flag

_NAMES = {
    "new": r"(.* )?(new(ly|germ\w*|seed\w*)?|nouve(au|aux|lle|lles)|increments?|removed)( .*)?",
    "alive": r".*(alive|living|\blive|surviv|vivant|standing|\b(n|nb|num)?ind(ividuals)?\b).*",
    "cumulative": r"(.* )?n?(cum(?!in)\w*|running|accum\w*)( .*)?",
    "germinated": r".*germ.*",
}
#: The share of the sets that must be possible as new germinants, which allows for a few slips.
_MOST = 0.9
#: The share of the visits after a seedling that must find fewer.
_OFTEN = 0.1


def by_name(column: str) -> str | None:
    """What a column's name says that it counts, with any remark in brackets."""
    text = " ".join(words(re.sub(r"[(\[]", " ", column)))
    return next((kind for kind, name in _NAMES.items() if re.fullmatch(name, text)), None)


def count_names(
    columns: Columns, names: str, counted: str | None, times: Callable[[], Times]
) -> str:
    """Which usual names to find the count by: ``names``, or else bare ones such as "total".

    Beside a column of germinants, a bare name is mostly the seeds sown. It is the count only if
    that column holds words, or if both count the same seeds, and so agree at the first visit.
    """
    best, bare = columns.matching(names), columns.matching("bare_count")
    if len(bare) != 1 or best == bare:
        return names
    kind = by_name(best[0]) if best else None
    if kind not in ("new", "cumulative", "germinated"):
        return names
    rivals = [parse_numbers(columns.table.cells(column)) for column in best]
    if all(2 * rival.wrong.sum() > columns.table.height for rival in rivals):
        return "bare_count"
    if counted is not None and kind in (counted, "germinated"):
        return names
    first = times() == times().min()
    own = parse_numbers(columns.table.cells(bare[0])).values[first]
    same = any(np.array_equal(own, rival.values[first], equal_nan=True) for rival in rivals)
    return "bare_count" if same else names


def check_not_new(
    source: str, column: str, counts: Integers, sown: Integers, sets: list[str]
) -> None:
    """Ask about totals [set, visit] that may be new germinants, and not seedlings alive."""
    name, reason = by_name(column), ""
    if name == "new":
        reason = f"The name of column {quoted(column)} suggests"
    elif name != "alive" and (at := _like_new(counts, sown, name == "germinated")) is not None:
        row = counts[at][counts[at] >= 0]
        first = max(0, min(int(row.argmax()) - 3, len(row) - 8))
        shown = ", ".join(map(str, row[first : first + 8]))
        reason = f"The counts rise and fall, as in set {quoted(sets[at])} ({shown}), which suggests"
    if reason:
        raise DataError(
            f"{source}: {reason} that each is of the seeds that germinated since the visit before. "
            f'If so, give counted="new" (--counted new). Otherwise give {flag("counted")} as '
            '"cumulative" for running totals, or "alive" for living seedlings, which may die.'
        )


def falls(counts: Integers) -> bool:
    """Whether any total [set, visit] is less than an earlier one."""
    return bool(((counts >= 0) & (counts < np.maximum.accumulate(counts, axis=1))).any())


def _like_new(counts: Integers, sown: Integers, germinants: bool) -> int | None:
    """The plainest example, if the counts look like new germinants.

    Those add up to no more than the seeds sown. And they fall more often than they stay the same,
    while living seedlings are mostly still there at the next visit.
    """
    sums = np.maximum(counts, 0).sum(axis=1)
    if not falls(counts) or (sums <= sown)[sums > 0].mean() < _MOST:
        return None
    owners, values = np.nonzero(counts >= 0)[0], counts[counts >= 0]
    after = (np.diff(owners) == 0) & (values[:-1] > 0)
    changes = np.diff(values)[after]
    fewer, same = (changes < 0).sum(), (changes == 0).sum()
    if germinants or (fewer > same and fewer >= _OFTEN * len(changes)):
        return int(np.bincount(owners[1:][after], np.maximum(-changes, 0)).argmax())
    return None

"""With a row per seed: which column says whether it germinated, and in what codes."""

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import listing
from dormancy.germination.reading.by_seed import statuses, times_of
from dormancy.germination.reading.deciding import names
from dormancy.germination.reading.deciding.roles import Roles
from dormancy.tables.names import folded
from dormancy.tables.notes import quoted
from dormancy.tables.numbers import parse_flags
from dormancy.tables.questions import advice, offer, spelt

#: Fewer seeds than this may share the first or the last time by chance.
MANY = 3
_MOST_STATUSES = 6


def come_last(times: Floats, flags: Floats) -> bool:
    """Whether seeds with a flag of 0 have no time, or the latest, as at the end of a test."""
    up, rest = times[flags == 1], np.nan_to_num(times[flags == 0], nan=np.inf)
    return bool(len(up) and len(rest) and np.median(rest) >= np.quantile(up, 0.9) > up.min())


def decide(roles: Roles, likely: list[str]) -> None:
    """``likely`` are the columns of yes and no that are named as a status is."""
    if not (column := roles.one("status", likely)):
        _look_for_one(roles, times_of(roles.records, roles.plan)[1])
        return
    cells = roles.records.cells(column)
    text, codes = cells.distinct
    if marks := tuple(set(map(folded, roles.options.never)) & set(map(folded, text))):
        others = tuple(mark for mark in roles.plan.never if folded(mark) not in marks)
        roles.settle(never=others, ungerminated=marks)
        return
    flags, times = parse_flags(cells).values, times_of(roles.records, roles.plan)[1]
    censored = names.usual("censored", [column])
    if np.isnan(flags).any() or (names.counted_by(column) == "germinated" and not censored):
        return
    ones, zeros = (tuple({folded(t) for t in text.gather(codes[flags == f])}) for f in (1, 0))
    timed, backwards = np.isfinite(times), come_last(times, 1 - flags)
    plain = timed[flags == 0].sum() == 0 or come_last(times[timed], flags[timed])
    if backwards and censored:
        roles.settle(ungerminated=ones)
        roles.notes.doubt(
            f"The seeds with 1 in column {quoted(column)} have the latest times, so 1 is read "
            "as never germinated, and 0 as germinated."
        )
    elif backwards or censored or not (plain or timed.all() or roles.said("status")):
        raise roles.question(
            f"the times do not show what column {quoted(column)} says of the seeds.",
            offer(spelt("Give `never` the status of those that did not germinate:"), never=zeros),
            offer(
                f"{listing(zeros)} or {listing(ones)}. If it is no such status, rename it.",
                never=ones,
            ),
        )


def _look_for_one(roles: Roles, times: Floats) -> None:
    """Whatever its name, a column may single out seeds that bear the time of the test's end."""
    last, never = times == np.fmax.reduce(times), ~np.isfinite(times)
    for column in roles.free if last.sum() >= MANY else ():
        codes, cells = roles.records.codes(column), roles.records.cells(column)
        marked = (np.bincount(codes, last | never) > 0.75 * np.bincount(codes))[codes]
        if codes.max() >= _MOST_STATUSES or (marked & last).sum() < MANY or marked.all():
            continue
        if never[~marked].any() or last[~marked].mean() > 0.2:
            continue
        marks = sorted(set(cells.distinct[0].gather(cells.distinct[1][marked])))
        flags = statuses(cells).values
        words = f"If they never germinated, name it in `status`, and give `never` {listing(marks)}."
        usual = np.array_equal(flags, ~marked)
        error = roles.question(
            f"the seeds with {listing(marks)} in column {quoted(column)} have the last time.",
            advice(words, status=column)
            if usual
            else offer(spelt(words), status=column, never=marks),
            advice("If they germinated then, name the column of times in `germinated`."),
        )
        if not roles.said("germinated") and (usual or names.usual("status", [column])):
            raise error
        roles.notes.doubt(f"{error.cause} They are read as germinated then. {spelt(words)}")

"""For a trial with a row per seed, finding its columns of germination time and of status.

A "set" is a dish or tray. A seed that did not germinate has one of the marks ``never`` in place of
its time, or one of the statuses ``ungerminated``.
"""

from dataclasses import replace

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import DataError, listing
from dormancy.germination.reading.by_seed import statuses, times_of
from dormancy.germination.reading.calendar import holds_dates
from dormancy.germination.reading.deciding import names, sets, timing
from dormancy.germination.reading.deciding.roles import Roles
from dormancy.tables.messages import advice, counted, flag, offer, quoted, spell_flags
from dormancy.tables.names import folded
from dormancy.tables.numbers import parse_flags

#: Fewer seeds than this may share the first or the last time by chance.
_MIN_TIED = 3
_MAX_STATUSES = 6  # a column with more distinct values is no status


def _times(roles: Roles) -> list[str]:
    given = list(roles.columns("germinated", "day", "date"))
    return given or roles.named_like("germinated", "day", "time", "date")


def _yes_no(roles: Roles, columns: list[str]) -> list[str]:
    """Those of the columns that hold only yes and no, with at least one yes."""
    found = {column: statuses(roles.cells(column)) for column in columns}
    return [c for c, flags in found.items() if not flags.wrong.any() and (flags.values == 1).any()]


def has_status(roles: Roles) -> bool:
    """Whether a column of 0 and 1 is each seed's status, and not what a visit found."""
    times, flags = _times(roles), _yes_no(roles, roles.named_like("status"))
    if not times or not flags or roles.was_given("stage", "count", "sown"):
        return False
    if names.named_like("germinated", times):
        return True
    if roles.named_like("stage", "sown") or set(roles.named_like("count")) - set(flags):
        return False
    if seed := [*roles.columns("seed"), *roles.named_like("seed")][:1]:
        labels = roles.columns("set") or roles.named_like("set")
        if len(np.unique(sets.groups(roles, [*labels, *seed]))) == roles.table.height:
            return True
    if not _look_censored(roles.numbers(times[0]), statuses(roles.cells(flags[0])).values):
        return False
    remedy = advice("If each row is one seed, name that column in `status`.", status=flags[0])
    other = advice("If it counts the seeds of a set, give `count` and `sown`.")
    raise roles.table.error(f"column {quoted(flags[0])} holds only 0 and 1.", remedy, other)


def decide(roles: Roles) -> None:
    among = _times(roles)
    if roles.was_given("germinated") and roles.was_given("day", "date"):
        raise DataError("A seed has one time.", advice("Give `germinated`, or `day`, or `date`."))
    time = among[0] if roles.was_given("day", "date") else roles.require("germinated", among=among)
    only_flags = not roles.was_given("status") and _yes_no(roles, [time])
    if only_flags and (time_candidates := timing.time_candidates(roles)):
        remedy = "Name it in `status`, and the column of the times in `germinated`."
        cause = f"column {quoted(time)} holds only 0 and 1, and no times."
        raise roles.table.error(cause, advice(remedy, status=time, germinated=time_candidates[0]))
    timing.set_unit(roles, time, holds_dates(roles.cells(time)))
    never, style = roles.options.never, roles.table.style
    if "0" in style.missing:  # in any other column it is a value, such as the dose of a control
        style, never = replace(style, missing=style.missing - {"0"}), (*never, "0")
        roles.table = replace(roles.table, style=style)
        roles.notes.add(f"0 stands for no value only in column {quoted(time)}.")
    times, flags = roles.numbers(time), _yes_no(roles, roles.named_like("status"))
    zero_is_never = (times == 0).sum() >= _MIN_TIED and (times[times != 0] > 1).all()
    if zero_is_never and not (never or flags or roles.was_given("status")):
        never = ("0",)
        roles.notes.warn(
            f"Column {quoted(time)} has no empty cell, so 0 is read as never germinated "
            f"({counted(int((times == 0).sum()), 'seed')}). To say so, give {flag('never')} 0."
        )
    roles.update(counted="cumulative", never=never)
    _decide_status(roles, flags)
    for name in roles.named_like("count") + roles.named_like("n_or_total"):
        if (roles.numbers(name) > 1).any():
            roles.notes.warn(
                f"Each row is read as one seed, whatever column {quoted(name)} says. If that "
                f"counts the seeds of the row, name it in {flag('count')}, name the times in "
                + spell_flags('`day` or `date`, and give `sown` and counted="new" (--counted new).')
            )
    roles.assign("set", *(roles.columns("set") or roles.named_like("set")))
    sets.label_rows(roles)


def _look_censored(times: Floats, flags: Floats) -> bool:
    """Whether seeds with a flag of 0 have no time, or the latest, as at the end of a test."""
    ones, rest = times[flags == 1], np.nan_to_num(times[flags == 0], nan=np.inf)
    return bool(len(ones) and len(rest) and np.median(rest) >= np.quantile(ones, 0.9) > ones.min())


def _decide_status(roles: Roles, likely: list[str]) -> None:
    """Find the status column and its coding. ``likely`` are yes/no columns named like one."""
    if not (column := roles.find("status", likely)):
        _look_for_status(roles, times_of(roles)[1])
        return
    cells = roles.cells(column)
    text, codes = cells.distinct
    if marks := tuple(set(map(folded, roles.options.never)) & set(map(folded, text))):
        others = tuple(mark for mark in roles.plan.never if folded(mark) not in marks)
        roles.update(never=others, ungerminated=marks)
        return
    flags, times = parse_flags(cells).values, times_of(roles)[1]
    censored = names.named_like("censored", [column])
    if np.isnan(flags).any() or (names.what_it_counts(column) == "germinated" and not censored):
        return
    ones, zeros = (tuple(sorted({*map(folded, text[codes[flags == f]])})) for f in (1, 0))
    # Censored seeds have the latest times or none, which shows whether 1 or 0 means germinated.
    timed, inverted = np.isfinite(times), _look_censored(times, 1 - flags)
    coded_as_usual = timed[flags == 0].sum() == 0 or _look_censored(times[timed], flags[timed])
    if inverted and censored:
        roles.update(ungerminated=ones)
        roles.notes.warn(
            f"The seeds with 1 in column {quoted(column)} have the latest times, so 1 is read "
            "as never germinated, and 0 as germinated."
        )
    elif inverted or censored or not (coded_as_usual or timed.all() or roles.was_given("status")):
        which = f"{listing(zeros)} or {listing(ones)}. If it is no such status, rename it."
        first = offer(
            spell_flags("Give `never` the status of the ungerminated seeds:"), never=zeros
        )
        cause = f"the times do not show what column {quoted(column)} says of the seeds."
        raise roles.table.error(cause, first, offer(which, never=ones))


def _look_for_status(roles: Roles, times: Floats) -> None:
    """Refuse, or warn of, a column that marks the seeds with the last time, as if censored."""
    last, never = times == np.fmax.reduce(times), ~np.isfinite(times)
    for column in roles.unused if last.sum() >= _MIN_TIED else ():
        codes, cells = roles.codes(column), roles.cells(column)
        # Mark each value of the column whose seeds mostly have the last time, or none.
        marked = (np.bincount(codes, last | never) > 0.75 * np.bincount(codes))[codes]
        if codes.max() >= _MAX_STATUSES or (marked & last).sum() < _MIN_TIED or marked.all():
            continue
        if never[~marked].any() or last[~marked].mean() > 0.2:
            continue
        marks = sorted(set(cells.distinct[0].gather(cells.distinct[1][marked])))
        flags = statuses(cells).values
        words = f"If they never germinated, name it in `status`, and give `never` {listing(marks)}."
        plain_yes_no = np.array_equal(flags, ~marked)
        remedy = offer(spell_flags(words), status=column, never=marks)
        error = roles.table.error(
            f"the seeds with {listing(marks)} in column {quoted(column)} have the last time.",
            advice(words, status=column) if plain_yes_no else remedy,
            advice("If they germinated then, name the column of times in `germinated`."),
        )
        if not roles.was_given("germinated") and (
            plain_yes_no or names.named_like("status", [column])
        ):
            raise error
        roles.notes.warn(f"{error.cause} They are read as germinated then. {spell_flags(words)}")

"""A row for each seed: its time, and what says that it never germinated."""

from dataclasses import replace

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import DataError
from dormancy.germination.reading.by_seed import statuses
from dormancy.germination.reading.calendar import holds_dates
from dormancy.germination.reading.deciding import names, sets, status, timing
from dormancy.germination.reading.deciding.roles import Roles
from dormancy.germination.reading.deciding.status import MANY, come_last
from dormancy.tables.notes import counted, quoted
from dormancy.tables.questions import advice, spelt


def _times(roles: Roles) -> list[str]:
    given = list(roles.of("germinated", "day", "date"))
    return next(filter(None, [given, *map(roles.usual, ("germinated", "day", "time", "date"))]), [])


def _flags(roles: Roles, columns: list[str]) -> list[str]:
    found = {column: statuses(roles.records.cells(column)) for column in columns}
    return [c for c, flags in found.items() if not flags.wrong.any() and (flags.values == 1).any()]


def has_status(roles: Roles) -> bool:
    """Whether a column of 0 and 1 is each seed's status, and not what a visit found."""
    times, flags = _times(roles), _flags(roles, roles.usual("status"))
    if not times or not flags or roles.said("stage", "count", "sown"):
        return False
    if names.usual("germinated", times):
        return True
    if roles.usual("stage") or roles.usual("sown") or set(roles.usual("count")) - set(flags):
        return False
    if seed := [*roles.of("seed"), *roles.usual("seed")][:1]:
        own = roles.of("set") or roles.usual("set")
        if len(np.unique(sets.groups(roles, [*own, *seed]))) == roles.records.table.height:
            return True
    if not come_last(roles.numbers(times[0]), statuses(roles.records.cells(flags[0])).values):
        return False
    raise roles.question(
        f"column {quoted(flags[0])} holds only 0 and 1.",
        advice("If each row is one seed, name that column in `status`.", status=flags[0]),
        advice("If it counts the seeds of a set, give `count` and `sown`."),
    )


def _zero_is_never(times: Floats) -> bool:
    return bool((times == 0).sum() >= MANY and (times[times != 0] > 1).all())


def decide(roles: Roles) -> None:
    records, among = roles.records, _times(roles)
    if roles.said("germinated") and roles.said("day", "date"):
        raise DataError("A seed has one time.", advice("Give `germinated`, or `day`, or `date`."))
    time = among[0] if roles.said("day", "date") else roles.needed("germinated", among=among)
    if not roles.said("status") and _flags(roles, [time]) and (clocks := timing.clocks(roles)):
        remedy = "Name it in `status`, and the column of the times in `germinated`."
        raise roles.question(
            f"column {quoted(time)} holds only 0 and 1, and no times.",
            advice(remedy, status=time, germinated=clocks[0]),
        )
    timing.take_unit(roles, time, holds_dates(records.cells(time)))
    never, style = roles.options.never, records.table.style
    if "0" in style.missing:  # in any other column it is a value, such as the dose of a control
        style, never = replace(style, missing=style.missing - {"0"}), (*never, "0")
        roles.records = records = replace(records, table=replace(records.table, style=style))
        roles.notes.add(f"0 stands for no value only in column {quoted(time)}.")
    times, flags = roles.numbers(time), _flags(roles, roles.usual("status"))
    if not (never or flags or roles.said("status")) and _zero_is_never(times):
        never = ("0",)
        roles.notes.doubt(
            f"Column {quoted(time)} has no empty cell, so 0 is read as never germinated "
            f"({counted(int((times == 0).sum()), 'seed')}). {spelt('To say so, give `never` 0.')}"
        )
    roles.settle(counted="cumulative", never=never)
    status.decide(roles, flags)
    for name in {*roles.usual("count"), *roles.usual("bare")}:
        if (roles.numbers(name) > 1).any():
            remedy = "name it in `count`, name the times in `day` or `date`, and give `sown`"
            roles.notes.doubt(
                f"Each row is read as one seed, whatever column {quoted(name)} says. If that "
                f'counts the seeds of the row, {spelt(remedy)} and counted="new" (--counted new).'
            )
    roles.give("set", *(roles.of("set") or roles.usual("set")))
    sets.of_rows(roles)

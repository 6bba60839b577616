"""Finding a trial's columns of time, with its unit, and of temperature or degree days.

A column's "role" is what it holds, such as "day". A "set" is the seeds counted together, such as a
dish. ``VISITS`` means a row per visit.
"""

import numpy as np

from dormancy.errors import DataError
from dormancy.germination.reading.deciding import names
from dormancy.germination.reading.deciding.roles import Roles
from dormancy.germination.reading.plan import SET_LABEL, VISITS
from dormancy.tables.dates import ordinals_of
from dormancy.tables.messages import advice, flag, quoted, spell_flags
from dormancy.tables.numbers import parse_numbers


def set_unit(roles: Roles, column: str, dated: bool, assumed: str | None = None) -> None:
    unit = roles.options.time_unit or ("days" if dated else names.unit_in(column))
    if assumed and not unit:
        roles.notes.add(f"Times are taken to be in {assumed}. If not, give {flag('time_unit')}.")
    roles.update(unit=unit or assumed, dated=dated)


def from_headers(roles: Roles, columns: list[str]) -> None:
    """Read the times of the visits, and their unit, from the headers of these columns."""
    times = [time for name in columns if (time := names.time_in(name))]
    # Times that are all multiples of 6 could be hours, so no unit is assumed.
    likely_unit = "days" if any(time % 6 for time, _ in times) else None
    assumed = (times[0][1] or likely_unit) if times else None
    set_unit(roles, columns[0], bool(names.date_in(columns[0])), assumed)
    headers = tuple(filter(None, map(names.date_in, columns))) or tuple(str(t) for t, _ in times)
    roles.update(headers=headers)


def from_columns(roles: Roles) -> None:
    """Find the column of days or of dates, with a row per visit."""
    by_date = roles.was_given("date", "sowing") and not roles.was_given("day")
    day, date = None if by_date else roles.find("day"), roles.find("date")
    if not day and not date:
        remedy = advice("or give `date`.", day=next(iter(time_candidates(roles)), None))
        day = roles.require("day", remedy, among=roles.named_like("day", "time"))
    set_unit(roles, day or "", dated=not day)
    if day or not date or "sowing" in roles.plan.roles:
        return
    sowings = {name: _sowing_dates(roles, date, name) for name in roles.unused}
    days_column = next((name for name, count in sowings.items() if count), None)
    words = f"Column {quoted(days_column)} seems to hold the time since sowing: name it in `day`."
    remedy = advice(words, day=days_column)
    if days_column and not roles.was_given("sowing"):
        cause = f"{roles.table.source} has dates, and the date of sowing is not known."
        raise DataError(cause, remedy, advice("Or give `sowing` a date or a column."))
    if days_column and sowings[days_column] > 1:
        roles.notes.warn(
            f"The sets seem to have {sowings[days_column]} dates of sowing. {remedy.words}"
        )


def time_candidates(roles: Roles) -> list[str]:
    """The unused columns of numbers whose names speak of time."""
    timed = [
        *roles.named_like("germinated"),  # with a row per seed, that is its day of germination
        *filter(names.unit_in, roles.unused),
        *roles.named_like("time"),
    ]
    dates = roles.named_like("calendar")
    return [name for name in timed if (roles.numbers(name) > 1).any() and name not in dates]


def _sowing_dates(roles: Roles, date: str, column: str) -> int:
    """The number of sowing dates implied if a column is days since sowing; 0 if it is not."""
    values = roles.numbers(column)
    if (
        not np.isfinite(values).all()
        or np.ptp(values) < 2
        or names.named_like("calendar", [column])
    ):
        return 0
    text, codes = roles.cells(date).distinct
    for dates in np.array([ordinals_of(spelling) for spelling in text])[codes].T:
        sowings = len(np.unique(dates - values))
        # Sowings must be fewer than visits' dates; far fewer if the header names no unit of time.
        most = len(np.unique(dates)) / (1.2 if names.unit_in(column) else 3)
        if np.isfinite(dates).all() and sowings <= most:
            return sowings
    return 0


def has_temperatures(roles: Roles) -> bool:
    """Whether there are temperatures or degree days. Any such column is given its role."""
    if roles.was_given("temperature") or roles.find("degree_days"):
        return True
    found = names.named_like("temperature", [*roles.unused, *roles.columns(SET_LABEL)])
    if len(found) == 1 and _only_a_treatment(roles, found[0]):
        return False
    usable = len(found) < 2 or roles.plan.layout == VISITS
    return bool(usable and roles.find("temperature", found))


def _only_a_treatment(roles: Roles, column: str) -> bool:
    """Whether a temperature only labels the sets: a regime such as 25/15, or one value per set."""
    numbers = parse_numbers(roles.cells(column))
    if np.isnan(numbers.values).all() and not numbers.wrong.any():
        return True
    if roles.varies(column, roles.sets.codes):
        return False
    labels = column in roles.columns(SET_LABEL) or roles.plan.layout != VISITS
    if not numbers.wrong.any() and (roles.options.base is not None or not labels):
        return False
    remedy = spell_flags(" To count degree days from it, name it in `temperature`.")
    line = f"Column {quoted(column)} is read as a treatment."
    roles.notes.add(line if numbers.wrong.any() else line + remedy)
    return True


def find_degree_days(roles: Roles) -> None:
    """Find any degree days. They need the unit of time, which may otherwise stay unknown."""
    heat, column = has_temperatures(roles), roles.plan.column("degree_days")
    if roles.options.base is not None and (column or not heat):
        has = f"column {quoted(column)} holds degree days already" if heat else "the trial has none"
        cause = f"{flag('base')} applies to temperatures, and {has}."
        raise DataError(cause, advice("Omit it, or give `temperature`."))
    if roles.plan.unit is None and heat:
        say = roles.notes.add if roles.was_given("day") else roles.notes.warn
        say(spell_flags("Times are taken to be in days. Give `time_unit` if they are not."))
        roles.update(unit="days")
    elif roles.plan.unit is None:
        roles.notes.add(f"The times and results have no stated unit. {flag('time_unit')} names it.")

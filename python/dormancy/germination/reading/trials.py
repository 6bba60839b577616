"""The door from a user's table to a germination trial."""

from collections.abc import Mapping, Sequence
from typing import Any

from dormancy.germination.data.trial import Trial
from dormancy.germination.reading.assembly import assemble, wanted_rows
from dormancy.germination.reading.deciding.layouts import decide
from dormancy.germination.reading.options import Options
from dormancy.germination.reading.plan import Records
from dormancy.tables.asking import asking_once
from dormancy.tables.notes import Notes


def read_trial(
    source: Any,
    *,
    set: str | Sequence[str] | None = None,
    seed: str | None = None,
    stage: str | Sequence[str] | None = None,
    count: str | Sequence[str] | None = None,
    sown: str | int | None = None,
    day: str | None = None,
    date: str | None = None,
    sowing: Any = None,
    start: str | None = None,
    end: str | None = None,
    germinated: str | None = None,
    status: str | None = None,
    never: object = None,
    last_visit: Any = None,
    counted: str | None = None,
    percent: bool | None = None,
    time_unit: str | None = None,
    dayfirst: bool | None = None,
    degree_days: str | None = None,
    temperature: Any = None,
    base: float | None = None,
    where: Mapping[str, object] | None = None,
    exclude: Mapping[str, object] | None = None,
    missing: str | Sequence[object] | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Trial:
    """Return the germination trial in a file ("-" is standard input) or a frame.

    Columns are guessed from their names when only one reading is possible, and ``trial.notes``
    says how. Those left over become covariates. An empty cell is a missed visit.

    Args:
        source: Any file or frame that ``read_survey`` takes.
        set: The column, or columns, of the tray, dish or spot.
        seed: The column of tracked seeds, if each has its own rows.
        stage: The column of stages, with 0 for no seedling; or one column per tracked seed.
        count: The column of counts; or one column per stage, in order; or one per day.
        sown: The seeds in a set: a column, or a number.
        day: The column of the time since sowing.
        date, sowing: In place of ``day``, the column of dates, and the column or date of sowing.
        start, end: In place of ``day``, the columns of each interval's two ends. A row that ends
            at infinity holds the seeds that never germinated.
        germinated: With a row per seed, the column of the date or day on which it germinated.
        status: Beside it, a column with 1 if the seed germinated then, and 0 if it had not yet.
        never: In place of a status, the marks in that column for a seed that never germinated.
        last_visit: With a row per seed, when the test ended: a time, a date or a column.
        counted: Whether counts are of seedlings "alive", or of germinants: "cumulative", or "new"
            since the visit before. It is asked for if they look like new ones.
        percent: Whether counts are percentages of the seeds sown. By default their name tells.
        time_unit: "hours", "days" or "weeks". By default the column's name tells.
        dayfirst: Whether 03/04/2022 is in April. It is asked for if no date tells.
        degree_days: The column of their sum since sowing.
        temperature: In place of ``degree_days``, the daily mean: a column, a constant, or a table
            with a row per day. A trial needs neither.
        base: The temperature above which degree days count. By default 5.
        where, exclude: The rows to read and to leave out, as ``{"genus": "Abies"}``.
        missing, sheet, header_row, encoding, decimal: As for ``read_survey``.

    >>> import dormancy as dm
    >>> import polars as pl
    >>> table = pl.DataFrame({"dish": ["A", "A", "B"], "day": [7, 14, 14], "count": [1, 6, 4]})
    >>> dm.read_trial(table, sown=10, temperature=20)
    Trial of 20 seeds in 2 sets (totals), with up to 2 visits by day 14
    """
    given = {**locals(), "loaded": {}}

    def read(given: dict[str, Any]) -> tuple[Trial, Notes]:
        options, notes = Options.checked(given), Notes()
        return assemble(
            *decide(Records(wanted_rows(source, options, notes), options, notes))
        ), notes

    trial, notes = asking_once(read, given, lambda found: bool(found[0].totals.any()))
    notes.warn()
    return trial

"""``read_trial``, which makes a germination trial of a user's table."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

from dormancy.germination.data.trial import Trial
from dormancy.germination.reading.assembly import assemble
from dormancy.germination.reading.deciding.layouts import decide
from dormancy.germination.reading.deciding.names import USUAL_HEADERS
from dormancy.germination.reading.plan import TrialOptions, TrialRows
from dormancy.tables.messages import Notes, asking_once
from dormancy.tables.where import several


def read_trial(
    source: Any,
    *,
    set: str | Sequence[str] | None = None,
    seed: str | None = None,
    stage: str | Sequence[str] | None = None,
    count: str | Sequence[str] | None = None,
    set_columns: Sequence[str] | None = None,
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
        set: Column of trays, dishes or spots. Several columns may make up a set.
        seed: Column of tracked seeds, if each has its own rows.
        stage: Column of stages, or one column per tracked seed. Stage 0 is no seedling.
        count: Column of counts, or one column per stage or per day. Stages go in their order.
        set_columns: Columns of counts, one per set, if they are not named like rep1 and rep2.
        sown: Seeds in a set: a number, or a column.
        day: Column of the time since sowing.
        date: Column of the visits' dates. With ``sowing``, it takes the place of ``day``.
        sowing: Date of sowing, or its column.
        start: Column of the starts of intervals. With ``end``, it takes the place of ``day``.
        end: Column of the ends of intervals. A row that ends at infinity holds the seeds that
            never germinated.
        germinated: With a row per seed: the column of its date or day of germination.
        status: With a row per seed: a column with 1 if it germinated then, and 0 if it had not.
        never: With a row per seed: a time or a status that means never germinated, such as 0.
        last_visit: With a row per seed: when the test ended, as a time, a date or a column.
        counted: alive (seedlings), cumulative (germinants so far) or new (since the last visit).
            It is asked for if the counts look like new ones.
        percent: Whether counts are percentages of the seeds sown. By default their name tells.
        time_unit: hours, days or weeks, if the column's name does not tell.
        dayfirst: Whether 03/04/2022 is in April or in March. It is asked for if no date tells.
        degree_days: Column of degree days, summed since sowing.
        temperature: Daily mean: a constant, a column, or a table of days. It takes the place of
            ``degree_days``, and a trial needs neither.
        base: Temperature above which degree days count, by default 5.
        where: Read only these rows. Write ``{"genus": "Abies"}``, with a list for several values.
        exclude: Leave these rows out. It is written as ``where`` is.
        missing: A further mark for no value, besides NA and the like.
        sheet: Sheet, file in a zip or R object, by name or by position from 1.
        header_row: Row that holds the names of the columns. By default it is found.
        encoding: Encoding of text that is not UTF-8, such as cp1252. By default it is detected.
        decimal: The decimal mark: a point or a comma. By default the cells tell.

    >>> import dormancy as dm
    >>> import polars as pl
    >>> table = pl.DataFrame({"dish": ["A", "A", "B"], "day": [7, 14, 14], "count": [1, 6, 4]})
    >>> dm.read_trial(table, sown=10, temperature=20)
    Trial of 20 seeds in 2 sets (totals), with up to 2 visits by day 14
    """
    given = {**locals(), "loaded": {}}

    def read(given: dict[str, Any]) -> tuple[Trial, Notes]:
        options, notes = TrialOptions.checked(given), Notes()
        named = (several(v) for v in options.named.values() if isinstance(v, str | tuple))
        table = options.wanted_rows(source, chain(*named, USUAL_HEADERS), notes)
        rows = TrialRows(table, options, notes)
        return assemble(*decide(rows)), notes

    trial, notes = asking_once(read, given, lambda found: bool(found[0].totals.any()))
    notes.emit()
    return trial

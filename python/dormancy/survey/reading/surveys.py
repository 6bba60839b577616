"""``read_survey`` and ``read_surveys``, which make surveys of a user's table."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dormancy.errors import DataError
from dormancy.survey.data.survey import Survey
from dormancy.survey.reading.assembly import Reading, assemble
from dormancy.survey.reading.options import SurveyOptions
from dormancy.tables.messages import Notes, asking_once, quoted


def read_survey(
    source: Any,
    *,
    patch: str | Sequence[str] | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    species: str | None = None,
    count_rows: bool = False,
    classes: str | Sequence[float] = "auto",
    distances: Any = None,
    coords: Any = None,
    coord_columns: str | Sequence[str] | None = None,
    lonlat: bool | None = None,
    surveyed: Any = None,
    attach: Any = None,
    keys: Mapping[str, str] | None = None,
    absent: str | None = None,
    missing: str | Sequence[object] | None = None,
    duplicates: str | None = None,
    layout: str | None = None,
    labels: str | None = None,
    year_digits: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Survey:
    """Return the survey of one species, from a file ("-" is standard input) or a frame.

    ``survey.notes`` says how the table was understood. Whatever is set aside also raises a
    ``DataWarning``, and whatever is ambiguous a ``DataError`` that names the option to give.

    Args:
        source: Text such as CSV, a workbook (xlsx, xls, ods), R data or Parquet, plain or
            compressed; or a polars or pandas frame.
        patch: Column of patches, or the columns that make up a patch. Like the next two, it is
            guessed from its name if only one reading is possible. Other columns are covariates.
        time: Column of years, seasons or dates.
        value: Column of counts, densities or classes, a species' column, or FIRST:LAST.
        where: Read only these rows. Write ``{"species": "ALOMY"}``, with a list for several values.
        species: Column of species, if its name does not say so.
        count_rows: Each row is one plant: count the rows.
        classes: auto (default), counts, log:5, presence, as-is, from-0, from-1, barralis,
            braun-blanquet, domin, or bounds such as 2,5,20. Bounds are the lowest values of
            classes 2, 3 and so on.
        distances: Distances between patches: a square matrix, or a row per pair. A matrix with no
            labels is in the order of ``survey.patches``.
        coords: Table of the coordinates of the patches or sites, or two columns of the survey.
        coord_columns: The columns of coordinates, if their names are not usual ones.
        lonlat: Whether coordinates are degrees, if their names do not tell.
        surveyed: Table of visits or samples, in which a visit with no record is a zero.
        attach: Table of covariates by year, by patch or by both. A list gives several tables.
        keys: What another table calls a column of this one. Write ``{"plot": "grid_point"}``.
        absent: What a patch-year with no record means: zero-if-visited, zero or missing. The first
            makes it a zero where another species was recorded.
        missing: A further mark for no value. NA, n/a, "-" and the like are always such marks.
        duplicates: Combine repeated visits by their sum, mean, max or min.
        layout: long, wide, or for a matrix patch-by-time or time-by-patch.
        labels: What a bare matrix labels: none, rows, columns or both.
        year_digits: Where the year is in dates such as 240511 or 24-05-11: first-4, first-2,
            last-4, last-2, or serial for a spreadsheet's day numbers.
        sheet: Sheet, file in a zip or R object, by name or by position from 1.
        header_row: Row that holds the names of the columns. By default it is found.
        encoding: Encoding of text that is not UTF-8, such as cp1252. By default it is detected.
        decimal: The decimal mark: a point or a comma. By default the cells tell.

    >>> import dormancy as dm
    >>> import polars as pl
    >>> counts = pl.DataFrame({"plot": ["A", "B"], "2004": [0, 15], "2006": [3, 0]})
    >>> survey = dm.read_survey(counts)
    >>> survey.times, survey.classes.tolist()
    ([2004, 2005, 2006], [[0, -1, 2], [3, -1, 0]])
    """
    options = dict(locals())
    reading = _read(options.pop("source"), None, options, 0.0)
    reading.notes.emit()
    return reading.surveys[""]


def read_surveys(source: Any, *, by: str, **options: Any) -> dict[str, Survey]:
    """Return a survey for each value of the column ``by``, from one reading of the file.

    Species share their patches and years, and each has its own class bounds. One that is rare or
    never seen is kept.

    Args:
        source: Any file or frame that ``read_survey`` takes.
        by: Column of species, or of sites or seasons. If each species has its own column, give
            "species", and list the columns in ``value``, or give their range, as in ``"Aaa:Zzz"``.
            Without ``value``, a column that cannot be read is left out with a warning.
        **options: Any other argument of ``read_survey``.

    >>> import dormancy as dm
    >>> import polars as pl
    >>> counts = pl.DataFrame(
    ...     {"species": ["poppy", "vetch"], "plot": "A", "year": [2004, 2005], "count": 1}
    ... )
    >>> dm.read_surveys(counts, by="species", absent="zero-if-visited")["vetch"].classes.tolist()
    [[0, 1]]
    """
    return _less_faults(_read_by(source, by, options, 0.0))


def read_most(source: Any, *, by: str, **options: Any) -> dict[str, Survey]:
    """As ``read_surveys``, but up to half of the surveys may fail, each with only a warning."""
    return _less_faults(_read_by(source, by, options, 0.5))


def read_each(source: Any, *, by: str, **options: Any) -> dict[str, Survey | DataError]:
    """As ``read_surveys``, but a survey with faulty rows is returned as its ``DataError``."""
    reading = _read_by(source, by, options, 1.0)
    reading.notes.emit()
    return {**reading.surveys, **reading.faults}


def _less_faults(reading: Reading) -> dict[str, Survey]:
    left_out = Notes()
    for name, error in reading.faults.items():
        left_out.warn(f"{quoted(name)} is left out. {error}")
    reading.notes.emit()
    left_out.emit()
    lines = left_out.lines
    return {name: replace(s, notes=(*s.notes, *lines)) for name, s in reading.surveys.items()}


def _read_by(source: Any, by: str, options: dict[str, Any], max_failed_share: float) -> Reading:
    if not isinstance(by, str) or not by:
        raise DataError(f'by= (--by) must name one column, such as "species"; got {by!r:.60}.')
    given = inspect.signature(read_survey).bind(source, **options)
    given.apply_defaults()
    return _read(source, by, given.kwargs, max_failed_share)


def _read(source: Any, by: str | None, given: dict[str, Any], max_failed_share: float) -> Reading:
    def read(options: dict[str, Any]) -> Reading:
        return assemble(source, SurveyOptions.checked(by=by, **options), max_failed_share)

    return asking_once(read, given | {"loaded": {}}, lambda reading: reading.sensible)

"""The two doors from a user's table to surveys."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from dormancy.errors import DataError
from dormancy.survey.data.survey import Survey
from dormancy.survey.reading.assembly import assemble
from dormancy.survey.reading.options import Options


def read_survey(
    source: Any,
    *,
    patch: str | Sequence[str] | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    classes: str | Sequence[float] = "auto",
    distances: Any = None,
    coords: Any = None,
    lonlat: bool | None = None,
    surveyed: Any = None,
    absent: str | None = None,
    missing: str | Sequence[object] | None = None,
    duplicates: str | None = None,
    layout: str | None = None,
    labels: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Survey:
    """Return the survey of one species, from a file ("-" is standard input) or a frame.

    ``survey.notes`` says how the table was understood. Whatever is set aside also raises a
    ``DataWarning``, and whatever is ambiguous a ``DataError`` that names the option to give.

    Args:
        source: CSV, TSV, xlsx or Parquet, or a polars or pandas frame.
        patch, time, value: Columns, guessed from their names when only one reading is possible.
            A patch may span several. The other columns become covariates.
        where: The rows to read, as ``{"species": "ALOMY"}``. A list allows several values.
        classes: "auto", "log:5", "presence", "as-is", "from-0", "from-1", "barralis",
            "braun-blanquet", or the lowest values of classes 2, 3 and so on.
        distances: A square matrix, with labels or in the order of ``survey.patches``.
        coords: A table of patches and their coordinates, or the names of two columns.
        lonlat: Whether coordinates are degrees. By default their names tell.
        surveyed: A table of visits. A visit with no record is a zero.
        absent: "zero" or "missing": what a patch-year with no record means.
        missing: Marks for no value, besides NA, n/a, "-" and the like.
        duplicates: "sum", "mean", "max" or "min", to combine repeated visits.
        layout: "long", "wide", or for a bare matrix "patch-by-time" or "time-by-patch".
        labels: What a bare matrix labels: "none", "rows", "columns" or "both".
        sheet: A workbook's sheet, by name or by position from 1.
        header_row, encoding, decimal: Found from the file, unless given.

    >>> import polars as pl
    >>> counts = pl.DataFrame({"plot": ["A", "B"], "2004": [0, 15], "2006": [3, 0]})
    >>> survey = read_survey(counts)
    >>> survey.times, survey.classes.tolist()
    ([2004, 2005, 2006], [[0, -1, 3], [4, -1, 0]])
    """
    options = dict(locals())
    return assemble(options.pop("source"), Options.checked(by=None, **options))[""]


def read_surveys(source: Any, *, by: str, **options: Any) -> dict[str, Survey]:
    """Return a survey for each value of the column ``by``, from one reading of the file.

    It takes every option of ``read_survey``. Species share their patches and years, and each
    has its own class bounds. One that is rare or never seen is kept. If each species has a
    column, give ``by="species"``, and list the columns in ``value``.

    >>> import polars as pl
    >>> counts = pl.DataFrame(
    ...     {"species": ["poppy", "vetch"], "plot": "A", "year": [2004, 2005], "count": 1}
    ... )
    >>> read_surveys(counts, by="species", absent="zero")["vetch"].classes.tolist()
    [[0, 1]]
    """
    return assemble(source, _options_by(source, by, options))


def read_each(source: Any, *, by: str, **options: Any) -> dict[str, Survey | DataError]:
    """As ``read_surveys``, but a fault in one survey's own rows takes the place of that survey."""
    faults: dict[str, DataError] = {}
    surveys = assemble(source, _options_by(source, by, options), faults)
    if faults and not surveys:
        raise next(iter(faults.values()))
    return {**surveys, **faults}


def _options_by(source: Any, by: str, options: dict[str, Any]) -> Options:
    if not isinstance(by, str) or not by:
        raise DataError(f'by= (--by) must name one column, such as "species"; got {by!r:.60}.')
    given = inspect.signature(read_survey).bind(source, **options)
    given.apply_defaults()
    return Options.checked(by=by, **given.kwargs)

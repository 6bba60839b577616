"""``read_survey`` and ``read_surveys``: the steps from a user's table to one survey per species.

A ``plan`` gives the table's layout and each column's role. The role "survey" is that of ``by``, and
"choice of rows" that of the columns in ``where``, unless they hold species. ``plan.measure`` names
what the values measure. A ``lattice`` is the patches and years, with each record's cell among them.
"""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from dormancy import limits
from dormancy.arrays import Integers
from dormancy.errors import DataError, listing
from dormancy.survey.data.survey import Survey
from dormancy.survey.reading import checks
from dormancy.survey.reading.covariates import read_covariates
from dormancy.survey.reading.deciding import Decider
from dormancy.survey.reading.filling import Filler
from dormancy.survey.reading.matrix_layout import decide_matrix, is_matrix
from dormancy.survey.reading.options import SurveyOptions
from dormancy.survey.reading.positions import read_space
from dormancy.survey.reading.records import PER_SPECIES, Records, SurveyPlan, lay_out, read_records
from dormancy.survey.reading.reshaping import reshaped
from dormancy.survey.reading.side_tables import Matcher, marked_visits, read_visits
from dormancy.survey.reading.values import classes_of, parse_values
from dormancy.tables.headers import without_keyless
from dormancy.tables.labels import parse_levels, parse_patches, warn_of_lookalikes
from dormancy.tables.messages import Notes, quoted, read_or_ask_options
from dormancy.tables.names import mentions
from dormancy.tables.table import NOT_ASKED, Table, filled
from dormancy.tables.where import described, note_choice, selected


@dataclass
class Reading:
    """A table, with the surveys read from it, keyed by the value of ``by`` (or else by "").

    Up to ``max_failed_share`` of the surveys may fail; their errors are kept in ``faults``.
    ``sensible`` says that the result looks like a survey, so that guessed options may be suggested.
    """

    table: Table
    visits: Table | None
    notes: Notes
    max_failed_share: float
    surveys: dict[str, Survey] = field(default_factory=dict)
    faults: dict[str, DataError] = field(default_factory=dict)
    sensible: bool = False

    @contextmanager
    def catching(self, name: str) -> Iterator[None]:
        """Record an error under this survey's name and go on, unless none may fail."""
        try:
            yield
        except DataError as error:
            if not self.max_failed_share:
                raise
            self.faults[name] = error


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
    return _read(options.pop("source"), None, options, 0.0).surveys[""]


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
    return _without_faults(_read_by(source, by, options, 0.0))


def read_skipping_faulty(source: Any, *, by: str, **options: Any) -> dict[str, Survey]:
    """As ``read_surveys``, but up to half of the surveys may fail, each with only a warning."""
    return _without_faults(_read_by(source, by, options, 0.5))


def read_each(source: Any, *, by: str, **options: Any) -> dict[str, Survey | DataError]:
    """As ``read_surveys``, but a survey with faulty rows is returned as its ``DataError``."""
    reading = _read_by(source, by, options, 1.0)
    return {**reading.surveys, **reading.faults}


def _without_faults(reading: Reading) -> dict[str, Survey]:
    left_out = Notes()
    for name, error in reading.faults.items():
        left_out.warn(f"{quoted(name)} is left out. {error}")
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
        return _assemble(source, SurveyOptions.checked(by=by, **options), max_failed_share)

    # One error names all the options needed. Finding them takes retries, so "loaded" caches files.
    reading = read_or_ask_options(read, given | {"loaded": {}}, lambda reading: reading.sensible)
    reading.notes.emit()
    return reading


def _assemble(source: Any, options: SurveyOptions, max_failed_share: float) -> Reading:
    notes, visits = Notes(), None
    table = options.grid(source, "The table", notes, options.sheet)
    if options.surveyed is not None:
        visits = options.side_table(options.surveyed, "The table of visits", notes)
    if not (matrix := is_matrix(table, options)):
        table, visits, options = reshaped(table, visits, options, notes)
    options = options.where_split_by_table(table, notes)
    if matrix:
        table, plan = decide_matrix(table, options, notes)
    reading = Reading(table, visits, notes, max_failed_share)
    with checks.offering_trial(table, notes):  # says so if the table looks like a germination trial
        plan = plan if matrix else Decider(table, visits, options, notes).plan()
        _add_table(reading, plan, options)
    failed, read = len(reading.faults), len(reading.surveys)
    if failed and (not read or failed > reading.max_failed_share * (failed + read)):
        raise next(iter(reading.faults.values()))
    if unused := [name for name in options.keys.values() if name not in options.keys_found]:
        notes.warn(f"No side table has a column {listing(unused)}, which keys= (--key) names.")
    return reading


def _add_table(reading: Reading, plan: SurveyPlan, options: SurveyOptions) -> None:
    """Read the rows, split by site or by season if ``by`` names such a column."""
    table, notes = reading.table, reading.notes
    options = options.changed(where=dict(plan.where), by=plan.by or options.by)
    if plan.layout == PER_SPECIES and "value" not in plan.given:
        # A column that fails may be no species at all.
        reading.max_failed_share = max(reading.max_failed_share, 0.5)
    rows = _rows_asked(table, plan, notes)
    if not (by := plan.column("survey")):
        _add_surveys(reading, read_records(rows, plan, notes), options, notes)
        return
    groups = parse_levels(rows.cells(by), notes)
    rows.cells(by).refuse(groups.codes < 0, "names no survey.", "Fill it.")
    for code, name in enumerate(groups.names):
        own_notes, subset = notes.branch(name), options.changed(where=options.where | {by: (name,)})
        with reading.catching(name):
            records = read_records(rows.without(groups.codes != code, NOT_ASKED), plan, own_notes)
            _add_surveys(reading, records, subset, own_notes)


def _rows_asked(table: Table, plan: SurveyPlan, notes: Notes) -> Table:
    """The rows that ``where=`` asks for, of every species, less totals and remarks."""
    if plan.matrix_labels:
        return table
    note_choice(table, plan.where, notes)
    parts = {"patches": "patch", "years": "year", "values": "value"}.items()
    places = [f"{what} in {listing(plan.columns(r), 4)}" for what, r in parts if r in plan.roles]
    notes.add(f"Layout: {plan.layout}, with {'; '.join(places)}.")
    table = selected(table, {c: plan.where[c] for c in plan.columns("choice of rows")})
    return without_keyless(table, plan.columns("patch", "year"), notes)


def _add_surveys(reading: Reading, records: Records, options: SurveyOptions, notes: Notes) -> None:
    """Make a survey of each species. ``notes.about`` names the site or season, if any."""
    table, plan, group = reading.table, records.plan, notes.about
    listed_visits = reading.visits and read_visits(reading.visits, records, options, notes)
    visits = listed_visits or marked_visits(records, notes)
    checks.check_patches(records, notes)
    checks.check_revisits(visits or records, options, notes)
    checks.check_unused(records, notes)
    lattice = lay_out(records, visits, notes)
    species = _species(records, options)
    what = "patch-years over all its species"
    limits.check_limit(table.source, lattice.size * len(species), limits.MAX_COMMUNITY_CELLS, what)
    warn_of_lookalikes(lattice.patches, table, notes)
    parsed = parse_values(records.values, plan.measure, options.rule, notes)
    if "" in species:
        parsed.check(species[""])
    rule = parsed.rule
    filler = Filler(records, parsed.values, lattice, rule, options)  # fills in the implied zeros
    filler.warn_of_nameless(notes)
    all_covariates = read_covariates(matcher := Matcher(records, visits, lattice, options, notes))
    space = read_space(matcher, partial(_all_patches, table, records))
    for name, indices in species.items():
        with reading.catching(name or group):
            parsed.check(indices)
            own_notes = notes.branch(name or group)
            which = {str(options.by): (name,)} if name else options.where
            subject = f"{table.source} ({described(which)})" if which else table.source
            checks.check_species(records, parsed.values, subject, options)
            grid, row_fates = filler.fill(indices, subject, own_notes)
            classes, n_classes, scale = classes_of(grid, rule, plan.measure, subject, own_notes)
            own_notes.add(f"Rule for classes: {scale.description}.")
            warned = checks.check_classes(classes, lattice.times, subject, options, own_notes)
            # A column with no zeros is probably not plants, unless its name says that it is.
            plants = options.count_rows or mentions("value", plan.measure)
            reading.sensible |= "seen once" not in warned and (plants or "no zeros" not in warned)
            covariates = all_covariates.of(indices, subject, own_notes)
            axes, lines = (lattice.patches, lattice.times), tuple(own_notes.lines)
            title = name or _species_name(records, options)
            survey = Survey(
                classes, n_classes, *axes, covariates, space, scale, lines, row_fates, title
            )
            reading.surveys[name or group] = survey


def _species_name(records: Records, options: SurveyOptions) -> str:
    """The name of a survey's only species: the one asked for, or the heading of its column."""
    plan = records.plan
    if column := plan.column("species"):
        return ", ".join(options.where.get(column, ()))
    is_heading = plan.layout == PER_SPECIES and not mentions("value", plan.measure)
    return plan.measure if is_heading else ""


def _species(records: Records, options: SurveyOptions) -> dict[str, Integers | None]:
    """The indices of each species' records, or None for all. A lone species has the key ""."""
    chosen, plan = records.matches_where, records.plan
    if plan.layout == PER_SPECIES and options.by and not plan.by:
        rows = np.arange(len(records.years)).reshape(-1, records.table.height)
        return dict(zip(plan.columns("value"), rows, strict=True))
    if records.species is None:
        return {"": None if chosen is None else np.flatnonzero(chosen)}
    names, codes = records.species.names, records.species.codes
    kept = np.flatnonzero(codes >= 0 if chosen is None else chosen & (codes >= 0))
    if not kept.size:
        raise records.table.error("no row has a name in the column of by= (--by).")
    order = kept[np.argsort(codes[kept], kind="stable")]
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return {names[codes[part[0]]]: part for part in parts}


def _all_patches(table: Table, records: Records) -> Sequence[str]:
    """The patches of the file, before ``where=``."""
    if not (columns := records.plan.columns("patch")):
        return records.patches.names
    return parse_patches(table.keep(filled(table.frame[columns[0]])), columns).names

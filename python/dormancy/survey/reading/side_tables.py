"""Tables of visits, covariates and coordinates: their plans, and their match to the patches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from dormancy.arrays import Integers
from dormancy.errors import DataError, listing
from dormancy.survey.reading import clues, yearly
from dormancy.survey.reading.lattice import Lattice, Visits
from dormancy.survey.reading.options import SurveyOptions
from dormancy.survey.reading.records import LONG, WIDE, Records, SurveyPlan
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.labels import JOINER, Labels, Match, matched, parse_patches
from dormancy.tables.messages import Notes, advice, condition, likely, offer, quoted
from dormancy.tables.names import candidates, is_named, words
from dormancy.tables.numbers import looks_numeric, parse_flags
from dormancy.tables.table import Table, filled, melted, tidy
from dormancy.tables.where import selected, several

BY_KEY = offer("Say what it calls the survey's column with keys= (--key OURS=ITS).", keys=None)
YEAR_BY_KEY = offer("Name it with keys= (--key), as in --key year=COLUMN.", keys=None)


@dataclass(frozen=True, eq=False)
class Matcher:
    """What is known of a survey's patches, from its own table and from that of the visits."""

    records: Records
    visits: Visits | None
    lattice: Lattice
    options: SurveyOptions
    notes: Notes

    def sources(self, role: str = "patch") -> list[tuple[Records, Integers]]:
        """The visits, then the survey's records, if they have this role, with each row's patch."""
        both = [(self.visits.records, self.lattice.visit_cells)] if self.visits else []
        return [
            (records, cells[: records.table.height] // len(self.lattice.times))
            for records, cells in (*both, (self.records, self.lattice.cells))
            if cells is not None and records.plan.columns(role)
        ]

    def named_keys(self, table: Table, free: list[str]) -> list[str]:
        """The columns that bear the names of the survey's patches, or of places that hold them."""
        own = [table.find(name) for name in self.records.plan.columns("patch") if name != ROW_NAMES]
        if "patch" in self.options.keys and "patch" in free and "patch" not in own:
            return ["patch"]
        if own and all(own):
            return [column for column in own if column]
        return [c for c in free if (c in own or is_named("patch", c)) and self.per_patch(c)]

    def per_patch(self, name: str) -> list[str] | None:
        """Each patch's value in a survey's column ("" if blank); None if it varies in a patch."""
        for records, patches in self.sources() if name != ROW_NAMES else ():
            if column := records.table.find(name):
                text = records.table.frame[column]
                pairs = pl.DataFrame({"patch": patches, "text": text}).unique()
                pairs = pairs.with_columns(tidy(pairs["text"], records.table.style))
                pairs = pairs.filter(pl.col("text") != "").unique()
                if pairs["patch"].is_unique().all():
                    known = dict(pairs.iter_rows())
                    return [known.get(at, "") for at in range(len(self.lattice.patches))]
        return None

    def match(self, table: Table, columns: list[str]) -> Match:
        """The rows of a table matched by these columns to the patches, or to their groups."""
        names = self.lattice.patches
        if columns != [table.find(name) for name in self.records.plan.columns("patch")]:
            parts = [part for column in columns if (part := self.per_patch(column))]
            names = list(map(JOINER.join, zip(*parts, strict=True))) or names
        return Match.of(Labels.natural(names), parse_patches(table, columns))


def plan_visits(
    table: Table, records: Records, options: SurveyOptions, notes: Notes
) -> tuple[Table, SurveyPlan]:
    """The rows of the table of visits that ``where=`` asks for, and their plan."""
    survey = records.plan
    asked = {n: v for n, v in options.where.items() if n not in survey.columns("species")}
    fixed = {column: values for name, values in asked.items() if (column := table.find(name))}
    table = selected(table, fixed)
    if not any(map(table.find, set(survey.columns("patch")) - {ROW_NAMES})):
        table = _turned_visits(table, records.patches.names)
    wanted = [name for name in survey.columns("patch") if name != ROW_NAMES]
    patch = [column for name in wanted if (column := table.find(name))]
    guessed = candidates("patch", table.columns) or [c for c in table.columns if c == ROW_NAMES]
    if not patch and len(guessed) == 1:
        patch = guessed
    elif not patch or len(patch) < len(wanted):
        raise no_key(table, wanted, options)
    free = [column for column in table.columns if column not in (*patch, ROW_NAMES)]
    time = _time_column(table, free, survey.column("year"), options, notes)
    dated = {} if time else {c: at for c, at in yearly.columns(table, notes).items() if c in free}
    if not time and not dated:
        cause = f"{table.source} has no column of years among {listing(table.columns, 12)}."
        raise DataError(cause, YEAR_BY_KEY)
    free = [column for column in free if column not in (time, *fixed)]
    marks = yearly.plants(table, dated, [], notes)[1] if dated else candidates("surveyed", free)
    if time and marks[1:]:
        raise table.error(f"any of {listing(marks)} may mark visits.", "Keep one.")
    for column in [] if marks else free:
        flags = parse_flags(table.cells(column))
        if not flags.wrong.any() and (flags.values == 0).any():
            notes.warn(
                f"{table.source}: every row counts as a visit. If column {quoted(column)} says "
                f"which visits were made, give keys= (--key surveyed={column})."
            )
    roles = {"patch": patch, "year": several(time), "value": marks}
    roles["covariate"] = [column for column in free if column not in marks]
    roles["position"] = clues.axes(table, options)
    columns = {role: tuple(found) for role, found in roles.items()}
    return table, SurveyPlan(LONG if time else WIDE, columns, dated=dated)


def _turned_visits(table: Table, patches: Sequence[str]) -> Table:
    """Reshape to long form a table with a column per patch, of its years or of yes and no."""
    timed = candidates("time", table.columns)
    columns = [c for c in table.columns if c != ROW_NAMES and c not in timed]
    found = matched(columns, patches)
    if candidates("patch", table.columns) or 2 * (found >= 0).sum() <= max(2, len(patches)):
        return table
    if ROW_NAMES in table.columns and yearly.columns(table):  # its headers are numbered years
        return table
    labels = {"patch": [c if at < 0 else patches[at] for c, at in zip(columns, found, strict=True)]}
    cells = table.cells(*columns)
    return melted(table, columns, "surveyed" if timed else "year", labels, ~cells.missing)


def plan_attached(table: Table, matcher: Matcher) -> SurveyPlan:
    """The columns of places and of years in a table of covariates."""
    survey, options, notes = matcher.records, matcher.options, matcher.notes
    among = [c for c in table.columns if words(c) != ["t"]]  # here, T is a temperature
    among = [c for c in among if not is_named("season", c) or survey.table.find(c)]
    time = _time_column(table, among, survey.plan.column("year"), options, notes)
    dated = {} if time else yearly.columns(table, notes)
    dated = dated if len(dated) > 1 else {}
    free = [column for column in table.columns if column != time and column not in dated]
    place = matcher.named_keys(table, free)
    if not place and not (time and table.frame[time].is_unique().all()):
        place = candidates("patch", free) or [c for c in free if matcher.per_patch(c)]
        place = place or [column for column in free if column == ROW_NAMES]
        place = (place or [column for column in free if _has_labels(table, column, matcher)])[:1]
    if not (place or time or dated):
        raise DataError(
            f"{table.source} has no column of years or of patches among "
            f"{listing(table.columns, 12)}, so attach= (--attach) cannot match its rows.",
            BY_KEY,
        )
    if dated and not place and table.height > 1:
        remedy = "Add one, or give the table a row per year and a column per covariate."
        raise DataError(f"{table.source} has a column per year, and no column of patches.", remedy)
    sampled = time and place and any("date" in word for word in words(time))
    if sampled and clues.distinct(table, *place) == table.height:
        notes.add(f"{table.source} has one row per patch, so its dates are not matched.")
        time = None
    roles = {"patch": tuple(place), "year": several(time)}
    return SurveyPlan(WIDE if dated else LONG, roles, dated=dated)


def _has_labels(table: Table, column: str, matcher: Matcher) -> bool:
    """Whether a column has the survey's patches. Numbers could match them by chance."""
    labels = table.cells(column).distinct[0].to_list()
    found = matched(matcher.lattice.patches, labels) >= 0
    return bool(2 * found.sum() > len(found)) and not all(map(looks_numeric, labels))


def plan_coordinates(matcher: Matcher) -> tuple[Table, SurveyPlan]:
    """The table of coordinates, with its two axes and any columns that name its places."""
    options, notes, keys = matcher.options, matcher.notes, matcher.records.plan.columns("patch")
    grid = options.load(options.coords, what := "The table of coordinates", notes)
    if len(grid.columns) in (2, 3) and all(map(looks_numeric, grid.lines(0, 1)[0][-2:])):
        header = dict(zip(reversed(grid.columns), ("y", "x", "patch"), strict=False))
        table = replace(grid, frame=grid.frame.rename(header)).part(int(grid.named))
    else:
        table = options.side_table(options.coords, what, notes)
    axes = _axes(table, keys, options)
    others = [column for column in table.columns if column not in axes]
    place = matcher.named_keys(table, others)
    guessed = candidates("patch", others) or [c for c in others if c == ROW_NAMES] or others
    if others and not place:
        whole = [c for c in others if [c] == guessed or filled(table.frame[c]).all()]
        matches = {column: matcher.match(table, [column]) for column in whole}
        held = [column for column in whole if not matches[column].lacking]
        # The key column was guessed, so refuse it if another would match the patches differently.
        rivals = [c for c in held if c != ROW_NAMES and not matcher.per_patch(c)]
        if guessed[1:] or any((matches[c].rows != matches[guessed[0]].rows).any() for c in rivals):
            raise no_key(table, keys, options, held[0] if len(held) == 1 else None)
    return table, SurveyPlan(LONG, {"patch": tuple(place or guessed), "position": tuple(axes)})


def _axes(table: Table, keys: Sequence[str], options: SurveyOptions) -> list[str]:
    """In a table of coordinates, unlike in a survey, "E" and "N" can mean nothing else."""
    found = [table.column(name, "coord_columns") for name in options.coord_columns]
    found = found or clues.axes(table, options) or [c for c in map(table.find, "EN") if c]
    if found[1:]:
        return found
    first = dict(zip(table.columns, table.lines(0, 1)[0], strict=True))
    free = [c for c in table.columns if c not in (*map(table.find, keys), ROW_NAMES)]
    numeric = [c for c in free if looks_numeric(first[c]) and not is_named("patch", c)]
    cause = f"the coordinates are not clear among the columns {listing(table.columns, 12)}."
    remedy = "Name them with `coord_columns`, the one that runs east first."
    guess = numeric if len(numeric) == 2 else None
    raise table.error(cause, advice(remedy, coord_columns=guess))


def _time_column(
    table: Table, among: Sequence[str], ours: str | None, options: SurveyOptions, notes: Notes
) -> str | None:
    """The column of years in a table other than the survey's own, which calls it ``ours``."""
    said = options.time or (ours if ours in options.keys else None)
    try:
        return (said and table.find(said)) or clues.time_column(table, among, notes)
    except DataError as error:
        raise DataError(error.cause, YEAR_BY_KEY) from None


def no_key(
    table: Table, wanted: Sequence[str], options: SurveyOptions, its: str | None = None
) -> DataError:
    """The error for a side table that lacks a column of patches. ``its`` may be that column."""
    lacking = [name for name in wanted if not table.find(name)] or ["patch"]
    cause = f"{table.source} has no column {listing(lacking)} to match its rows to the patches."
    how = f"Say which it is with {condition('keys', lacking[0], its or 'COLUMN')}."
    remedy = likely(how, keys=options.keys | {lacking[0]: its} if its else None)
    return DataError(f"{cause} Its columns are {listing(table.columns, 12)}.", remedy)

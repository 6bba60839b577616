"""Surveys with a row per species and a column per sample, turned into long tables."""

import re
from dataclasses import replace

import numpy as np

from dormancy.errors import listing
from dormancy.limits import MAX_COLUMNS, check_limit
from dormancy.survey.reading import clues, yearly
from dormancy.survey.reading.options import SurveyOptions
from dormancy.survey.reading.values import holds_values
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.labels import matched
from dormancy.tables.messages import Notes, quoted
from dormancy.tables.names import candidates, folded, is_named, mentions
from dormancy.tables.table import Table, filled, melted, tidy
from dormancy.tables.years import year_of

#: The labels of each column that holds a sample, as {"patch": {"A_2011": "A"}, "year": ...}.
SampleLabels = dict[str, dict[str, str]]

_YEAR = r"(?P<year>(?:1[89]|20)\d\d)"
_PATCH_AND_YEAR = (
    re.compile(rf"(?P<patch>.+?)(?:[-_./ ]+|(?<=\D)){_YEAR}"),
    re.compile(rf"X?{_YEAR}(?:[-_./ ]+|(?=\D))(?P<patch>.+)"),
)


def upright(grid: Table, options: SurveyOptions, notes: Notes) -> Table:
    """The grid, transposed if a row of patches and a row of years stand above its species."""
    side = [(name or "").strip() for name in grid.frame.to_series().head(30).to_list()]
    said = set(map(folded, options.patch))
    years = [at for at, n in enumerate(side) if n == options.time or is_named("time", n)]
    places = [
        at
        for at, n in enumerate(side if years else ())
        if folded(n) in said or is_named("place", n)
    ]
    if options.layout or not years or not places:
        return grid
    lines = grid.lines(0, len(side))
    rows = zip(grid.columns, lines[years[0]], lines[places[0]], strict=True)
    samples = {c: place for c, year, place in list(rows)[1:] if year_of(year) is not None}
    worded = [name for name in side[max(years[0], places[0]) + 1 :] if re.match(r"\D{3}", name)]
    named = any(place[2:] and is_named("value", place) for place in samples.values())
    if named or not worded or sum(map(bool, samples.values())) <= max(1, len(grid.columns) // 2):
        return grid
    notes.add(f"{grid.source} has a column per sample, and is turned: its columns count as rows.")
    check_limit(grid.source, grid.height, MAX_COLUMNS, "rows to turn into columns")
    frame = grid.frame.select(columns := [grid.columns[0], *samples])
    frame = frame.transpose(column_names=[str(row + grid.named) for row in grid.rows])
    return Table(f"{grid.source} (turned)", frame, np.array(columns, dtype=int), grid.style)


def lengthened(
    table: Table, visits: Table | None, options: SurveyOptions, notes: Notes
) -> tuple[Table, SurveyOptions]:
    """The table in long form, if its rows are species and its columns are samples or patches."""
    if any(map(table.find, options.patch)) or candidates("place", table.columns):
        return table, options
    if not (
        options.layout or visits or candidates("time", table.columns) or table.find(options.time)
    ):
        table = _with_split_labels(table, options, notes)
    side = clues.species_side(table, options)
    labels: SampleLabels = {}
    if options.layout == "time-by-patch":
        own = [c for c in table.columns if c not in (side, ROW_NAMES) and not clues.has_role(c)]
        labels = {"patch": {c: c for c in own if holds_values(table.cells(c))}}
    elif not options.layout and not candidates("time", table.columns):
        labels = _listed_samples(table, visits) if visits else {}
        side = side or (table.columns[0] if labels else None)
        labels = labels or (_patches_and_years(table.columns, options) if side else {})
    if not side or not (columns := list(next(iter(labels.values()), ()))):
        return table, options
    said = {side, *map(table.find, options.named_columns), *candidates("time", table.columns)}
    others = [c for c in table.columns if c not in said and c not in columns]
    if numbers := [c for c in others if c != ROW_NAMES and holds_values(table.cells(c))]:
        notes.warn(f"{table.source}: {listing(numbers)} is not named as a sample, so is not read.")
    unused = [c for c in others if c in numbers or c == ROW_NAMES or clues.has_role(c)]
    notes.add(
        f"{table.source} has a row per species, and a column per sample: {listing(columns, 3)}. "
        "Each filled cell of those counts as a row."
    )
    name = side if is_named("species", side) or options.species else "species"
    aliases = table.aliases | {folded(side): name}
    table = replace(table, frame=table.frame.drop(unused).rename({side: name}), aliases=aliases)
    new = {label: list(own.values()) for label, own in labels.items()}
    table = melted(table, columns, "value", new, filled(table.cells(*columns).text))
    where = options.where | ({name: options.value} if options.value else {})
    return table, options.changed(value=(), where=where, layout=None)


def _with_split_labels(table: Table, options: SurveyOptions, notes: Notes) -> Table:
    """Columns of patches and of years, in place of a first column of labels such as A_2011."""
    labels = table.cells(first := table.columns[0]).distinct[0].to_list()
    parts = (
        {}
        if yearly.columns(table) or table.find("eventID")
        else _patches_and_years(labels, options)
    )
    if not parts or any(len(part) < len(set(labels)) or table.find(n) for n, part in parts.items()):
        return table
    notes.warn(f"{table.source}: column {quoted(first)} is split into its patches and years.")
    text = tidy(table.frame[first], table.style)
    new = [text.replace_strict(part).alias(name) for name, part in parts.items()]
    return replace(table, frame=table.frame.drop(first).with_columns(new))


def _listed_samples(table: Table, visits: Table) -> SampleLabels:
    """The headers listed in the table of samples, and any that differ from them only in digits."""
    if any(table.find(column) for column in visits.columns if column != ROW_NAMES):
        return {}
    for key in sorted(visits.columns, key=lambda column: column == ROW_NAMES):
        names = visits.cells(key).distinct[0].to_list()
        if is_named("time", key) or 2 * len(names) <= visits.height:
            continue
        rows = zip(table.columns[1:], matched(table.columns[1:], names), strict=True)
        known = {header: names[at] for header, at in rows if at >= 0}
        if len(known) > max(1, len(names) // 2):
            forms = set(map(clues.form_of, known))
            alike = [header for header in table.columns[1:] if clues.form_of(header) in forms]
            return {key: {c: known.get(c, c) for c in alike}}
    return {}


def _patches_and_years(labels: list[str], options: SurveyOptions) -> SampleLabels:
    """Split labels such as A_2011 or 2011.P3 into patch and year, but not ones like count_2011."""
    forms = ({c: m for c in labels if (m := f.fullmatch(c))} for f in _PATCH_AND_YEAR)
    found = max(forms, key=len)
    patches, years = ({c: match[part] for c, match in found.items()} for part in ("patch", "year"))
    names, chosen = set(patches.values()), set(map(folded, options.value))
    if len(names) < 2 or all(year_of(header) is not None for header in found):
        return {}
    if any(mentions("value", name) or folded(name) in chosen for name in names):
        return {}
    return {next(iter(options.patch), "patch"): patches, options.time or "year": years}


def with_genera(table: Table, options: SurveyOptions, notes: Notes) -> Table:
    """For ``by``, the species get their full names, if two genera share an epithet."""
    genus, by = next(iter(candidates("genus", table.columns)), None), table.find(options.by)
    if not (genus and by and is_named("species", by)) or by in map(table.find, options.where):
        return table
    named = table.keep(~(table.cells(genus).missing | table.cells(by).missing))
    if clues.distinct(named, genus, by) == clues.distinct(named, by):
        return table
    notes.add(f"Some genera share an epithet, so the species' names start with {quoted(genus)}.")
    names = (table.frame[genus].fill_null("") + " " + table.frame[by]).alias(by)
    return replace(table, frame=table.frame.with_columns(names))

"""Reshaping a survey's table, and joining it to a table of samples, so that rows have patches.

Vegetation tables often have a row per species and a column per sample, with the samples' patches
and years in another table. Darwin Core keeps occurrences and events apart in the same way.
That other table is called ``visits``, ``samples`` or ``events``. A ``grid`` is a table whose header
has not been found yet.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from dormancy.errors import listing
from dormancy.limits import MAX_COLUMNS, check_limit
from dormancy.survey.reading import clues, yearly
from dormancy.survey.reading.clues import IF_MATRIX, has_role
from dormancy.survey.reading.options import SurveyOptions
from dormancy.survey.reading.values import holds_values
from dormancy.tables.dates import year_of
from dormancy.tables.headers import ROW_NAMES, with_header
from dormancy.tables.labels import matched
from dormancy.tables.messages import Notes, counted, quoted
from dormancy.tables.names import candidates, folded, is_named, mentions
from dormancy.tables.table import Table, filled, melted, tidy
from dormancy.tables.where import as_texts

#: The labels of each column that holds a sample, as {"patch": {"A_2011": "A"}, "year": ...}.
SampleLabels = dict[str, dict[str, str]]

_YEAR = r"(?P<year>(?:1[89]|20)\d\d)"
_PATCH_AND_YEAR = (
    re.compile(rf"(?P<patch>.+?)(?:[-_./ ]+|(?<=\D)){_YEAR}"),
    re.compile(rf"X?{_YEAR}(?:[-_./ ]+|(?=\D))(?P<patch>.+)"),
)
#: The columns that identify a sample: from the name in the species table to that in the samples.
SampleKey = dict[str, str]
# Darwin Core (DwC): terms that mark a table as such, and terms that only identify rows.
_DWC_TERMS = {"eventid", "occurrenceid", "individualcount", "organismquantity", "occurrencestatus"}
_IDENTIFIERS = {"id", "coreid", "gbifid", "occurrenceid", "parenteventid", "fieldnumber"}
_MAX_EVENT_DEPTH = 4


def reshaped(
    grid: Table, visits: Table | None, options: SurveyOptions, notes: Notes
) -> tuple[Table, Table | None, SurveyOptions]:
    """The table under its header, reshaped and joined to the visits so that rows have patches."""
    if options.labels is not None:
        notes.warn(f"labels= (--labels) is only for a bare matrix. {IF_MATRIX.words}")
    grid = _transposed(grid, options, notes)
    expected, row = options.named_columns, options.header_row
    table = with_header(grid, notes, expected=expected, row=row, remedy=IF_MATRIX.words)
    table, options = _in_long_form(table, visits, options, notes)
    for name in options.keys:
        if not (has_role(name) or (visits and visits.find(name))):
            table.column(name, "keys")
    table, visits = _from_darwin_core(_with_genera(table, options, notes), visits, options, notes)
    if visits:
        table, visits = _joined(table, visits, options, notes)
    return table, visits, options


def _transposed(grid: Table, options: SurveyOptions, notes: Notes) -> Table:
    """The grid, transposed if a row of patches and a row of years stand above its species."""
    side = [(name or "").strip() for name in grid.frame.to_series().head(30).to_list()]
    given = set(map(folded, options.patch))
    years = [at for at, n in enumerate(side) if n == options.time or is_named("time", n)]
    if options.layout or not years:
        return grid
    places = [at for at, n in enumerate(side) if folded(n) in given or is_named("place", n)]
    if not places:
        return grid
    lines = grid.lines(0, len(side))
    rows = zip(grid.columns, lines[years[0]], lines[places[0]], strict=True)
    samples = {c: place for c, year, place in list(rows)[1:] if year_of(year) is not None}
    textual = [name for name in side[max(years[0], places[0]) + 1 :] if re.match(r"\D{3}", name)]
    names_values = any(len(place) > 2 and is_named("value", place) for place in samples.values())
    few_places = sum(map(bool, samples.values())) <= max(1, len(grid.columns) // 2)
    if names_values or not textual or few_places:
        return grid
    notes.add(f"{grid.source} has a column per sample, and is turned: its columns count as rows.")
    check_limit(grid.source, grid.height, MAX_COLUMNS, "rows to turn into columns")
    frame = grid.frame.select(columns := [grid.columns[0], *samples])
    frame = frame.transpose(column_names=[str(row + grid.from_frame) for row in grid.rows])
    return Table(f"{grid.source} (turned)", frame, np.array(columns, dtype=int), grid.style)


def _in_long_form(
    table: Table, visits: Table | None, options: SurveyOptions, notes: Notes
) -> tuple[Table, SurveyOptions]:
    """The table in long form, if its rows are species and its columns are samples or patches."""
    if any(map(table.find, options.patch)) or candidates("place", table.columns):
        return table, options
    has_time = candidates("time", table.columns) or table.find(options.time)
    if not (options.layout or visits or has_time):
        table = _with_split_labels(table, options, notes)
    taxon = clues.species_column(table, options)
    labels: SampleLabels = {}
    if options.layout == "time-by-patch":
        free = [c for c in table.columns if c not in (taxon, ROW_NAMES) and not clues.has_role(c)]
        labels = {"patch": {c: c for c in free if holds_values(table.cells(c))}}
    elif not options.layout and not candidates("time", table.columns):
        labels = _listed_samples(table, visits) if visits else {}
        taxon = taxon or (table.columns[0] if labels else None)
        labels = labels or (_patches_and_years(table.columns, options) if taxon else {})
    if not taxon or not (columns := list(next(iter(labels.values()), ()))):
        return table, options
    used = {taxon, *map(table.find, options.named_columns), *candidates("time", table.columns)}
    others = [c for c in table.columns if c not in used and c not in columns]
    if numbers := [c for c in others if c != ROW_NAMES and holds_values(table.cells(c))]:
        notes.warn(f"{table.source}: {listing(numbers)} is not named as a sample, so is not read.")
    unused = [c for c in others if c in numbers or c == ROW_NAMES or clues.has_role(c)]
    notes.add(
        f"{table.source} has a row per species, and a column per sample: {listing(columns, 3)}. "
        "Each filled cell of those counts as a row."
    )
    name = taxon if is_named("species", taxon) or options.species else "species"
    aliases = table.aliases | {folded(taxon): name}
    table = replace(table, frame=table.frame.drop(unused).rename({taxon: name}), aliases=aliases)
    new = {label: list(by_column.values()) for label, by_column in labels.items()}
    table = melted(table, columns, "value", new, filled(table.cells(*columns).text))
    where = options.where | ({name: options.value} if options.value else {})
    return table, options.changed(value=(), where=where, layout=None)


def _with_split_labels(table: Table, options: SurveyOptions, notes: Notes) -> Table:
    """Columns of patches and of years, in place of a first column of labels such as A_2011."""
    labels = table.cells(first := table.columns[0]).distinct[0].to_list()
    has_years = yearly.columns(table) or table.find("eventID")
    parts = {} if has_years else _patches_and_years(labels, options)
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
            forms = set(map(clues.without_digits, known))
            alike = [c for c in table.columns[1:] if clues.without_digits(c) in forms]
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


def _with_genera(table: Table, options: SurveyOptions, notes: Notes) -> Table:
    """Where ``by`` splits the table by species, add the genus if two genera share an epithet."""
    genus, by = next(iter(candidates("genus", table.columns)), None), table.find(options.by)
    if not (genus and by and is_named("species", by)) or by in map(table.find, options.where):
        return table
    named = table.keep(~(table.cells(genus).missing | table.cells(by).missing))
    if clues.distinct(named, genus, by) == clues.distinct(named, by):
        return table
    notes.add(f"Some genera share an epithet, so the species' names start with {quoted(genus)}.")
    names = (table.frame[genus].fill_null("") + " " + table.frame[by]).alias(by)
    return replace(table, frame=table.frame.with_columns(names))


def _joined(
    table: Table, samples: Table, options: SurveyOptions, notes: Notes
) -> tuple[Table, Table]:
    """Copy the samples' patches and years to a table of species that lacks them. Return both."""
    event = table.find("eventID"), samples.find("eventID")
    complete = all(map(table.find, options.named_columns)) and candidates("year", table.columns)
    if complete and (options.patch or candidates("place", table.columns)) and not all(event):
        return table, samples
    key = {event[0]: event[1]} if event[0] and event[1] else _shared_key(table, samples)
    rest = [column for column in table.columns if column not in key or len(key) > 1]
    lacking = [] if options.patch or candidates("patch", rest) else ["patch"]
    if not (options.time or candidates("time", rest) or yearly.columns(table)):
        lacking.append("time")
    named = set(map(samples.find, options.named_columns))
    named |= {"locationID", *(c for c in samples.columns for role in lacking if is_named(role, c))}
    wanted = [column for column in samples.columns if column in named and not table.find(column)]
    if not key and any(is_named("time", c) or c == options.time for c in wanted):
        table, samples, key = _unnamed_key(table, samples, notes)
    if not key or not (wanted or all(event)):
        return table, samples
    if wanted := [column for column in wanted if column not in key.values()]:
        rows = _rows_of(_labels(table, list(key)), samples, list(key.values()))
        wrong = rows.is_null().to_numpy()
        problem = f"is not an event or a sample of {samples.source}, or only groups others."
        table.cells(list(key)[-1]).refuse(wrong, problem, "Correct it, or add it there.")
        notes.add(f"{listing(wanted)}: from {samples.source}, matched by {listing(key)}.")
        brought = [samples.frame[column].gather(rows) for column in wanted]
        table = replace(table, frame=table.frame.with_columns(brought))
    if len(key) > 1:  # keep a compound key: its columns, such as the plot, have other uses
        return table, samples
    return _without(table, list(key), options), _without(samples, list(key.values()), options)


def _shared_key(table: Table, samples: Table) -> SampleKey:
    """A column of both tables that tells the samples apart, or else all such columns together."""
    skipped = [ROW_NAMES, *candidates("time", samples.columns)]
    shared = {name: c for c in samples.columns if c not in skipped and (name := table.find(c))}
    shared = {name: c for name, c in shared.items() if filled(samples.frame[c]).all()}
    keys = [*({name: c} for name, c in shared.items()), shared] if shared else []
    counts = [len(samples.frame.select(key.values()).unique()) for key in keys]
    # Accept a key with some duplicates: they are probably typing errors, which the join reports.
    return keys[counts.index(max(counts))] if 2 * max(counts, default=0) > samples.height else {}


def _unnamed_key(table: Table, samples: Table, notes: Notes) -> tuple[Table, Table, SampleKey]:
    """For tables with no header in common, find the samples' column that holds the row labels.

    Tables of one length with no labels, as R's package vegan keeps them, are matched row by row.
    """
    if any(table.find(column) for column in samples.columns if column != ROW_NAMES):
        return table, samples, {}
    labels = _labels(table, [first := table.find(ROW_NAMES) or table.columns[0]])
    ids = {c: _labels(samples, [c]) for c in samples.columns if not is_named("time", c)}
    fits = [c for c in ids if ids[c].is_unique().all() and labels.is_in(ids[c].implode()).all()]
    if len(fits) == 1 and (labels.is_unique().all() or 2 * labels.n_unique() > samples.height):
        how, key = f"{listing([first])} and {listing(fits)}", {first: fits[0]}
    elif not fits and table.height == samples.height and first != ROW_NAMES:
        order = pl.int_range(table.height).cast(pl.String).alias(ROW_NAMES)
        table, samples = (replace(t, frame=t.frame.with_columns(order)) for t in (table, samples))
        how, key = "the order of their rows", {ROW_NAMES: ROW_NAMES}
    else:
        return table, samples, {}
    notes.warn(
        f"{table.source} and {samples.source} are matched by {how}. To be sure of the match, "
        "give both a column of samples with one name."
    )
    return table, samples, key


def _labels(table: Table, columns: Sequence[str]) -> pl.Series:
    parts = pl.DataFrame([tidy(table.frame[table.column(c, "keys")], table.style) for c in columns])
    whole = pl.all().str.replace(r"^(\d+)\.0$", "${1}")  # as pandas writes a column with gaps
    return parts.select(pl.concat_str(whole, separator="\t")).to_series()


def _rows_of(wanted: pl.Series, samples: Table, key: Sequence[str]) -> pl.Series:
    """The row of each wanted sample, or null."""
    names = _labels(samples, key)
    repeats = ~names.is_first_distinct().to_numpy()
    samples.cells(key[-1]).refuse(repeats, "is listed twice.", "Give each sample one row.")
    rows = pl.int_range(len(names), eager=True)
    return wanted.replace_strict(names, rows, default=None, return_dtype=pl.Int64)


def _without(table: Table, columns: Sequence[str], options: SurveyOptions) -> Table:
    """The table less these columns, unless an option names them."""
    named = set(map(table.find, options.named_columns))
    return replace(table, frame=table.frame.drop(set(columns) - named))


def _from_darwin_core(
    table: Table, events: Table | None, options: SurveyOptions, notes: Notes
) -> tuple[Table, Table | None]:
    """Tidy tables in the Darwin Core standard for biodiversity data. Others are left unchanged."""
    # One term may occur by chance, as in a table of plots that also has an "eventID".
    names, others = ({c.lower() for c in t.columns} if t else set() for t in (table, events))
    terms = (names | others) & {*_DWC_TERMS, "locationid", "eventdate", "scientificname"}
    if not names & _DWC_TERMS or len(terms) < 2:
        return table, events
    if events and events.find("eventID") and table.find("eventID"):
        events = _without_identifiers(_without_parents(events, notes), options)
    return _with_absences(_without_identifiers(table, options), notes), events


def _without_identifiers(table: Table, options: SurveyOptions) -> Table:
    """The table without its row identifiers and its empty columns."""
    unused = [c.name for c in table.frame if c.name.lower() in _IDENTIFIERS or not filled(c).any()]
    if "id" in unused and "id" in candidates("patch", table.columns):
        ids, event = table.frame["id"], table.find("eventID")
        if ids.is_duplicated().any() and not (event and ids.equals(table.frame[event])):
            unused.remove("id")  # it labels the patches
    return _without(table, unused, options)


def _with_absences(table: Table, notes: Notes) -> Table:
    """Fill in 0 for the records that are marked as absent and give no quantity."""
    amounts = [c for name in ("individualCount", "organismQuantity") if (c := table.find(name))]
    if not amounts or not table.find("occurrenceStatus"):
        return table
    absent = _labels(table, ["occurrenceStatus"]).str.contains("(?i)^(absent|notdetected)$")
    for column in amounts:
        if (zero := absent & (_labels(table, [column]) == "")).any():
            notes.add(f"Read as zero: {counted(int(zero.sum()), 'record')} marked as absent.")
            amount = table.frame[column].set(zero, "0")
            table = replace(table, frame=table.frame.with_columns(amount))
    return table


def _without_parents(events: Table, notes: Notes) -> Table:
    """Drop parent events, which are not visits. Their children inherit missing places and dates."""
    if not events.find("parentEventID"):
        return events
    parents = _rows_of(_labels(events, ["parentEventID"]), events, as_texts(events.find("eventID")))
    frame = events.frame
    for column in events.frame:
        if any(is_named(role, column.name) for role in ("patch", "time", "longitude", "latitude")):
            for _ in range(_MAX_EVENT_DEPTH):
                column = column.zip_with(pl.Series(filled(column)), column.gather(parents))
            frame = frame.with_columns(column)
    grouping = np.isin(np.arange(events.height), parents.drop_nulls())
    if grouping.any():
        count = counted(int(grouping.sum()), "parent event")
        notes.add(f"{events.source}: only events within others are visits, not the {count}.")
    return replace(events, frame=frame).keep(~grouping)

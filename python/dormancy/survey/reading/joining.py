"""Joining a table of species to its table of samples, such as Darwin Core occurrences to events."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from dormancy.errors import listing
from dormancy.survey.reading import yearly
from dormancy.survey.reading.options import SurveyOptions
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.messages import Notes, counted
from dormancy.tables.names import candidates, is_named
from dormancy.tables.table import Table, filled, tidy
from dormancy.tables.where import several

#: The columns that identify a sample: each one's name among the species, and among the samples.
SampleKey = dict[str, str]
_DWC_TERMS = {"eventid", "occurrenceid", "individualcount", "organismquantity", "occurrencestatus"}
_IDENTIFIERS = {"id", "coreid", "gbifid", "occurrenceid", "parenteventid", "fieldnumber"}
_DEEPEST_PARENT = 4


def joined(
    table: Table, samples: Table, options: SurveyOptions, notes: Notes
) -> tuple[Table, Table]:
    """Both tables, with each sample's patch and year copied to the table of species if it lacks
    them. A key of a single column is then dropped from both."""
    event = table.find("eventID"), samples.find("eventID")
    complete = all(map(table.find, options.named_columns)) and candidates("year", table.columns)
    if complete and (options.patch or candidates("place", table.columns)) and not all(event):
        return table, samples
    key = {event[0]: event[1]} if event[0] and event[1] else _shared_key(table, samples)
    own = [column for column in table.columns if column not in key or len(key) > 1]
    lacking = [] if options.patch or candidates("patch", own) else ["patch"]
    if not (options.time or candidates("time", own) or yearly.columns(table)):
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
    shared = {own: c for c in samples.columns if c not in skipped and (own := table.find(c))}
    shared = {own: c for own, c in shared.items() if filled(samples.frame[c]).all()}
    keys = [*({own: c} for own, c in shared.items()), shared] if shared else []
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
    own = {c: _labels(samples, [c]) for c in samples.columns if not is_named("time", c)}
    held = [c for c in own if own[c].is_unique().all() and labels.is_in(own[c].implode()).all()]
    if len(held) == 1 and (labels.is_unique().all() or 2 * labels.n_unique() > samples.height):
        how, key = f"{listing([first])} and {listing(held)}", {first: held[0]}
    elif not held and table.height == samples.height and first != ROW_NAMES:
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


def from_darwin_core(
    table: Table, events: Table | None, options: SurveyOptions, notes: Notes
) -> tuple[Table, Table | None]:
    """Tidy tables in the Darwin Core standard for biodiversity data. Others are left unchanged."""
    # One term may be chance, as in a table of plots that also has an "eventID".
    own, theirs = ({c.lower() for c in one.columns} if one else set() for one in (table, events))
    terms = (own | theirs) & {*_DWC_TERMS, "locationid", "eventdate", "scientificname"}
    if not own & _DWC_TERMS or len(terms) < 2:
        return table, events
    if events and events.find("eventID") and table.find("eventID"):
        events = _without_identifiers(_innermost(events, notes), options)
    return _with_absences(_without_identifiers(table, options), notes), events


def _without_identifiers(table: Table, options: SurveyOptions) -> Table:
    """The table without its row identifiers and its empty columns."""
    idle = [c.name for c in table.frame if c.name.lower() in _IDENTIFIERS or not filled(c).any()]
    if "id" in idle and "id" in candidates("patch", table.columns):
        own, event = table.frame["id"], table.find("eventID")
        if own.is_duplicated().any() and not (event and own.equals(table.frame[event])):
            idle.remove("id")  # it labels the patches
    return _without(table, idle, options)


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


def _innermost(events: Table, notes: Notes) -> Table:
    """Drop parent events, which are not visits. Their children inherit missing places and dates."""
    if not events.find("parentEventID"):
        return events
    parents = _rows_of(_labels(events, ["parentEventID"]), events, several(events.find("eventID")))
    frame = events.frame
    for column in events.frame:
        if any(is_named(role, column.name) for role in ("patch", "time", "longitude", "latitude")):
            for _ in range(_DEEPEST_PARENT):
                column = column.zip_with(pl.Series(filled(column)), column.gather(parents))
            frame = frame.with_columns(column)
    grouping = np.isin(np.arange(events.height), parents.drop_nulls())
    if grouping.any():
        count = counted(int(grouping.sum()), "parent event")
        notes.add(f"{events.source}: only events within others are visits, not the {count}.")
    return replace(events, frame=frame).keep(~grouping)

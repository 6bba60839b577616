"""Darwin Core's tables of occurrences and of events, made into a survey and its visits."""

from dataclasses import replace

import numpy as np
import polars as pl

from dormancy.errors import DataError, listing
from dormancy.survey.reading.options import SurveyOptions
from dormancy.tables.names import candidates, is_named
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.questions import likely
from dormancy.tables.table import Table, filled, tidy

_SIGNS = {"eventid", "occurrenceid", "individualcount", "organismquantity", "occurrencestatus"}
_IDENTIFIERS = {"id", "coreid", "gbifid", "occurrenceid", "parenteventid", "fieldnumber"}
_DEEPEST_PARENT = 4


def from_darwin_core(
    table: Table, events: Table | None, options: SurveyOptions, notes: Notes
) -> tuple[Table, Table | None, SurveyOptions]:
    """The tables and options to go on with. Those of another kind come back as they are."""
    if not _SIGNS & {column.lower() for column in table.columns} or not _uses_terms(table, events):
        return table, events, options
    table = _with_absences(_plain(table, options), notes)
    if events and events.find("eventID") and table.find("eventID"):
        events = _plain(_leaves(events, notes), options)
        table = _with_events(table, events, options, notes)
        events = _without(events, [events.column("eventID", "surveyed")], options)
    location = table.find("locationID")
    others = [c for c in candidates("patch", table.columns) if c not in (location, "locality")]
    if location and not others and not options.patch:
        options = options.changed(patch=(location,))
    _refuse_mixed_units(table, options)
    return table, events, options


def _uses_terms(table: Table, events: Table | None) -> bool:
    """One term may be chance, as in a table of plots that also has an "eventID"."""
    terms = _SIGNS | {"locationid", "eventdate", "scientificname"}
    return len(terms & {c.lower() for one in (table, events) if one for c in one.columns}) > 1


def _without(table: Table, columns: list[str], options: SurveyOptions) -> Table:
    named = set(map(table.find, options.named_columns))
    kept = [column for column in table.frame if column.name in named or column.name not in columns]
    return replace(table, frame=pl.DataFrame(kept))


def _plain(table: Table, options: SurveyOptions) -> Table:
    """Less the identifiers of rows, and the many terms that a publisher leaves empty."""
    idle = [c.name for c in table.frame if c.name.lower() in _IDENTIFIERS or not filled(c).any()]
    if "id" in idle and "id" in candidates("patch", table.columns):
        own, event = table.frame["id"], table.find("eventID")
        if own.is_duplicated().any() and not (event and own.equals(table.frame[event])):
            idle.remove("id")  # it labels the patches
    return _without(table, idle, options)


def _text(table: Table, name: str) -> pl.Series:
    return tidy(table.frame[table.column(name, "surveyed")], table.style)


def _with_absences(table: Table, notes: Notes) -> Table:
    """A record of absence often gives no quantity."""
    amounts = [c for name in ("individualCount", "organismQuantity") if (c := table.find(name))]
    if not amounts or not table.find("occurrenceStatus"):
        return table
    absent = _text(table, "occurrenceStatus").str.to_lowercase().is_in(["absent", "notdetected"])
    for column in amounts:
        if (zero := absent & (_text(table, column) == "")).any():
            notes.add(f"Read as zero: {counted(int(zero.sum()), 'record')} marked as absent.")
            table = replace(
                table, frame=table.frame.with_columns(table.frame[column].set(zero, "0"))
            )
    return table


def _rows_of(wanted: pl.Series, events: Table) -> pl.Series:
    """The row of each wanted event, or null."""
    names = _text(events, "eventID")
    events.cells(events.column("eventID", "surveyed")).refuse(
        ~names.is_first_distinct().to_numpy(), "is listed twice.", "Give each event one row."
    )
    rows = pl.int_range(len(names), eager=True)
    return wanted.replace_strict(names, rows, default=None, return_dtype=pl.Int64)


def _leaves(events: Table, notes: Notes) -> Table:
    """An event that groups others is no visit itself, and lends them its place and date."""
    if not events.find("parentEventID"):
        return events
    parents = _rows_of(_text(events, "parentEventID"), events)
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


def _with_events(table: Table, events: Table, options: SurveyOptions, notes: Notes) -> Table:
    """The occurrences, with the place and date that only their events give."""
    named = set(map(events.find, [*options.patch, *options.where, options.time or ""]))
    lacking = [role for role in ("patch", "time") if not candidates(role, table.columns)]
    wanted = [
        column
        for column in events.columns
        if column in named
        or column == events.find("locationID")
        or any(is_named(role, column) for role in lacking)
    ]
    key = table.column("eventID", "surveyed")
    if wanted := [column for column in wanted if not table.find(column)]:
        rows = _rows_of(_text(table, key), events)
        table.cells(key).refuse(
            rows.is_null().to_numpy(),
            f"is not an event of {events.source}, or only groups others.",
            "Correct it, or add it there.",
        )
        notes.add(f"{listing(wanted)}: from {events.source}, matched by {quoted(key)}.")
        brought = [events.frame[column].gather(rows) for column in wanted]
        table = replace(table, frame=table.frame.with_columns(brought))
    return _without(table, [key], options)


def _refuse_mixed_units(table: Table, options: SurveyOptions) -> None:
    """Cover and counts in one column are not on one scale."""
    column, quantity = table.find("organismQuantityType"), table.find("organismQuantity")
    used = [table.find(name) for name in options.value] or candidates("value", table.columns)
    if not column or used != [quantity] or column in map(table.find, options.where):
        return
    units = _text(table, column).str.to_lowercase().filter(filled(table.frame[column]))
    if units.n_unique() > 1:
        raise DataError(
            f"{table.source}: column {quoted(column)} mixes {listing(units.unique().sort())}.",
            likely("Choose one with where= (--where).", where={column: units.mode().sort()[0]}),
        )

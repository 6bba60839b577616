"""Darwin Core's tables of occurrences and of events, as plain tables of species and of samples."""

from dataclasses import replace

import numpy as np
import polars as pl

from dormancy.survey.reading.joining import rows_of, without
from dormancy.survey.reading.options import SurveyOptions
from dormancy.tables.names import candidates, is_named
from dormancy.tables.notes import Notes, counted
from dormancy.tables.table import Table, filled, tidy

_SIGNS = {"eventid", "occurrenceid", "individualcount", "organismquantity", "occurrencestatus"}
_IDENTIFIERS = {"id", "coreid", "gbifid", "occurrenceid", "parenteventid", "fieldnumber"}
_DEEPEST_PARENT = 4


def from_darwin_core(
    table: Table, events: Table | None, options: SurveyOptions, notes: Notes
) -> tuple[Table, Table | None]:
    """The tables to go on with. Those of another kind come back as they are."""
    if not _SIGNS & {column.lower() for column in table.columns} or not _uses_terms(table, events):
        return table, events
    if events and events.find("eventID") and table.find("eventID"):
        events = _plain(_innermost(events, notes), options)
    return _with_absences(_plain(table, options), notes), events


def _uses_terms(table: Table, events: Table | None) -> bool:
    """One term may be chance, as in a table of plots that also has an "eventID"."""
    terms = _SIGNS | {"locationid", "eventdate", "scientificname"}
    return len(terms & {c.lower() for one in (table, events) if one for c in one.columns}) > 1


def _plain(table: Table, options: SurveyOptions) -> Table:
    """Less the identifiers of rows, and the many terms that a publisher leaves empty."""
    idle = [c.name for c in table.frame if c.name.lower() in _IDENTIFIERS or not filled(c).any()]
    if "id" in idle and "id" in candidates("patch", table.columns):
        own, event = table.frame["id"], table.find("eventID")
        if own.is_duplicated().any() and not (event and own.equals(table.frame[event])):
            idle.remove("id")  # it labels the patches
    return without(table, idle, options)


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


def _innermost(events: Table, notes: Notes) -> Table:
    """An event that groups others is no visit itself, and lends them its place and date."""
    if not events.find("parentEventID"):
        return events
    parents = rows_of(
        _text(events, "parentEventID"), events, [events.column("eventID", "surveyed")]
    )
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

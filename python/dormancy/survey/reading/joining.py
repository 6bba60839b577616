"""Joining a table of species to its table of samples, which gives their patches and years."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from dormancy.errors import listing
from dormancy.survey.reading import yearly
from dormancy.survey.reading.options import SurveyOptions
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.names import candidates, is_named
from dormancy.tables.notes import Notes
from dormancy.tables.table import Table, filled, tidy

#: The columns that identify a sample: each one's name among the species, and among the samples.
SampleKey = dict[str, str]


def joined(
    table: Table, samples: Table, options: SurveyOptions, notes: Notes
) -> tuple[Table, Table]:
    """The species with the patches and years of their samples, and both tables less the key."""
    event = table.find("eventID"), samples.find("eventID")
    key = {event[0]: event[1]} if event[0] and event[1] else _shared_key(table, samples)
    own = [column for column in table.columns if column not in key or len(key) > 1]
    lacking = [] if options.patch or candidates("patch", own) else ["patch"]
    if not (options.time or candidates("time", own) or yearly.columns(table)):
        lacking.append("time")
    named = set(map(samples.find, options.named_columns))
    wanted = [
        column
        for column in samples.columns
        if column in named or column == "locationID" or any(is_named(r, column) for r in lacking)
        if not table.find(column)
    ]
    if not key and any(is_named("time", c) or c == options.time for c in wanted):
        table, samples, key = _unnamed_key(table, samples, notes)
    if not key or not (wanted or all(event)):
        return table, samples
    if wanted := [column for column in wanted if column not in key.values()]:
        rows = rows_of(_labels(table, list(key)), samples, list(key.values()))
        table.cells(list(key)[-1]).refuse(
            rows.is_null().to_numpy(),
            f"is not an event or a sample of {samples.source}, or only groups others.",
            "Correct it, or add it there.",
        )
        notes.add(f"{listing(wanted)}: from {samples.source}, matched by {listing(key)}.")
        brought = [samples.frame[column].gather(rows) for column in wanted]
        table = replace(table, frame=table.frame.with_columns(brought))
    if len(key) > 1:  # its parts, such as the plot, are of use in themselves
        return table, samples
    return without(table, list(key), options), without(samples, list(key.values()), options)


def _shared_key(table: Table, samples: Table) -> SampleKey:
    """A column of both tables that tells the samples apart, or else all such columns together."""
    skipped = [ROW_NAMES, *candidates("time", samples.columns)]
    shared = {own: c for c in samples.columns if c not in skipped and (own := table.find(c))}
    shared = {own: c for own, c in shared.items() if filled(samples.frame[c]).all()}
    keys = [*({own: c} for own, c in shared.items()), shared] if shared else []
    counts = [len(samples.frame.select(key.values()).unique()) for key in keys]
    # A few repeats are slips, which the join then names.
    return keys[counts.index(max(counts))] if 2 * max(counts, default=0) > samples.height else {}


def _unnamed_key(table: Table, samples: Table, notes: Notes) -> tuple[Table, Table, SampleKey]:
    """With no name in common: the column of the samples that has the labels of the table's rows.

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
    notes.doubt(
        f"{table.source} and {samples.source} are matched by {how}. To be sure of the match, "
        "give both a column of samples with one name."
    )
    return table, samples, key


def _labels(table: Table, columns: Sequence[str]) -> pl.Series:
    parts = pl.DataFrame([tidy(table.frame[column], table.style) for column in columns])
    return parts.select(pl.concat_str(pl.all(), separator="\t")).to_series()


def rows_of(wanted: pl.Series, samples: Table, key: Sequence[str]) -> pl.Series:
    """The row of each wanted sample, or null."""
    names = _labels(samples, key)
    samples.cells(key[-1]).refuse(
        ~names.is_first_distinct().to_numpy(), "is listed twice.", "Give each sample one row."
    )
    rows = pl.int_range(len(names), eager=True)
    return wanted.replace_strict(names, rows, default=None, return_dtype=pl.Int64)


def without(table: Table, columns: Sequence[str], options: SurveyOptions) -> Table:
    """The table less these columns, unless an option names them."""
    named = set(map(table.find, options.named_columns))
    return replace(table, frame=table.frame.drop(set(columns) - named))

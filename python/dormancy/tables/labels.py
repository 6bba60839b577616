"""Parsing patch labels, which stay as typed, and factor levels, which ignore case and spaces."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from dormancy.arrays import Integers
from dormancy.errors import DataError, Remedy, listing
from dormancy.tables.messages import Notes, counted, plural, quoted
from dormancy.tables.names import folded
from dormancy.tables.table import Cells, Table, is_missing

JOINER = "_"


@dataclass(frozen=True, eq=False)
class Labels:
    """Sorted distinct ``names``, and ``codes``: each cell's index in them, or -1 if missing."""

    names: list[str]
    codes: Integers

    @classmethod
    def natsorted(cls, labels: Iterable[str], codes: Integers | slice = slice(None)) -> "Labels":
        """Labels for ``labels[codes]``, with names in natural order: P2 before P10."""
        names = (text := pl.Series(values=labels, dtype=pl.String)).unique()
        key = names.cast(pl.UInt64, strict=False)
        if key.has_nulls() or names.str.starts_with("+").any():  # pad each number to 20 digits
            key = names.str.to_lowercase().str.replace_all(r"([0-9]+)", "0" * 20 + "${1}")
            key = key.str.replace_all(r"0*([0-9]{20,})", "${1}")
        order = pl.DataFrame({"key": key, "name": names}).sort("key", "name")["name"]
        position = text.cast(pl.Enum(order)).to_physical().to_numpy().astype(np.int32)
        return cls(order.to_list(), position[codes])

    @classmethod
    def one_each(cls, names: Sequence[str]) -> "Labels":
        """One cell for each name, in the order given."""
        return cls(list(names), np.arange(len(names)))


def parse_patches(table: Table, columns: Sequence[str], noun: str = "patch") -> Labels:
    """The patch, or other ``noun``, of each row. Parts from several columns are joined by "_"."""
    parts = [_as_typed(table.cells(column), noun) for column in columns]
    patches = parts[0]
    for part in parts[1:]:
        pairs = patches.codes.astype(np.int64) * len(part.names) + part.codes
        used = pl.Series(pairs).unique().sort().to_numpy()
        first, second = np.divmod(used, len(part.names))
        names = pl.Series(patches.names)[first] + JOINER + pl.Series(part.names)[second]
        if names.is_duplicated().any():
            twice = quoted(names.filter(names.is_duplicated())[0])
            cause = f"the columns {listing(columns)} give two {plural(noun)} the same label"
            raise table.error(f"{cause}, {twice}.", "Rename one of them.")
        patches = Labels.natsorted(names, np.searchsorted(used, pairs))
    return patches


def _as_typed(cells: Cells, noun: str) -> Labels:
    text, codes = cells.distinct
    if (empty := (text == "").to_numpy()).any():
        cells.refuse(empty[codes], f"names no {noun}.", f"Give every row its {noun}.")
    return Labels.natsorted(text, codes)


def warn_of_lookalikes(labels: list[str], table: Table, notes: Notes, noun: str = "patch") -> None:
    """Warn of labels that differ only in case or spacing, or that look like totals or blanks."""
    names = pl.Series(labels, dtype=pl.String)
    keys = names.str.to_lowercase().str.replace_all(r"\s+", "").str.replace(r"^(\d+)\.0$", "${1}")
    if (alike := keys.is_duplicated()).any():
        notes.warn(
            f"{table.source}: the labels {listing(names.filter(alike))} differ only in spelling, "
            f"and are kept as separate {plural(noun)}. Spell them alike if they are the same."
        )
    totals = keys.is_in(["total", "totals", "totaux"]).to_numpy()
    if (suspect := is_missing(names, table.style) | totals).any():
        notes.warn(
            f"{table.source}: {listing(names.filter(suspect))} is read as the label of a {noun}. "
            "If it is not one, remove its rows."
        )


def parse_levels(cells: Cells, notes: Notes) -> Labels:
    """The levels of a factor, each under its commonest spelling."""
    text, codes = cells.distinct
    spaced = text.str.replace_all(r"\s+", " ")
    counts, missing = np.bincount(codes, minlength=len(text)), is_missing(text, cells.table.style)
    spellings = pl.DataFrame({"text": spaced, "count": counts, "missing": missing})
    spelling = pl.col("text")
    commonest = spelling.sort_by("count", "text").last().over(spelling.str.to_lowercase())
    spellings = spellings.with_columns(pl.col("count").sum().over("text"))
    spellings = spellings.with_columns(level=pl.when(~pl.col("missing")).then(commonest))
    merged = spellings.filter(spelling != pl.col("level")).sort("text")
    if merged.height:
        notes.add(
            f"Letter case is ignored in column {quoted(cells.columns[0])}: "
            f"{quoted(merged['text'][0])} is {quoted(merged['level'][0])}."
        )
    levels = spellings["level"].drop_nulls().unique().sort()
    if declared := cells.table.factors.get(cells.columns[0]):
        rank = {folded(level): at for at, level in reversed(list(enumerate(declared)))}
        ordered = sorted(levels, key=lambda level: rank.get(folded(level), len(declared)))
        levels = pl.Series(ordered, dtype=pl.String)
    position = spellings["level"].cast(pl.Enum(levels)).to_physical().cast(pl.Int32).fill_null(-1)
    return Labels(levels.to_list(), position.to_numpy()[codes])


@dataclass(frozen=True, eq=False)
class Match:
    """The pairing of a second table's rows with the labels ``wanted``, such as a survey's patches.

    ``rows`` has the position of each row's label among those wanted, or -1. ``lacking`` are the
    wanted labels that no row has, and ``spare`` the rows' other labels.
    """

    wanted: Labels
    rows: Integers
    lacking: list[str]
    spare: list[str]

    @classmethod
    def of(cls, wanted: Labels, given: Labels) -> "Match":
        found, places = matched(wanted.names, given.names), np.full(len(given.names), -1)
        places[found[found >= 0]] = np.flatnonzero(found >= 0)
        lacking = [name for name, at in zip(wanted.names, found, strict=True) if at < 0]
        spare = [name for name, at in zip(given.names, places, strict=True) if at < 0]
        return cls(wanted, places[given.codes], lacking, spare)

    @property
    def unmatched(self) -> str:
        """A sentence for a message, on the labels that were not wanted. Empty if none."""
        return f" Its labels {listing(self.spare)} match no patch." if self.spare else ""

    def require_all(self, source: str, *remedies: Remedy) -> "Match":
        """Return this match, or raise an error if any wanted label has no row."""
        if self.lacking:
            cause = f"{source} lacks {counted(len(self.lacking), 'patch')} of the survey"
            remedy = "Add them, or spell the labels alike in both."
            raise DataError(f"{cause}: {listing(self.lacking)}.{self.unmatched}", remedy, *remedies)
        return self


def matched(wanted: Sequence[str], given: Sequence[str]) -> Integers:
    """The position in ``given`` of each wanted label, or -1.

    Labels left over on both sides may differ by what a spreadsheet or R does to them: letter
    case, leading zeros, or an X in front.

    >>> matched(["01", "b", "1.10"], ["B", "1.1", "X1"]).tolist()
    [2, 0, -1]
    """
    index = {label: at for at, label in enumerate(given)}
    positions = np.array([index.pop(label, -1) for label in wanted], dtype=np.int64)
    if not index or (positions >= 0).all():
        return positions
    spare, unfound = defaultdict(list), defaultdict(list)
    for label, at in index.items():
        spare[_loose_key(label)].append(at)
    for at in np.flatnonzero(positions < 0).tolist():
        unfound[_loose_key(wanted[at])].append(at)
    for key, places in unfound.items():
        if len(places) == len(spare[key]) == 1:
            positions[places[0]] = spare[key][0]
    return positions


def _loose_key(label: str) -> str:
    return re.sub(r"^x?0*(?=\d)", "", folded(label)).replace(" ", ".").replace("-", ".")

"""Matching a further table's rows to a survey's patches, or to groups of them such as sites."""

from dataclasses import dataclass

import polars as pl

from dormancy.arrays import Integers
from dormancy.survey.reading.lattice import Lattice
from dormancy.survey.reading.options import SurveyOptions
from dormancy.survey.reading.records import Records
from dormancy.survey.reading.visits import Visits
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.labels import JOINER, Labels, Match, parse_patches
from dormancy.tables.names import is_named
from dormancy.tables.notes import Notes
from dormancy.tables.table import Table, tidy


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
        """What a column of the survey says of each patch, if it says one thing. "" if nothing."""
        for records, patches in self.sources() if name != ROW_NAMES else ():
            if column := records.table.find(name):
                pairs = pl.DataFrame(
                    {"patch": patches, "text": records.table.frame[column]}
                ).unique()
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

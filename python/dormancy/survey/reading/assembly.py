"""From a source and its options to one survey per species."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from dormancy import limits
from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError, listing
from dormancy.survey.data.survey import Survey
from dormancy.survey.reading.attachments import Attacher
from dormancy.survey.reading.covariates import gather
from dormancy.survey.reading.darwin_core import from_darwin_core
from dormancy.survey.reading.filling import Filler
from dormancy.survey.reading.lattice import lay_out
from dormancy.survey.reading.layouts import table_records
from dormancy.survey.reading.matrix_layout import matrix_records
from dormancy.survey.reading.options import Options
from dormancy.survey.reading.positions import read_space
from dormancy.survey.reading.records import Records
from dormancy.survey.reading.species import unknown_choices, with_species_found
from dormancy.survey.reading.values import classes_of, parse_values
from dormancy.survey.reading.visits import Visits, own_visits, read_visits
from dormancy.tables.headers import with_header
from dormancy.tables.labels import Labels, doubt_lookalikes, parse_patches
from dormancy.tables.names import is_named
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.table import Table, filled
from dormancy.tables.where import described

_IF_MATRIX = (
    'If the file is a bare matrix, give layout="patch-by-time" or "time-by-patch" (--layout).'
)


@dataclass
class Reading:
    """The surveys by the value of ``by``, or the only one under "", and those that failed.

    ``bearable`` is the share of the surveys that may fail without stopping the others.
    """

    bearable: float
    notes: Notes = field(default_factory=Notes)
    surveys: dict[str, Survey] = field(default_factory=dict)
    faults: dict[str, DataError] = field(default_factory=dict)

    @contextmanager
    def apart(self, name: str) -> Iterator[None]:
        try:
            yield
        except DataError as error:
            if not self.bearable:
                raise
            self.faults[name] = error


def assemble(source: Any, options: Options, bearable: float = 0.0) -> Reading:
    reading = Reading(bearable)
    notes, visits = reading.notes, None
    table = options.grid(source, "The table", notes, options.sheet)
    if options.surveyed is not None:
        grid = options.load(options.surveyed, "The table of visits", notes)
        visits = with_header(grid, notes, expected=options.named_columns)
    if options.layout in ("patch-by-time", "time-by-patch"):
        records = matrix_records(table, options, notes)
    else:
        if options.labels is not None:
            notes.doubt(f"labels= (--labels) is only for a bare matrix, so omit it. {_IF_MATRIX}")
        table = with_header(
            table,
            notes,
            expected=options.named_columns,
            row=options.header_row,
            if_no_header=_IF_MATRIX,
        )
        table, visits, options = from_darwin_core(table, visits, options, notes)
        options = with_species_found(table, options, notes)
        opening = notes.branch()
        records = table_records(table, options, notes)
    if records.guessed:  # a column that fails may be no species at all
        reading.bearable = max(bearable, 0.5)
    if records.species is not None and _are_separate(records, records.species, visits, options):
        if (records.species.codes < 0).any():
            cells = records.table.cells(records.table.column(options.by, "by"))
            cells.refuse(records.species.codes[: len(cells.text)] < 0, "names no survey. Fill it.")
        for name in records.species.names:
            where = options.where | {str(options.by): (name,)}
            part, own = replace(options, by=None, where=where), Reading(0.0, opening.branch())
            with reading.apart(name):
                _add_surveys(own, table, table_records(table, part, own.notes), visits, part)
                reading.surveys[name] = own.surveys[""]
    else:
        _add_surveys(reading, table, records, visits, options)
    failed, read = len(reading.faults), len(reading.surveys)
    if failed and (not read or failed > reading.bearable * (failed + read)):
        raise next(iter(reading.faults.values()))
    if visits is None and options.absent == "zero":
        _doubt_lost_patches(table, records, options, notes)
    if options.by is None:
        _check_usable(reading.surveys[""], f"{table.source}{_naming(options, None)}")
    return reading


def _are_separate(records: Records, groups: Labels, visits: Table | None, options: Options) -> bool:
    """Whether ``by`` names sites or seasons, each with its own visits, rather than species."""
    by = str(options.by)
    if is_named("species", by) or not records.table.find(by):
        return False
    if (visits and visits.find(by)) or any(is_named(role, by) for role in ("patch", "season")):
        return True
    group_of = np.zeros(len(records.patches.names), dtype=np.int64)
    group_of[records.patches.codes] = groups.codes
    return bool((group_of[records.patches.codes] == groups.codes).all())


def _add_surveys(
    reading: Reading, table: Table, records: Records, visit_table: Table | None, options: Options
) -> None:
    notes = reading.notes
    visits: Visits | None
    if visit_table:
        visits = read_visits(visit_table, records, options, notes)
    else:
        records, visits = own_visits(records, notes)
    lattice = lay_out(records, visits, notes)
    groups = _groups(records)
    what = "patch-years over all its species"
    limits.check_limit(table.source, lattice.size * len(groups), limits.MAX_COMMUNITY_CELLS, what)
    doubt_lookalikes(lattice.patches, table, notes)
    parsed = parse_values(records, options.rule, notes)
    if records.species is None:
        parsed.check(groups[""])
    _doubt_nameless(records, parsed.values, notes)
    filler = Filler(records, parsed.values, lattice, parsed.rule, options)
    attributes = gather(records, visits, lattice, notes)
    attacher = Attacher(records, visits, lattice, options, notes)
    attributes.shared.update(attacher.covariates([*attributes.shared, *attributes.specific]))
    space = read_space(
        records, visits, lattice, options, partial(_all_patches, table, records), notes
    )
    for name, own in groups.items():
        with reading.apart(name):
            parsed.check(own)
            species, account = _naming(options, name or None), notes.branch()
            subject = table.source + species
            grid = filler.fill(own, species, account)
            classes, size, scale = classes_of(grid, parsed.rule, records.measure, subject, account)
            account.add(f"Rule for classes: {scale.description}.")
            _note_gaps(classes, lattice.times, subject, options, account)
            covariates = attributes.of(own, subject, account)
            reading.surveys[name] = Survey(
                classes,
                size,
                lattice.patches,
                lattice.times,
                covariates,
                space,
                scale,
                tuple(account.lines),
            )


def _groups(records: Records) -> dict[str, Integers | None]:
    """The records of each species; None stands for all of them."""
    chosen = records.chosen
    if records.species is None:
        return {"": None if chosen is None else np.flatnonzero(chosen)}
    names, codes = records.species.names, records.species.codes
    unnamed = codes < 0
    kept = np.flatnonzero(~unnamed if chosen is None else chosen & ~unnamed)
    if not kept.size:
        raise DataError(f"{records.table.source}: no row has a name in the column of by= (--by).")
    order = kept[np.argsort(codes[kept], kind="stable")]
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return {names[codes[part[0]]]: part for part in parts}


def _all_patches(table: Table, records: Records) -> Sequence[str]:
    """The patches of the file, before ``where=``."""
    columns = records.patch_columns
    if not columns:
        return records.patches.names
    return parse_patches(table.keep(filled(table.frame[columns[0]])), columns).names


def _doubt_lost_patches(table: Table, records: Records, options: Options, notes: Notes) -> None:
    """Species under an unknown header would lose the patches in which they never grew."""
    unknown = unknown_choices(options)
    if (
        unknown
        and not records.hidden_species()
        and len(_all_patches(table, records)) > len(records.patches.names)
    ):
        notes.doubt(
            f"{records.table.source}: choosing by {listing(unknown)} leaves some patches out. If "
            'that column holds species, rename it "species", so that those patches become zeros.'
        )


def _doubt_nameless(records: Records, values: Floats, notes: Notes) -> None:
    nameless = records.nameless if records.species is None else records.species.codes < 0
    if nameless is not None and (lost := nameless & (values > 0)).any():
        notes.doubt(
            f"{records.values.place(int(lost.argmax()))}: plants with no species name are set "
            f"aside ({counted(int(lost.sum()), 'record')} in all). Name the species on every row."
        )


def _naming(options: Options, name: str | None) -> str:
    """How messages say which part of the file they are about."""
    if name is not None:
        return f" ({options.by} {quoted(name)})"
    return f" ({described(options.where)})" if options.where else ""


def _note_gaps(
    classes: Integers, times: list[int], subject: str, options: Options, notes: Notes
) -> None:
    if gaps := [times[at] for at in np.flatnonzero(classes.max(axis=0) < 0)]:
        line = f"No survey in {listing(gaps, 12).replace(chr(34), '')}: kept as gaps."
        if options.absent in ("zero", "zero-if-visited") and options.surveyed is None:
            notes.doubt(
                f"{line} If a survey found no plants at all, give that year a row with 0, "
                "or list the visits in surveyed= (--surveyed)."
            )
        else:
            notes.add(line)
    if options.absent is None and not (classes == 0).any() and (classes < 0).any() and not gaps:
        notes.doubt(
            f"{subject} has no zeros, and cells with no value. They count as not surveyed: "
            "write 0 in those where no plants were found."
        )


def _check_usable(survey: Survey, subject: str) -> None:
    latest = survey.classes.max(axis=0)
    years = [survey.times[at] for at in np.flatnonzero(latest >= 0)]
    if latest.max() <= 0:
        raise DataError(
            f"{subject}: the species is never seen, in {counted(survey.surveyed, 'patch-year')} "
            "surveyed, so nothing can be estimated. Check where= (--where) and value= (--value)."
        )
    if len(years) < 2:
        raise DataError(
            f"{subject} has a single year, {years[0]}. A seed bank shows only from one year to "
            "the next: give at least two years, or check time= (--time)."
        )

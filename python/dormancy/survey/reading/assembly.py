"""The steps of reading, in order: from a file and its options to one survey per species."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from dormancy import limits
from dormancy.arrays import Integers
from dormancy.errors import DataError, listing
from dormancy.survey.data.survey import Survey
from dormancy.survey.reading import sense
from dormancy.survey.reading.clues import IF_MATRIX, has_role
from dormancy.survey.reading.covariates import attached, parse_covariates
from dormancy.survey.reading.deciding import decide
from dormancy.survey.reading.filling import Filler
from dormancy.survey.reading.joining import from_darwin_core, joined
from dormancy.survey.reading.lattice import lay_out, read_visits
from dormancy.survey.reading.matrix_layout import decide_matrix
from dormancy.survey.reading.options import SurveyOptions
from dormancy.survey.reading.positions import read_space
from dormancy.survey.reading.records import PER_SPECIES, Records, SurveyPlan, read_records
from dormancy.survey.reading.side_tables import Matcher, plan_visits
from dormancy.survey.reading.turning import lengthened, upright, with_genera
from dormancy.survey.reading.values import classes_of, parse_values
from dormancy.tables.headers import with_header, without_keyless
from dormancy.tables.labels import parse_levels, parse_patches, warn_of_lookalikes
from dormancy.tables.messages import Notes
from dormancy.tables.names import is_named, mentions
from dormancy.tables.table import NOT_ASKED, Table, filled
from dormancy.tables.where import described, note_choice, selected


@dataclass
class Reading:
    """The surveys by the value of ``by``, or the only one under "", and those that failed.

    ``max_failed_share`` of the surveys may fail without stopping the others. ``sensible`` says that
    the result looks like a survey: an error suggests options only if they give such a result.
    """

    max_failed_share: float
    notes: Notes = field(default_factory=Notes)
    surveys: dict[str, Survey] = field(default_factory=dict)
    faults: dict[str, DataError] = field(default_factory=dict)
    sensible: bool = False

    @contextmanager
    def catching(self, name: str) -> Iterator[None]:
        """Keep an error as the fault of one survey, if any may fail."""
        try:
            yield
        except DataError as error:
            if not self.max_failed_share:
                raise
            self.faults[name] = error


def assemble(source: Any, options: SurveyOptions, max_failed_share: float = 0.0) -> Reading:
    reading = Reading(max_failed_share)
    notes, visits = reading.notes, None
    table = options.grid(source, "The table", notes, options.sheet)
    if options.surveyed is not None:
        visits = options.side_table(options.surveyed, "The table of visits", notes)
    if matrix := _is_matrix(table, options):
        options = _with_attached_where(table, options, notes)
        table, plan = decide_matrix(table, options, notes)
    else:
        table, visits, options = _reshaped(table, visits, options, notes)
    with sense.offering_trial(table, notes):
        plan = plan if matrix else decide(table, visits, options, notes)
        _add_table(reading, table, plan, visits, options)
    failed, read = len(reading.faults), len(reading.surveys)
    if failed and (not read or failed > reading.max_failed_share * (failed + read)):
        raise next(iter(reading.faults.values()))
    if idle := [theirs for theirs in options.keys.values() if theirs not in options.keys_found]:
        notes.warn(f"No side table has a column {listing(idle)}, which keys= (--key) names.")
    return reading


def _is_matrix(grid: Table, options: SurveyOptions) -> bool:
    """Whether the layout is a bare matrix. A table with a column of species is never one."""
    if options.layout == "time-by-patch":
        names = [name for line in grid.lines(0, 5) for name in line[:3]]
        return not any(name == options.species or is_named("species", name) for name in names)
    return bool(options.layout == "patch-by-time")


def _reshaped(
    grid: Table, visits: Table | None, options: SurveyOptions, notes: Notes
) -> tuple[Table, Table | None, SurveyOptions]:
    """The table under its header, reshaped and joined to the visits so that rows have patches."""
    if options.labels is not None:
        notes.warn(f"labels= (--labels) is only for a bare matrix. {IF_MATRIX.words}")
    grid, expected, row = upright(grid, options, notes), options.named_columns, options.header_row
    table = with_header(grid, notes, expected=expected, row=row, remedy=IF_MATRIX.words)
    table, options = lengthened(table, visits, options, notes)
    for ours in options.keys:
        if not (has_role(ours) or (visits and visits.find(ours))):
            table.column(ours, "keys")
    table, visits = from_darwin_core(with_genera(table, options, notes), visits, options, notes)
    if visits:
        table, visits = joined(table, visits, options, notes)
    return table, visits, _with_attached_where(table, options, notes)


def _with_attached_where(table: Table, options: SurveyOptions, notes: Notes) -> SurveyOptions:
    """Move conditions on columns that only attached tables have into ``attached_where``."""
    names = [name for name in options.where if not (is_named("species", name) or table.find(name))]
    others = [options.side_table(t, "The attached table", notes) for t in options.attach if names]
    theirs = {name: options.where[name] for name in names if any(t.find(name) for t in others)}
    where = {name: values for name, values in options.where.items() if name not in theirs}
    return options.changed(where=where, attached_where=theirs)


def _add_table(
    reading: Reading, table: Table, plan: SurveyPlan, visits: Table | None, options: SurveyOptions
) -> None:
    notes = reading.notes
    options = options.changed(where=dict(plan.where), by=plan.by or options.by)
    if plan.layout == PER_SPECIES and "value" not in plan.given:
        # A column that fails may be no species at all.
        reading.max_failed_share = max(reading.max_failed_share, 0.5)
    rows = _rows_asked(table, plan, notes)
    if not (by := plan.column("survey")):
        _add_surveys(reading, table, read_records(rows, plan, notes), visits, options, notes)
        return
    groups = parse_levels(rows.cells(by), notes)
    rows.cells(by).refuse(groups.codes < 0, "names no survey.", "Fill it.")
    for code, name in enumerate(groups.names):
        own, part = notes.branch(name), options.changed(where=options.where | {by: (name,)})
        with reading.catching(name):
            records = read_records(rows.without(groups.codes != code, NOT_ASKED), plan, own)
            _add_surveys(reading, table, records, visits, part, own, name)


def _rows_asked(table: Table, plan: SurveyPlan, notes: Notes) -> Table:
    """The rows that ``where=`` asks for, of every species, less totals and remarks."""
    if plan.matrix_labels:
        return table
    note_choice(table, plan.where, notes)
    parts = {"patches": "patch", "years": "year", "values": "value"}.items()
    places = [f"{what} in {listing(plan.columns(r), 4)}" for what, r in parts if r in plan.roles]
    notes.add(f"Layout: {plan.layout}, with {'; '.join(places)}.")
    table = selected(table, {c: plan.where[c] for c in plan.columns("choice of rows")})
    return without_keyless(table, plan.columns("patch", "year"), notes)


def _add_surveys(
    reading: Reading,
    table: Table,
    records: Records,
    visit_table: Table | None,
    options: SurveyOptions,
    notes: Notes,
    group: str = "",
) -> None:
    """``group`` names the survey, if these records are only one of several sites' or seasons'."""
    plan = records.plan
    planned = plan_visits(visit_table, records, options, notes) if visit_table else None
    visits = read_visits(planned, records, notes)
    sense.check_patches(records, notes)
    sense.check_revisits(visits.records if visits else records, options, notes)
    sense.check_unused(records, notes)
    lattice = lay_out(records, visits, notes)
    species = _species(records, options)
    what = "patch-years over all its species"
    limits.check_limit(table.source, lattice.size * len(species), limits.MAX_COMMUNITY_CELLS, what)
    warn_of_lookalikes(lattice.patches, table, notes)
    parsed = parse_values(records.values, plan.measure, options.rule, notes)
    if "" in species:
        parsed.check(species[""])
    filler = Filler(records, parsed.values, lattice, parsed.rule, options)
    filler.warn_of_nameless(notes)
    found = parse_covariates(records, visits, lattice, notes)
    matcher = Matcher(records, visits, lattice, options, notes)
    found.shared.update(attached(matcher, [*found.shared, *found.specific]))
    space = read_space(matcher, partial(_all_patches, table, records))
    for name, own in species.items():
        with reading.catching(name or group):
            parsed.check(own)
            own_notes = notes.branch(name or group)
            which = {str(options.by): (name,)} if name else options.where
            subject = f"{table.source} ({described(which)})" if which else table.source
            sense.check_species(records, parsed.values, subject, options)
            grid, account = filler.fill(own, subject, own_notes)
            classes, size, scale = classes_of(grid, parsed.rule, plan.measure, subject, own_notes)
            own_notes.add(f"Rule for classes: {scale.description}.")
            warned = sense.check_classes(classes, lattice.times, subject, options, own_notes)
            # A column with no zeros is probably not plants, unless its name says that it is.
            plants = options.count_rows or mentions("value", plan.measure)
            reading.sensible |= "seen once" not in warned and (plants or "no zeros" not in warned)
            covariates = found.of(own, subject, own_notes)
            axes, lines = (lattice.patches, lattice.times), tuple(own_notes.lines)
            called = name or _species_name(records, options)
            survey = Survey(classes, size, *axes, covariates, space, scale, lines, account, called)
            reading.surveys[name or group] = survey


def _species_name(records: Records, options: SurveyOptions) -> str:
    """The name of a survey's only species: the one asked for, or the heading of its column."""
    plan = records.plan
    if column := plan.column("species"):
        return ", ".join(options.where.get(column, ()))
    is_heading = plan.layout == PER_SPECIES and not mentions("value", plan.measure)
    return plan.measure if is_heading else ""


def _species(records: Records, options: SurveyOptions) -> dict[str, Integers | None]:
    """The records of each species; None stands for all of them."""
    chosen, plan = records.chosen, records.plan
    if plan.layout == PER_SPECIES and options.by and not plan.by:
        rows = np.arange(len(records.years)).reshape(-1, records.table.height)
        return dict(zip(plan.columns("value"), rows, strict=True))
    if records.species is None:
        return {"": None if chosen is None else np.flatnonzero(chosen)}
    names, codes = records.species.names, records.species.codes
    kept = np.flatnonzero(codes >= 0 if chosen is None else chosen & (codes >= 0))
    if not kept.size:
        raise records.table.error("no row has a name in the column of by= (--by).")
    order = kept[np.argsort(codes[kept], kind="stable")]
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return {names[codes[part[0]]]: part for part in parts}


def _all_patches(table: Table, records: Records) -> Sequence[str]:
    """The patches of the file, before ``where=``."""
    if not (columns := records.plan.columns("patch")):
        return records.patches.names
    return parse_patches(table.keep(filled(table.frame[columns[0]])), columns).names

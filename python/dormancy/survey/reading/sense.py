"""Whether what was read makes sense, whatever the options were."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import polars as pl

from dormancy.arrays import Classes, Integers
from dormancy.errors import DataError, listing
from dormancy.survey.reading import yearly
from dormancy.survey.reading.clues import COUNT, commonest, distinct, look_like_species, varies
from dormancy.survey.reading.options import SurveyOptions
from dormancy.survey.reading.records import LONG, PER_PLANT, Records
from dormancy.tables.labels import parse_levels
from dormancy.tables.names import candidates, is_named, mentions, words
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.questions import condition, flag, likely, offer
from dormancy.tables.table import Table, filled, tidy

_ONE_LABEL = offer(
    "Check patch= (--patch): a patch must keep its label from year to year, so that label cannot "
    "hold the year or the number of a sample.",
    patch=None,
)
_OF_TRIALS = re.compile(
    r"germ(in|\b)|\b(sown|sowing|dish|petri|tray|seed id)|^(days?|das)\b|^d(ay)?\d"
)


@contextmanager
def offering_trial(table: Table, notes: Notes) -> Iterator[None]:
    """Say so, with any error or as a warning, if a table could be a germination trial."""
    names, dated = [" ".join(words(column)) for column in table.columns], yearly.columns(table)
    years = {year for _, year in dated.values() if year > 999}
    signs = any(map(_OF_TRIALS.search, names))
    if years or any(is_named("year", column) for column in table.columns):
        signs = signs and 0 < len(years) < 3
    elif len(dated) > 3 and all(map(str.isdecimal, dated)) and table.height > 1:
        counts = parse_numbers(table.cells(*dated)).values.reshape(len(dated), -1)
        signs = signs or bool((counts > 1).any() and not (np.diff(counts, axis=0) < 0).any())
    remedy = f"If {table.source} is a germination trial, use read_trial (inspect --trial)."
    try:
        yield
    except DataError as error:
        raise DataError(error.cause, *error.remedies, remedy if signs else "") from None
    if signs:
        notes.doubt(f"The table was read as a survey. {remedy}")


def check_patches(records: Records, notes: Notes) -> None:
    """Rows of species, with years across, would otherwise pass for patches."""
    plan, names = records.plan, records.patches.names
    headed = any(is_named("species", column) for column in plan.columns("patch"))
    if "patch" not in plan.given and (headed or look_like_species(names)):
        error = DataError(
            f"{records.table.source}: the patches would be {listing(names, 3)}, which look like "
            "species.",
            "If they are, the table needs its patches, in a column or in headers such as A_2011.",
            offer("If they are patches, name their column in patch= (--patch).", patch=None),
        )
        if headed:
            raise error
        notes.doubt(str(error))


def check_one_species(
    records: Records, own: Integers | None, subject: str, options: SurveyOptions
) -> None:
    """Refuse the records ``own`` if they have no values, or are of several genera."""
    plan, table = records.plan, records.table
    if own is None:
        return
    if plan.layout == LONG and not options.by and records.values.missing[own].all():
        raise DataError(
            f"{subject} has no value in column {quoted(plan.measure)}, in any of its rows.",
            likely(COUNT, count_rows=True, **({"value": ()} if options.value else {})),
            offer("Or name another column with value= (--value).", value=None),
        )
    genus = next(iter(candidates("genus", table.columns)), None)
    if genus and genus not in plan.where and (named := plan.columns("species")):
        rows = table.keep(np.isin(np.arange(table.height), own % table.height))
        if distinct(rows, genus, *named) > distinct(rows, *named):
            usual = commonest(rows, genus)
            genera = parse_levels(rows.cells(genus), Notes()).names
            words = f"Choose one with {condition('where', genus, usual)}."
            cause = f"{subject} is of several genera in column {quoted(genus)}: {listing(genera)}."
            raise DataError(cause, likely(words, where={genus: usual}))


def _refuse_mixed_units(records: Records) -> None:
    """Darwin Core keeps cover and counts in one column, though they are not on one scale."""
    table, column = records.table, records.table.find("organismQuantityType")
    if column and records.plan.measure == table.find("organismQuantity"):
        units = tidy(table.frame[column], table.style).filter(filled(table.frame[column]))
        if column not in records.plan.where and (units := units.str.to_lowercase()).n_unique() > 1:
            raise DataError(
                f"{table.source}: column {quoted(column)} mixes {listing(units.unique().sort())}.",
                likely("Choose one with where= (--where).", where={column: units.mode().sort()[0]}),
            )


def check_revisits(records: Records, options: SurveyOptions, notes: Notes) -> None:
    """Filling in zeros would hide that no patch was seen twice."""
    codes, years, names = records.patches.codes, records.years, records.patches.names
    year_of = np.zeros(len(names), dtype=np.int64)
    for rows in (slice(10_000), slice(None)):  # the first few nearly always settle it
        year_of[codes[rows]] = years[rows]
        if (year_of[codes[rows]] != years[rows]).any():
            return
    if np.ptp(years):
        error = DataError(
            f"{records.table.source}: no patch has two years. Each of the {len(names):,}, such as "
            f"{quoted(names[0])}, is seen once.",
            _ONE_LABEL,
        )
        if options.absent != "zero" or (year_of[0] > 999 and str(year_of[0]) in names[0]):
            raise error
        notes.doubt(str(error))


def check_unused(records: Records, notes: Notes) -> None:
    """A column that was left a covariate may have the name of a role."""
    _refuse_mixed_units(records)
    plan, table = records.plan, records.table
    taken = {*plan.columns(*set(plan.roles) - {"covariate"}), *plan.dated}
    spare = [column for column in table.columns if column not in taken]
    unchosen = records.chosen is None and records.species is None
    said, named = plan.columns("species"), candidates("species", spare)
    guessed = not unchosen and "species" not in plan.given
    mixed = [column for column in named if guessed and varies(table, column, said)]
    for column in (said or named) if unchosen else mixed:
        if len(names := parse_levels(table.cells(column), Notes()).names) > 1:
            usual = commonest(table, column)
            raise DataError(
                f"{table.source} holds {len(names):,} species: {listing(names)}.",
                likely(
                    f"Choose one with {condition('where', column, usual)}.", where={column: usual}
                ),
                offer(
                    f'Or read each with read_surveys(by="{column}") (--by "{column}").', by=column
                ),
            )
    if plan.layout == PER_PLANT:
        _doubt_recounts(records, spare, notes)
    spare = [column for column in spare if not mentions("visit", column) and len(column) > 1]
    for option, used in (("value", plan.columns("value")), ("time", plan.columns("year"))):
        passed = candidates(option, spare) if plan.column("year") and not used[1:] else []
        if passed and not candidates(option, used):
            notes.doubt(
                f"{table.source}: column {quoted(passed[0])} is not read as the {option}, though "
                f"its name suggests that. Check {flag(option)}."
            )


def _doubt_recounts(records: Records, spare: list[str], notes: Notes) -> None:
    """A plant that has a row for each visit of a year would count several times."""
    plan, table, years = records.plan, records.table, pl.Series("(year)", records.years)
    table = replace(table, frame=table.frame.with_columns(years.cast(pl.String)))
    keys = [*plan.columns("patch"), years.name]
    visits = [*plan.columns("year"), *(c for c in spare if mentions("visit", c))]
    if differing := [column for column in visits if varies(table, column, keys)]:
        notes.doubt(
            f"{table.source}: the rows of one patch and year differ in {listing(differing)}, so a "
            "plant that was seen twice counts twice. Choose one visit with where= (--where)."
        )


def check_classes(
    classes: Classes, times: list[int], subject: str, options: SurveyOptions, notes: Notes
) -> set[str]:
    """Refuse the only survey if it can show nothing. Return the kinds of doubt that it raises."""
    seen, largest = classes >= 0, classes.max(axis=0)
    years, visits = [times[at] for at in np.flatnonzero(largest >= 0)], seen.sum(1, np.int32)
    if not options.by and largest.max() <= 0:
        raise DataError(
            f"{subject}: the species is never seen, in {counted(int(visits.sum()), 'patch-year')} "
            "surveyed, so nothing can be estimated.",
            "Check where= (--where) and value= (--value).",
        )
    if not options.by and len(years) < 2:
        raise DataError(
            f"{subject} has a single year, {years[0]}. A seed bank shows only from one year to "
            "the next.",
            "Give at least two years, or check time= (--time).",
        )
    doubts = {}
    if gaps := sorted(set(times) - set(years)):
        line = f"No survey in {listing(gaps, 12).replace(chr(34), '')}: kept as gaps."
        if options.fills_zeros and options.surveyed is None:
            doubts["gaps"] = (
                f"{line} If a survey found no plants at all, give that year a row with 0, "
                "or list the visits in surveyed= (--surveyed)."
            )
        else:
            notes.add(line)
    if len(years) > 2 and 2 * (once := int((visits == 1).sum())) > np.count_nonzero(visits):
        doubts["seen once"] = (
            f"{subject}: {once:,} of {counted(len(visits), 'patch')} are seen in one year only. "
            + _ONE_LABEL.words
        )
    if years and not (classes == 0).any():
        doubts["no zeros"] = (
            f"{subject} has no zeros, and a seed bank shows only where plants vanish. Cells with "
            "no value count as not surveyed: write 0 where no plants were found."
        )
    for kind, line in doubts.items():
        notes.doubt(line, kind)
    return set(doubts)

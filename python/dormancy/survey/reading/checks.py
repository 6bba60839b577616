"""Checks that a survey is plausible as it was read, whatever the options were.

A ``plan`` gives each column its role, such as patch or year.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import polars as pl

from dormancy.arrays import Classes, Floats
from dormancy.errors import DataError, Remedy, listing
from dormancy.survey.reading import yearly
from dormancy.survey.reading.clues import COUNT_HINT, commonest, distinct, look_like_species, varies
from dormancy.survey.reading.options import SurveyOptions
from dormancy.survey.reading.records import LONG, PER_PLANT, Records
from dormancy.tables.labels import parse_levels
from dormancy.tables.messages import Notes, advice, condition, counted, flag, offer, quoted, suggest
from dormancy.tables.names import candidates, is_named, mentions, words
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.table import Table

_SAME_LABEL = "a patch must keep its label from year to year, so it cannot be a sample's label."
_CHECK_PATCH = advice(f"Check `patch`: {_SAME_LABEL}")
#: Headers of germination trials. "das" is days after sowing.
_TRIAL_HEADER = r"germ(in|\b)|\b(sown|sowing|dish|petri|tray|seed id)|^(days?|das)\b|^d(ay)?\d"


@contextmanager
def offering_trial(table: Table, notes: Notes) -> Iterator[None]:
    """If a table looks like a germination trial, add that hint to any error, or else warn."""
    names, by_year = ([" ".join(words(column)) for column in table.columns], yearly.columns(table))
    years = {year for _, year in by_year.values() if year > 999}
    like_trial = any(re.search(_TRIAL_HEADER, name) for name in names)
    if years or any(is_named("year", column) for column in table.columns):
        like_trial = like_trial and 0 < len(years) < 3
    elif len(by_year) > 3 and all(map(str.isdecimal, by_year)) and table.height > 1:
        # Counts that never fall, under numbered headers, may be cumulative germination by day.
        counts = parse_numbers(table.cells(*by_year)).values.reshape(len(by_year), -1)
        like_trial |= bool((counts > 1).any() and not (np.diff(counts, axis=0) < 0).any())
    remedy = f"If {table.source} is a germination trial, use read_trial (inspect --trial)."
    try:
        yield
    except DataError as error:
        raise DataError(error.cause, *error.remedies, remedy if like_trial else "") from None
    if like_trial:
        notes.warn(f"The table was read as a survey. {remedy}")


def check_patches(records: Records, notes: Notes) -> None:
    """Refuse, or warn of, patches that are named like species, as if each row were a species."""
    plan, names = records.plan, records.patches.names
    species_header = any(is_named("species", column) for column in plan.columns("patch"))
    like_species = look_like_species(names, codes=not candidates("place", plan.columns("patch")))
    if "patch" not in plan.given and (species_header or like_species):
        error = records.table.error(
            f"the patches would be {listing(names, 3)}, which look like species.",
            "If they are, the table needs its patches, in a column or in headers such as A_2011.",
            offer("If they are patches, name their column in patch= (--patch).", patch=None),
        )
        if species_header:
            raise error
        notes.warn(str(error))


def check_species(records: Records, values: Floats, subject: str, options: SurveyOptions) -> None:
    """Refuse the species in ``where=`` if it has no values, or is of several genera."""
    plan, table, chosen = records.plan, records.table, records.matches_where
    if chosen is None or records.species is not None:
        return
    if plan.layout == LONG and not options.by and np.isnan(values[chosen]).all():
        raise DataError(
            f"{subject} has no value in column {quoted(plan.measure)}, in any of its rows.",
            suggest(COUNT_HINT, count_rows=True, **({"value": ()} if options.value else {})),
            offer("Or name another column with value= (--value).", value=None),
        )
    genus = next(iter(candidates("genus", table.columns)), None)
    if genus and genus not in plan.where and (named := plan.columns("species")):
        rows = table.keep(chosen[: table.height])
        if distinct(rows, genus, *named) > distinct(rows, *named):
            genera = parse_levels(rows.cells(genus), Notes()).names
            cause = f"{subject} is of several genera in column {quoted(genus)}: {listing(genera)}."
            raise DataError(cause, _offer_commonest(rows, genus))


def _offer_commonest(table: Table, column: str) -> Remedy:
    usual = commonest(table, column)
    return suggest(f"Choose one with {condition('where', column, usual)}.", where={column: usual})


def check_revisits(records: Records, options: SurveyOptions, notes: Notes) -> None:
    """Refuse a survey in which no patch has two years, before filled zeros can hide that."""
    codes, years, names = records.patches.codes, records.years, records.patches.names
    year_of = np.zeros(len(names), dtype=np.int64)
    for rows in (slice(10_000), slice(None)):  # the first few nearly always settle it
        year_of[codes[rows]] = years[rows]
        if (year_of[codes[rows]] != years[rows]).any():
            return
    if np.ptp(years):
        each = f"Each of the {len(names):,}, such as {quoted(names[0])}, is seen once."
        error = records.table.error(f"no patch has two years. {each}", _CHECK_PATCH)
        if options.absent != "zero" or (year_of[0] > 999 and str(year_of[0]) in names[0]):
            raise error
        notes.warn(str(error))


def check_unused(records: Records, notes: Notes) -> None:
    """Refuse mixed units or species, and warn of unused columns named like values or years."""
    plan, table = records.plan, records.table
    unit = table.find("organismQuantityType")  # Darwin Core keeps cover and counts in one column
    if unit and unit not in plan.where and plan.measure == table.find("organismQuantity"):
        units = [name.lower() for name in parse_levels(table.cells(unit), Notes()).names]
        if len(units) > 1:
            cause = f"column {quoted(unit)} mixes {listing(sorted(units))}."
            raise table.error(cause, _offer_commonest(table, unit))
    taken = {*plan.columns(*set(plan.roles) - {"covariate"}), *plan.by_year}
    spare = [column for column in table.columns if column not in taken]
    unchosen = records.matches_where is None and records.species is None
    assigned, named = plan.columns("species"), candidates("species", spare)
    guessed = not unchosen and "species" not in plan.given
    mixed = [column for column in named if guessed and varies(table, column, assigned)]
    for column in (assigned or named) if unchosen else mixed:
        if len(names := parse_levels(table.cells(column), Notes()).names) > 1:
            each = f'Or read each with read_surveys(by="{column}") (--by "{column}").'
            cause = f"{table.source} holds {len(names):,} species: {listing(names)}."
            raise DataError(cause, _offer_commonest(table, column), offer(each, by=column))
    if plan.layout == PER_PLANT:
        _warn_of_recounts(records, spare, notes)
    spare = [column for column in spare if not mentions("visit", column) and len(column) > 1]
    for option, used in (("value", plan.columns("value")), ("time", plan.columns("year"))):
        unread = candidates(option, spare) if plan.column("year") and len(used) < 2 else []
        if unread and not candidates(option, used):
            notes.warn(
                f"{table.source}: column {quoted(unread[0])} is not read as the {option}, though "
                f"its name suggests that. Check {flag(option)}."
            )


def _warn_of_recounts(records: Records, spare: list[str], notes: Notes) -> None:
    """Warn if a table with a row per plant may list a plant at several visits in one year."""
    plan, table, years = records.plan, records.table, pl.Series("(year)", records.years)
    table = replace(table, frame=table.frame.with_columns(years.cast(pl.String)))
    keys = [*plan.columns("patch"), years.name]
    visits = [*plan.columns("year"), *(c for c in spare if mentions("visit", c))]
    if differing := [column for column in visits if varies(table, column, keys)]:
        notes.warn(
            f"{table.source}: the rows of one patch and year differ in {listing(differing)}, so a "
            "plant that was seen twice counts twice. Choose one visit with where= (--where)."
        )


def check_classes(
    classes: Classes, times: list[int], subject: str, options: SurveyOptions, notes: Notes
) -> set[str]:
    """Refuse a survey with no plants or one year, unless read ``by`` groups; warn of oddities.

    Returns the kinds of warning given. ``subject`` is the survey's name in messages.
    """
    seen, largest = classes >= 0, classes.max(axis=0)
    years, visits = [times[at] for at in np.flatnonzero(largest >= 0)], seen.sum(1, np.int32)
    if not options.by and largest.max() <= 0:
        cause = f"the species is never seen, in {counted(int(visits.sum()), 'patch-year')} surveyed"
        remedy = f"Check {flag('where')} and {flag('value')}."
        raise DataError(f"{subject}: {cause}, so nothing can be estimated.", remedy)
    if not options.by and len(years) < 2:
        cause = f"{subject} has a single year, {years[0]}."
        why = "A seed bank shows only from one year to the next."
        raise DataError(f"{cause} {why}", f"Give at least two years, or check {flag('time')}.")
    warned = {}
    if gaps := sorted(set(times) - set(years)):
        line = f"No survey in {listing(gaps, 12)}: kept as gaps.".replace('"', "")
        if options.fills_zeros and options.surveyed is None:
            warned["gaps"] = (
                f"{line} If a survey found no plants at all, give that year a row with 0, "
                "or list the visits in surveyed= (--surveyed)."
            )
        else:
            notes.add(line)
    if len(years) > 2 and 2 * (once := int((visits == 1).sum())) > np.count_nonzero(visits):
        warned["seen once"] = (
            f"{subject}: {once:,} of {counted(len(visits), 'patch')} are seen in one year only. "
            + _CHECK_PATCH.words
        )
    if years and not (classes == 0).any():
        warned["no zeros"] = (
            f"{subject} has no zeros, and a seed bank shows only where plants vanish. Cells with "
            "no value count as not surveyed: write 0 where no plants were found."
        )
    for kind, line in warned.items():
        notes.warn(line, kind)
    return set(warned)

"""The covariates that a formula uses in a survey, and the patch-years where they may be missing.

Before a patch's first visit and after its last, a covariate may be missing, and the linear
predictor takes its average over the survey. A "cell" is a patch-year; class -1 means unsurveyed.
"""

from collections.abc import Iterator, Mapping
from functools import reduce

import numpy as np

from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import DataError
from dormancy.inference.coding import Coding, Locate, needed
from dormancy.inference.formula import variables
from dormancy.survey.data.survey import Survey
from dormancy.tables.covariates import Covariate


def used_by(survey: Survey, formula: str, first_year_only: bool) -> dict[str, Covariate]:
    """The formula's covariates, which may include ``time``. Raises if a needed value is missing."""
    known = {"time": Covariate(np.array([survey.times], dtype=np.float64)), **survey.covariates}
    if first_year_only:
        known = {name: c.map(lambda values: values[:, :1]) for name, c in known.items()}
    if not all(name in known for name in variables(formula)) or not (survey.classes >= 0).any():
        return needed(formula, known, locator(survey))  # raises for any unknown name or gap
    used = {name: known[name] for name in variables(formula)}
    for name, covariate in used.items():
        if covariate.missing.any():
            during = _between_visits(survey)[:, : 1 if first_year_only else None]
            _check_known(survey, formula, name, covariate.missing & during)
    return used


def unknown_outside_visits(survey: Survey, name: str) -> tuple[int, int]:
    """How many patches lack a covariate before their first visit, and how many after their last."""
    missing, seen = survey.covariates[name].missing, survey.classes >= 0
    begun = np.logical_or.accumulate(seen, axis=1)
    early = missing & ~begun & seen.any(axis=1, keepdims=True)
    late = missing & ~early & ~_between_visits(survey)
    return int(early.any(axis=1).sum()), int(late.any(axis=1).sum())


def complete_cases(covariates: Mapping[str, Covariate]) -> Mapping[str, Covariate]:
    """The covariates in the cells where all are known, to learn levels and centres from."""
    if not any(covariate.missing.any() for covariate in covariates.values()):
        return covariates
    known = _all_known(covariates)
    return {
        name: c.map(lambda values: np.broadcast_to(values, known.shape)[known][None])
        for name, c in covariates.items()
    }


def design_rows(coding: Coding, rows: Mapping[str, Covariate], count: int) -> Floats:
    """The design matrix of these rows. One that lacks a covariate gets the mean row."""
    if not any(covariate.missing.any() for covariate in rows.values()):
        return coding.matrix(rows, count)
    mean_row = coding.gram @ coding.as_intercept  # X'X u / n, where X u is a column of ones
    known, matrix = _all_known(rows), np.tile(mean_row, (count, 1))
    parts = {name: c.map(lambda values: values[known]) for name, c in rows.items()}
    matrix[known] = coding.matrix(parts, int(known.sum()))
    return matrix


def informative_rows(survey: Survey, cells: Integers, role: str, coupled: bool) -> Integers:
    """The design rows in which the emission or transition (``role``) affects the likelihood.

    ``cells`` has each cell's row. With ``coupled`` chains, a visit to any patch informs them all.
    """
    seen = survey.classes >= 0
    informative = np.asarray(seen.any(axis=0, keepdims=True)) if coupled else seen
    later = np.logical_or.accumulate(informative[:, ::-1], axis=1)[:, ::-1]
    if role == "transition":  # a transition acts only on the visits of later years
        later = np.pad(later[:, 1:], ((0, 0), (0, 1)))
    used = np.broadcast_to(cells, seen.shape)[np.broadcast_to(later, seen.shape)]
    return np.flatnonzero(np.bincount(used))


def null_directions(rows: Floats, coding: Coding) -> Iterator[tuple[int, Floats]]:
    """A basis of the null space of these design rows, in reduced row echelon form.

    Each direction comes with its pivot: a coefficient that no other direction changes.
    """
    size = np.sqrt(np.diag(coding.gram))
    whitened = np.linalg.inv(np.linalg.cholesky(coding.gram / np.outer(size, size))).T
    scaled = rows / size @ whitened
    eigenvalues, directions = np.linalg.eigh(scaled.T @ scaled / max(len(rows), 1))
    basis = (whitened @ directions[:, eigenvalues < 1e-12]).T
    pivots: list[int] = []
    for direction in basis:
        # Pivot on the last coefficient that it involves, so that an intercept stays free.
        pivots.append(int(np.flatnonzero(np.abs(direction) > 0.1 * np.abs(direction).max())[-1]))
        pivot = direction / direction[pivots[-1]]
        basis -= np.outer(basis[:, pivots[-1]], pivot)
        direction += pivot
    for at, direction in zip(pivots, basis / size, strict=True):
        yield at, direction / np.abs(direction * size).max() * size[at]


def locator(survey: Survey) -> Locate:
    return lambda patch, time: f'patch "{survey.patches[patch]}", year {survey.times[time]}'


def _all_known(covariates: Mapping[str, Covariate]) -> Flags:
    return reduce(np.logical_and, [~covariate.missing for covariate in covariates.values()])


def _between_visits(survey: Survey) -> Flags:
    """The cells from each patch's first visit to its last."""
    seen = survey.classes >= 0
    after = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.logical_or.accumulate(seen, axis=1) & after)


def _check_known(survey: Survey, formula: str, name: str, missing: Flags) -> None:
    if not missing.any():
        return
    patch, time = np.argwhere(missing)[0]
    gap = " The patch was not surveyed then, but its bank went on to the next visit."
    raise DataError(
        f'The covariate "{name}" is missing for {locator(survey)(patch, time)} '
        f'({missing.sum():,} missing in all), and "{formula}" needs it.'
        f"{gap if survey.classes[patch, time] < 0 else ''} Give it in a row with no count or in a "
        "table for attach= (--attach), or leave that patch out."
    )

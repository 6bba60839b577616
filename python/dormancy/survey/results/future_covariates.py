"""The covariates of the years to come, from whatever form a user gives them in."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError, DataWarning, ModelError, listing, suggestion, warn
from dormancy.inference.coding import with_aliases
from dormancy.inference.relabelling import as_factor, as_numbers, respelt
from dormancy.limits import check_size
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.effects import per_patch
from dormancy.tables.covariates import Covariate
from dormancy.tables.names import folded
from dormancy.tables.variables import read_table

_TIME_COLUMNS = ("time", "year", "step")


@dataclass(frozen=True)
class FutureCovariates:
    """The covariates of the coming ``times``.

    ``survey`` has nothing surveyed, and has ``variants`` columns for each coming year: one for each
    of the ``past_years`` that may stand in for it, or just one if no covariate is ``resampled``.
    """

    survey: Survey
    times: list[int]
    #: The names of the covariates that the user gave, and of those taken from past years.
    given: list[str]
    resampled: list[str]
    past_years: list[int]

    @property
    def variants(self) -> int:
        return max(1, len(self.past_years))

    def columns(self, count: int, rng: np.random.Generator) -> Integers:
        """A random variant of each year for ``count`` futures: its column, as [future, step]."""
        chosen = (rng.random((count, len(self.times))) * self.variants).astype(np.int64)
        return chosen + self.variants * np.arange(len(self.times))


def future_of(
    survey: Survey,
    steps: int,
    covariates: Any,
    rotation: Mapping[str, Sequence[Any]] | None,
    resample: bool,
    needed: Mapping[str, bool],
) -> FutureCovariates:
    """The covariates of the next ``steps`` years. One that never changed in a patch stays as it is.

    ``needed`` has the model's covariates, and for each whether the result depends on its future.
    """
    check_size(len(survey.patches), steps)
    times = list(range(survey.times[-1] + 1, survey.times[-1] + 1 + steps))
    shape = (len(survey.patches), steps)
    known = {name.casefold() for name in (*survey.covariates, *needed)}
    given = _arrays(survey, times, covariates, known)
    for name, cycle in _checked_rotation(rotation).items():
        if name in given:
            raise ModelError(f'"{name}" is in both covariates= and rotation=. Give it once.')
        given[name] = [[cycle[step % len(cycle)] for step in range(steps)]]
    for name in given:
        if str(name).casefold() not in known:
            raise ModelError(
                f'The survey has no covariate "{name}". {suggestion(name, survey.covariates)}'
            )
    future, unknown, given = {}, {}, with_aliases(needed, given)
    for name, matters in needed.items():
        past = survey.covariates.get(name)
        if name in given:
            future[name] = _coded_like(name, past, Covariate.from_values(name, given[name], shape))
        elif past is not None and (not matters or per_patch(past.labels.values) is not None):
            future[name] = past.map(lambda values: np.fmax.reduce(values, 1, keepdims=True))
        elif past is not None and resample:
            unknown[name] = past
        elif past is not None:
            raise ModelError(
                f'The forecast depends on "{name}" in the years to come. Give it with '
                f'covariates=, or as rotation={{"{name}": [...]}} (--covariates, --rotation). '
                "Or let past years stand in, with resample=True (--resample)."
            )
    years = _usable_years(unknown)
    variants = max(1, len(years))
    check_size(len(survey.patches), steps * variants)
    rows, columns = np.arange(shape[0]), np.repeat(np.arange(steps), variants)
    future = {name: covariate.take(rows, columns) for name, covariate in future.items()}
    for name, past in unknown.items():
        future[name] = past.map(_filled).take(rows, np.tile(years, steps))
    blank = np.full((shape[0], len(columns)), -1, np.int8)
    coming = replace(survey, classes=blank, times=[times[c] for c in columns], covariates=future)
    past_years = [survey.times[year] for year in years]
    named = [name for name in needed if name in given]
    return FutureCovariates(coming, times, named, list(unknown), past_years)


def _usable_years(covariates: Mapping[str, Covariate]) -> Integers:
    """The positions of the years that have these covariates in at least half as many patches as
    the best year has."""
    if not covariates:
        return np.zeros(0, np.int64)
    known = np.min([(~covariate.missing).mean(axis=0) for covariate in covariates.values()], axis=0)
    if not known.any():
        raise ModelError(
            f"No past year has all of {listing(covariates)}, so none can stand in for a year to "
            "come. Give the future values with covariates= (--covariates)."
        )
    return np.flatnonzero(known >= known.max() / 2)


def _filled(values: Floats) -> Floats:
    """A patch that lacks a year's value takes that of the nearest patch in the table's order that
    has one. Patches of one site are usually listed together."""
    filled, rows = values.copy(), np.arange(len(values))
    for year in filled.T:
        if 0 < len(known := np.flatnonzero(np.isfinite(year))) < len(year):
            nearest = np.rint(np.interp(rows, known, np.arange(len(known)))).astype(int)
            year[:] = year[known[nearest]]
    return filled


def _coded_like(name: str, past: Covariate | None, coming: Covariate) -> Covariate:
    """The coming values as numbers or as a factor, like the past ones, and spelt as those are.

    Numbers typed as "01" or "3.10" keep that spelling in ``text``, for use as labels.
    """
    if past is None or past.levels is None:
        coming = as_numbers(coming)
        if coming.levels is not None:
            raise DataError(f'"{name}" is a number in the survey; got {listing(coming.levels)}.')
        if past is None or not (past.text or coming.text):
            return coming
    labels, known = as_factor(coming), as_factor(past).levels or ()
    spelling = {folded(level): level for level in known} | dict(zip(known, known, strict=True))
    respelled = respelt(labels.levels or (), known)
    names = [spelling.get(label, spelling.get(folded(label), label)) for label in respelled]
    levels = tuple(dict.fromkeys(names))
    labels = Covariate(Covariate(labels.values, tuple(names)).recoded(levels), levels)
    return labels if past.levels else replace(coming, text=labels)


def _checked_rotation(rotation: Any) -> dict[str, list[Any]]:
    if rotation is None:
        return {}
    if isinstance(rotation, Mapping):
        cycles = {n: np.ravel(np.array(v, dtype=object)).tolist() for n, v in rotation.items()}
        if all(cycles.values()):
            return cycles
    raise ModelError(
        f'rotation must be like {{"crop": ["winter", "summer"]}}; got {rotation!r:.60}.'
    )


def _arrays(survey: Survey, times: list[int], covariates: Any, known: set[str]) -> dict[str, Any]:
    """The given covariates by name. A table's columns become arrays, as [patch, step]."""
    if covariates is None or isinstance(covariates, Mapping):
        return dict(covariates or {})
    is_path = isinstance(covariates, str | os.PathLike)
    source = os.fspath(covariates) if is_path else "The table of covariates"
    table = read_table(covariates, [n for n, c in survey.covariates.items() if c.labels.levels])
    keys = {column.casefold(): column for column in table.columns}
    time = next((name for name in _TIME_COLUMNS if name in keys), None)
    if time is None and "patch" not in keys:
        raise DataError(
            f'{source} needs a column "patch", one of {listing(_TIME_COLUMNS)}, or both.'
        )
    axes = [pl.DataFrame({keys["patch"]: survey.patches})] if "patch" in keys else []
    if time is not None:
        column, labels = keys[time], range(1, len(times) + 1) if time == "step" else times
        if not table[column].dtype.is_numeric():
            cause = f'{source}: the column "{column}" must hold numbers, such as {labels[0]:g}.'
            raise DataError(cause)
        table = table.with_columns(pl.col(column).cast(pl.Float64))
        axes.append(pl.Series(column, labels, pl.Float64).to_frame())
    grid = axes[0].join(axes[1], how="cross", maintain_order="left_right") if axes[1:] else axes[0]
    cells = table.select(grid.columns)
    absent = grid.join(table, on=grid.columns, how="anti", maintain_order="left")
    for rows, fault in ((cells.filter(cells.is_duplicated()), "more than one"), (absent, "no")):
        if len(rows):
            cell = rows.row(0, named=True).items()
            where = [f"{k} {v:g}" if isinstance(v, float) else f'{k} "{v}"' for k, v in cell]
            raise DataError(f"{source} has {fault} row for {', '.join(where)}. Give exactly one.")
    full = grid.join(table, on=grid.columns, how="left", maintain_order="left").drop(grid.columns)
    if unused := [column for column in full.columns if column.casefold() not in known]:
        message = f"{source}: the survey has no covariate {listing(unused)}, so it is not used."
        warn(DataWarning(message))
        full = full.drop(unused)
    shape = (len(survey.patches) if "patch" in keys else 1, -1)
    return {c: full[c].to_numpy().reshape(shape) for c in full.columns}

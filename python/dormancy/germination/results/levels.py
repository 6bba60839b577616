"""Grouping the sets (dishes or tracked seeds) of a fitted trial by the levels of factors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from dormancy.arrays import Flags
from dormancy.errors import ModelError, suggestion
from dormancy.germination.data.times import singular
from dormancy.germination.data.trial import Trial
from dormancy.germination.model.design import TrialDesign
from dormancy.germination.model.likelihood import GerminationLikelihood
from dormancy.inference.coding import distinct_rows, with_aliases
from dormancy.inference.estimate import Estimate
from dormancy.tables.where import as_texts

#: The option ``by``: the factors to group by, or None for those in the formulas.
By = str | Sequence[str] | None

#: With more combinations than this, factors are shown one at a time.
MOST_COMBINATIONS = 24
_RESULT_COLUMNS = ("rate", "estimate", "lower", "upper", "stage", "seeds", "observed", "fitted")


@dataclass(frozen=True, eq=False)
class Level:
    """Values of some factors, and the sets that have them."""

    values: dict[str, str]
    sets: Flags

    def __str__(self) -> str:
        return " and ".join(f'{name} is "{value}"' for name, value in self.values.items())


def likelihood_of(fit: Estimate) -> GerminationLikelihood:
    assert isinstance(fit.likelihood, GerminationLikelihood)
    return fit.likelihood


def design_of(fit: Estimate) -> TrialDesign:
    return likelihood_of(fit).design


def levels_by(design: TrialDesign, by: By) -> list[Level]:
    """The levels that get rows in a table: of the factors asked for, or else the default ones."""
    known = design.trial.covariates
    for name in design.factors if by is None else as_texts(by):
        if name not in with_aliases([name], known):
            raise ModelError(
                f'by="{name}" is not a covariate of the trial. {suggestion(name, known)}'
            )
        if name in (*_RESULT_COLUMNS, singular(design.trial.time_unit)):
            raise ModelError(f'Rename the covariate "{name}": the table has such a column.')
    return default_levels(design) if by is None else levels(design, as_texts(by))


def default_levels(design: TrialDesign) -> list[Level]:
    """The combinations of the formulas' factors, if they are few or each has a curve of its own."""
    crossed = levels(design, design.factors)
    few = len(design.factors) < 2 or design.saturated or len(crossed) <= MOST_COMBINATIONS
    return crossed if few else marginal_levels(design)


def marginal_levels(design: TrialDesign) -> list[Level]:
    """The levels of each of the formulas' factors, taken one factor at a time."""
    return [level for factor in design.factors for level in levels(design, [factor])]


def stacked(among: list[Level], tables: list[pl.DataFrame]) -> pl.DataFrame:
    """One table from a table for each level, with a column for each factor in front."""
    labelled = [
        table.with_columns(pl.lit(value).alias(name) for name, value in level.values.items())
        for level, table in zip(among, tables, strict=True)
    ]
    whole, results = pl.concat(labelled, how="diagonal"), tables[0].width
    return whole[[*whole.columns[results:], *whole.columns[:results]]]


def unstacked(table: pl.DataFrame, results: int) -> Iterator[tuple[dict[str, str], pl.DataFrame]]:
    """The inverse of ``stacked``: each level's values, and its last ``results`` columns."""
    factors = table.columns[:-results]
    for part in table.partition_by(factors, maintain_order=True) if factors else [table]:
        values = {name: part[name][0] for name in factors if part[name][0] is not None}
        yield values, part.drop(factors)


def formula_for(trial: Trial, names: Sequence[str]) -> str:
    """A formula that gives each combination of these covariates a curve of its own."""
    known, terms = with_aliases(names, trial.covariates), []
    for name in names:
        term = name if name.isidentifier() else f"`{name}`"
        terms.append(term if known[name].levels else f"C({term})")
    return "~ " + " * ".join(terms)


def where(affected: list[Level]) -> str:
    """A clause such as ' where lot is "a"' for a message; empty for the whole trial."""
    shown, rest = ", or ".join(map(str, affected[:6])), len(affected) - 6
    if rest > 0:
        shown += f", or in {rest} more {'levels' if rest > 1 else 'level'}"
    return f" where {shown}" if shown else ""


def levels(design: TrialDesign, names: Sequence[str]) -> list[Level]:
    """The combinations of these covariates that the trial has."""
    trial, known = design.trial, with_aliases(names, design.trial.covariates)
    rows, cells = distinct_rows({name: known[name] for name in names})
    cells = np.broadcast_to(cells.ravel(), len(trial.sets))
    labels = {name: covariate.labels.to_numpy().tolist() for name, covariate in rows.items()}
    order = np.lexsort([c.values for c in reversed(rows.values())]).tolist() if rows else [0]
    return [
        Level({name: _label(values[at]) for name, values in labels.items()}, cells == at)
        for at in order
    ]


def _label(value: object) -> str:
    if value is None or value != value:  # only NaN differs from itself
        return "missing"
    return f"{value:.12g}" if isinstance(value, float) else str(value)

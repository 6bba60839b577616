"""The sets of a fitted trial, grouped by the levels of factors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dormancy.arrays import Flags
from dormancy.errors import ModelError, suggestion
from dormancy.germination.data.times import singular
from dormancy.germination.data.trial import Trial
from dormancy.germination.model.design import TrialDesign
from dormancy.germination.model.likelihood import GerminationLikelihood
from dormancy.inference.coding import distinct_rows, spelt_as
from dormancy.inference.estimate import Estimate
from dormancy.tables.where import several

By = str | Sequence[str] | None

#: With more combinations than this, factors are shown one at a time.
MOST_COMBINATIONS = 24
_OWN_COLUMNS = ("rate", "estimate", "lower", "upper", "stage", "seeds", "observed", "fitted")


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


def groupings(design: TrialDesign, by: By) -> list[list[str]]:
    """The factors asked for; by default those of the formulas, together if their levels are few,
    or each have a curve of their own.
    """
    chosen = _default_groupings(design) if by is None else [list(several(by))]
    for name in (name for names in chosen for name in names):
        if name not in spelt_as([name], design.trial.covariates):
            raise ModelError(
                f'by="{name}" is not a covariate of the trial. '
                f"{suggestion(name, design.trial.covariates)}"
            )
        if name in (*_OWN_COLUMNS, singular(design.trial.time_unit)):
            raise ModelError(f'Rename the covariate "{name}": the table has such a column.')
    return chosen


def _default_groupings(design: TrialDesign) -> list[list[str]]:
    factors = design.factors
    few = len(factors) < 2 or design.separate or len(levels(design, factors)) <= MOST_COMBINATIONS
    return [factors] if few else [[factor] for factor in factors]


def default_levels(design: TrialDesign) -> list[Level]:
    return [level for names in _default_groupings(design) for level in levels(design, names)]


def formula_for(trial: Trial, names: Sequence[str]) -> str:
    """A formula that gives each combination of these covariates a curve of its own."""
    known, terms = spelt_as(names, trial.covariates), []
    for name in names:
        term = name if name.isidentifier() else f"`{name}`"
        terms.append(term if known[name].levels else f"C({term})")
    return "~ " + " * ".join(terms)


def where(found: list[Level]) -> str:
    """Some levels as a clause, which is empty for the whole trial."""
    shown, rest = ", or ".join(map(str, found[:6])), len(found) - 6
    if rest > 0:
        shown += f", or in {rest} more {'levels' if rest > 1 else 'level'}"
    return f" where {shown}" if shown else ""


def levels(design: TrialDesign, names: Sequence[str]) -> list[Level]:
    """The combinations of these covariates that the trial has."""
    trial, known = design.trial, spelt_as(names, design.trial.covariates)
    rows, cells = distinct_rows({name: known[name] for name in names})
    cells = np.broadcast_to(cells.ravel(), len(trial.sets))
    labels = {name: covariate.labels.to_numpy().tolist() for name, covariate in rows.items()}
    order = np.lexsort([c.values for c in reversed(rows.values())]).tolist() if rows else [0]
    return [
        Level({name: _label(values[at]) for name, values in labels.items()}, cells == at)
        for at in order
    ]


def _label(value: object) -> str:
    if value is None or value != value:
        return "missing"
    return f"{value:.12g}" if isinstance(value, float) else str(value)

"""Averages of models, for forecasting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import ModelError, choice
from dormancy.inference.estimate import Estimate
from dormancy.inference.random_terms import quoted
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.results import forecast
from dormancy.tables.where import several

#: Ridge penalties of the ensemble's plain member, and of its zero-inflated one: our own choice.
_PLAIN_PENALTY, _RICH_PENALTY = 0.02, 0.1


@dataclass(frozen=True)
class Mixture:
    """Models whose forecasts are averaged, with "equal" weights, "aic" weights, or given ones."""

    members: dict[str, LifeCycle]
    weights: str | Sequence[float] = "equal"

    def __post_init__(self) -> None:
        if not self.members or not all(isinstance(m, LifeCycle) for m in self.members.values()):
            raise ModelError("An average needs one or more abundance or occupancy models.")
        if isinstance(self.weights, str):
            choice("weights", self.weights, ("equal", "aic"))
            return
        given = np.asarray(self.weights, dtype=np.float64)
        if given.shape != (len(self.members),) or not (
            (given >= 0).all() and 0 < given.sum() < np.inf
        ):
            raise ModelError(
                f"weights must be {len(self.members)} numbers, zero or more; got {self.weights!r}."
            )

    def shares(self, fits: Sequence[Estimate]) -> Floats:
        """Return the members' weights, which sum to 1.

        Args:
            fits: The fit of each member, for its AIC.
        """
        if isinstance(self.weights, str):
            aic = np.array([fit.aic if self.weights == "aic" else 0.0 for fit in fits])
            weights = np.exp((aic.min() - aic) / 2)
        else:
            weights = np.asarray(self.weights, dtype=np.float64)
        return np.asarray(weights / weights.sum())


def named(models: Any) -> dict[str, Any]:
    """Models by name; those in a list are numbered."""
    if isinstance(models, Mapping):
        return {str(name): model for name, model in models.items()}
    listed = models if isinstance(models, Sequence) else [models]
    return {f"model {index}": model for index, model in enumerate(listed, 1)}


def recommended(neighbours: Any, covariates: Sequence[str] | str) -> dict[str, dict[str, Any]]:
    """The arguments of the ensemble's members, chosen so that their errors differ."""
    formula = "~ " + (" + ".join(map(quoted, several(covariates))) or "1")
    rich = {"emission": "zero-inflated", "formula": formula, "penalty": _RICH_PENALTY}
    return {
        "plain": {"neighbours": neighbours, "penalty": _PLAIN_PENALTY},
        "zero-inflated": {"neighbours": neighbours, **rich},
    }


def mixed_laws(
    fits: Sequence[Estimate],
    shares: Floats,
    of: str,
    scenario: forecast.Scenario,
    settings: forecast.Settings,
) -> Floats:
    laws = [forecast.laws(fit, of, scenario, settings) for fit in fits]
    if len({law.shape for law in laws}) > 1:
        raise ModelError(
            "The members have different numbers of bank classes, so their banks cannot be averaged."
        )
    return np.asarray(np.tensordot(shares, laws, axes=1))

"""Model averaging: forecasts that are a weighted mean of those of several models."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from dormancy.arrays import Floats
from dormancy.display.terminal import paragraph, text_table
from dormancy.errors import DormancyWarning, ModelError, choice
from dormancy.forks import refuse_if_forked
from dormancy.inference.estimate import Estimate
from dormancy.inference.random_terms import quoted
from dormancy.inference.saved import estimate_to_dict, file_text
from dormancy.survey.data.survey import Survey
from dormancy.survey.fit import SurveyFit
from dormancy.survey.models import AbundanceModel, SurveyModel
from dormancy.survey.results import forecast
from dormancy.survey.results.forecast import SIMULATIONS, Scenario, Settings
from dormancy.tables.files import write_whole
from dormancy.tables.where import as_texts

#: Ridge penalties of the ensemble's default model, and of its zero-inflated one: our own choice.
_PLAIN_PENALTY, _INFLATED_PENALTY = 0.02, 0.1


@dataclass(frozen=True)
class Average:
    """Models whose forecasts are averaged. Make one with ``average`` or ``ensemble``."""

    members: dict[str, SurveyModel]
    weights: str | Sequence[float] = "equal"

    def __post_init__(self) -> None:
        if not self.members or not all(isinstance(m, SurveyModel) for m in self.members.values()):
            raise ModelError("An average needs one or more abundance or occupancy models.")
        if isinstance(self.weights, str):
            choice("weights", self.weights, ("equal", "aic"))
            return
        given = np.asarray(self.weights, dtype=np.float64)
        usable = (given >= 0).all() and 0 < given.sum() < np.inf
        if given.shape != (len(self.members),) or not usable:
            raise ModelError(
                f"weights must be {len(self.members)} numbers, zero or more; got {self.weights!r}."
            )

    def fit(self, survey: Survey, *, seed: int = 0, threads: int | None = None) -> "AverageFit":
        """Return the fitted members, with their weights.

        Args:
            survey: The survey that each member is fitted to.
            seed: The seed of the random numbers.
            threads: The number of threads. By default, one on each core.
        """
        fits = {name: m.fit(survey, seed=seed, threads=threads) for name, m in self.members.items()}
        weights = self.shares([fit._estimate for fit in fits.values()]).tolist()
        return AverageFit(fits, dict(zip(fits, weights, strict=True)))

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


def mixed_laws(
    fits: Sequence[Estimate], shares: Floats, of: str, scenario: Scenario, settings: Settings
) -> Floats:
    """The weighted mean of the fits' forecasts, as [patch, step, class]."""
    laws = [forecast.laws(fit, of, scenario, settings) for fit in fits]
    if len({law.shape for law in laws}) > 1:
        raise ModelError(
            "The members have different numbers of bank classes, so their banks cannot be averaged."
        )
    return np.asarray(np.tensordot(shares, laws, axes=1))


@dataclass(frozen=True, eq=False, repr=False)
class AverageFit:
    """Fitted ``members`` and their ``weights``. Coefficients and rates belong to each member."""

    members: dict[str, SurveyFit]
    weights: dict[str, float]

    @property
    def survey(self) -> Survey:
        """The survey that the members describe."""
        return next(iter(self.members.values())).survey

    @property
    def converged(self) -> bool:
        """Whether every member converged."""
        return all(fit.converged for fit in self.members.values())

    @property
    def warnings(self) -> list[DormancyWarning]:
        """Every member's warnings, each with that member's name."""
        return [type(w)(f"{name}: {w}") for name, fit in self.members.items() for w in fit.warnings]

    def forecast(
        self,
        steps: int = 1,
        *,
        of: str = "plants",
        covariates: Any = None,
        rotation: Mapping[str, Sequence[Any]] | None = None,
        resample: bool = False,
        uncertainty: bool = False,
        simulations: int = SIMULATIONS,
        seed: int = 0,
    ) -> pl.DataFrame:
        """Return the weighted mean of the members' forecasts.

        Args:
            steps, of, covariates, rotation, resample, uncertainty, simulations, seed: As for
                ``SurveyFit.forecast``.
        """
        refuse_if_forked()
        scenario = Scenario(covariates=covariates, rotation=rotation, resample=resample)
        settings = Settings(steps, simulations, uncertainty, seed)
        fits = [fit._estimate for fit in self.members.values()]
        weights = np.array(list(self.weights.values()))
        laws = mixed_laws(fits, weights, of, scenario, settings)
        return forecast.table(self.survey, laws)

    def apply(self, survey: Survey) -> "AverageFit":
        """Return this average on another survey, without refitting.

        Args:
            survey: As for ``SurveyFit.apply``.
        """
        members = {name: fit.apply(survey) for name, fit in self.members.items()}
        return AverageFit(members, self.weights)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write every member as JSON, for ``dormancy.load``, and return the path.

        Args:
            path: The file to write.
        """
        members = {name: estimate_to_dict(fit._estimate) for name, fit in self.members.items()}
        saved = {"kind": "average", "weights": self.weights, "members": members}
        return write_whole(path, file_text(saved))

    def __repr__(self) -> str:
        rows = [(n, self.weights[n], f.loglik, f.n_parameters) for n, f in self.members.items()]
        table = pl.DataFrame(rows, ["member", "weight", "loglik", "parameters"], orient="row")
        warnings = [paragraph(warning, "  ! ") for warning in self.warnings]
        return "\n".join(["Average of models", text_table(table), *warnings])


def average(
    models: Mapping[str, SurveyModel] | Sequence[SurveyModel],
    *,
    weights: str | Sequence[float] = "equal",
) -> Average:
    """Return a model whose forecast is the weighted mean of those of several models.

    Args:
        models: Abundance or occupancy models, by name or in a list.
        weights: "equal", "aic" for Akaike weights, or a number for each model.

    >>> import dormancy as dm
    >>> list(dm.average([dm.AbundanceModel(), dm.AbundanceModel(emission="ordinal")]).members)
    ['model 1', 'model 2']
    """
    return Average(named(models), weights)


def ensemble(*, neighbours: Any = "all", covariates: Sequence[str] | str = ()) -> Average:
    """Return the average that is recommended for forecasting.

    Its members have equal weights: the default model, and a zero-inflated one in which every
    process follows the covariates. Both have a small ridge penalty.

    Args:
        neighbours: As for ``AbundanceModel``.
        covariates: The columns that the zero-inflated member follows.

    >>> import dormancy as dm
    >>> fit = dm.ensemble(neighbours=dm.within(70), covariates=["crop"]).fit(dm.example().survey)
    >>> fit.forecast(rotation={"crop": ["winter"]}).shape
    (108, 8)
    """
    formula = "~ " + (" + ".join(map(quoted, as_texts(covariates))) or "1")
    plain = AbundanceModel(neighbours=neighbours, penalty=_PLAIN_PENALTY)
    inflated = AbundanceModel(
        neighbours=neighbours, emission="zero-inflated", formula=formula, penalty=_INFLATED_PENALTY
    )
    return Average({"plain": plain, "zero-inflated": inflated})

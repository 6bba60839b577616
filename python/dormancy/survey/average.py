"""Averages of models, and the validation of forecasts."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import polars as pl

from dormancy.display.numbers import text_table
from dormancy.display.summary import paragraph
from dormancy.errors import DormancyWarning
from dormancy.forks import refuse_if_forked
from dormancy.inference.saved import estimate_to_dict, file_text
from dormancy.inference.tasks import Runner
from dormancy.survey.data.survey import Survey
from dormancy.survey.fit import SurveyFit
from dormancy.survey.models import AbundanceModel, SurveyModel
from dormancy.survey.results import averaging, forecast, validation
from dormancy.survey.results.forecast import SIMULATIONS, Scenario, Settings
from dormancy.tables.files import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        laws = averaging.mixed_laws(fits, weights, of, scenario, settings)
        return forecast.table(self.survey, laws)

    def apply(self, survey: Survey) -> "AverageFit":
        """Return this average on another survey, without refitting.

        Args:
            survey: As for ``SurveyFit.apply``.
        """
        return AverageFit(
            {name: fit.apply(survey) for name, fit in self.members.items()}, self.weights
        )

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write every member as JSON, for ``dormancy.load``, and return the path.

        Args:
            path: The file to write.
        """
        members = {name: estimate_to_dict(fit._estimate) for name, fit in self.members.items()}
        return write_whole(
            path, file_text({"kind": "average", "weights": self.weights, "members": members})
        )

    def __repr__(self) -> str:
        rows = [
            (name, self.weights[name], fit.loglik, fit.n_parameters)
            for name, fit in self.members.items()
        ]
        table = pl.DataFrame(rows, ["member", "weight", "loglik", "parameters"], orient="row")
        return "\n".join(
            ["Average of models", text_table(table), *(paragraph(w, "  ! ") for w in self.warnings)]
        )


class Average(averaging.Mixture):
    """Models whose forecasts are averaged. Make one with ``average`` or ``ensemble``."""

    def fit(self, survey: Survey, *, seed: int = 0, threads: int | None = None) -> AverageFit:
        """Return the fitted members, with their weights.

        Args:
            survey: The survey that each member is fitted to.
            seed: The seed of the random numbers.
            threads: The number of threads. By default, one on each core.
        """
        fits = {}
        for name, model in self.members.items():
            assert isinstance(model, SurveyModel)
            fits[name] = model.fit(survey, seed=seed, threads=threads)
        weights = self.shares([fit._estimate for fit in fits.values()]).tolist()
        return AverageFit(fits, dict(zip(fits, weights, strict=True)))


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
    return Average(averaging.named(models), weights)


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
    members = averaging.recommended(neighbours, covariates)
    return Average({name: AbundanceModel(**arguments) for name, arguments in members.items()})


class Validation(validation.Scores):
    """A validation's ``scores``, ``confusion``, ``calibration`` and single ``forecasts``."""

    def plot(self) -> "Figure":
        """Return the calibration of every model, as a matplotlib figure."""
        from dormancy.survey.report.plots import diagnostics

        return diagnostics.calibration(self.calibration)


Candidates = (
    Mapping[str, SurveyModel | Average] | Sequence[SurveyModel | Average] | SurveyModel | Average
)


@overload
def cross_validate(
    models: Candidates,
    survey: Survey,
    *,
    first: int | None = ...,
    details: Literal[False] = ...,
    seed: int = ...,
    threads: int | None = ...,
    executor: Any = ...,
) -> pl.DataFrame: ...
@overload
def cross_validate(
    models: Candidates,
    survey: Survey,
    *,
    first: int | None = ...,
    details: Literal[True],
    seed: int = ...,
    threads: int | None = ...,
    executor: Any = ...,
) -> Validation: ...
def cross_validate(
    models: Candidates,
    survey: Survey,
    *,
    first: int | None = None,
    details: bool = False,
    seed: int = 0,
    threads: int | None = None,
    executor: Any = None,
) -> pl.DataFrame | Validation:
    """Return ``model``, ``log_score``, ``rps`` and ``accuracy``, with two baselines at the end.

    Each year is forecast from a fit to the years before it. ``rps`` is the ranked probability
    score.

    Args:
        models: One model or average, or several by name or in a list.
        survey: The survey to fit and forecast.
        first: The first year to forecast. By default, the second half of the years is forecast.
        details: Whether to return a ``Validation``, which also has the confusion matrix, the
            calibration and every forecast.
        seed: The seed of the random numbers.
        threads: The number of threads. By default, one on each core.
        executor: A Dask client or a ``concurrent.futures.Executor``, to use in place of threads.

    >>> import dormancy as dm
    >>> dm.cross_validate([dm.AbundanceModel()], dm.example().survey, first=2024)["model"].to_list()
    ['model 1', 'past frequencies', "last year's class"]
    """
    refuse_if_forked()
    found = Validation(
        validation.rolling(averaging.named(models), survey, first, seed, Runner(executor, threads))
    )
    return found if details else found.scores

"""Rolling-origin cross-validation: each year is forecast from those before it, and scored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import polars as pl

from dormancy.arrays import Classes, Floats
from dormancy.errors import ConvergenceWarning, DataError, ModelError, listing, warn
from dormancy.forks import refuse_if_forked
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.tasks import Runner
from dormancy.survey.average import Average, mixed_laws, named
from dormancy.survey.data.survey import Survey, cell_labels, positions
from dormancy.survey.models import SurveyModel
from dormancy.survey.results.fitted import probability_columns
from dormancy.survey.results.forecast import Scenario, Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Model = SurveyModel | Average
_Models = Mapping[str, _Model] | Sequence[_Model] | _Model
BASELINES = ("past frequencies", "last year's class")
#: The baselines add this to every count, as Jeffreys's prior does.
_SMOOTHING = 0.5
_CALIBRATION_BINS = 10


@dataclass(frozen=True)
class Validation:
    """A validation's ``scores``, ``confusion``, ``calibration`` and single ``forecasts``."""

    forecasts: pl.DataFrame

    @property
    def scores(self) -> pl.DataFrame:
        """A row per model: mean log score and ranked probability score (lower is better)."""
        return self.forecasts.group_by("model", maintain_order=True).agg(
            pl.col("log_score", "rps").mean(),
            accuracy=(pl.col("mode") == pl.col("observed")).mean(),
            forecasts=pl.len().cast(pl.Int64),
        )

    @property
    def confusion(self) -> pl.DataFrame:
        """How often each class was the likeliest forecast for each observed class."""
        return self._summary(self.forecasts, ["observed", "mode"])

    @property
    def calibration(self) -> pl.DataFrame:
        """By tenth of the forecast chance of plants: its mean, and how often plants came."""
        chance = 1 - pl.col("p0")
        binned = self.forecasts.with_columns(
            bin=(chance * _CALIBRATION_BINS).floor().clip(0, _CALIBRATION_BINS - 1).cast(pl.Int64)
        )
        occupied = (pl.col("observed") > 0).mean()
        return self._summary(binned, ["bin"], forecast=chance.mean(), observed=occupied)

    def plot(self) -> "Figure":
        """Return the calibration of every model, as a matplotlib figure."""
        from dormancy.survey.report.plots import diagnostics

        return diagnostics.calibration(self.calibration)

    def _summary(self, frame: pl.DataFrame, keys: list[str], **means: pl.Expr) -> pl.DataFrame:
        order = pl.Enum(self.forecasts["model"].unique(maintain_order=True))
        grouped = frame.group_by("model", *keys).agg(**means, count=pl.len().cast(pl.Int64))
        return grouped.sort(pl.col("model").cast(order), *keys)


def _fold(survey: Survey, seed: int, task: tuple[str, Average, int]) -> tuple[Floats, bool]:
    """One year's forecast as [patch, class], and whether the fits to earlier years converged."""
    name, average, year = task
    patches = np.arange(len(survey.patches))
    past = survey.take(patches, np.arange(year))
    coming = {k: c.take(patches, np.array([year])) for k, c in survey.covariates.items()}
    options, scenario = Options(seed=seed, threads=1), Scenario(covariates=coming)
    try:
        fits = [estimate(model, past, options) for model in average.members.values()]
        predicted = mixed_laws(fits, average.shares(fits), "plants", scenario, Settings(seed=seed))
    except (DataError, ModelError) as error:
        raise type(error)(f'Forecasting {survey.times[year]} with "{name}": {error}') from None
    return predicted[:, 0], all(fit.converged for fit in fits)


def _frequencies(past: Classes, n_classes: int) -> Floats:
    counts = np.bincount(past[past >= 0], minlength=n_classes) + _SMOOTHING
    return np.tile(counts / counts.sum(), (len(past), 1))


def _last_class(past: Classes, n_classes: int) -> Floats:
    """A Markov chain on the plants; a patch not surveyed last year gets the past frequencies."""
    before, after = past[:, :-1], past[:, 1:]
    both = (before >= 0) & (after >= 0)
    counts = np.full((n_classes, n_classes), _SMOOTHING)
    np.add.at(counts, (before[both], after[both]), 1)
    chain = counts / counts.sum(axis=1, keepdims=True)
    return np.where(past[:, -1:] >= 0, chain[past[:, -1]], _frequencies(past, n_classes))


def _scored(name: str, survey: Survey, year: int, predicted: Floats) -> pl.DataFrame:
    observed = survey.classes[:, year].astype(np.int64)
    observed_cdf = np.arange(survey.n_classes) >= observed[:, None]
    with np.errstate(divide="ignore"):
        log_score = -np.log(predicted[np.arange(len(predicted)), observed])
    frame = cell_labels(survey.patches, [survey.times[year]]).with_columns(
        observed=observed,
        mode=predicted.argmax(axis=1),
        log_score=log_score,
        rps=((predicted.cumsum(axis=1) - observed_cdf) ** 2).sum(axis=1),
        **probability_columns(predicted),
    )
    return frame.filter(pl.col("observed") >= 0).select(pl.lit(name).alias("model"), pl.all())


@overload
def cross_validate(
    models: _Models,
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
    models: _Models,
    survey: Survey,
    *,
    first: int | None = ...,
    details: Literal[True],
    seed: int = ...,
    threads: int | None = ...,
    executor: Any = ...,
) -> Validation: ...


def cross_validate(
    models: _Models,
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
    models = named(models)
    if not isinstance(survey, Survey):
        raise DataError(f"Validation needs a Survey; got {type(survey).__name__}.")
    if taken := [name for name in BASELINES if name in models]:
        raise ModelError(f"{listing(taken)} is the name of a baseline. Give the model another.")
    start = len(survey.times) // 2 if first is None else positions("time", [first], survey.times)[0]
    surveyed = np.flatnonzero((survey.classes >= 0).any(axis=0))
    years = surveyed[surveyed >= start].tolist()
    if not years or np.count_nonzero(surveyed < start) < 2:
        raise ModelError("first= must have two surveyed years before it, and one from it on.")
    averages = {n: m if isinstance(m, Average) else Average({n: m}) for n, m in models.items()}
    tasks = [(name, average, year) for name, average in averages.items() for year in years]
    results = Runner(executor, threads).map(partial(_fold, survey, seed), tasks, "Forecasts")
    frames, unconverged = [], []
    for (name, _, year), (law, converged) in zip(tasks, results, strict=True):
        frames.append(_scored(name, survey, year, law))
        if not converged:
            unconverged.append(f"{name} before {survey.times[year]}")
    for name, baseline in zip(BASELINES, (_frequencies, _last_class), strict=True):
        for year in years:
            law = baseline(survey.classes[:, :year], survey.n_classes)
            frames.append(_scored(name, survey, year, law))
    if unconverged:
        cause = "These fits stopped short of a maximum, and are scored as they are"
        warn(ConvergenceWarning(f"{cause}: {listing(unconverged)}."))
    found = Validation(pl.concat(frames))
    return found if details else found.scores

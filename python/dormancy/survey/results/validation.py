"""Rolling-origin cross-validation: each year is forecast from those before it, and scored."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from dormancy.arrays import Classes, Floats
from dormancy.errors import ConvergenceWarning, DataError, ModelError, listing, warn
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.tasks import Runner
from dormancy.survey.data.survey import Survey, cell_labels, positions
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.results.averaging import Mixture, mixed_laws
from dormancy.survey.results.fitted import probability_columns
from dormancy.survey.results.forecast import Scenario, Settings

BASELINES = ("past frequencies", "last year's class")
#: The baselines add this to every count, as Jeffreys's prior does.
_SMOOTHING = 0.5
_BINS = 10


@dataclass(frozen=True)
class Scores:
    """``forecasts`` has a row per model, patch and year; the other tables summarise it."""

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
            bin=(chance * _BINS).floor().clip(0, _BINS - 1).cast(pl.Int64)
        )
        return self._summary(
            binned, ["bin"], forecast=chance.mean(), observed=(pl.col("observed") > 0).mean()
        )

    def _summary(self, frame: pl.DataFrame, keys: list[str], **means: pl.Expr) -> pl.DataFrame:
        order = pl.Enum(self.forecasts["model"].unique(maintain_order=True))
        grouped = frame.group_by("model", *keys).agg(**means, count=pl.len().cast(pl.Int64))
        return grouped.sort(pl.col("model").cast(order), *keys)


def rolling(
    models: Mapping[str, LifeCycle | Mixture],
    survey: Survey,
    first: int | None,
    seed: int,
    runner: Runner,
) -> pl.DataFrame:
    """Forecast each surveyed year from ``first`` on. By default that is the second half."""
    if not isinstance(survey, Survey):
        raise DataError(f"Validation needs a Survey; got {type(survey).__name__}.")
    if taken := [name for name in BASELINES if name in models]:
        raise ModelError(f"{listing(taken)} is the name of a baseline. Give the model another.")
    start = (
        len(survey.times) // 2
        if first is None
        else int(positions("time", [first], survey.times)[0])
    )
    surveyed = np.flatnonzero((survey.classes >= 0).any(axis=0))
    years = surveyed[surveyed >= start].tolist()
    if not years or np.count_nonzero(surveyed < start) < 2:
        raise ModelError("first= must have two surveyed years before it, and one from it on.")
    mixtures = {
        name: m if isinstance(m, Mixture) else Mixture({name: m}) for name, m in models.items()
    }
    tasks = [(name, mixture, year) for name, mixture in mixtures.items() for year in years]
    results = runner.map(partial(_fold, survey, seed), tasks, "Forecasts")
    frames = [
        _scored(name, survey, year, law)
        for (name, _, year), (law, _) in zip(tasks, results, strict=True)
    ]
    for name, baseline in zip(BASELINES, (_frequencies, _last_class), strict=True):
        frames += [
            _scored(name, survey, y, baseline(survey.classes[:, :y], survey.n_classes))
            for y in years
        ]
    if short := [
        f"{t[0]} before {survey.times[t[2]]}"
        for t, (_, converged) in zip(tasks, results, strict=True)
        if not converged
    ]:
        message = (
            f"These fits stopped short of a maximum, and are scored as they are: {listing(short)}."
        )
        warn(ConvergenceWarning(message))
    return pl.concat(frames)


def _fold(survey: Survey, seed: int, task: tuple[str, Mixture, int]) -> tuple[Floats, bool]:
    name, mixture, year = task
    everyone = np.arange(len(survey.patches))
    past = survey.take(everyone, np.arange(year))
    coming = {k: c.take(everyone, np.array([year])) for k, c in survey.covariates.items()}
    try:
        fits = [
            estimate(model, past, Options(seed=seed, threads=1))
            for model in mixture.members.values()
        ]
        law = mixed_laws(
            fits, mixture.shares(fits), "plants", Scenario(covariates=coming), Settings(seed=seed)
        )
    except (DataError, ModelError) as error:
        raise type(error)(f'Forecasting {survey.times[year]} with "{name}": {error}') from None
    return law[:, 0], all(fit.converged for fit in fits)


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


def _scored(name: str, survey: Survey, year: int, law: Floats) -> pl.DataFrame:
    observed = survey.classes[:, year].astype(np.int64)
    reached = np.arange(survey.n_classes) >= observed[:, None]
    with np.errstate(divide="ignore"):
        log_score = -np.log(law[np.arange(len(law)), observed])
    frame = cell_labels(survey.patches, [survey.times[year]]).with_columns(
        observed=observed,
        mode=law.argmax(axis=1),
        log_score=log_score,
        rps=((law.cumsum(axis=1) - reached) ** 2).sum(axis=1),
        **probability_columns(law),
    )
    return frame.filter(pl.col("observed") >= 0).select(pl.lit(name).alias("model"), pl.all())

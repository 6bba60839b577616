"""The rates that ecologists quote (Le Coz 2019, 7.4.1), over the long run of a fitted model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit, logit, ndtri

from dormancy.analysis import intervals
from dormancy.analysis.surveyed import system_of
from dormancy.data.arrays import Floats
from dormancy.data.covariates import Covariate
from dormancy.errors import ModelError, listing, suggestion
from dormancy.estimation.estimate import Estimate
from dormancy.models.base import child_seed
from dormancy.models.system import System

RATES = (
    "seed_rain",
    "colonisation",
    "neighbour_colonisation",
    "survival",
    "lifetime",
    "germination",
)
DRAWS = 400
#: The most patches, and the patch-years, of the run behind an estimate and behind each draw.
_ESTIMATE, _DRAW = (5000, 250_000), (200, 4000)
_BURN_IN = 40
#: A rate that moves by this much along a flat direction is not determined by the data.
_LOOSE = 0.02
_MOST_LEVELS = 12


def rates(
    fit: Estimate, request: intervals.Request, by: str | Sequence[str] | None
) -> pl.DataFrame:
    """A row per rate and, for a model with factors, per combination of their levels."""
    system = system_of(fit, "rates")
    thetas = uncertain_parameters(fit, request)
    frames = [
        _table(fit, system, held, thetas, request).with_columns(
            pl.lit(str(v)).alias(k) for k, v in held.items()
        )
        for held in _levels(system, by)
    ]
    frame = pl.concat(frames)
    return frame.select(*frame.columns[4:], *frame.columns[:4])


def request_beside(request: intervals.Request) -> intervals.Request:
    """The intervals for rates that are shown beside coefficients. Rates have no profile."""
    return replace(request, method="wald") if request.method == "profile" else request


def uncertain_parameters(fit: Estimate, request: intervals.Request) -> Floats:
    """Parameter vectors whose quantiles, carried through any function, give its interval."""
    intervals.check_applies(fit, request.method)
    if request.method == "profile":
        raise ModelError('Profiles exist for coefficients only. Use method="bootstrap" here.')
    if request.method == "bootstrap":
        return intervals.sampled(fit, request)
    if fit.draws is not None:
        return fit.parameter_draws(DRAWS, request.seed)
    curvature, multiple = intervals.normal_approximation(fit, request)
    draws = curvature.draws(fit.theta, DRAWS, np.random.default_rng(request.seed))
    return fit.theta + (draws - fit.theta) * multiple / float(ndtri(request.tails[1]))


def along_flat_directions(fit: Estimate) -> Floats:
    """Parameter vectors that fit about as well as the estimate, though they lie far from it."""
    moves = 3 * fit.curvature.flat[:50]
    thetas = np.concatenate([fit.theta + moves, fit.theta - moves])
    if fit.curvature.saddle or not len(thetas):
        return thetas
    return thetas[fit.likelihood.evaluate(thetas)[0] > fit.loglik - 2]


def _table(
    fit: Estimate,
    system: System,
    held: Mapping[str, Any],
    thetas: Floats,
    request: intervals.Request,
) -> pl.DataFrame:
    seed, threads = child_seed(request.seed, 1), fit.likelihood.threads
    estimate = _runner(system, held, _ESTIMATE, seed, threads)(fit.theta[None])[0]
    # The short runs share their random numbers, so most of their noise cancels against the first.
    quick = _runner(system, held, _DRAW, seed, threads)
    flat = along_flat_directions(fit)
    runs = quick(np.concatenate([fit.theta[None], flat, thetas]))
    edge = 1e-12
    shift = logit(np.clip(estimate, edge, 1 - edge)) - logit(np.clip(runs[0], edge, 1 - edge))
    values = _quoted(expit(logit(np.clip(runs, edge, 1 - edge)) + shift))
    loose = (np.abs(values[1 : 1 + len(flat)] - values[0]) > _LOOSE).any(
        axis=0
    ) | fit.curvature.saddle
    loose[RATES.index("lifetime")] = loose[RATES.index("survival")]
    lower, upper = np.where(
        loose, np.nan, np.quantile(values[1 + len(flat) :], request.tails, axis=0)
    )
    frame = pl.DataFrame(
        {"rate": RATES, "estimate": values[0], "lower": lower, "upper": upper}, nan_to_null=True
    )
    supplied = not {"neighbours", "neighbour_bank"}.isdisjoint(system.model.terms("transition"))
    return frame if supplied else frame.filter(pl.col("rate") != "neighbour_colonisation")


def _quoted(runs: Floats) -> Floats:
    rain, colonised, by_neighbours, kept, germination = runs.T
    survival = 1 - (1 - kept) / (1 - rain)
    neighbours = 1 - (1 - by_neighbours) / (1 - rain)
    return np.column_stack([rain, colonised, neighbours, survival, 1 / (1 - survival), germination])


def _levels(system: System, by: str | Sequence[str] | None) -> Iterator[dict[str, Any]]:
    factors = system.factors
    if by is None:
        few = np.prod([len(levels) for levels in factors.values()]) <= _MOST_LEVELS
        by = list(factors) if few else []
    names = [by] if isinstance(by, str) else list(by)
    for name in names:
        if name not in factors:
            raise ModelError(
                f'by="{name}" is not a factor in the formulas. {suggestion(name, factors)}'
            )
        if name in ("rate", "estimate", "lower", "upper"):
            raise ModelError(
                f"Rename the covariate {listing([name])}: the table has such a column."
            )
    for levels in product(*(factors[name] for name in names)):
        yield dict(zip(names, levels, strict=True))


def _runner(
    system: System, held: Mapping[str, Any], size: tuple[int, int], seed: int, threads: int
) -> Callable[[Floats], Floats]:
    system = system.district(size[0])
    survey = system.survey
    constant = {name: Covariate.from_values(name, level, (1, 1)) for name, level in held.items()}
    world = system.world_of(replace(survey, covariates={**survey.covariates, **constant}))
    years = size[1] // len(survey.patches)
    if system.variables("emission", "transition") and len(survey.times) < 4 * years:
        years += -years % len(survey.times)  # whole cycles, so that each year weighs the same
    return lambda thetas: world.long_run(thetas, (_BURN_IN, years), seed, threads)

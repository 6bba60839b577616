"""From a model and its data to an estimate, by the method asked for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dormancy.data.arrays import Flags, Floats
from dormancy.errors import ModelError, choice, whole
from dormancy.estimation import ascent, em, gibbs
from dormancy.estimation.blas import single_threaded
from dormancy.estimation.curvature import Curvature
from dormancy.estimation.estimate import Estimate
from dormancy.estimation.mixing import MAX_R_HAT, mixing
from dormancy.estimation.objective import Objective
from dormancy.estimation.search import Starts, best_of, climb, maxima, reported, starting_points
from dormancy.models.base import Likelihood, Model, checked_seed, named_values, thread_count, vector
from dormancy.models.chains import Chains

STARTS = 32
EM_STARTS = 8
GIBBS_CHAINS = 4
GIBBS_DRAWS = 1000
#: EM iterations that bring table laws near a maximum before the gradient takes over.
TABLE_WARM_UP = 60


@dataclass(frozen=True)
class Options:
    """The options of ``Model.fit``; None leaves a choice to the method."""

    method: str = "auto"
    starts: Starts | None = None
    fixed: Mapping[str, float] | None = None
    iterations: int | None = None
    seed: int = 0
    threads: int | None = None

    def points(self, objective: Objective, default: int) -> Floats:
        return starting_points(
            objective, default if self.starts is None else self.starts, self.seed
        )

    def most(self, default: int, least: int = 1) -> int:
        return default if self.iterations is None else whole("iterations", self.iterations, least)


#: Returns the fields of an Estimate that the method decides.
Method = Callable[[Objective, Options], dict[str, Any]]


@single_threaded()
def estimate(model: Model, data: Any, options: Options) -> Estimate:
    likelihood = model.prepare(data, thread_count(options.threads))
    likelihood.check_estimable()
    seed, methods = checked_seed(options.seed), _methods(likelihood)
    method = methods[choice("method", options.method, methods)]
    given = {} if options.fixed is None else named_values("fixed", options.fixed, likelihood.names)
    fixed = {**likelihood.unused(), **given}
    objective = Objective(likelihood, fixed, model.penalty)
    found = method(objective, options)
    result = Estimate(
        model, data, likelihood.names, fixed=fixed, seed=seed, threads=options.threads, **found
    )
    result.likelihood, result.objective = likelihood, objective
    result.converged = result.converged and not result.curvature.saddle
    return result


def at(
    model: Model, data: Any, params: Any, threads: int | None, reference: Any = None
) -> Estimate:
    """An estimate at given values."""
    likelihood = model.prepare(data, thread_count(threads), reference)
    theta = vector(params, likelihood.names)
    loglik = likelihood(theta)[0]
    if not np.isfinite(loglik):
        raise ModelError("The data have probability zero at these parameters.")
    result = Estimate(
        model,
        data,
        likelihood.names,
        theta,
        loglik,
        "given",
        False,
        reference=reference,
        threads=threads,
    )
    result.likelihood = likelihood
    return result


def _methods(likelihood: Likelihood) -> dict[str, Method]:
    if isinstance(likelihood, Chains):
        return {"auto": _direct, "direct": _direct, "em": _em, "gibbs": _gibbs}
    return {"auto": _direct, "direct": _direct}


def _direct(objective: Objective, options: Options) -> dict[str, Any]:
    chains = objective.likelihood
    if isinstance(chains, Chains) and chains.tables():
        engine = em.EM(objective, chains)
        points = np.array(
            [engine.run(p, TABLE_WARM_UP)[0] for p in options.points(objective, EM_STARTS)]
        )
    else:
        points = options.points(objective, STARTS)
    ends = climb(objective, points, options.most(ascent.MAX_ITERATIONS))
    return {"method": "direct", **_highest(objective, ends.points, ends.values, ends.converged)}


def _em(objective: Objective, options: Options) -> dict[str, Any]:
    assert isinstance(objective.likelihood, Chains)
    engine, iterations = em.EM(objective, objective.likelihood), options.most(em.MAX_ITERATIONS)
    ends, traces, flags = zip(
        *(engine.run(p, iterations) for p in options.points(objective, EM_STARTS)), strict=True
    )
    values, converged = np.array([trace[-1] for trace in traces]), np.array(flags)
    points = np.array(ends) if objective.ridge.any() else reported(objective, np.array(ends))
    trace = traces[best_of(values, converged)]
    return {"method": "em", "trace": trace, **_highest(objective, points, values, converged)}


def _gibbs(objective: Objective, options: Options) -> dict[str, Any]:
    assert isinstance(objective.likelihood, Chains)
    starts = options.points(objective, GIBBS_CHAINS)
    draws = gibbs.sample(
        objective, objective.likelihood, starts, options.most(GIBBS_DRAWS, 8), options.seed
    )
    pooled = draws.reshape(-1, draws.shape[2])
    theta = np.where(objective.free, pooled.mean(axis=0), objective.offset)
    covariance = np.cov(pooled.T) * np.outer(objective.free, objective.free)
    return {
        "method": "gibbs",
        "theta": theta,
        "loglik": objective.likelihood(theta)[0],
        "converged": not (mixing(draws)[0] > MAX_R_HAT).any(),
        "draws": draws,
        "known_curvature": Curvature(
            covariance, np.zeros((0, len(theta))), np.zeros(len(theta), bool)
        ),
    }


def _highest(
    objective: Objective, points: Floats, values: Floats, converged: Flags
) -> dict[str, Any]:
    best = best_of(values, converged)
    theta = objective.theta(points[best])
    return {
        "theta": theta,
        "loglik": float(values[best] + objective.ridge @ theta**2),
        "converged": bool(converged[best]),
        "found": maxima(objective, points, values, converged),
    }

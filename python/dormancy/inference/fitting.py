"""From a model and its data to an estimate, by the method asked for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dormancy.arrays import Flags, Floats
from dormancy.errors import ModelError, choice, keep_as_ints, whole
from dormancy.inference import ascent
from dormancy.inference.blas import single_threaded
from dormancy.inference.curvature import Curvature
from dormancy.inference.estimate import Estimate
from dormancy.inference.model import Model
from dormancy.inference.objective import Objective
from dormancy.inference.parameters import named_values, vector
from dormancy.inference.search import Starts, best_of, constrained_climb, maxima, starting_points
from dormancy.inference.seeds import checked_seed
from dormancy.inference.tasks import thread_count

#: The default number of random starts.
STARTS = 32


@dataclass(frozen=True)
class Options:
    """The options of ``Model.fit``; None leaves a choice to the method."""

    method: str = "auto"
    starts: Starts | None = None
    fixed: Mapping[str, float] | None = None
    iterations: int | None = None
    seed: int = 0
    threads: int | None = None
    #: For the no-U-turn sampler: whether Monte Carlo error could still change an answer that rests
    #: on these ``draws[chain, draw, parameter]``. While it could, the sampler draws more, up to
    #: ``nuts.DRAWS_TO_DECIDE`` in all. It is not asked if ``iterations`` fixes the draws.
    undecided: Callable[[Floats], bool] | None = None

    def __post_init__(self) -> None:
        keep_as_ints(self, "starts", "iterations", "seed", "threads")

    def points(self, objective: Objective, default: int) -> Floats:
        """The starting points that were asked for, or else ``default`` random ones."""
        starts = default if self.starts is None else self.starts
        return starting_points(objective, starts, self.seed)

    def iteration_cap(self, default: int, least: int = 1, limit: int | None = None) -> int:
        """The cap on iterations: the user's, checked against its range, or else ``default``."""
        given = self.iterations
        return default if given is None else whole("iterations", given, least, limit)


#: The fields of an Estimate that a method of fitting decides.
Fields = dict[str, Any]
Method = Callable[[Objective, Options], Fields]


@single_threaded()
def estimate(model: Model, data: Any, options: Options) -> Estimate:
    likelihood = model.prepare(data, thread_count(options.threads))
    likelihood.check_estimable()
    seed = checked_seed(options.seed)
    methods = likelihood.methods() or {"auto": direct, "direct": direct}
    method = methods[choice("method", options.method, methods)]
    given = {} if options.fixed is None else named_values("fixed", options.fixed, likelihood.names)
    # Parameters that the data cannot inform are fixed, unless the sampler gives them a prior.
    fixed = given if options.method == "nuts" else {**likelihood.unused(), **given}
    objective = Objective(likelihood, fixed, model.penalty)
    fields = method(objective, options)
    result = Estimate(model, data, likelihood.names, fixed=fixed, seed=seed, **fields)
    result.likelihood, result.objective, result.threads = likelihood, objective, options.threads
    result.converged = result.converged and not result.curvature.saddle
    return result


def at(
    model: Model, data: Any, params: Any, threads: int | None, reference: Any = None
) -> Estimate:
    """An ``Estimate`` at the given parameters, with no fitting.

    ``reference`` is any other data on which formulas are coded, so parameters keep their meaning.
    """
    likelihood = model.prepare(data, thread_count(threads), reference)
    theta = vector(params, likelihood.names)
    likelihood = likelihood.with_importance_samples(theta, 0)
    loglik, error = likelihood.loglik_with_error(theta, 0)
    if not np.isfinite(loglik):
        raise ModelError("The data have probability zero at these parameters.")
    result = Estimate(model, data, likelihood.names, theta, loglik, "given", converged=False)
    result.loglik_error, result.reference, result.threads = error, reference, threads
    result.likelihood = likelihood
    return result


def direct(objective: Objective, options: Options) -> Fields:
    return maximise_from("direct", objective, options.points(objective, STARTS), options)


def maximise_from(method: str, objective: Objective, points: Floats, options: Options) -> Fields:
    """The highest maximum that BFGS reaches from these points."""
    ends = constrained_climb(objective, points, options.iteration_cap(ascent.MAX_ITERATIONS))
    return {"method": method, **fields_at_best(objective, ends.points, ends.values, ends.converged)}


def fields_at_best(
    objective: Objective, points: Floats, values: Floats, converged: Flags
) -> Fields:
    """The fields of an Estimate at the best of a search's end points."""
    best = best_of(values, converged)
    theta = objective.theta(points[best])
    return {
        "theta": theta,
        "loglik": float(values[best] + objective.ridge @ theta**2),
        "converged": bool(converged[best]),
        "maxima": maxima(objective, points, values, converged),
    }


def summarised(objective: Objective, draws: Floats) -> Fields:
    """The fields of an Estimate that follow from posterior draws."""
    pooled = draws.reshape(-1, draws.shape[2])
    theta = np.where(objective.free, pooled.mean(axis=0), objective.offset)
    covariance = np.cov(pooled.T) * np.outer(objective.free, objective.free)
    curvature = Curvature(covariance, np.zeros((0, len(theta))), np.zeros(len(theta), bool))
    return {"theta": theta, "draws": draws, "known_curvature": curvature}

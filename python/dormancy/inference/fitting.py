"""From a model and its data to an estimate, by the method asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dormancy.data.arrays import Flags, Floats
from dormancy.errors import ModelError, choice, whole
from dormancy.estimation import ascent, em, gibbs
from dormancy.estimation.blas import single_threaded
from dormancy.estimation.coupled import methods as coupled
from dormancy.estimation.curvature import Curvature
from dormancy.estimation.estimate import Estimate
from dormancy.estimation.mixing import MAX_R_HAT, mixing
from dormancy.estimation.objective import Objective
from dormancy.estimation.search import Starts, best_of, climb, maxima, reported, starting_points
from dormancy.models.base import Likelihood, Model, checked_seed, named_values, thread_count, vector
from dormancy.models.chains import Chains
from dormancy.models.coupled import EXACT_LIMIT, CoupledChains

STARTS = 32
EM_STARTS = 8
GIBBS_CHAINS = 4
GIBBS_DRAWS = 1000
#: EM iterations that bring table laws near a maximum before the gradient takes over.
TABLE_WARM_UP = 60
#: Spread starts of the exact method for coupled chains, beside those from the uncoupled model.
EXACT_STARTS = 4
#: "auto" takes the exact method up to this many products in a pass; beyond it SAEM is far quicker.
AUTO_EXACT_WORK = 3e7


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
    if isinstance(likelihood, CoupledChains):
        loglik, error = likelihood.estimate(theta, 0)
    else:
        loglik, error = likelihood(theta)[0], 0.0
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
        loglik_error=error,
        reference=reference,
        threads=threads,
    )
    result.likelihood = likelihood
    return result


def _methods(likelihood: Likelihood) -> dict[str, Method]:
    if isinstance(likelihood, Chains):
        return {"auto": _direct, "direct": _direct, "em": _em, "gibbs": _gibbs}
    if isinstance(likelihood, CoupledChains):
        methods: dict[str, Method] = {name: partial(_coupled, name) for name in coupled.METHODS}
        quick = likelihood.exact_work is not None and likelihood.exact_work <= AUTO_EXACT_WORK
        return {"auto": _exact if quick else methods["saem"], "exact": _exact, **methods}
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


def _exact(objective: Objective, options: Options) -> dict[str, Any]:
    chains = objective.likelihood
    assert isinstance(chains, CoupledChains)
    if chains.exact_work is None:
        raise ModelError(
            f'method="exact" takes {EXACT_LIMIT}. This survey has {len(chains.data.patches):,} '
            f'patches with {chains.system.banks} classes. Use method="saem".'
        )
    points = options.points(objective, EXACT_STARTS)
    if options.starts is None:
        points = np.vstack([_coupled_starts(objective, chains, options), points])
    ends = climb(objective, points, options.most(ascent.MAX_ITERATIONS))
    return {"method": "exact", **_highest(objective, ends.points, ends.values, ends.converged)}


def _coupled(method: str, objective: Objective, options: Options) -> dict[str, Any]:
    chains, most = objective.likelihood, options.most(coupled.default_iterations(method))
    assert isinstance(chains, CoupledChains)
    points = _coupled_starts(objective, chains, options)
    return coupled.run(objective, chains, method, points, most, options.seed)


def _coupled_starts(objective: Objective, chains: CoupledChains, options: Options) -> Floats:
    """The starts that were given; or else a number of them is spent on the uncoupled model."""
    if isinstance(options.starts, Mapping | Sequence):
        return options.points(objective, STARTS)
    count = STARTS if options.starts is None else options.starts
    return coupled.uncoupled_maxima(objective, chains, count, options.seed)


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

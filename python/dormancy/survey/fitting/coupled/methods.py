"""The methods for coupled chains: where each starts, and what its fit holds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import (
    ConvergenceWarning,
    DormancyWarning,
    ModelError,
    RivalMaximaWarning,
    listing,
)
from dormancy.inference.ascent import MAX_ITERATIONS
from dormancy.inference.curvature import Curvature, curvature_at
from dormancy.inference.objective import Objective
from dormancy.inference.search import admissible_climb, maxima, reported, starting_points
from dormancy.inference.seeds import child_seed
from dormancy.survey.fitting.coupled import information, plug_in, variational
from dormancy.survey.fitting.coupled.plug_in import MethodResult
from dormancy.survey.fitting.coupled.stochastic import SCHEDULES, StochasticAscent
from dormancy.survey.model.chains import IndependentChains
from dormancy.survey.model.coupled import ROUGH_SWEEPS, CoupledChains
from dormancy.survey.model.design import Design

#: The methods that aim at something other than the maximum of the likelihood.
APPROXIMATE = ("plug-in", "variational")
METHODS = (*APPROXIMATE, *SCHEDULES)
#: Start from at most ``_MOST_STARTS`` maxima of the uncoupled model, all within ``_WITHIN`` of its
#: best log-likelihood.
_MOST_STARTS, _WITHIN = 3, 5.0
#: A ridge penalty that keeps starts away from boundaries, where the likelihood is flat.
_START_PENALTY = 0.02


def uncoupled_maxima(objective: Objective, chains: CoupledChains, count: int, seed: int) -> Floats:
    """Starts: the best maxima of the model without its coupling, from ``count`` random ones."""
    model = chains.design.model.replace(drift=None, spillover=None, unsurveyed="skipped")
    simple = IndependentChains(Design(model, chains.data), chains.threads)
    held = zip(chains.names, objective.offset.tolist(), objective.free, strict=True)
    fixed = {name: value for name, value, free in held if not free}
    search = Objective(simple, fixed, max(model.penalty, _START_PENALTY))
    ends = admissible_climb(search, starting_points(search, count, seed), MAX_ITERATIONS)
    found = maxima(search, ends.points, ends.values, np.isfinite(ends.values))
    if not found:
        raise ModelError("The data are impossible at every start. Free a parameter of fixed=.")
    near = [m for m in found[:_MOST_STARTS] if found[0].value - m.value < _WITHIN]
    values = [dict(zip(simple.names, m.theta, strict=True)) for m in near]
    return objective.point(np.array([[v.get(n, 0.0) for n in chains.names] for v in values]))


def run(
    objective: Objective,
    chains: CoupledChains,
    method: str,
    points: Floats,
    most: int,
    seed: int,
) -> dict[str, Any]:
    """The fields of an Estimate, by any method but the exact one."""
    best = search(objective, chains, method, points, most, seed)
    theta = objective.theta(reported(objective, best.point[None])[0])
    loglik, error = chains.estimate(theta, child_seed(seed, 2))
    curvature, warnings = curvature_at(objective, theta, seed), []
    if method in APPROXIMATE:
        curvature = replace(curvature, saddle=False)
        warnings = _approximation_warnings(objective, chains, method, theta, curvature, seed)
    return {
        "method": method,
        "theta": theta,
        "loglik": loglik,
        "loglik_error": error,
        "converged": best.converged,
        "trace": best.trace,
        "known_curvature": curvature,
        "warnings": warnings + _other_maximum_warnings(objective, best, theta, curvature),
    }


def search(
    objective: Objective, chains: CoupledChains, method: str, points: Floats, most: int, seed: int
) -> MethodResult:
    """Run a method from each of ``points``, for up to ``most`` iterations, and keep the best."""
    if method in APPROXIMATE and chains.hides_neighbours:
        raise ModelError(
            f'method="{method}" cannot treat unsurveyed neighbours as hidden. Use method="saem".'
        )
    if not objective.free.any():
        return MethodResult(points[0], True, [])
    if method in APPROXIMATE:
        engine = plug_in.run if method == "plug-in" else variational.run
        runs = [engine(objective, chains, point, most) for point in points]
        at, rivals = _likeliest(objective, chains, [each.point for each in runs], seed)
        return replace(runs[at], rivals=rivals)
    climbs = [StochasticAscent(objective, chains, point, child_seed(seed, 1)) for point in points]
    for each in climbs:
        each.approach(most)
    at, rivals = _likeliest(objective, chains, [each.point for each in climbs], seed)
    return replace(climbs[at].settle(SCHEDULES[method], most), rivals=rivals)


def default_iterations(method: str) -> int:
    if method in SCHEDULES:
        return SCHEDULES[method].most
    return plug_in.ROUNDS if method == "plug-in" else variational.STEPS


def _likeliest(
    objective: Objective, chains: CoupledChains, points: Sequence[Floats], seed: int
) -> tuple[int, tuple[Floats, ...]]:
    """The index of the highest penalised log-likelihood, and the other points that come close."""
    if len(points) == 1:
        return 0, ()
    heights = [
        chains.estimate(theta, child_seed(seed, 4), ROUGH_SWEEPS)[0] - objective.ridge @ theta**2
        for theta in objective.theta(np.array(points))
    ]
    best = int(np.argmax(heights))
    near = [at for at, height in enumerate(heights) if heights[best] - height < _WITHIN]
    return best, tuple(points[at] for at in near if at != best)


def _other_maximum_warnings(
    objective: Objective, best: MethodResult, theta: Floats, curvature: Curvature
) -> list[DormancyWarning]:
    for rival in best.rivals:
        other = objective.theta(reported(objective, rival[None])[0])
        # Count another maximum only if it differs by more than Monte Carlo drift.
        if (apart := np.abs(other - theta) > 3 * curvature.errors).any():
            names = listing(np.array(objective.likelihood.names)[apart])
            message = (
                f"Another start ended almost as high, and disagrees on {names}. Wald intervals "
                "ignore it: give other values in starts=, and compare the fits."
            )
            return [RivalMaximaWarning(message)]
    return []


def _approximation_warnings(
    objective: Objective,
    chains: CoupledChains,
    method: str,
    theta: Floats,
    curvature: Curvature,
    seed: int,
) -> list[DormancyWarning]:
    """A warning if a Newton step on the true likelihood would move an estimate far."""
    sweeps = chains.sweeps(theta, child_seed(seed, 5))
    slope = information.slopes(objective, sweeps, objective.point(theta), 200).mean(axis=0)
    step = objective.point(curvature.covariance) @ slope
    distances = np.nan_to_num(np.abs(step) / curvature.errors)
    if distances.max() < 1:
        return []
    message = (
        f'method="{method}" is an approximation, and here it leaves '
        f'"{chains.names[int(distances.argmax())]}" about {distances.max():.1f} standard errors '
        'from the maximum of the likelihood. Use method="saem" for figures to quote.'
    )
    return [ConvergenceWarning(message)]

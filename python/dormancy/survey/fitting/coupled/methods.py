"""The methods of fitting a survey whose hidden chains are coupled, and their starting values.

A "point" is the free part of the parameter vector ``theta``, in the objective's whitened scale.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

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
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import STARTS, Fields, Method, Options, maximise_from
from dormancy.inference.objective import Objective
from dormancy.inference.search import constrained_climb, maxima, relabel, starting_points
from dormancy.inference.seeds import child_seed
from dormancy.survey.fitting.coupled import approximations, information
from dormancy.survey.fitting.coupled.approximations import MethodResult
from dormancy.survey.fitting.coupled.stochastic import SCHEDULES, StochasticAscent
from dormancy.survey.fitting.diagnosis import survey_warnings
from dormancy.survey.model.chains import IndependentChains
from dormancy.survey.model.coupled import EXACT_LIMIT, ROUGH_SWEEPS, CoupledChains
from dormancy.survey.model.design import Design
from dormancy.survey.model.life_cycle import COUPLED

#: The methods that aim at something other than the maximum of the likelihood.
APPROXIMATE = ("plug-in", "variational")
METHODS = (*APPROXIMATE, *SCHEDULES)
#: The most maxima of the uncoupled model to start from, and how far below the best one may lie.
_MOST_STARTS, _MAX_DROP = 3, 5.0
#: A ridge penalty that keeps starts away from boundaries, where the likelihood is flat.
_START_PENALTY = 0.02
_MOST_STOCHASTIC_ITERATIONS = 1_000_000
#: Random starts of the exact method for coupled chains, beside those from the uncoupled model.
EXACT_STARTS = 4
#: "auto" takes the exact method up to this many multiplications a pass. Beyond, SAEM is quicker.
AUTO_EXACT_WORK = 3e7


def uncoupled_maxima(objective: Objective, hmm: CoupledChains, count: int, seed: int) -> Floats:
    """The best maxima of the model without its coupling, found from ``count`` random starts."""
    # Drift and spillover are how neighbours' banks feed a patch's bank and its plants.
    model = hmm.design.model.replace(drift=None, spillover=None, unsurveyed="skipped")
    uncoupled = IndependentChains(Design(model, hmm.data), hmm.threads)
    held = zip(hmm.names, objective.offset.tolist(), objective.free, strict=True)
    fixed = {name: value for name, value, free in held if not free}
    search = Objective(uncoupled, fixed, max(model.penalty, _START_PENALTY))
    ends = constrained_climb(search, starting_points(search, count, seed), MAX_ITERATIONS)
    best = maxima(search, ends.points, ends.values, np.isfinite(ends.values))
    if not best:
        raise ModelError("The data are impossible at every start. Free a parameter of fixed=.")
    near = [m for m in best[:_MOST_STARTS] if best[0].value - m.value < _MAX_DROP]
    values = [dict(zip(uncoupled.names, m.theta, strict=True)) for m in near]
    return objective.whiten(np.array([[v.get(n, 0.0) for n in hmm.names] for v in values]))


def _inexact(method: str, hmm: CoupledChains, objective: Objective, options: Options) -> Fields:
    """The fields of an Estimate, by any method but the exact one."""
    limit = _MOST_STOCHASTIC_ITERATIONS if method in SCHEDULES else None
    most, seed = options.iteration_cap(default_iterations(method), limit=limit), options.seed
    points = _coupled_starts(objective, hmm, options)
    best = search(objective, hmm, method, points, most, seed)
    theta = objective.theta(relabel(objective, best.point[None])[0])
    loglik, error = hmm.loglik_with_error(theta, child_seed(seed, 2))
    curvature, warnings = curvature_at(objective, theta, seed), list[DormancyWarning]()
    if method in APPROXIMATE:
        curvature = replace(curvature, saddle=False)
        # Warn if a Newton step on the true likelihood would move an estimate far.
        sweeps = hmm.sweeps(theta, child_seed(seed, 5))
        gradients = information.sweep_gradients(objective, sweeps, objective.whiten(theta), 200)
        step = objective.whiten(curvature.covariance) @ gradients.mean(axis=0)
        distances = np.nan_to_num(np.abs(step) / curvature.errors)
        if distances.max() >= 1:
            message = (
                f'method="{method}" is an approximation, and here it leaves '
                f'"{hmm.names[distances.argmax()]}" about {distances.max():.1f} standard errors '
                'from the maximum of the likelihood. Use method="saem" for figures to quote.'
            )
            warnings.append(ConvergenceWarning(message))
    for rival in best.rivals:
        other = objective.theta(relabel(objective, rival[None])[0])
        # Count another maximum only if it differs by more than Monte Carlo drift.
        if (differs := np.abs(other - theta) > 3 * curvature.errors).any():
            message = (
                "Another start ended almost as high, and disagrees on "
                f"{listing(np.array(hmm.names)[differs])}. Wald intervals ignore it: give other "
                "values in starts=, and compare the fits."
            )
            warnings.append(RivalMaximaWarning(message))
            break
    return {
        "method": method,
        "theta": theta,
        "loglik": loglik,
        "loglik_error": error,
        "converged": best.converged,
        "trace": best.trace,
        "known_curvature": curvature,
        "warnings": warnings,
    }


def search(
    objective: Objective, hmm: CoupledChains, method: str, points: Floats, most: int, seed: int
) -> MethodResult:
    """Run a method from each of ``points``, for up to ``most`` iterations, and keep the best."""
    if method in APPROXIMATE and hmm.hides_neighbours:
        raise ModelError(
            f'method="{method}" cannot treat unsurveyed neighbours as hidden. Use method="saem".'
        )
    if not objective.free.any():
        return MethodResult(points[0], True, [])
    if method in APPROXIMATE:
        engine = approximations.plug_in if method == "plug-in" else approximations.variational
        runs = [engine(objective, hmm, point, most) for point in points]
        at, rivals = _likeliest(objective, hmm, [run.point for run in runs], seed)
        return replace(runs[at], rivals=rivals)
    ascents = [StochasticAscent(objective, hmm, point, child_seed(seed, 1)) for point in points]
    for run in ascents:
        run.burn_in(most)
    at, rivals = _likeliest(objective, hmm, [run.point for run in ascents], seed)
    return replace(ascents[at].converge(SCHEDULES[method], most), rivals=rivals)


def default_iterations(method: str) -> int:
    if method in SCHEDULES:
        return SCHEDULES[method].most
    return approximations.ROUNDS if method == "plug-in" else approximations.STEPS


def _likeliest(
    objective: Objective, hmm: CoupledChains, points: Sequence[Floats], seed: int
) -> tuple[int, tuple[Floats, ...]]:
    """The index of the highest penalised log-likelihood, and the other points that come close."""
    if len(points) == 1:
        return 0, ()
    values = [
        hmm.loglik_with_error(theta, child_seed(seed, 4), ROUGH_SWEEPS)[0]
        - objective.ridge @ theta**2
        for theta in objective.theta(np.array(points))
    ]
    best = int(np.argmax(values))
    near = [at for at, value in enumerate(values) if values[best] - value < _MAX_DROP]
    return best, tuple(points[at] for at in near if at != best)


class CoupledLikelihood(CoupledChains):
    approximate = APPROXIMATE

    def methods(self) -> dict[str, Method]:
        methods: dict[str, Method] = {n: partial(_inexact, n, self) for n in METHODS}
        exact = partial(_exact, self)
        quick = self.exact_work is not None and self.exact_work <= AUTO_EXACT_WORK
        auto = exact if quick else methods["saem"]
        return {"auto": auto, "exact": exact, **methods, "nuts": _no_nuts}

    def diagnoses(self, fit: Estimate) -> Iterator[tuple[list[str], DormancyWarning]]:
        return survey_warnings(fit, self)

    def sampled_curvature(self, objective: Objective, theta: Floats, seed: int) -> Curvature:
        return information.sampled(objective, self, theta, child_seed(seed, 3))


def _no_nuts(objective: Objective, options: Options) -> Fields:
    raise ModelError(f'method="nuts" {COUPLED} Use method="auto".')


def _exact(hmm: CoupledChains, objective: Objective, options: Options) -> Fields:
    if hmm.exact_work is None:
        raise ModelError(
            f'method="exact" takes {EXACT_LIMIT}. This survey has {len(hmm.data.patches):,} '
            f'patches with {hmm.design.banks} classes. Use method="saem".'
        )
    points = options.points(objective, EXACT_STARTS)
    if options.starts is None:
        points = np.vstack([_coupled_starts(objective, hmm, options), points])
    return maximise_from("exact", objective, points, options)


def _coupled_starts(objective: Objective, hmm: CoupledChains, options: Options) -> Floats:
    """The starting values that were given, or else the best maxima of the uncoupled model."""
    if isinstance(options.starts, Mapping | Sequence):
        return options.points(objective, STARTS)
    count = STARTS if options.starts is None else options.starts
    return uncoupled_maxima(objective, hmm, count, options.seed)

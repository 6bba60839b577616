"""The likelihoods of surveys, each with its methods of fitting and its diagnoses."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import DormancyWarning, ModelError
from dormancy.inference.curvature import Curvature
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import STARTS, Method, Options, climbed, direct, highest, summarised
from dormancy.inference.mixing import MAX_R_HAT, mixing
from dormancy.inference.objective import Objective
from dormancy.inference.search import best_of, inadmissible, reported
from dormancy.inference.seeds import child_seed
from dormancy.survey.fitting import em, gibbs
from dormancy.survey.fitting.coupled import information
from dormancy.survey.fitting.coupled import methods as coupled
from dormancy.survey.fitting.coupled.stochastic import SCHEDULES
from dormancy.survey.fitting.diagnosis import survey_warnings
from dormancy.survey.fitting.sampling import by_nuts
from dormancy.survey.model.chains import IndependentChains, SurveyLikelihood
from dormancy.survey.model.coupled import EXACT_LIMIT, CoupledChains
from dormancy.survey.model.design import Design
from dormancy.survey.model.life_cycle import COUPLED

EM_STARTS = 8
GIBBS_CHAINS = 4
GIBBS_DRAWS = 1000
#: The most iterations of a stochastic method, and the most numbers that Gibbs stores.
MOST_STEPS, _MOST_KEPT = 1_000_000, 20_000_000
#: EM iterations that bring table laws near a maximum before the gradient takes over.
TABLE_WARM_UP = 60
#: Random starts of the exact method for coupled chains, beside those from the uncoupled model.
EXACT_STARTS = 4
#: "auto" takes the exact method up to this many multiplications a pass. Beyond, SAEM is quicker.
AUTO_EXACT_WORK = 3e7


class IndependentLikelihood(IndependentChains):
    def methods(self) -> dict[str, Method]:
        climb, sample = partial(_tables, self) if self.tables() else direct, partial(by_nuts, self)
        others: dict[str, Method] = {
            "direct": climb,
            "em": partial(_em, self),
            "gibbs": partial(_gibbs, self),
        }
        if self.design.model.needs_sampler:
            return {"auto": sample, "nuts": sample, **dict.fromkeys(others, _only_nuts)}
        return {"auto": climb, **others, "nuts": sample}

    def diagnoses(self, fit: Estimate) -> Iterator[tuple[list[str], DormancyWarning]]:
        return survey_warnings(fit, self)


class CoupledLikelihood(CoupledChains):
    approximate = coupled.APPROXIMATE

    def methods(self) -> dict[str, Method]:
        methods: dict[str, Method] = {n: partial(_coupled, n, self) for n in coupled.METHODS}
        exact = partial(_exact, self)
        quick = self.exact_work is not None and self.exact_work <= AUTO_EXACT_WORK
        return {
            "auto": exact if quick else methods["saem"],
            "exact": exact,
            **methods,
            "nuts": _no_nuts,
        }

    def diagnoses(self, fit: Estimate) -> Iterator[tuple[list[str], DormancyWarning]]:
        return survey_warnings(fit, self)

    def sampled_curvature(self, objective: Objective, theta: Floats, seed: int) -> Curvature:
        return information.sampled(objective, self, theta, child_seed(seed, 3))


def likelihood_for(design: Design, threads: int) -> SurveyLikelihood:
    model = design.model
    linked = model.has_moving_bank or model.hides_neighbours(design.survey)
    return (CoupledLikelihood if linked else IndependentLikelihood)(design, threads)


def _only_nuts(objective: Objective, options: Options) -> dict[str, Any]:
    raise ModelError(
        f'method="{options.method}" cannot fit random terms, or use priors=. Use method="nuts". '
        "Climbing to the likeliest coefficients and effects together would bias them badly."
    )


def _no_nuts(objective: Objective, options: Options) -> dict[str, Any]:
    raise ModelError(f'method="nuts" {COUPLED} Use method="auto".')


def _tables(chains: IndependentChains, objective: Objective, options: Options) -> dict[str, Any]:
    engine = em.EM(objective, chains)
    points = [engine.run(p, TABLE_WARM_UP)[0] for p in options.points(objective, EM_STARTS)]
    return climbed("direct", objective, np.array(points), options)


def _em(chains: IndependentChains, objective: Objective, options: Options) -> dict[str, Any]:
    engine, iterations = em.EM(objective, chains), options.most(em.MAX_ITERATIONS)
    ends, traces, flags = zip(
        *(engine.run(p, iterations) for p in options.points(objective, EM_STARTS)), strict=True
    )
    values, converged = np.array([trace[-1] for trace in traces]), np.array(flags)
    points = np.array(ends) if objective.ridge.any() else reported(objective, np.array(ends))
    wrong = inadmissible(objective, points) & converged  # one that stopped short gets a warning
    if wrong[values.argmax()]:  # EM cannot enforce the constraint, but the direct search can
        return climbed("direct", objective, options.points(objective, STARTS), options)
    values[wrong], converged[wrong] = -np.inf, False
    trace = traces[best_of(values, converged)]
    return {"method": "em", "trace": trace, **highest(objective, points, values, converged)}


def _gibbs(chains: IndependentChains, objective: Objective, options: Options) -> dict[str, Any]:
    starts = options.points(objective, GIBBS_CHAINS)
    limit = min(MOST_STEPS, _MOST_KEPT // (len(starts) * len(chains.names)))
    count = options.most(GIBBS_DRAWS, 8, max(limit, GIBBS_DRAWS))
    draws = gibbs.sample(objective, chains, starts, count, options.seed)
    found = summarised(objective, draws)
    converged = not (mixing(draws)[0] > MAX_R_HAT).any()
    return {"method": "gibbs", "loglik": chains(found["theta"])[0], "converged": converged, **found}


def _exact(chains: CoupledChains, objective: Objective, options: Options) -> dict[str, Any]:
    if chains.exact_work is None:
        raise ModelError(
            f'method="exact" takes {EXACT_LIMIT}. This survey has {len(chains.data.patches):,} '
            f'patches with {chains.design.banks} classes. Use method="saem".'
        )
    points = options.points(objective, EXACT_STARTS)
    if options.starts is None:
        points = np.vstack([_coupled_starts(objective, chains, options), points])
    return climbed("exact", objective, points, options)


def _coupled(
    method: str, chains: CoupledChains, objective: Objective, options: Options
) -> dict[str, Any]:
    limit = MOST_STEPS if method in SCHEDULES else None
    most = options.most(coupled.default_iterations(method), limit=limit)
    points = _coupled_starts(objective, chains, options)
    return coupled.run(objective, chains, method, points, most, options.seed)


def _coupled_starts(objective: Objective, chains: CoupledChains, options: Options) -> Floats:
    """The starting values that were given, or else the best maxima of the uncoupled model."""
    if isinstance(options.starts, Mapping | Sequence):
        return options.points(objective, STARTS)
    count = STARTS if options.starts is None else options.starts
    return coupled.uncoupled_maxima(objective, chains, count, options.seed)

"""The methods of fitting a survey whose patches' hidden Markov chains are independent.

Each returns ``Fields``: the parts of an ``Estimate`` that it decides, by name.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dormancy.errors import DormancyWarning, ModelError
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import (
    STARTS,
    Fields,
    Method,
    Options,
    direct,
    fields_at_best,
    maximise_from,
)
from dormancy.inference.objective import Objective
from dormancy.inference.search import best_of, inadmissible, relabel
from dormancy.survey.fitting import em
from dormancy.survey.fitting.diagnosis import survey_warnings
from dormancy.survey.fitting.gibbs import by_gibbs
from dormancy.survey.fitting.sampling import by_nuts
from dormancy.survey.model.chains import IndependentChains

EM_STARTS = 8
#: EM iterations before BFGS takes over, if the emission or transition matrix is unconstrained.
TABLE_WARM_UP = 60


class IndependentLikelihood(IndependentChains):
    """The likelihood, with its fitting methods by name. "direct" maximises it by BFGS."""

    def methods(self) -> dict[str, Method]:
        maximise: Method = partial(_em_then_direct, self) if self.tables() else direct
        sample = partial(by_nuts, self)
        others: dict[str, Method] = {"direct": maximise, "em": partial(_em, self)}
        others["gibbs"] = partial(by_gibbs, self)
        if self.design.model.needs_sampler:
            return {"auto": sample, "nuts": sample, **dict.fromkeys(others, _only_nuts)}
        return {"auto": maximise, **others, "nuts": sample}

    def diagnoses(self, fit: Estimate) -> Iterator[tuple[list[str], DormancyWarning]]:
        return survey_warnings(fit, self)


def _only_nuts(objective: Objective, options: Options) -> Fields:
    raise ModelError(
        f'method="{options.method}" cannot fit random terms, or use priors=. Use method="nuts". '
        "Climbing to the likeliest coefficients and effects together would bias them badly."
    )


def _em_then_direct(hmm: IndependentChains, objective: Objective, options: Options) -> Fields:
    engine = em.EM(objective, hmm)
    points = [engine.run(p, TABLE_WARM_UP)[0] for p in options.points(objective, EM_STARTS)]
    return maximise_from("direct", objective, np.array(points), options)


def _em(hmm: IndependentChains, objective: Objective, options: Options) -> Fields:
    engine, iterations = em.EM(objective, hmm), options.iteration_cap(em.MAX_ITERATIONS)
    runs = [engine.run(point, iterations) for point in options.points(objective, EM_STARTS)]
    ends, traces, convergence = zip(*runs, strict=True)
    values, converged = np.array([trace[-1] for trace in traces]), np.array(convergence)
    # Undo any label switching, but only if there is no ridge penalty.
    points = np.array(ends) if objective.ridge.any() else relabel(objective, np.array(ends))
    invalid = inadmissible(objective, points) & converged  # an unconverged run is only warned of
    if invalid[values.argmax()]:  # EM cannot keep germination positive, but the direct search can
        return maximise_from("direct", objective, options.points(objective, STARTS), options)
    values[invalid], converged[invalid] = -np.inf, False
    trace = traces[best_of(values, converged)]
    return {"method": "em", "trace": trace, **fields_at_best(objective, points, values, converged)}

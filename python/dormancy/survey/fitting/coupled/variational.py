"""Variational EM, with one Markov chain per patch as the approximating family.

This is structured mean field (Ghahramani and Jordan 1997). Plain alternation converges slowly, so
the parameters take BFGS steps on the evidence lower bound, maximised over the chains.
"""

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import ModelError
from dormancy.inference.ascent import ascend
from dormancy.inference.objective import Objective
from dormancy.survey.fitting.coupled.plug_in import MethodResult, PlugIn
from dormancy.survey.model.coupled import CoupledChains

STEPS = 300
_MOST_UPDATES = 200
#: The chains have settled when the bound gains less than this, per record.
_SETTLED = 1e-9


class Bound:
    """The evidence lower bound, maximised over the chains, starting from the best found so far."""

    def __init__(self, objective: Objective, chains: CoupledChains) -> None:
        self.objective, self.field = objective, chains.core.mean_field()
        self.trace: list[float] = []

    def __call__(self, points: Floats, lanes: object = None) -> tuple[Floats, Floats]:
        thetas, field, bound = self.objective.theta(points), self.field.copy(), -np.inf
        try:
            for _ in range(_MOST_UPDATES):
                before, bound = bound, field.update(thetas[0])
                if bound - before < _SETTLED * self.objective.likelihood.observations:
                    break
        except ModelError:  # a step so long that the survey is impossible
            return np.array([-np.inf]), np.zeros_like(points)
        gradients = field.gradient(thetas[0])[None]
        values, gradients = self.objective.penalised(thetas, np.array([bound]), gradients)
        if not self.trace or values[0] > self.trace[-1]:
            self.field = field
            self.trace.append(float(values[0]))
        return values, gradients


def run(objective: Objective, chains: CoupledChains, point: Floats, steps: int) -> MethodResult:
    bound, root = Bound(objective, chains), PlugIn(objective, chains, point).root(point)
    ends = ascend(bound, point[None], 100 * objective.tolerance, root @ root.T, steps)
    return MethodResult(ends.points[0], bool(ends.converged[0]), bound.trace)

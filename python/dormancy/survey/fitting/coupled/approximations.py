"""Two fast, approximate fits for models in which neighbouring patches' hidden banks interact.

Plug-in EM takes the chains as independent, given the neighbours' posterior mean bank.

Variational EM has one Markov chain per patch as its approximating family: structured mean field
(Ghahramani and Jordan 1997). Plain alternation converges slowly, so the parameters take BFGS steps
on the evidence lower bound, maximised over the chains.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import ModelError
from dormancy.inference.ascent import ascend
from dormancy.inference.curvature import STEP
from dormancy.inference.objective import Objective
from dormancy.progress import progress
from dormancy.survey.model.coupled import CoupledChains

#: The default iterations of plug-in EM, and of variational EM.
ROUNDS, STEPS = 200, 300
#: A floor on the information's eigenvalues, which keeps steps short along flat directions.
_MIN_EIGENVALUE = 0.5
#: The change in a mean bank below which the iteration has converged.
_MEAN_TOLERANCE = 1e-3
_STEPS_PER_ROUND = 5
_MAX_MEAN_FIELD_UPDATES = 200
#: The mean-field updates have converged when the bound gains less than this, per record.
_BOUND_TOLERANCE = 1e-9


@dataclass(frozen=True)
class MethodResult:
    """Where a method ended, in the objective's coordinates, and the objective at each iteration."""

    point: Floats
    converged: bool
    trace: list[float]
    #: Where other starts ended, if they fit almost as well.
    rivals: tuple[Floats, ...] = ()


class PlugIn:
    """The objective with the neighbours' mean bank held at ``means[patch, time]``."""

    def __init__(self, objective: Objective, hmm: CoupledChains, point: Floats) -> None:
        self.objective, self.core = objective, hmm.core
        self.means = np.full(hmm.data.classes.shape, 1 / hmm.design.banks)
        for _ in range(3):  # a few fixed-point steps away from that arbitrary start
            self.refresh(point)

    def __call__(self, points: Floats, lanes: object = None) -> tuple[Floats, Floats]:
        """The value and gradient at each point. ``ascend`` passes ``lanes``, which is unused."""
        thetas = self.objective.theta(points)
        results = map(partial(self.core.plug_in, means=self.means), thetas)
        values, gradients, _ = zip(*results, strict=True)
        return self.objective.penalised(thetas, np.array(values), np.array(gradients))

    def refresh(self, point: Floats) -> float:
        """Move the means to those of the posterior, and return the largest change."""
        bank = self.core.plug_in(self.objective.theta(point), self.means)[2]
        before, self.means = self.means, self.core.mean_banks(bank)
        return float(np.abs(self.means - before).max())

    def root(self, point: Floats) -> Floats:
        """A square root of the inverse of this objective's information matrix."""
        gradients = self(np.vstack([point, point + STEP * np.eye(len(point))]))[1]
        hessian = (gradients[1:] - gradients[0]) / STEP
        eigenvalues, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        return np.asarray(directions / np.sqrt(np.maximum(np.abs(eigenvalues), _MIN_EIGENVALUE)))


def plug_in(objective: Objective, hmm: CoupledChains, point: Floats, most: int) -> MethodResult:
    """Alternate between the parameters and the means, until neither moves."""
    function, trace = PlugIn(objective, hmm, point), []
    root = function.root(point)
    inverses = root @ root.T
    for _ in progress(range(most), "Plug-in rounds"):
        ends = ascend(function, point[None], 10 * objective.tolerance, inverses, _STEPS_PER_ROUND)
        point, inverses = ends.points[0], ends.inverses
        trace.append(float(ends.values[0]))
        if function.refresh(point) < _MEAN_TOLERANCE and ends.converged[0]:
            return MethodResult(point, True, trace)
    return MethodResult(point, False, trace)


class EvidenceLowerBound:
    """The evidence lower bound, maximised over the chains, starting from the best found so far."""

    def __init__(self, objective: Objective, hmm: CoupledChains) -> None:
        self.objective, self.field = objective, hmm.core.mean_field()
        self.trace: list[float] = []

    def __call__(self, points: Floats, lanes: object = None) -> tuple[Floats, Floats]:
        thetas, field, bound = self.objective.theta(points), self.field.copy(), -np.inf
        try:
            for _ in range(_MAX_MEAN_FIELD_UPDATES):
                before, bound = bound, field.update(thetas[0])
                if bound - before < _BOUND_TOLERANCE * self.objective.likelihood.observations:
                    break
        except ModelError:  # a step so long that the survey is impossible
            return np.array([-np.inf]), np.zeros_like(points)
        gradients = field.gradient(thetas[0])[None]
        values, gradients = self.objective.penalised(thetas, np.array([bound]), gradients)
        if not self.trace or values[0] > self.trace[-1]:
            self.field = field
            self.trace.append(float(values[0]))
        return values, gradients


def variational(
    objective: Objective, hmm: CoupledChains, point: Floats, steps: int
) -> MethodResult:
    bound = EvidenceLowerBound(objective, hmm)
    root = PlugIn(objective, hmm, point).root(point)
    ends = ascend(bound, point[None], 100 * objective.tolerance, root @ root.T, steps)
    return MethodResult(ends.points[0], bool(ends.converged[0]), bound.trace)

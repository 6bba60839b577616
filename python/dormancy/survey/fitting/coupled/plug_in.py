"""Plug-in EM: the chains are taken as independent, given the neighbours' posterior mean bank."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dormancy.arrays import Floats
from dormancy.inference.ascent import ascend
from dormancy.inference.curvature import STEP
from dormancy.inference.objective import Objective
from dormancy.progress import progress
from dormancy.survey.model.coupled import CoupledChains

ROUNDS = 200
#: A floor on the information's eigenvalues, which keeps steps short along flat directions.
_FLOOR = 0.5
#: The change in a mean bank below which the iteration has converged.
_SETTLED = 1e-3
_STEPS_PER_ROUND = 5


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

    def __init__(self, objective: Objective, chains: CoupledChains, point: Floats) -> None:
        self.objective, self.core = objective, chains.core
        self.means = np.full(chains.data.classes.shape, 1 / chains.design.banks)
        for _ in range(3):
            self.refresh(point)

    def __call__(self, points: Floats, lanes: object = None) -> tuple[Floats, Floats]:
        thetas = self.objective.theta(points)
        found = map(partial(self.core.plug_in, means=self.means), thetas)
        values, gradients = zip(*(each[:2] for each in found), strict=True)
        return self.objective.penalised(thetas, np.array(values), np.array(gradients))

    def refresh(self, point: Floats) -> float:
        """Move the means to those of the posterior, and return the largest change."""
        bank = self.core.plug_in(self.objective.theta(point), self.means)[2]
        before, self.means = self.means, self.core.mean_banks(bank)
        return float(np.abs(self.means - before).max())

    def root(self, point: Floats) -> Floats:
        """A square root of the inverse of this objective's information matrix."""
        slopes = self(np.vstack([point, point + STEP * np.eye(len(point))]))[1]
        hessian = (slopes[1:] - slopes[0]) / STEP
        eigenvalues, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        return np.asarray(directions / np.sqrt(np.maximum(np.abs(eigenvalues), _FLOOR)))


def run(objective: Objective, chains: CoupledChains, point: Floats, rounds: int) -> MethodResult:
    """Alternate between the parameters and the means, until neither moves."""
    plug_in, trace = PlugIn(objective, chains, point), []
    root = plug_in.root(point)
    inverses = root @ root.T
    for _ in progress(range(rounds), "Plug-in rounds"):
        ends = ascend(plug_in, point[None], 10 * objective.tolerance, inverses, _STEPS_PER_ROUND)
        point, inverses = ends.points[0], ends.inverses
        trace.append(float(ends.values[0]))
        if plug_in.refresh(point) < _SETTLED and ends.converged[0]:
            return MethodResult(point, True, trace)
    return MethodResult(point, False, trace)

"""Stochastic versions of EM, which differ only in their sweeps, step sizes and averaging.

They are SEM (Celeux and Diebolt 1985), MCEM (Wei and Tanner 1990) and SAEM (Delyon, Lavielle and
Moulines 1999). The schedules and other constants are our own.

The E-step is a Gibbs sampler, each "sweep" of which redraws every patch's hidden path. It sums each
patch's own path out exactly, so only the neighbours' states are missing data. The M-step is one
Newton step, far longer than that of EM on a draw of the whole bank, so fewer iterations are needed.
Its curvature comes in part from the "plug-in" likelihood, which holds the neighbours' bank at its
posterior mean.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dormancy.arrays import Floats
from dormancy.inference.objective import Objective
from dormancy.progress import progress
from dormancy.survey.fitting.coupled.approximations import MethodResult, PlugIn
from dormancy.survey.fitting.coupled.information import rough_eigenbasis, sweep_gradients
from dormancy.survey.model.coupled import CoupledChains, variance_of_mean

#: Caps on the step of an iteration: on the link scale, and in standard errors.
_MAX_STEP, _MAX_STEP_IN_SE = 0.5, 3.0
#: Converged means a Newton step below this many standard errors, allowing for Monte Carlo noise.
_TOLERANCE = 0.05
#: To keep the steps stable, add this multiple of the information of the ``PlugIn`` approximation.
_DAMPING = 0.4


@dataclass(frozen=True)
class Schedule:
    """The sweeps and the gain (step size) of each iteration, counted from the end of burn-in."""

    sweeps: Callable[[int], int]
    gain: Callable[[int], float]
    #: The iterations between two checks of convergence, and the most in all by default.
    stage: int
    most: int
    #: Whether the estimate is the mean of a stage (less its first eighth), or its last iterate.
    averages: bool


SCHEDULES = {
    "sem": Schedule(lambda _: 1, lambda _: 0.5, 300, 2000, True),
    "mcem": Schedule(lambda k: min(10 + 5 * k, 200), lambda _: 1.0, 12, 200, False),
    "saem": Schedule(lambda _: 1, lambda k: 0.5 * (1 + k / 25) ** -0.6, 300, 2000, True),
}
_BURN_IN = Schedule(lambda _: 1, lambda _: 0.5, 25, 150, False)
_CHECK_SWEEPS = 60


class StochasticAscent:
    """The parameters and the Gibbs sampler of one run, which are updated in turn."""

    def __init__(self, objective: Objective, hmm: CoupledChains, point: Floats, seed: int) -> None:
        self.objective, self.point, self.iterations = objective, point, 0
        self.sweeps = hmm.sweeps(objective.theta(point), seed)
        self.plug_in = PlugIn(objective, hmm, point)
        self.root = self._preconditioner()

    def burn_in(self, most: int) -> None:
        """Take long steps until the parameters move only by Monte Carlo noise."""
        for _ in range(0, _BURN_IN.most, _BURN_IN.stage):
            before = self.point
            self.stage(_BURN_IN, 0, most)
            if np.abs(np.linalg.solve(self.root, self.point - before)).max() < _MAX_STEP_IN_SE:
                break
            self.root = self._preconditioner()

    def converge(self, schedule: Schedule, most: int) -> MethodResult:
        """Run stages until the gradient at the estimate is zero within its noise."""
        first = self.iterations
        while self.iterations < most:
            self.root = self._preconditioner()
            self.stage(schedule, self.iterations - first, most)
            if self._gradient_is_zero():
                return MethodResult(self.point, True, [])
        return MethodResult(self.point, False, [])

    def stage(self, schedule: Schedule, first: int, most: int) -> None:
        """Run one stage, from iteration ``first`` of the schedule, within ``most`` in all."""
        count, points = min(schedule.stage, most - self.iterations), [self.point]
        for k in progress(range(first, first + count), "Iterations"):
            gradients = sweep_gradients(self.objective, self.sweeps, points[-1], schedule.sweeps(k))
            move = schedule.gain(k) * gradients.mean(axis=0) @ self.root
            step = self.root @ move
            excess = max(np.abs(step).max() / _MAX_STEP, np.abs(move).max() / _MAX_STEP_IN_SE, 1)
            points.append(points[-1] + step / excess)
        self.iterations += count
        self.point = np.mean(points[count // 8 :], axis=0) if schedule.averages else points[-1]

    def _preconditioner(self) -> Floats:
        """A square root of the inverse information that the Newton steps use.

        Just after a step, the sampled gradient follows the plug-in likelihood. Once the sampler has
        caught up, it follows the true one. Either can curve more, so a stable step allows for both.
        """
        bank = self.sweeps.mean(self.objective.theta(self.point), 5, "bank")
        self.plug_in.means = self.plug_in.core.mean_banks(bank)
        root = self.plug_in.root(self.point)
        root, eigenvalues = rough_eigenbasis(self.objective, self.sweeps, self.point, root, 4)
        return root / np.sqrt(_DAMPING + eigenvalues)

    def _gradient_is_zero(self) -> bool:
        gradients = sweep_gradients(self.objective, self.sweeps, self.point, _CHECK_SWEEPS)
        series = (gradients @ self.root).T
        noise = np.sqrt([variance_of_mean(each[None]) for each in series])
        return bool((np.abs(series.mean(axis=1)) < _TOLERANCE + 3 * noise).all())

"""The EM algorithm: closed-form M-steps for tables of free probabilities, and L-BFGS for the rest.

A ``point`` holds the free parameters in the optimiser's coordinates; ``theta`` holds them all.
"""

import numpy as np

from dormancy import _core
from dormancy.arrays import Floats
from dormancy.inference.objective import Objective
from dormancy.progress import progress
from dormancy.survey.model.chains import IndependentChains

MAX_ITERATIONS = 1000
#: The least log odds in a table, so that a probability of zero stays a number.
FLOOR = -30.0


class EM:
    """Each iteration is two EM steps and, where that gains more, an extrapolation
    (SQUAREM: Varadhan and Roland 2008). Plain EM needs thousands of steps on real surveys.
    """

    def __init__(self, objective: Objective, hmm: IndependentChains) -> None:
        self.objective, self.core = objective, hmm.core
        #: By role ("emission" or "transition"), the indices in ``theta`` of a table's log odds.
        self.tables = hmm.tables()
        closed = np.zeros(len(hmm.names), dtype=bool)
        for indices in self.tables.values():
            closed[indices[objective.free[indices].all(axis=1)]] = True
        #: Which parameters have a closed-form M-step, and which free ones do not.
        self.closed_form, self.numerical = closed, ~closed[objective.free]

    def run(self, start: Floats, iterations: int) -> tuple[Floats, list[float], bool]:
        """The last point, the objective at every iteration, and whether the gradient vanished."""
        point, max_step = start, 4.0
        value, gradient = self._evaluate(point)
        trace = [value]
        for _ in progress(range(iterations), "EM iterations"):
            if not np.abs(gradient).max(initial=0) >= self.objective.tolerance:
                break
            first = self.step(point)
            second = self.step(first)
            # The notation is that of Varadhan and Roland; the step length is their scheme S3.
            r, v = first - point, second - 2 * first + point
            step_length = np.clip(np.sqrt((r @ r) / (v @ v + 1e-300)), 1, max_step)
            extrapolated = point + 2 * step_length * r + step_length**2 * v
            plain = self._evaluate(second)
            if self._evaluate(extrapolated)[0] > value - 10:  # unless far worse, add an EM step
                extrapolated = self.step(extrapolated)
            accelerated = self._evaluate(extrapolated)
            better = accelerated[0] >= plain[0]
            point, (value, gradient) = (extrapolated, accelerated) if better else (second, plain)
            max_step = min(2 * max_step, 1e4) if better else max(2.0, float(step_length) / 2)
            trace.append(value)
        flat = np.abs(gradient).max(initial=0) < self.objective.tolerance
        return point, trace, bool(flat and np.isfinite(value))

    def step(self, point: Floats) -> Floats:
        theta = self.objective.theta(point)
        counts = self.core.expected_counts(theta)[1]
        for role, indices in self.tables.items():
            odds = log_odds(self.core.tally(counts, theta, role))
            theta[indices] = np.where(self.closed_form[indices], odds, theta[indices])
        point = self.objective.whiten(theta)
        return self._numerical_m_step(counts, point) if self.numerical.any() else point

    def complete(self, counts: _core.Counts, point: Floats) -> tuple[float, Floats]:
        """The penalised complete-data log-likelihood for these counts, and its gradient."""
        theta = self.objective.theta(point)
        value, gradient = self.core.complete(counts, theta)
        penalised = self.objective.penalised(theta, np.array(value), gradient)
        return float(penalised[0]), penalised[1]

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        values, gradients = self.objective(point[None])
        return float(values[0]), gradients[0]

    def _numerical_m_step(self, counts: _core.Counts, point: Floats) -> Floats:
        from scipy.optimize import minimize

        scale = self.objective.likelihood.observations

        def loss(part: Floats) -> tuple[float, Floats]:
            point[self.numerical] = part
            value, gradient = self.complete(counts, point)
            return -value / scale, -gradient[self.numerical] / scale

        # A line search accepts only gains, so the step cannot descend however early it stops.
        gtol = self.objective.tolerance / scale / 100
        options = {"gtol": gtol, "ftol": 0.0, "maxiter": 40}
        result = minimize(loss, point[self.numerical], jac=True, method="L-BFGS-B", options=options)  # type: ignore[call-overload]
        point[self.numerical] = result.x
        return point


def log_odds(weights: Floats) -> Floats:
    """For rows of weights, the log odds of each later class against class 0."""
    logs = np.log(np.maximum(weights, 1e-300))
    logs = np.maximum(logs - logs.max(axis=1, keepdims=True), FLOOR)
    return np.asarray(logs[:, 1:] - logs[:, :1])

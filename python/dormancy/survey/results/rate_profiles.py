"""Profile intervals for functions of the parameters: their range over the confidence region.

The functions are simulated, so they are noisy, costly and have no gradient. A linear function is
cheap to profile. So the search first profiles many linear functions, to explore the boundary of the
region, and then the linearisation of each function at its best point so far. The method and its
constants are our own.
"""

from collections.abc import Callable

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import IdentifiabilityWarning
from dormancy.inference.estimate import Estimate
from dormancy.inference.profile import WarningSink, competing_maxima, upper_limits

#: From parameter vectors, as rows, to a row of values for each.
Function = Callable[[Floats], Floats]

_RANDOM_DIRECTIONS = 16
_MAX_ROUNDS = 10
#: The search stops once a round gains less than this. The functions are probabilities.
_TOLERANCE = 0.003
#: The longest finite-difference step, on the link scale.
_MAX_STEP = 0.5
#: A step mixes the function's gradient, with each of these weights, and the region's outward
#: normal. The gradient alone can overshoot.
_GRADIENT_WEIGHTS = (0.1, 0.25, 0.5, 1.0)
#: An axis with a greater variance than this, on the link scale, is poorly determined.
_MAX_VARIANCE = 4.0


def extremes(
    fit: Estimate, function: Function, root: float, seed: int, add_warning: WarningSink
) -> Floats:
    """Parameter vectors with a deviance of at most ``root**2``: the three at which each column of
    ``function`` is least, and the three at which it is greatest."""
    search = _ExtremeSearch(fit, function, root, seed, add_warning)
    if (search.variances >= _MAX_VARIANCE).any():
        message = (
            "The data say little about some combination of the parameters, so the search for the "
            "rates' profile limits may stop short, and leave them too narrow. Compare with "
            'method="bootstrap" (--intervals bootstrap), or simplify the model.'
        )
        add_warning(IdentifiabilityWarning(message))
    count = 2 * search.values.shape[1]  # a goal for each column's maximum, and for its minimum
    active, best = np.arange(count), np.full(count, -np.inf)
    for _ in range(_MAX_ROUNDS):
        scores = search.scores()
        active = active[scores.max(axis=0)[active] > best[active] + _TOLERANCE]
        if not active.size:
            break
        best = scores.max(axis=0)
        search.advance(active, scores.argmax(axis=0)[active])
    # Noise can put the best point second or third, so the caller should look again more closely.
    return np.asarray(search.thetas[np.unique(search.scores().argsort(axis=0)[-3:])])


class _ExtremeSearch:
    """Points of the confidence region, and their values. Directions use the covariance's axes."""

    def __init__(
        self, fit: Estimate, function: Function, root: float, seed: int, add_warning: WarningSink
    ) -> None:
        self.fit, self.function, self.root, self.add_warning = fit, function, root, add_warning
        self.variances, self.axes = np.linalg.eigh(fit.whitened_covariance())
        self.thetas = origins = competing_maxima(fit, root)
        self.values = function(origins)
        mixed = np.random.default_rng(seed).normal(size=(_RANDOM_DIRECTIONS, len(self.axes)))
        rows = np.vstack([fit.objective.basis @ self.axes, mixed / np.sqrt(self.variances)])
        rows = np.vstack([self.gradients(fit.theta), rows, -rows])
        self.follow(np.tile(rows, (len(origins), 1)), origins.repeat(len(rows), axis=0))

    def scores(self) -> Floats:
        """The value to maximise, as [point, goal]: each column, then each column negated."""
        return np.hstack([self.values, -self.values])

    def gradients(self, theta: Floats) -> Floats:
        """Each goal's gradient, from differences wide enough to stand out from the noise."""
        spans = np.minimum(np.sqrt(self.variances), _MAX_STEP)
        shifts = (self.fit.objective.basis @ self.axes * spans).T
        slopes = (self.function(theta + shifts) - self.function(theta - shifts)).T / spans
        return np.vstack([slopes, -slopes])

    def follow(self, rows: Floats, origins: Floats) -> None:
        """Profile the linear function in each row from its origin, and add the points reached."""
        sloping = rows.any(axis=1)
        rows, origins = rows[sloping] @ self.axes.T, origins[sloping]
        ends = upper_limits(self.fit, rows, origins, self.root, self.add_warning)[1]
        self.thetas = np.vstack([self.thetas, ends])
        self.values = np.vstack([self.values, self.function(ends)])

    def advance(self, goals: Integers, points: Integers) -> None:
        """Move along the region's edge from these points, each towards its goal."""
        known = {point: self.gradients(self.thetas[point]) for point in set(points)}
        slopes = np.array([known[point][goal] for goal, point in zip(goals, points, strict=True)])
        objective, origins = self.fit.objective, self.thetas[points]
        normals = self._unit(-objective(objective.whiten(origins))[1] @ self.axes)
        # A poorly determined axis would dominate the step, though the function soon levels off.
        determined = self.variances < _MAX_VARIANCE
        rows = [
            share * self._unit(gradients) + (1 - share) * normals
            for gradients in ([slopes] if determined.all() else [slopes, slopes * determined])
            for share in _GRADIENT_WEIGHTS
        ]
        self.follow(np.vstack(rows), np.tile(origins, (len(rows), 1)))

    def _unit(self, rows: Floats) -> Floats:
        return np.asarray(rows / np.maximum(np.sqrt(rows**2 @ self.variances), 1e-300)[:, None])

"""Levels whose curve is not identified: viability at its boundary, or a step-like rise."""

import numpy as np

from dormancy.arrays import Flags
from dormancy.germination.model.curve import STEEP_CURVE
from dormancy.germination.results.levels import Level, likelihood_of
from dormancy.inference.estimate import Estimate

#: A quantity is undetermined if its slope along a flat direction exceeds this, on its link scale.
#: This and the next thresholds are our own choices.
MAX_FLAT_SLOPE = 0.02
#: So is one whose standard error exceeds these: the first for rates, the second for steepness.
MAX_STD_ERROR, _MAX_STEEPNESS_ERROR = 5.0, 1.5


def fully_viable(fit: Estimate, among: list[Level]) -> list[Level]:
    """The levels in which the estimate of viability tends to 100%."""
    high = likelihood_of(fit).design.linear("viability", fit.theta[None])[0] > 0
    return _mostly(fit, high & _undetermined(fit, "viability", MAX_STD_ERROR), among)


def step_like(fit: Estimate, among: list[Level]) -> list[Level]:
    """The levels in which the visits do not show how steep the curve is."""
    design = likelihood_of(fit).design
    place, slopes = design.places["steepness"], design.linear("steepness", fit.theta[None])[0]
    held = fit.curvature.undetermined[place] & ~fit.objective.free[place]
    steps = design.matrices["steepness"][:, held].any(axis=1) & (slopes > np.log(STEEP_CURVE / 5))
    return _mostly(fit, steps | _undetermined(fit, "steepness", _MAX_STEEPNESS_ERROR), among)


def _undetermined(fit: Estimate, process: str, max_error: float) -> Flags:
    """The classes in which a process is not determined."""
    design, curvature = likelihood_of(fit).design, fit.curvature
    matrix, place = design.matrices[process], design.places[process]
    variances = np.vecdot(matrix @ curvature.covariance[place, place], matrix)
    moves = np.linalg.norm(matrix @ curvature.flat[:, place].T, axis=1)
    return np.asarray((variances > max_error**2) | (moves > MAX_FLAT_SLOPE))


def _mostly(fit: Estimate, classes: Flags, among: list[Level]) -> list[Level]:
    """The levels that have most of their seedlings in these classes."""
    if not classes.any():
        return []
    design = likelihood_of(fit).design
    seen = design.new.sum(axis=1)
    inside = seen * classes[design.classes]
    return [level for level in among if 2 * inside[level.sets].sum() > seen[level.sets].sum()]

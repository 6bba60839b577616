"""Quasi-Newton ascent from many points in lockstep.

SciPy's optimisers follow one point at a time, and on a small survey their bookkeeping costs more
than the likelihood. Here every start, profile point or bootstrap replicate takes its BFGS step
together: one call fills the vector lanes and the threads, and the bookkeeping is shared.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dormancy.arrays import Flags, Floats, Integers
from dormancy.progress import progress

#: Values and gradients at some points, given also which of the starts they came from.
Function = Callable[[Floats, Integers], tuple[Floats, Floats]]

MAX_ITERATIONS = 1500
LONGEST_STEP = 3.0  # on the link scale; a longer one can land where the likelihood is zero
_SUFFICIENT = 1e-4
_ROUNDING = 1e-13
_STUCK = 1e-10
_PATIENCE = 100


@dataclass
class Ends:
    """Where each ascent ended. ``inverses`` estimates the inverse curvature there."""

    points: Floats
    values: Floats
    converged: Flags
    inverses: Floats


def ascend(
    function: Function,
    starts: Floats,
    tolerance: float,
    inverses: Floats,
    iterations: int = MAX_ITERATIONS,
    rivals: bool = False,
) -> Ends:
    """Climb from each start until its gradient is below ``tolerance``.

    ``inverses`` is a first guess at the inverse curvature: one matrix, or one per start. If the
    starts are ``rivals`` on one function, those that creep along far below the best are given up.
    """
    count, size = starts.shape
    lanes, x = np.arange(count), starts.copy()
    value, gradient = function(x, lanes)
    inverse = np.array(np.broadcast_to(inverses, (count, size, size)))
    ends = Ends(x.copy(), value.copy(), np.zeros(count, dtype=bool), inverse.copy())
    length: Floats = np.ones(count)
    earlier = np.full(count, -np.inf)
    for iteration in progress(range(iterations + 1), "Steps"):
        flat = np.abs(gradient).max(axis=1, initial=0) < tolerance
        done = flat | (length < _STUCK) if iteration < iterations else np.ones_like(flat)
        if rivals and iteration and iteration % _PATIENCE == 0:
            behind = max(ends.values.max(), value.max()) - value
            done |= (behind > 1) & (value - earlier[lanes] < behind / 1000)
            earlier[lanes] = value
        if np.count_nonzero(done):
            at = lanes[done]
            ends.points[at], ends.values[at], ends.inverses[at] = (
                x[done],
                value[done],
                inverse[done],
            )
            ends.converged[at] = flat[done] & np.isfinite(value[done])
            if done.all():
                break
            going = np.flatnonzero(~done)
            lanes, x, value, gradient = lanes[going], x[going], value[going], gradient[going]
            inverse, length = inverse[going], length[going]
        direction = (inverse @ gradient[:, :, None])[:, :, 0]
        length = np.minimum(length, LONGEST_STEP / (np.abs(direction).max(axis=1) + 1e-300))
        step = direction * length[:, None]
        trial = x + step
        new_value, new_gradient = function(trial, lanes)
        promised, gain = np.vecdot(step, gradient), new_value - value
        change = gradient - new_gradient
        curvature = np.vecdot(step, change)
        accept, eased = gain >= _SUFFICIENT * promised, curvature > 1e-3 * promised
        # A slope that has hardly eased calls for a longer step, not a unit one.
        longer = np.where(eased, 1.0, 4 * length)
        if np.count_nonzero(accept) == len(accept):  # as is usual, and then quicker
            x, value, gradient, length = trial, new_value, new_gradient, longer
        else:
            # Near a maximum the gain is lost in rounding, and only the slope can tell.
            accept |= (gain > -_ROUNDING * np.abs(value)) & (curvature < 1.9 * promised)
            shorter = 0.5 * promised / np.maximum(promised - gain, 1e-300)
            length = np.where(accept, longer, np.minimum(np.maximum(shorter, 0.1), 0.5) * length)
            x, value = np.where(accept[:, None], trial, x), np.where(accept, new_value, value)
            gradient = np.where(accept[:, None], new_gradient, gradient)
        _update(inverse, step, change, curvature, accept & eased)
    return ends


def _update(inverse: Floats, step: Floats, change: Floats, curvature: Floats, where: Flags) -> None:
    """The BFGS update, in place, of the lanes in ``where``."""
    rho = where / np.where(where, curvature, 1.0)
    image = (inverse @ change[:, :, None])[:, :, 0]
    half = (0.5 * rho * (1 + rho * np.vecdot(change, image)))[:, None] * step - rho[:, None] * image
    outer = step[:, :, None] * half[:, None, :]
    inverse += outer
    inverse += outer.transpose(0, 2, 1)

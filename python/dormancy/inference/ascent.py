"""BFGS maximisation from many starting points at once.

The method is that of Nocedal and Wright (2006, chapter 6), with a backtracking line search. SciPy
follows one point at a time, and on a small survey its overhead exceeds the cost of the likelihood.
Here every start, profile point or bootstrap replicate is a "lane", and one call evaluates them all.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dormancy.arrays import Flags, Floats, Integers
from dormancy.progress import progress

#: Values and gradients at some points, given also the lane of each point.
Function = Callable[[Floats, Integers], tuple[Floats, Floats]]

MAX_ITERATIONS = 1500
#: Our own cap on a step, on the link scale. A longer one can land where the likelihood is zero.
LONGEST_STEP = 3.0
#: A step must gain this fraction of what the gradient predicts: Armijo's condition.
_ARMIJO = 1e-4
#: The relative rounding error of a log-likelihood.
_ROUNDING = 1e-13
_MIN_STEP_LENGTH = 1e-10
#: Iterations over which a start that is far behind must close 0.1% of its gap to the best.
_PROGRESS_WINDOW = 100


@dataclass
class Ends:
    """Where each ascent ended. ``inverses`` approximate the inverse of minus the Hessian there."""

    points: Floats
    values: Floats
    converged: Flags
    inverses: Floats

    def take(self, rows: Integers) -> "Ends":
        return Ends(*(values[rows] for values in vars(self).values()))


def ascend(
    function: Function,
    starts: Floats,
    tolerance: float,
    inverses: Floats,
    iterations: int = MAX_ITERATIONS,
    drop_stalled: bool = False,
) -> Ends:
    """Climb from each start until its gradient is below ``tolerance``.

    ``inverses`` is a first guess at the inverse Hessian: one matrix, or one per start.
    ``drop_stalled`` abandons starts that make little progress far below the best one.
    """
    count, size = starts.shape
    lanes, x = np.arange(count), starts.copy()
    value, gradient = function(x, lanes)
    inverse = np.array(np.broadcast_to(inverses, (count, size, size)))
    ends = Ends(x.copy(), value.copy(), np.zeros(count, dtype=bool), inverse.copy())
    length: Floats = np.ones(count)
    window_start = np.full(count, -np.inf)  # each lane's value when its progress was last checked
    for iteration in progress(range(iterations + 1), "Steps"):
        stationary = np.abs(gradient).max(axis=1, initial=0) < tolerance
        done = stationary | (length < _MIN_STEP_LENGTH) | (iteration >= iterations)
        if drop_stalled and iteration and iteration % _PROGRESS_WINDOW == 0:
            behind = max(ends.values.max(), value.max()) - value
            done |= (behind > 1) & (value - window_start[lanes] < behind / 1000)
            window_start[lanes] = value
        if np.count_nonzero(done):
            at = lanes[done]
            ends.points[at], ends.values[at] = x[done], value[done]
            ends.inverses[at] = inverse[done]
            ends.converged[at] = stationary[done] & np.isfinite(value[done])
            if done.all():
                break
            active = np.flatnonzero(~done)
            lanes, x, value, gradient = lanes[active], x[active], value[active], gradient[active]
            inverse, length = inverse[active], length[active]
        direction = (inverse @ gradient[:, :, None])[:, :, 0]
        length = np.minimum(length, LONGEST_STEP / (np.abs(direction).max(axis=1) + 1e-300))
        step = direction * length[:, None]
        trial = x + step
        new_value, new_gradient = function(trial, lanes)
        predicted, gain = np.vecdot(step, gradient), new_value - value
        change = gradient - new_gradient
        curvature = np.vecdot(step, change)
        accept, curved = gain >= _ARMIJO * predicted, curvature > 1e-3 * predicted
        # If the gradient hardly changed, the function is nearly linear: try a longer step.
        longer = np.where(curved, 1.0, 4 * length)
        if np.count_nonzero(accept) == len(accept):  # a short cut for the usual case
            x, value, gradient, length = trial, new_value, new_gradient, longer
        else:
            # Near a maximum, rounding hides the gain, so the test uses the gradient alone: the
            # approximate Wolfe condition of Hager and Zhang (2005).
            accept |= (gain > -_ROUNDING * np.abs(value)) & (curvature < 1.9 * predicted)
            # After a failed step, move to the top of a parabola fitted along it.
            shorter = 0.5 * predicted / np.maximum(predicted - gain, 1e-300)
            length = np.where(accept, longer, np.minimum(np.maximum(shorter, 0.1), 0.5) * length)
            x, value = np.where(accept[:, None], trial, x), np.where(accept, new_value, value)
            gradient = np.where(accept[:, None], new_gradient, gradient)
        _update(inverse, step, change, curvature, accept & curved)
    return ends


def _update(inverse: Floats, step: Floats, change: Floats, curvature: Floats, where: Flags) -> None:
    """The BFGS update, in place, of the lanes in ``where``."""
    rho = where / np.where(where, curvature, 1.0)
    # The symmetric rank-two update is written as outer(step, half) plus its transpose.
    image = (inverse @ change[:, :, None])[:, :, 0]
    half = (0.5 * rho * (1 + rho * np.vecdot(change, image)))[:, None] * step - rho[:, None] * image
    outer = step[:, :, None] * half[:, None, :]
    inverse += outer
    inverse += outer.transpose(0, 2, 1)

"""Profile likelihood: the maximum over the other parameters, with one held at each value.

An interval ends where the square root of the deviance reaches ``z``, such as 1.96 for 95%. The
constants below are our own choices.
"""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from dormancy.arrays import Floats, Integers
from dormancy.errors import ConvergenceWarning, DormancyWarning, ModelError, suggestion
from dormancy.inference.ascent import Ends, ascend
from dormancy.inference.estimate import Estimate
from dormancy.inference.search import inadmissible, relabel
from dormancy.tables.where import as_texts

#: Takes a warning that belongs beside the result.
WarningSink = Callable[[DormancyWarning], None]

#: A limit farther than this from the estimate, on the link scale, is reported as infinite.
FARTHEST = 60.0
_LONGEST_MOVE = 4.0  # along a profile, on the link scale
_ROUNDS = 100  # the most moves in the search for a limit
_CURVE_STEPS = 12  # the points on each side of the estimate, in ``curves``
#: Beyond this on the link scale, a parameter is at a boundary, where its gradient vanishes.
_AT_BOUNDARY = 6.0
#: The gain in log-likelihood for a restart to replace the current point.
_MIN_RESTART_GAIN = 0.005
_RESTARTS = 12
#: Restarts are skipped if records * parameters**2 exceeds this. Small surveys need them most.
_RESTART_WORK = 2e6
#: Below this root of the deviance, the slope is too noisy for Newton's method.
_MIN_ROOT_FOR_NEWTON = 0.1
#: The tolerance of a limit, in the root of the deviance.
_PRECISION = 2e-3


class Profiles:
    """Many profiles at once. Each "lane" moves one parameter, and maximises over the others.

    ``rows`` gives each lane's parameter as a linear function of the search's coordinates.
    """

    def __init__(self, fit: Estimate, rows: Floats, origins: Floats) -> None:
        self.objective = objective = fit.objective
        #: The change in each lane's parameter for one unit on the link scale.
        self.units = np.linalg.norm(rows, axis=1)
        self.normals = rows / self.units[:, None]
        self.points = objective.whiten(origins)
        covariance = fit.whitened_covariance()
        along = self.normals @ covariance
        self.variances = (along * self.normals).sum(axis=1)
        #: The direction of each profile's path, by the normal approximation until it has moved.
        self.directions = along / self.variances[:, None]
        self.inverse_hessians = covariance - along[:, :, None] * self.directions[:, None, :]

    def move(self, lanes: Integers, by: Floats) -> tuple[Floats, Floats]:
        """Move these lanes' parameters; return the profile there and its slope."""
        normals, before = self.normals[lanes], self.points[lanes]
        # Start from the better of two points: along the path so far, or moving the parameter alone.
        guess = before + by[:, None] * self.directions[lanes]
        straight = before + by[:, None] * normals
        values = self.objective(np.concatenate([guess, straight]))[0].reshape(2, -1)
        ends = self._climb(lanes, np.where((values[0] >= values[1])[:, None], guess, straight))
        far = np.abs(by) > 1e-3
        self.directions[lanes[far]] = (ends.points - before)[far] / by[far, None]
        self.points[lanes] = ends.points
        # A parameter that has diverged has no gradient to bring it back, so restart it near 0.
        others = ends.points - np.vecdot(ends.points, normals)[:, None] * normals
        at_boundary = np.abs(others) > _AT_BOUNDARY
        stuck = at_boundary.any(axis=1)
        self.restart(lanes[stuck], np.where(at_boundary, np.sign(others), others)[stuck])
        values, gradients = self.objective(self.points[lanes])
        return values, np.vecdot(gradients, normals)

    def restart(self, lanes: Integers, starts: Floats) -> Integers:
        """Climb from these points, with each lane's parameter as it is. Return the lanes that rose.

        A lane may be named more than once.
        """
        if not lanes.size:
            return lanes
        normals, points = self.normals[lanes], self.points[lanes]
        ends = self._climb(lanes, starts + np.vecdot(points - starts, normals)[:, None] * normals)
        relabelled = (relabel(self.objective, ends.points) != ends.points).any(axis=1)
        relabelled |= inadmissible(self.objective, ends.points)
        gains = np.where(relabelled, 0, ends.values - self.objective(points)[0])
        order = np.argsort(gains)
        better = order[gains[order] > _MIN_RESTART_GAIN]
        for at in better:
            self.points[lanes[at]], self.directions[lanes[at]] = ends.points[at], normals[at]
        return np.unique(lanes[better])

    def _climb(self, lanes: Integers, starts: Floats) -> Ends:
        normals = self.normals[lanes]

        def restricted(points: Floats, which: Integers) -> tuple[Floats, Floats]:
            values, gradients = self.objective(points)
            across = (gradients * normals[which]).sum(axis=1, keepdims=True)
            return values, gradients - across * normals[which]

        tolerance = 30 * self.objective.tolerance
        return ascend(restricted, starts, tolerance, self.inverse_hessians[lanes], iterations=300)


def limits(fit: Estimate, z: float, add_warning: WarningSink) -> Floats:
    """Where each free parameter's profile has fallen by ``z**2 / 2``, as [parameter, 2].

    Rival maxima that lie within that fall are followed too, and the limits span them all.
    """
    free, origins = np.flatnonzero(fit.objective.free), competing_maxima(fit, z)
    rows = np.stack([-fit.objective.basis[free], fit.objective.basis[free]], axis=1)
    rows = np.tile(rows.reshape(2 * len(free), len(free)), (len(origins), 1))
    restarts = _RESTARTS if len(free) ** 2 * fit.likelihood.observations <= _RESTART_WORK else 0
    moves, _ = upper_limits(fit, rows, origins.repeat(2 * len(free), 0), z, add_warning, restarts)
    ends = origins[:, free, None] + moves.reshape(len(origins), len(free), 2) * [-1, 1]
    bounds = np.full((len(fit.names), 2), np.nan)
    bounds[free] = np.c_[ends[:, :, 0].min(axis=0), ends[:, :, 1].max(axis=0)]
    return bounds


def competing_maxima(fit: Estimate, z: float) -> Floats:
    """The estimate, and the best rival maxima within a fall of ``z**2 / 2``."""
    maximum = _maximum(fit)
    rivals = [m.theta for m in fit.maxima[1:4] if 2 * (maximum - m.value) < z**2]
    return np.array([fit.theta, *rivals])


def _maximum(fit: Estimate) -> float:
    return float(fit.objective(fit.objective.whiten(fit.theta)[None])[0][0])


def upper_limits(
    fit: Estimate, rows: Floats, origins: Floats, z: float, warn: WarningSink, restarts: int = 0
) -> tuple[Floats, Floats]:
    """The upper profile limit of each linear function in ``rows``, searched from its origin.

    Returns how far each function rose before its profile fell by ``z**2 / 2``, and its last
    parameter vector within the confidence region. The conditional maximum may be only local, so
    each limit is checked from ``restarts`` starts.
    """
    maximum, profiles = _maximum(fit), Profiles(fit, rows, origins)
    last_inside = profiles.points.copy()
    # ``at`` is how far each lane has moved, and ``inside`` and ``outside`` bracket its limit. The
    # next ``target`` comes from Newton's method, or else from bisection.
    inside, outside, at = np.zeros(len(rows)), np.full(len(rows), np.inf), np.zeros(len(rows))
    target = np.minimum(z * np.sqrt(profiles.variances), _LONGEST_MOVE)
    lanes: Integers = np.arange(len(rows))
    unchecked, excess, rng = lanes, 0.0, np.random.default_rng(fit.seed)
    for _ in range(_ROUNDS):
        if not lanes.size and restarts and (ended := unchecked[np.isfinite(at[unchecked])]).size:
            starts = fit.objective.whiten(fit.likelihood.starts(restarts * len(ended), rng))
            unchecked = lanes = profiles.restart(ended.repeat(restarts), starts)
            outside[lanes] = np.inf
        if not lanes.size:
            break
        values, slopes = profiles.move(lanes, (target - at)[lanes])
        here = at[lanes] = target[lanes]
        admitted = ~inadmissible(fit.objective, profiles.points[lanes])
        excess = max(excess, float(values.max(initial=maximum, where=admitted) - maximum))
        deviance_root = np.sqrt(2 * np.maximum(maximum - values, 1e-12))
        within = lanes[deviance_root < z + _PRECISION]
        last_inside[within] = profiles.points[within]
        inside[lanes] = np.where(deviance_root < z, here, inside[lanes])
        outside[lanes] = np.where(deviance_root < z, outside[lanes], here)
        low, high = inside[lanes], outside[lanes]
        with np.errstate(all="ignore"):  # Newton's step on the root of the deviance
            newton = here + (z - deviance_root) * deviance_root / -slopes
        ceiling = np.minimum(high, low + np.maximum(_LONGEST_MOVE, low / 2))
        fallback = np.where(np.isfinite(high), (low + high) / 2, ceiling)
        usable = (newton > low) & (newton < ceiling) & (deviance_root > _MIN_ROOT_FOR_NEWTON)
        target[lanes] = np.where(usable, newton, fallback)
        at[lanes[low >= FARTHEST]] = np.inf
        unsettled = (np.abs(deviance_root - z) > _PRECISION) & (high - low > 1e-4)
        lanes = lanes[unsettled & (low < FARTHEST)]

    at[lanes] = outside[lanes]  # a limit that was not pinned down errs on the wide side
    if excess > 0.01:
        message = "A profile rose above the fit, which is thus not the highest maximum."
        warn(ConvergenceWarning(f"{message} Fit again with more starts=."))
    return at * profiles.units, fit.objective.theta(last_inside)


def curves(fit: Estimate, parameters: Sequence[str] | str | None) -> pl.DataFrame:
    """The profile of each parameter over three standard errors either way."""
    free, steps = [name for name in fit.names if name not in fit.fixed], _CURVE_STEPS
    names = free if parameters is None else list(as_texts(parameters))
    for name in names:
        if name not in free:
            raise ModelError(
                f'"{name}" is not a free parameter of this fit. {suggestion(name, free)}'
            )
    if not names:
        raise ModelError("There is no free parameter to profile.")
    held = np.repeat([fit.names.index(name) for name in names], 2)
    profiles = Profiles(fit, fit.objective.basis[held], np.tile(fit.theta, (len(held), 1)))
    spans = np.minimum(3 * np.sqrt(profiles.variances), 10)
    stride = np.tile([-1.0, 1.0], len(names)) * spans / steps
    maximum = _maximum(fit)
    heights = np.array([profiles.move(np.arange(len(held)), stride)[0] for _ in range(steps)])
    values = fit.theta[held] + np.arange(1, steps + 1)[:, None] * stride * profiles.units
    columns = {
        "parameter": names + [fit.names[j] for j in held] * steps,
        "value": np.r_[fit.theta[held[::2]], values.ravel()],
        "deviance": np.r_[np.zeros(len(names)), 2 * (maximum - heights.ravel())],
    }
    return pl.DataFrame(columns).sort(pl.col("parameter").cast(pl.Enum(names)), "value")

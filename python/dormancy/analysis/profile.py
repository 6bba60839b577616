"""Profile likelihood: the best fit with one quantity held at each of a range of values."""

import warnings
from collections.abc import Sequence

import numpy as np
import polars as pl

from dormancy.data.arrays import Floats, Integers
from dormancy.errors import ConvergenceWarning, ModelError, suggestion
from dormancy.estimation.ascent import ascend
from dormancy.estimation.estimate import Estimate

#: A limit farther than this from the estimate, on the link scale, is reported as infinite.
FARTHEST = 60.0
_LONGEST_MOVE = 4.0
_ROUNDS = 60
_LEVEL = 0.1  # a profile that has fallen less than this has a slope that is mostly noise
_PRECISION = 2e-3  # in the root of the deviance


class Profiles:
    """Lanes that each hold one parameter, and follow the ridge of the others as it moves.

    ``rows`` gives each lane's parameter as a linear function of the search's coordinates.
    """

    def __init__(self, fit: Estimate, rows: Floats, origins: Floats) -> None:
        self.objective = objective = fit.objective
        #: The change in each lane's parameter for one unit on the link scale.
        self.units = np.linalg.norm(rows, axis=1)
        self.normals = rows / self.units[:, None]
        self.points = objective.point(origins)
        covariance = fit.search_covariance()
        along = self.normals @ covariance
        self.variances = (along * self.normals).sum(axis=1)
        self.ridges = along / self.variances[:, None]
        self.inverses = covariance - along[:, :, None] * self.ridges[:, None, :]

    def move(self, lanes: Integers, by: Floats) -> tuple[Floats, Floats]:
        """Move these lanes' parameters; return the profile there and its slope."""
        normals, before = self.normals[lanes], self.points[lanes]

        def restricted(points: Floats, which: Integers) -> tuple[Floats, Floats]:
            values, gradients = self.objective(points)
            across = (gradients * normals[which]).sum(axis=1, keepdims=True)
            return values, gradients - across * normals[which]

        guess = before + by[:, None] * self.ridges[lanes]
        plain = before + by[:, None] * normals
        values = self.objective(np.concatenate([guess, plain]))[0].reshape(2, -1)
        starts = np.where((values[0] >= values[1])[:, None], guess, plain)
        ends = ascend(restricted, starts, 30 * self.objective.tolerance, self.inverses[lanes], 300)
        far = np.abs(by) > 1e-3
        self.ridges[lanes[far]] = (ends.points - before)[far] / by[far, None]
        self.points[lanes] = ends.points
        return ends.values, (self.objective(ends.points)[1] * normals).sum(axis=1)


def limits(fit: Estimate, root: float) -> Floats:
    """Where each free parameter's profile has fallen by ``root**2 / 2``, as [parameter, 2].

    Rival maxima that lie within that fall are followed too, and the limits span them all.
    """
    free, origins = np.flatnonzero(fit.objective.free), summits(fit, root)
    rows = np.stack([-fit.objective.basis[free], fit.objective.basis[free]], axis=1)
    rows = rows.reshape(2 * len(free), len(free))
    moves, _ = reach(fit, np.tile(rows, (len(origins), 1)), origins.repeat(len(rows), 0), root)
    ends = origins[:, free, None] + moves.reshape(len(origins), len(free), 2) * [-1, 1]
    found = np.full((len(fit.names), 2), np.nan)
    found[free] = np.c_[ends[:, :, 0].min(axis=0), ends[:, :, 1].max(axis=0)]
    return found


def summits(fit: Estimate, root: float) -> Floats:
    """The estimate, and the best rival maxima within a fall of ``root**2 / 2``."""
    rivals = [m.theta for m in fit.found[1:4] if 2 * (_top(fit) - m.value) < root**2]
    return np.array([fit.theta, *rivals])


def _top(fit: Estimate) -> float:
    return float(fit.objective(fit.objective.point(fit.theta)[None])[0][0])


def reach(fit: Estimate, rows: Floats, origins: Floats, root: float) -> tuple[Floats, Floats]:
    """Raise each row from its origin until its profile has fallen by ``root**2 / 2``.

    Returns how far each rose, and the last parameter vector on its way that was within the fall.
    """
    top, profiles = _top(fit), Profiles(fit, rows, origins)
    kept = profiles.points.copy()
    inside, outside, at = np.zeros(len(rows)), np.full(len(rows), np.inf), np.zeros(len(rows))
    target = np.minimum(root * np.sqrt(profiles.variances), _LONGEST_MOVE)
    lanes, rise = np.arange(len(rows)), 0.0
    for _ in range(_ROUNDS):
        if not lanes.size:
            break
        values, slopes = profiles.move(lanes, (target - at)[lanes])
        here = at[lanes] = target[lanes]
        rise = max(rise, float(values.max() - top))
        fallen = np.sqrt(2 * np.maximum(top - values, 1e-12))
        within = lanes[fallen < root + _PRECISION]
        kept[within] = profiles.points[within]
        inside[lanes] = np.where(fallen < root, here, inside[lanes])
        outside[lanes] = np.where(fallen < root, outside[lanes], here)
        low, high = inside[lanes], outside[lanes]
        with np.errstate(all="ignore"):  # Newton's step on the root of the deviance
            newton = here + (root - fallen) * fallen / -slopes
        ceiling = np.minimum(high, low + np.maximum(_LONGEST_MOVE, low / 2))
        fallback = np.where(np.isfinite(high), (low + high) / 2, ceiling)
        usable = (newton > low) & (newton < ceiling) & (fallen > _LEVEL)
        target[lanes] = np.where(usable, newton, fallback)
        at[lanes[low >= FARTHEST]] = np.inf
        lanes = lanes[(np.abs(fallen - root) > _PRECISION) & (high - low > 1e-4) & (low < FARTHEST)]

    at[lanes] = outside[lanes]  # a limit that was not pinned down errs on the wide side
    if rise > 0.01:
        message = (
            f"A profile rose {rise:.2f} above the fit, which is thus not the highest maximum. "
            "Fit again with more starts=."
        )
        warnings.warn(ConvergenceWarning(message), stacklevel=5)
    return at * profiles.units, fit.objective.theta(kept)


def curves(fit: Estimate, parameters: Sequence[str] | str | None, steps: int = 12) -> pl.DataFrame:
    """The profile of each parameter over three standard errors either way."""
    free = [name for name in fit.names if name not in fit.fixed]
    names = (
        free
        if parameters is None
        else [parameters]
        if isinstance(parameters, str)
        else list(parameters)
    )
    for name in names:
        if name not in free:
            raise ModelError(
                f'"{name}" is not a free parameter of this fit. {suggestion(name, free)}'
            )
    if not names:
        raise ModelError("There is no free parameter to profile.")
    held = np.repeat([fit.names.index(name) for name in names], 2)
    profiles = Profiles(fit, fit.objective.basis[held], np.tile(fit.theta, (len(held), 1)))
    stride = (
        np.tile([-1.0, 1.0], len(names)) * np.minimum(3 * np.sqrt(profiles.variances), 10) / steps
    )
    top = _top(fit)
    heights = np.array([profiles.move(np.arange(len(held)), stride)[0] for _ in range(steps)])
    values = fit.theta[held] + np.arange(1, steps + 1)[:, None] * stride * profiles.units
    frame = pl.DataFrame(
        {
            "parameter": names + [fit.names[j] for j in held] * steps,
            "value": np.r_[fit.theta[held[::2]], values.ravel()],
            "deviance": np.r_[np.zeros(len(names)), 2 * (top - heights.ravel())],
        }
    )
    return frame.sort(pl.col("parameter").cast(pl.Enum(names)), "value")

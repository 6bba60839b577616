"""Profile likelihood: the best fit with one parameter held at each of a range of values."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from dormancy.data.arrays import Floats, Integers
from dormancy.errors import ModelError, suggestion
from dormancy.estimation.ascent import ascend
from dormancy.estimation.estimate import Estimate

#: A limit farther than this from the estimate, on the link scale, is reported as infinite.
FARTHEST = 60.0
_LONGEST_MOVE = 4.0
_ROUNDS = 60
_LEVEL = 0.1  # a profile that has fallen less than this has a slope that is mostly noise
_PRECISION = 2e-3  # in the root of the deviance


class Profiles:
    """Lanes that each hold one parameter, and follow the ridge of the others as it moves."""

    def __init__(self, fit: Estimate, held: Integers, origins: Floats) -> None:
        self.objective = objective = fit.objective
        rows = objective.basis[held]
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


def limits(fit: Estimate, root: float) -> tuple[Floats, float]:
    """Where each free parameter's profile has fallen by ``root**2 / 2``, as [parameter, 2].

    Rival maxima that lie within that fall are followed too, and the limits span them all. The
    second result is how far the profiles rose above the fit, which is 0 at the highest maximum.
    """
    free = np.flatnonzero(fit.objective.free)
    top = fit.objective(fit.objective.point(fit.theta)[None])[0][0]
    rivals = [m.theta for m in fit.found[1:4] if 2 * (top - m.value) < root**2]
    origins = np.repeat(np.array([fit.theta, *rivals]), 2 * len(free), axis=0)
    held = np.tile(np.repeat(free, 2), 1 + len(rivals))
    side = np.tile([-1.0, 1.0], len(held) // 2)
    profiles = Profiles(fit, held, origins)

    inside, outside, at = np.zeros(len(held)), np.full(len(held), np.inf), np.zeros(len(held))
    target = np.minimum(root * np.sqrt(profiles.variances), _LONGEST_MOVE)
    lanes, rise = np.arange(len(held)), 0.0
    for _ in range(_ROUNDS):
        if not lanes.size:
            break
        values, slopes = profiles.move(lanes, side[lanes] * (target - at)[lanes])
        here = at[lanes] = target[lanes]
        rise = max(rise, float(values.max() - top))
        fallen = np.sqrt(2 * np.maximum(top - values, 1e-12))
        inside[lanes] = np.where(fallen < root, here, inside[lanes])
        outside[lanes] = np.where(fallen < root, outside[lanes], here)
        low, high = inside[lanes], outside[lanes]
        with np.errstate(all="ignore"):  # Newton's step on the root of the deviance
            newton = here + (root - fallen) * fallen / (-side[lanes] * slopes)
        ceiling = np.minimum(high, low + np.maximum(_LONGEST_MOVE, low / 2))
        fallback = np.where(np.isfinite(high), (low + high) / 2, ceiling)
        usable = (newton > low) & (newton < ceiling) & (fallen > _LEVEL)
        target[lanes] = np.where(usable, newton, fallback)
        at[lanes[low >= FARTHEST]] = np.inf
        lanes = lanes[(np.abs(fallen - root) > _PRECISION) & (high - low > 1e-4) & (low < FARTHEST)]

    at[lanes] = outside[lanes]  # a limit that was not pinned down errs on the wide side
    ends = (origins[np.arange(len(held)), held] + side * at * profiles.units).reshape(
        -1, len(free), 2
    )
    found = np.full((len(fit.names), 2), np.nan)
    found[free] = np.c_[ends[:, :, 0].min(axis=0), ends[:, :, 1].max(axis=0)]
    return found, rise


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
    profiles = Profiles(fit, held, np.tile(fit.theta, (len(held), 1)))
    stride = (
        np.tile([-1.0, 1.0], len(names)) * np.minimum(3 * np.sqrt(profiles.variances), 10) / steps
    )
    top = fit.objective(fit.objective.point(fit.theta)[None])[0][0]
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

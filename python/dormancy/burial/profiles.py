"""Profile-likelihood intervals for any function of a level's decay curve.

A profile interval is the range of a quantity over the parameters whose deviance is within a
limit. A level's curve has two parameters, its log hazard and the shape. So the edge of that region
is traced once, and each quantity takes its least and greatest value along it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from dormancy.arrays import Floats
from dormancy.burial.levels import Levels
from dormancy.errors import IdentifiabilityWarning
from dormancy.inference import intervals, profile
from dormancy.inference.estimate import Estimate
from dormancy.inference.search import climb
from dormancy.tables.where import several

#: The edge is computed at ``_SHAPES`` Weibull shapes, and interpolated to ``_INTERPOLATED``.
_SHAPES, _INTERPOLATED = 9, 65
#: Limits on the shape. Below them a curve is in effect flat after its first drop; above, a step.
_LOG_SHAPES = np.log([0.02, 50])


class Region:
    """The confidence region of each level of a fit."""

    def __init__(self, fit: Estimate, request: intervals.Request) -> None:
        self.fit, self.request, self.levels = fit, request, Levels(fit)

    @cached_property
    def hazard(self) -> Floats:
        """Each level's log hazard, as [level, (estimate, lower, upper)]."""
        found, boundary = self.with_limits(self.levels.hazard), self.levels.boundary
        found[boundary != 0, 0] = np.inf * boundary[boundary != 0]
        found[np.isinf(found[:, 1:]).all(axis=1), 0] = np.nan
        return found

    @property
    def carry_over(self) -> Floats:
        """Each level's survival to one year, S(1), as [level, (estimate, lower, upper)]."""
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(self.hazard[:, [0, 2, 1]]))

    def with_limits(self, rows: Floats) -> Floats:
        """A linear function of the parameters for each level, with its profile limits."""
        found = np.full((len(rows), 3), np.nan)
        found[:, 0] = rows @ self.fit.theta
        for root in set(self._roots):
            alike = self._roots == root
            found[alike, 1:] = self._limits(self.fit, rows[alike], root)[0]
        return found

    @cached_property
    def curves(self) -> tuple[Floats, Floats]:
        """Log hazards and shapes as [level, point]: the estimate, then points on the edge."""
        hazards = self.hazard
        shapes = np.full_like(hazards, self.levels.likelihood.shapes(self.fit.theta))
        if "shape" not in set(self.fit.names) - set(self.fit.fixed) or not set(self._roots):
            return hazards, shapes
        edge = np.empty((2, len(hazards), 2 * _INTERPOLATED))
        for root in set(self._roots):
            alike = self._roots == root
            edge[:, alike] = self._edge(self.levels.hazard[alike], root)
        # A limit that is infinite holds at any shape; a finite one is on the edge already.
        hazards = np.where(np.isinf(hazards), hazards, hazards[:, :1])
        return np.hstack([hazards, edge[0]]), np.hstack([shapes, edge[1]])

    @cached_property
    def _roots(self) -> Floats:
        """The square root of each level's limit on the deviance. Empty if nothing was fitted."""
        if self.fit.method == "given":
            return np.empty(0)
        plain = np.full(len(self.levels.members), self.request.deviate)
        return np.maximum(plain, self._robust_roots()) if self.request.groups else plain

    def _robust_roots(self) -> Floats:
        """The limit is scaled by the ratio of the sandwich variance to the model's (the design
        effect), and taken from Student's t on the level's number of groups.
        """
        fit, levels, request = self.fit, self.levels, self.request
        robust = intervals.normal_approximation(fit, request)[0].covariance
        groups, roots = fit.likelihood.groups(several(request.groups)), []
        for level, members in enumerate(levels.members):
            count, rows = len(set(groups[members])), [levels.hazard[level], levels.share[level]]
            if count < 2:
                cause = "A level lies within one group, so it has no valid robust interval."
                request.add_warning(IdentifiabilityWarning(cause, "Give smaller groups=."))
                roots.append(0.0)
            elif levels.boundary[level]:  # all seeds died, or none: count each group as one bag
                roots.append(request.deviate * np.sqrt(members.sum() / count))
            else:
                rows.append(np.equal(fit.names, "shape").astype(np.float64))
                variances = [(r @ robust @ r, r @ fit.curvature.covariance @ r) for r in rows]
                effect = max((wide / plain for wide, plain in variances if plain > 0), default=0)
                # The sandwich has the small-sample factor of all the groups, not of this level's.
                effect *= (1 - 1 / len(set(groups))) / (1 - 1 / count)
                roots.append(stdtrit(count - 1, request.tails[1]) * np.sqrt(effect))
        return np.array(roots)

    def _limits(self, fit: Estimate, rows: Floats, root: float) -> tuple[Floats, Floats]:
        """The profile limits of ``rows @ theta``, as [row, 2], and the parameter vector at each
        limit, leaving out the rows that depend only on fixed parameters."""
        lanes = np.stack([-rows, rows], axis=1) @ fit.objective.basis
        free, moves = lanes.any(axis=2), np.zeros((len(rows), 2))
        ends = np.tile(fit.theta, (free.sum(), 1))
        if free.any():
            moves[free], ends = profile.reach(
                fit, lanes[free], ends, root, self.request.add_warning
            )
        return (rows @ fit.theta)[:, None] + moves * [-1, 1], ends

    def _edge(self, rows: Floats, root: float) -> Floats:
        """The edge as [(log hazard, shape), level, point]. At each of a range of shapes, the
        hazard is profiled up to the deviance limit, less the deviance due to fixing that shape.
        """
        from scipy.interpolate import PchipInterpolator

        fit = self.fit
        # The last two parameters are the log shape and the correlation.
        limits, ends = self._limits(fit, np.eye(len(fit.names))[[-2]], root)
        least, most = np.clip(limits[0], *_LOG_SHAPES)
        ridge, found = np.array([ends[0], fit.theta, ends[1]]), []
        # Even steps in an angle put more shapes near the two tips, where the edge turns fast.
        angles, finer = np.linspace(0, np.pi, _SHAPES), np.linspace(0, np.pi, _INTERPOLATED)
        for log_shape in least + (most - least) * np.sin(angles / 2) ** 2:
            start = [np.interp(np.exp(log_shape), np.exp(ridge[:, -2]), path) for path in ridge.T]
            held, deviance = _holding(fit, float(log_shape), np.array(start))
            found.append(self._limits(held, rows, np.sqrt(max(root**2 - deviance, 1e-4)))[0])
        hazards = PchipInterpolator(angles, np.clip(found, -profile.FARTHEST, profile.FARTHEST))
        shapes = np.exp(least + (most - least) * np.sin(finer / 2) ** 2)
        both = np.broadcast_arrays(hazards(finer).transpose(1, 2, 0), shapes)
        return np.reshape(both, (2, len(rows), -1))


def _holding(fit: Estimate, log_shape: float, start: Floats) -> tuple[Estimate, float]:
    """The best fit at one shape, and its deviance from ``fit``."""
    objective, again = fit.objective.holding({"shape": log_shape}), start.copy()
    again[-1] = -1  # a correlation on its boundary has no gradient to bring it back
    ends = climb(objective, objective.point(np.array([start, again])))
    best = objective.theta(ends.points[ends.values.argmax()])
    held = replace(fit, theta=best, known_curvature=None)
    held.likelihood, held.objective = fit.likelihood, objective
    return held, 2 * (fit.loglik - float(ends.values.max()))

"""The levels of a burial fit, and profile intervals for any function of a level's decay curve.

A profile interval is the range of a quantity over the parameters whose deviance is within a
limit. A level's curve has two parameters, its log hazard and the shape. So the edge of that region
is traced once, and each quantity takes its least and greatest value along it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import expit, gammaincc, gammaln, stdtrit

from dormancy.arrays import Floats
from dormancy.burial.likelihood import BurialLikelihood
from dormancy.display.statements import LONGEST
from dormancy.errors import IdentifiabilityWarning
from dormancy.inference import intervals, profile
from dormancy.inference.coding import distinct_rows
from dormancy.inference.estimate import Estimate
from dormancy.inference.relabelling import label_text
from dormancy.inference.search import climb
from dormancy.tables.covariates import Covariate
from dormancy.tables.where import as_texts

#: The edge is computed at ``_SHAPES`` Weibull shapes, and interpolated to ``_INTERPOLATED``.
_SHAPES, _INTERPOLATED = 9, 65
#: Limits on the Weibull shape. Below them a curve drops and is then flat; above, it is a step.
_LOG_SHAPES = np.log([0.02, 50])
#: A numeric covariate with more values than this is shown only at its median.
_MOST_VALUES = 8
#: An expected count below this is taken for 0, which the optimiser can only approach.
_NO_SEED = 0.01


class Levels:
    """The combinations of the formula's covariates that the data have. Each has its own curve."""

    def __init__(self, fit: Estimate) -> None:
        likelihood, shown = fit.likelihood, {}
        assert isinstance(likelihood, BurialLikelihood)
        self.likelihood = likelihood
        for name, covariate in likelihood.variables.items():
            if name not in likelihood.coding.levels and len(set(covariate.values)) > _MOST_VALUES:
                covariate = Covariate(np.full_like(covariate.values, np.median(covariate.values)))
            shown[name] = covariate.map(lambda values: values[:, None])
        rows, cells = distinct_rows(shown)
        order = np.lexsort([c.values for c in reversed(rows.values())]) if rows else np.array([0])
        self.labels = {name: c.labels.to_series()[order] for name, c in rows.items()}
        named = [[f"{name} {label_text(v)}" for v in each] for name, each in self.labels.items()]
        self.names = [", ".join(parts) for parts in zip(*named, strict=True)] or [""]
        #: Which bags belong to each level, as [level, bag].
        self.members = np.broadcast_to(cells.T, (1, likelihood.observations)) == order[:, None]
        #: Design rows, as [level, parameter], of the log hazard and of the logit of the "share":
        #: the initial viability or, in a sowing, the emergence.
        self.hazard, self.share = np.zeros((2, len(order), len(fit.names)))
        design = likelihood.coding.matrix(rows, len(order))[order]
        self.hazard[:, likelihood.hazard] = design
        self.share[:, likelihood.share] = design if likelihood.share_varies else 1
        no_decay = fit.theta.copy()
        no_decay[likelihood.hazard] = -500 * likelihood.coding.as_intercept  # log hazard
        self.expected, most = (self.total(likelihood.expected(at)) for at in (fit.theta, no_decay))
        #: 1 where no seed survived, -1 where none was lost, and 0 elsewhere.
        self.boundary = 1 * (self.expected < _NO_SEED) - (most - self.expected < _NO_SEED)

    def total(self, counts: Floats) -> Floats:
        """Each level's sum of the counts after age 0."""
        return np.asarray(self.members @ (counts * self.likelihood.aged).sum(axis=1))


class ConfidenceRegion:
    """The confidence region of each level of a fit."""

    def __init__(self, fit: Estimate, request: intervals.Request) -> None:
        self.fit, self.request, self.levels = fit, request, Levels(fit)

    @cached_property
    def hazard(self) -> Floats:
        """Each level's log hazard, as [level, (estimate, lower, upper)]."""
        hazards, boundary = self.with_limits(self.levels.hazard), self.levels.boundary
        hazards[boundary != 0, 0] = np.inf * boundary[boundary != 0]
        hazards[np.isinf(hazards[:, 1:]).all(axis=1), 0] = np.nan  # no limit on either side
        return hazards

    @property
    def carry_over(self) -> Floats:
        """Each level's survival to one year, S(1), as [level, (estimate, lower, upper)]."""
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(self.hazard[:, [0, 2, 1]]))

    def years_until(self, share: float) -> Floats:
        """The age at which ``share`` of the seeds is left, as [level, (estimate, lower, upper)]."""
        hazards, shapes = self.curves
        with np.errstate(over="ignore"):
            return _with_range(np.exp((np.log(-np.log(share)) - hazards) / shapes))

    def years_to_clear(self, allowed: float) -> Floats:
        """The years of weeding until the plants still to come are at most ``allowed`` times this
        year's, as [level, (estimate, lower, upper)]."""
        levels = zip(*self.curves, strict=True)
        waits = [_wait(hazards, shapes, allowed) for hazards, shapes in levels]
        return _with_range(np.array(waits))

    def bands(self, ages: Floats) -> Floats:
        """The expected share of seeds counted, as [level, age, (estimate, lower, upper)]."""
        has_share, logits = self.levels.share.any(axis=1), self.levels.share @ self.fit.theta
        shares = np.where(has_share, expit(logits), 1)[:, None, None]
        return shares * _with_range(_survival(*self.curves, ages).transpose(0, 2, 1))

    def with_limits(self, rows: Floats) -> Floats:
        """A linear function of the parameters for each level, with its profile limits."""
        table = np.full((len(rows), 3), np.nan)
        table[:, 0] = rows @ self.fit.theta
        for critical in set(self._critical_values):
            alike = self._critical_values == critical
            table[alike, 1:] = self._limits(self.fit, rows[alike], critical)[0]
        return table

    @cached_property
    def curves(self) -> tuple[Floats, Floats]:
        """Log hazards and shapes as [level, point]: the estimate, then points on the edge."""
        hazards = self.hazard
        shapes = np.full_like(hazards, self.levels.likelihood.shapes(self.fit.theta))
        if "shape" not in set(self.fit.names) - set(self.fit.fixed) or self.fit.method == "given":
            return hazards, shapes
        edge = np.empty((2, len(hazards), 2 * _INTERPOLATED))
        for critical in set(self._critical_values):
            alike = self._critical_values == critical
            edge[:, alike] = self._edge(self.levels.hazard[alike], critical)
        # A limit that is infinite holds at any shape; a finite one is on the edge already.
        hazards = np.where(np.isinf(hazards), hazards, hazards[:, :1])
        return np.hstack([hazards, edge[0]]), np.hstack([shapes, edge[1]])

    @cached_property
    def _critical_values(self) -> Floats:
        """Each level's bound on the square root of the deviance. Empty if nothing was fitted."""
        if self.fit.method == "given":
            return np.empty(0)
        normal = np.full(len(self.levels.members), self.request.deviate)
        return np.maximum(normal, self._robust_critical_values()) if self.request.groups else normal

    def _robust_critical_values(self) -> Floats:
        """The limit is scaled by the ratio of the sandwich variance to the model's (the design
        effect), and taken from Student's t on the level's number of groups.
        """
        fit, levels, request = self.fit, self.levels, self.request
        robust = intervals.normal_approximation(fit, request)[0].covariance
        groups, values = fit.likelihood.groups(as_texts(request.groups)), []
        for level, members in enumerate(levels.members):
            count, rows = len(set(groups[members])), [levels.hazard[level], levels.share[level]]
            if count < 2:
                cause = "A level lies within one group, so it has no valid robust interval."
                request.add_warning(IdentifiabilityWarning(cause, "Give smaller groups=."))
                values.append(0.0)
            elif levels.boundary[level]:  # all seeds died, or none: count each group as one bag
                values.append(request.deviate * np.sqrt(members.sum() / count))
            else:
                rows.append(np.equal(fit.names, "shape").astype(np.float64))
                variances = [(r @ robust @ r, r @ fit.curvature.covariance @ r) for r in rows]
                effect = max((wide / model for wide, model in variances if model > 0), default=0)
                # The sandwich has the small-sample factor of all the groups, not of this level's.
                effect *= (1 - 1 / len(set(groups))) / (1 - 1 / count)
                values.append(stdtrit(count - 1, request.tails[1]) * np.sqrt(effect))
        return np.array(values)

    def _limits(self, fit: Estimate, rows: Floats, critical: float) -> tuple[Floats, Floats]:
        """The profile limits of ``rows @ theta``, as [row, 2], and the parameter vector at each
        limit, leaving out the rows that depend only on fixed parameters."""
        directions = np.stack([-rows, rows], axis=1) @ fit.objective.basis
        free, moves = directions.any(axis=2), np.zeros((len(rows), 2))
        ends = np.tile(fit.theta, (free.sum(), 1))
        if free.any():
            warn = self.request.add_warning
            moves[free], ends = profile.upper_limits(fit, directions[free], ends, critical, warn)
        return (rows @ fit.theta)[:, None] + moves * [-1, 1], ends

    def _edge(self, rows: Floats, critical: float) -> Floats:
        """The edge as [(log hazard, shape), level, point]. At each of a range of shapes, the
        hazard is profiled up to the deviance limit, less the deviance due to fixing that shape.
        """
        from scipy.interpolate import PchipInterpolator

        fit = self.fit
        # The last two parameters are the log shape, and the correlation between a bag's seeds.
        limits, ends = self._limits(fit, np.eye(len(fit.names))[[-2]], critical)
        least, most = np.clip(limits[0], *_LOG_SHAPES)
        ridge, bounds = np.array([ends[0], fit.theta, ends[1]]), []
        # Even steps in an angle put more shapes near the two tips, where the edge turns fast.
        angles, finer = np.linspace(0, np.pi, _SHAPES), np.linspace(0, np.pi, _INTERPOLATED)
        for log_shape in least + (most - least) * np.sin(angles / 2) ** 2:
            start = [np.interp(np.exp(log_shape), np.exp(ridge[:, -2]), path) for path in ridge.T]
            held, deviance = _holding(fit, float(log_shape), np.array(start))
            bounds.append(self._limits(held, rows, np.sqrt(max(critical**2 - deviance, 1e-4)))[0])
        hazards = PchipInterpolator(angles, np.clip(bounds, -profile.FARTHEST, profile.FARTHEST))
        shapes = np.exp(least + (most - least) * np.sin(finer / 2) ** 2)
        both = np.broadcast_arrays(hazards(finer).transpose(1, 2, 0), shapes)
        return np.reshape(both, (2, len(rows), -1))


def _holding(fit: Estimate, log_shape: float, start: Floats) -> tuple[Estimate, float]:
    """The best fit at one shape, and its deviance from ``fit``."""
    objective, again = fit.objective.holding({"shape": log_shape}), start.copy()
    again[-1] = -1  # a correlation on its boundary has no gradient to bring it back
    ends = climb(objective, objective.whiten(np.array([start, again])))
    best = objective.theta(ends.points[ends.values.argmax()])
    held = replace(fit, theta=best, known_curvature=None)
    held.likelihood, held.objective = fit.likelihood, objective
    return held, 2 * (fit.loglik - float(ends.values.max()))


def _wait(hazards: Floats, shapes: Floats, allowed: float) -> Floats:
    """The least whole w with S(w) + S(w + 1) + ... at most ``allowed``; infinite past LONGEST."""
    left = _survival(hazards, shapes, np.arange(LONGEST + 1.0))
    with np.errstate(all="ignore"):
        # The rest of the sum is an integral, which is an incomplete gamma function.
        beyond = gammaincc(1 / shapes, np.exp(hazards + shapes * np.log(LONGEST + 0.5)))
        rest = np.exp(gammaln(1 + 1 / shapes) - hazards / shapes + np.log(beyond))
    enough = left[:, ::-1].cumsum(axis=1)[:, ::-1] + rest[:, None] <= allowed
    years = np.where(enough.any(axis=1), enough.argmax(axis=1), np.inf)
    return np.where(np.isnan(hazards), np.nan, years)


def _survival(hazards: Floats, shapes: Floats, ages: Floats) -> Floats:
    """The Weibull survival function S at each age, on a new last axis."""
    with np.errstate(all="ignore"):
        total = np.exp(hazards[..., None] + shapes[..., None] * np.log(ages))
    return np.where(ages > 0, np.exp(-total), 1.0)


def _with_range(values: Floats) -> Floats:
    """(estimate, lower, upper), from values at the estimate and on the confidence region's edge."""
    limits = np.stack([np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)], axis=-1)
    unknown = np.isnan(values[..., 1:]).all(axis=-1, keepdims=True)
    return np.concatenate([values[..., :1], np.where(unknown, np.nan, limits)], axis=-1)

"""A germination fit in its users' terms, for each level of the factors."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import polars as pl
from scipy.special import expit, logit

from dormancy.arrays import Flags, Floats
from dormancy.errors import whole
from dormancy.germination.analysis import diagnosis
from dormancy.germination.analysis.curves import with_levels_first
from dormancy.germination.analysis.levels import By, Level, groupings, levels, likelihood_of
from dormancy.germination.model.design import Design
from dormancy.inference import intervals
from dormancy.inference.estimate import Estimate
from dormancy.inference.intervals import uncertain_parameters

DAY = 30
_STEP = 1e-4
#: On the logit or log scale, a rate is not determined if it moves this fast along a flat
#: direction, or has this standard error.
_LOOSE, _VAGUE = 0.02, 5.0
#: A share this near 0 or 1 has run off to its boundary.
_BOUNDARY = 1e-9
_EDGE = 1e-15


@dataclass(frozen=True)
class Rates:
    """The rates of a design. The first two are per seed sown, and the rest per seedling."""

    design: Design
    day: int

    @property
    def names(self) -> list[str]:
        return [
            "viability",
            "emergence",
            "degree_days_to_half_emergence",
            "days_to_half_emergence",
            *(f"days_to_stage_{stage}" for stage in range(2, self.design.shown + 1)),
            *[f"survival_to_day_{self.day}"] * ("mortality" in self.design.places),
        ]

    @property
    def shares(self) -> Flags:
        return np.array(["days_to" not in name for name in self.names])

    def of_levels(self, thetas: Floats, chosen: list[Level]) -> Floats:
        """Means over each level's seeds or seedlings, as [theta, level, rate]."""
        design = self.design
        count, sown = len(design.degree_days), design.trial.sown
        seeds = np.array(
            [np.bincount(design.classes, sown * level.sets, count) for level in chosen]
        )
        sums, weights = np.zeros((2, len(thetas), len(chosen), len(self.names)))
        for which in range(count):
            found, there = self._of_class(thetas, which), seeds[:, which] > 0
            each = np.where(np.arange(found.shape[1]) < 2, 1.0, found[:, 1:2])
            if not design.germinated[which]:  # it may lack a rate without spoiling its level's
                each = np.where(np.isnan(found), 0.0, each)
                found = np.nan_to_num(found)
            weight = seeds[there, which, None] * each[:, None]
            sums[:, there] += weight * found[:, None]
            weights[:, there] += weight
        return sums / weights

    def _of_class(self, thetas: Floats, which: int) -> Floats:
        design, heat = self.design, self.design.degree_days[which]
        ln_born, alive, ln_shown = design.laws(thetas, which, int(design.trial.days.max()))
        emerged = np.exp(ln_born).cumsum(axis=1)
        half = _crossing(emerged / emerged[:, -1:])
        earlier = np.exp(ln_shown[:, :, :-1]).cumsum(axis=2)
        return np.column_stack(
            [
                expit(design.values(thetas, slice(which, which + 1))[0][:, 0, 0]),
                emerged[:, -1],
                np.interp(half, np.arange(len(heat)), heat),
                half,
                *(_crossing(1 - earlier[:, :, stage]) for stage in range(design.shown - 1)),
                *[alive[:, self.day]] * ("mortality" in design.places),
            ]
        )

    def linked(self, values: Floats) -> Floats:
        return np.where(
            self.shares, logit(np.clip(values, _EDGE, 1 - _EDGE)), np.log(np.maximum(values, _EDGE))
        )

    def unlinked(self, values: Floats) -> Floats:
        return np.where(self.shares, expit(values), np.exp(values))


def _crossing(shares: Floats) -> Floats:
    """When each row, which starts at 0, first reaches a half, between days; NaN if it never
    does.
    """
    rows, day = np.arange(len(shares)), (shares >= 0.5).argmax(axis=1)
    before, after = shares[rows, day - 1], shares[rows, day]
    return np.where(day > 0, day - (after - 0.5) / (after - before), np.nan)


def rates(fit: Estimate, request: intervals.Request, by: By, day: int | None) -> pl.DataFrame:
    design = likelihood_of(fit).design
    last = int(design.trial.days.max())
    quoted = Rates(design, min(DAY, last) if day is None else whole("day", day, 1, last))
    chosen = [level for names in groupings(design, by) for level in levels(design, names)]
    with np.errstate(all="ignore"):
        table = _with_intervals(fit, request, quoted, chosen)
    if fit.method != "given":
        seen = design.counts.sum(axis=(1, 2))
        table[:, [not seen[level.sets].any() for level in chosen]] = np.nan
        # Unseen deaths can push viability to 1, where the other rates only look precise.
        unknown = [level for at, level in enumerate(chosen) if np.isnan(table[0, at, 0])]
        table[:, [chosen.index(level) for level in diagnosis.mostly_unseen(fit, unknown)]] = np.nan
        if diagnosis.deaths_unseen(fit):
            table[:, :, -1] = np.nan
    frames = [
        pl.DataFrame(
            {
                "rate": quoted.names,
                **dict(zip(("estimate", "lower", "upper"), table[:, at], strict=True)),
            },
            nan_to_null=True,
        ).with_columns(pl.lit(value).alias(name) for name, value in level.values.items())
        for at, level in enumerate(chosen)
    ]
    return with_levels_first(frames, 4)


def _with_intervals(
    fit: Estimate, request: intervals.Request, quoted: Rates, chosen: list[Level]
) -> Floats:
    """Estimates, lower and upper limits, as [3, level, rate].

    Steepness and midpoint trade off along a curved ridge, which normal draws would leave. So
    intervals are by the delta method, on the logit or log scale, unless a bootstrap is asked for.
    """

    def reach(directions: Floats) -> Floats:
        moved = fit.theta + _STEP * np.concatenate([directions, -directions])
        ahead, behind = np.split(quoted.linked(quoted.of_levels(moved, chosen)), 2)
        return cast(Floats, np.sqrt((((ahead - behind) / (2 * _STEP)) ** 2).sum(axis=0)))

    intervals.check_applies(fit, request.method)
    estimate = quoted.of_levels(fit.theta[None], chosen)[0]
    if fit.method == "given":
        return np.stack([estimate, *np.full((2, *estimate.shape), np.nan)])
    if request.method in ("bootstrap", "profile"):
        draws = quoted.of_levels(uncertain_parameters(fit, request), chosen)
        limits = np.quantile(
            np.nan_to_num(draws, nan=np.inf), request.tails, axis=0, method="nearest"
        )
        loose = np.isnan(estimate)
    else:
        curvature, multiple = intervals.normal_approximation(fit, request)
        errors = reach(_roots(curvature.covariance, fit)) if fit.n_parameters else 0 * estimate
        limits = quoted.unlinked(quoted.linked(estimate) + multiple * np.stack([-errors, errors]))
        loose = ~(errors < _VAGUE)
    loose |= quoted.shares & (np.minimum(estimate, 1 - estimate) < _BOUNDARY)
    if len(fit.curvature.flat):
        loose |= reach(fit.curvature.flat) > _LOOSE
    return np.where(loose, np.nan, np.stack([estimate, *limits]))


def _roots(covariance: Floats, fit: Estimate) -> Floats:
    """Directions, as rows, whose outer products sum to the covariance."""
    point = fit.objective.point
    strengths, directions = np.linalg.eigh(point(point(covariance).T))
    return np.asarray((directions * np.sqrt(np.maximum(strengths, 0))).T @ fit.objective.basis.T)

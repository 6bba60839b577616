"""Intervals for a germination trial's "rates": its viability, emergence, times and survival.

They come from the delta method, or at a boundary from the counts alone. A "set" is a dish or a
tracked seed. Sets with the same covariates form a "class", and those with the same values of some
factors form a "level". A rate's "process" is the linear predictor that it depends on most.
"""

from typing import cast

import numpy as np
from scipy.special import bdtr, betaincinv, stdtrit

from dormancy.arrays import Floats, Integers
from dormancy.errors import IdentifiabilityWarning
from dormancy.germination.results.diagnosis import MAX_FLAT_SLOPE, MAX_STD_ERROR
from dormancy.germination.results.levels import Level, design_of, likelihood_of, where
from dormancy.germination.results.rate_values import Rates
from dormancy.inference import intervals
from dormancy.inference.estimate import Estimate
from dormancy.inference.intervals import FEW_GROUPS, Request, uncertain_parameters
from dormancy.tables.where import as_texts

#: The step of finite differences, in standard errors.
_STEP = 1e-4
#: A share this near 0 or 1 is on its boundary.
_BOUNDARY = 1e-9
#: With fewer effective groups than this, a rate rests on a single one.
_ONE_GROUP = 1.5


def from_model(rates: Rates, request: Request) -> Floats:
    """Estimates, lower and upper limits, as [3, level, rate].

    Steepness and midpoint trade off along a curved ridge, which normal draws would leave. So
    intervals are by the delta method, on the logit or log scale, unless a bootstrap is asked for.
    """
    fit = rates.fit

    def delta_method(directions: Floats) -> Floats:
        if not len(directions):
            return np.zeros(estimate.shape)
        moved = fit.theta + _STEP * np.concatenate([directions, -directions])
        ahead, behind = np.split(rates.linked(rates.at(moved)), 2)
        return cast(Floats, np.sqrt((((ahead - behind) / (2 * _STEP)) ** 2).sum(axis=0)))

    intervals.check_applies(fit, request.method)
    estimate = rates.at(fit.theta[None])[0]
    if fit.method == "given":  # nothing was fitted, so there are no limits
        return np.stack([estimate, *np.full((2, *estimate.shape), np.nan)])
    if request.method in ("bootstrap", "profile"):
        draws = np.nan_to_num(rates.at(uncertain_parameters(fit, request)), nan=np.inf)
        limits = np.quantile(draws, request.tails, axis=0, method="nearest")
        unknown = np.isnan(estimate)
    else:
        curvature, critical = intervals.normal_approximation(fit, request)
        errors = delta_method(_square_root(curvature.covariance, fit))
        widths, unknown = critical * errors, ~(errors < MAX_STD_ERROR)
        if request.method == "robust":
            wald = request.deviate * delta_method(_square_root(fit.curvature.covariance, fit))
            widths = _robust_widths(rates, request, errors, wald)
            unknown |= ~(wald < request.deviate * MAX_STD_ERROR)
        limits = rates.unlinked(rates.linked(estimate) + np.stack([-widths, widths]))
    unknown |= rates.shares & (np.minimum(estimate, 1 - estimate) < _BOUNDARY)
    unknown |= delta_method(fit.curvature.flat) > MAX_FLAT_SLOPE
    return np.where(unknown, np.nan, np.stack([estimate, *limits]))


def _square_root(covariance: Floats, fit: Estimate) -> Floats:
    """Directions, as rows, whose outer products sum to the covariance."""
    standardised = fit.objective.whiten  # ``basis`` maps these coordinates back to parameters
    eigenvalues, directions = np.linalg.eigh(standardised(standardised(covariance).T))
    return np.asarray((directions * np.sqrt(np.maximum(eigenvalues, 0))).T @ fit.objective.basis.T)


def _robust_widths(rates: Rates, request: Request, errors: Floats, wald: Floats) -> Floats:
    """Half-widths of the cluster-robust intervals, on the link scale.

    A treatment with a curve of its own rests on its own few dishes, however many the trial has.
    So the small-sample correction, and the degrees of freedom, count the groups behind each rate.
    A few groups can agree by chance, and then the interval is no narrower than the ``wald`` one.
    """
    groups = rates.fit.likelihood.groups(as_texts(request.groups))
    by_process = {p: _effective_groups(rates, groups, p) for p in set(rates.processes)}
    effective, count = np.column_stack([by_process[p] for p in rates.processes]), groups.max() + 1
    if (alone := effective < _ONE_GROUP).any():
        levels = [level for level, row in zip(rates.levels, alone, strict=True) if row.any()]
        message = f"Rates that rest on a single group have no robust interval{where(levels)}."
        request.add_warning(IdentifiabilityWarning(message))
    correction = np.sqrt(effective / (effective - 1) * (count - 1) / count)
    widths = errors * correction * stdtrit(effective - 1, request.tails[1])
    widths = np.where(effective < FEW_GROUPS, np.maximum(widths, wald), widths)
    return np.where(alone, np.nan, widths)


def _effective_groups(rates: Rates, groups: Integers, process: str) -> Floats:
    """Each level's effective number of groups, by Satterthwaite's (1946) approximation."""
    design = rates.design
    matrix, sown = design.matrices[process], design.trial.sown
    root = np.sqrt(np.bincount(design.classes, sown))
    basis = np.linalg.qr(matrix * root[:, None])[0]
    leverages = (rates.seeds / root) @ basis @ basis.T / root
    parts = np.array([np.bincount(groups, sown * row[design.classes] ** 2) for row in leverages])
    return np.asarray(parts.sum(axis=1) ** 2 / (parts**2).sum(axis=1))


def between_visits(fit: Estimate, request: Request, level: Level, fraction: float) -> Floats:
    """A quantile of a level's emergence times, and its limits, from the counts alone.

    The estimate spreads each visit's seedlings evenly since the visit before. The limits are the
    visits around the order statistics that bound that quantile, so they assume no curve.
    """
    trial, new = likelihood_of(fit).data, design_of(fit).new_seedlings
    with_new = (new > 0) & level.sets[:, None]
    seeds, starts, ends = new[with_new], trial.earlier_days[with_new], trial.days[with_new]
    knots, count = np.union1d(starts, ends), int(seeds.sum())
    reached = np.clip((knots[:, None] - starts) / (ends - starts), 0, 1) @ seeds / count
    low, high = np.searchsorted(bdtr(np.arange(count + 1), count, fraction), request.tails)
    earliest = np.r_[0, np.sort(starts.repeat(seeds))]
    latest = np.r_[np.sort(ends.repeat(seeds)), trial.days[level.sets].max()]
    return np.array([np.interp(fraction, reached, knots), earliest[low], latest[high]])


def binomial_emergence(fit: Estimate, request: Request, level: Level) -> Floats:
    """The share of a level's seeds that were seen to come up, with Clopper and Pearson's limits.

    Robust limits use the effective sample size of Korn and Graubard (1998).
    """
    design = design_of(fit)
    seen, sown = design.new_seedlings[level.sets].sum(axis=1), design.trial.sown[level.sets]
    share, size = seen.sum() / sown.sum(), float(sown.sum())
    if request.method == "robust":
        labels = fit.likelihood.groups(as_texts(request.groups))[level.sets]
        groups = np.unique(labels, return_inverse=True)[1]
        if (count := groups.max() + 1) < 2:
            return np.array([share, np.nan, np.nan])
        variance = (np.bincount(groups, seen - share * sown) ** 2).sum() * count / (count - 1)
        size /= max(1.0, variance / (size * share * (1 - share))) if 0 < share < 1 else 1.0
        size *= (request.deviate / stdtrit(count - 1, request.tails[1])) ** 2
    successes, failures = share * size, (1 - share) * size
    lower = betaincinv(successes, failures + 1, request.tails[0]) if successes else 0.0
    upper = betaincinv(successes + 1, failures, request.tails[1]) if failures else 1.0
    return np.array([share, lower, upper])

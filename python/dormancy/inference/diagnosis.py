"""The warnings about any fit: convergence, undetermined parameters and rival maxima."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dormancy.arrays import Flags
from dormancy.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DormancyWarning,
    IdentifiabilityWarning,
    Remedy,
    RivalMaximaWarning,
    listing,
)
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.mixing import (
    MAX_R_HAT,
    MIN_EFFECTIVE_SIZE,
    Mixing,
    mixing,
    modes,
    requirements,
)
from dormancy.inference.model import Model
from dormancy.inference.nuts import FEW_DIVERGENCES
from dormancy.inference.posterior import Posterior

#: On the link scale, a size beyond which an undetermined parameter has diverged.
_DIVERGED = 6.0
#: A maximum within this much log-likelihood of the best is a rival.
_RIVAL_GAP = 5.0
#: The options of a remedy that asks the user to choose priors.
_SET_PRIORS = {"priors": None}


def fit_and_diagnose(model: Model, data: Any, options: Options) -> Estimate:
    fit = estimate(model, data, options)
    fit.warnings += diagnose(fit)
    return fit


def diagnose(fit: Estimate) -> list[DormancyWarning]:
    warnings, explained = list(_convergence(fit)), set[str]()
    for names, warning in fit.likelihood.diagnoses(fit):
        explained.update(names)  # these parameters need no general warning as well
        warnings.append(warning)
    return [*warnings, *_undetermined(fit, explained), *_rivals(fit)]


def _convergence(fit: Estimate) -> Iterator[DormancyWarning]:
    if fit.draws is not None and fit.posterior is not None:  # the no-U-turn sampler
        if len(masks := modes(fit.draws)) > 1:  # then a few more draws would not help
            yield _two_modes(fit, masks)
        else:
            yield from _poor_mixing(fit.names, fit.mixing, fit.draws.shape[1])
        yield from _failed_trajectories(fit.posterior, fit.draws[:, :, 0].size)
    elif fit.draws is not None:  # the Gibbs sampler
        r_hat, sizes = (values[fit.objective.free] for values in mixing(fit.draws))
        if (r_hat > MAX_R_HAT).any() or (sizes < MIN_EFFECTIVE_SIZE).any():
            yield ConvergenceWarning(
                f"The chains have not mixed: the largest R-hat is {np.nanmax(r_hat):.2f} and the "
                f"smallest effective size {np.nanmin(sizes):.0f}, where {MAX_R_HAT} and "
                f"{MIN_EFFECTIVE_SIZE} are needed. Raise iterations=, or use fewer classes."
            )
    elif not fit.converged:
        yield ConvergenceWarning(
            "The search stopped before it reached a maximum, so the estimates and intervals are "
            "unreliable. Raise iterations= or starts=, simplify the model, or add a small penalty=."
        )


def _poor_mixing(names: Sequence[str], stats: Mixing, draws: int) -> Iterator[DormancyWarning]:
    more = 2 * max(draws, 1000)
    longer = Remedy(f"Draw more, with iterations={more} (--iterations).", {"iterations": more})
    simpler = Remedy("If that does not help, simplify the model, or narrow priors=.", _SET_PRIORS)
    r_hats, sizes = requirements(names)
    if (stats.r_hat > r_hats).any():
        worst = int(np.nanargmax((stats.r_hat - 1) / (r_hats - 1)))
        yield ConvergenceWarning(
            f'The chains disagree on "{names[worst]}": its R-hat is '
            f"{stats.r_hat[worst]:.3f}, where at most {r_hats[worst]} is needed.",
            longer,
            simpler,
        )
    for kind, actual, what in (("bulk", stats.bulk, "estimate"), ("tail", stats.tail, "interval")):
        if (actual < sizes).any():
            worst = int(np.nanargmin(actual / sizes))
            yield ConvergenceWarning(
                f'The {kind} effective size of "{names[worst]}" is {actual[worst]:.0f}, where '
                f"{sizes[worst]} is needed, so its {what} will change with the seed.",
                longer,
            )


def _failed_trajectories(posterior: Posterior, total: int) -> Iterator[DormancyWarning]:
    again = Remedy("See whether another seed= (--seed) gives the same intervals.", {"seed": None})
    simpler = Remedy("Take out a random term with few levels, or narrow priors=.", _SET_PRIORS)
    diverged = "diverged: the sampler met a bend in the posterior that it could not follow"
    cut_off = "hit the greatest depth: their paths were cut off before they turned"
    for count, what, harm in (
        (posterior.divergences, diverged, "The estimates may be biased."),
        (posterior.cut_off, cut_off, "The chains may have missed a part of the posterior."),
    ):
        cause = f"{count:,} of {total:,} draws {what}."
        if count > FEW_DIVERGENCES * total:
            yield ConvergenceWarning(f"{cause} {harm}", again, simpler)
        elif count:
            yield ConvergenceWarning(f"{cause} So few seldom matter.", again)


def _two_modes(fit: Estimate, masks: Sequence[Flags]) -> ConvergenceWarning:
    names, (one, other) = fit.names, (fit.pooled_draws[mask.ravel()] for mask in masks[:2])
    gaps = np.abs(one.mean(axis=0) - other.mean(axis=0)) / (one.std(0) + other.std(0) + 1e-12)
    furthest = [
        f'"{names[at]}" is about {np.median(one[:, at]):.1f} or {np.median(other[:, at]):.1f}'
        for at in np.argsort(-gaps)[:3]
        if gaps[at] > gaps.max() / 2
    ]
    longer = {"iterations": 20_000}
    return ConvergenceWarning(
        "Two explanations fit these data: the posterior has separate modes. In the two most "
        f"visited, {', '.join(furthest)}. The chains seldom cross between them (R-hat is up to "
        f"{np.nanmax(fit.mixing.r_hat):.2f}), so the weight of each is uncertain, and an "
        "estimate may fall between the two.",
        Remedy("If other evidence rules one out, say so with priors=.", _SET_PRIORS),
        Remedy("Far longer chains may weigh them, such as iterations=20000.", longer),
    )


def _undetermined(fit: Estimate, explained: set[str]) -> Iterator[DormancyWarning]:
    if unused := [name for name in fit.likelihood.unused() if name in fit.fixed]:
        yield IdentifiabilityWarning(
            f"No record bears on {listing(unused, 3)}, so they are not determined. They are held "
            "at arbitrary values, and not counted in AIC. Do not quote them, or what depends on "
            "them. Fewer classes or levels would avoid them."
        )
    sizes = np.abs(fit.theta) * np.sqrt(np.diag(fit.likelihood.gram))
    unexplained = fit.curvature.undetermined & ~np.isin(fit.names, list(explained))
    far = [fit.names[j] for j in np.flatnonzero(unexplained & (sizes > _DIVERGED))]
    flat = [fit.names[j] for j in np.flatnonzero(unexplained & (sizes <= _DIVERGED))]
    if far:
        yield BoundaryWarning(
            f"The estimate of {listing(far)} is on a boundary: it runs off without limit, towards "
            "a probability of 0 or 1. Its size means nothing, and it has no standard error. "
            "A small penalty= keeps it finite."
            + ("" if fit.likelihood.inexact else ' method="profile" gives a one-sided interval.')
        )
    if flat:
        yield IdentifiabilityWarning(
            f"The likelihood is flat in a direction that moves {listing(flat + far)}: other values "
            "fit as well, so these have no standard errors and should not be quoted. Turn one "
            "off, hold one with fixed=, or add a small penalty=."
        )


def _rivals(fit: Estimate) -> Iterator[DormancyWarning]:
    for rival in fit.maxima[1:]:
        gap = fit.maxima[0].value - rival.value
        with np.errstate(invalid="ignore"):
            apart = np.abs(np.array(rival.theta) - fit.theta) > 2 * fit.curvature.errors
        if gap < _RIVAL_GAP and apart.any():
            yield RivalMaximaWarning(
                f"Another maximum lies only {gap:.2f} lower in log-likelihood, and disagrees on "
                f"{listing(np.array(fit.names)[apart])}. Wald intervals ignore it: look at "
                'fit.maxima, and use method="profile".'
            )
            return
    if len(fit.maxima) > 1 and fit.maxima[0].starts == 1:
        yield RivalMaximaWarning(
            f"Only one start reached the highest of {len(fit.maxima)} maxima, so a higher one may "
            "have been missed. Fit again with more starts=."
        )

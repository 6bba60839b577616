"""The parameters that a trial does not identify, and the warnings on its fit.

A "set" is a dish or a tracked seed. Sets with the same covariates and degree days form a "class",
and those with the same values of some factors form a ``Level``. A "process" is a linear predictor,
such as viability or "hardening" (how fast a seedling's risk falls with its size). Each stage has a
gamma curve over that hidden size, with a "mode" and a variance.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dormancy.arrays import Flags
from dormancy.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    DormancyWarning,
    IdentifiabilityWarning,
    listing,
)
from dormancy.germination.model.clock import germinated_cold, without_warmth
from dormancy.germination.model.curve import STEEP_CURVE
from dormancy.germination.model.design import NO_DEATH, REFERENCE_MODE, TrialDesign
from dormancy.germination.results.levels import (
    Level,
    design_of,
    levels,
    likelihood_of,
    marginal_levels,
    where,
)
from dormancy.inference.curvature import FLAT, Curvature
from dormancy.inference.estimate import Estimate

#: Below this effective size, the error of a sample is itself unreliable.
_MIN_EFFECTIVE_SIZE = 100
#: Warn if the fit has this many seedlings for each one that was counted. Our own choice.
_MOSTLY_UNSEEN = 3.0
#: A quantity is undetermined if its slope along a flat direction exceeds this, on its link scale.
#: This and the next thresholds are our own choices.
MAX_FLAT_SLOPE = 0.02
#: A rate, or a steepness, is also undetermined if its standard error exceeds these limits.
MAX_STD_ERROR, _MAX_STEEPNESS_ERROR = 5.0, 1.5


def uninformed(design: TrialDesign) -> dict[str, float]:
    """The parameters on which the data carry no information, with the values to hold them at."""
    return {**_without_seedlings(design), **_without_stages(design), **_without_deaths(design)}


def _without_stages(design: TrialDesign) -> dict[str, float]:
    if design.stages_seen > 1:
        return {}
    return dict.fromkeys(design.names_of("growth") + design.names[design.modes.start :], 0.0)


def _without_deaths(design: TrialDesign) -> dict[str, float]:
    if "mortality" not in design.slices or design.deaths_seen:
        return {}
    values = (NO_DEATH * design.codings["mortality"].as_intercept).round(9) + 0.0  # no -0.0
    mortality = dict(zip(design.names_of("mortality"), values.tolist(), strict=True))
    return mortality | dict.fromkeys(design.names_of("hardening"), 0.0)


def _without_seedlings(design: TrialDesign) -> dict[str, float]:
    """Coefficients that act only on classes with no seedling, where viability can go to 0."""
    if design.germinated.all():
        return {}
    informed = ~_without_germination(design)
    return {
        name: 0.0
        for process, span in design.slices.items()
        for name, column in zip(design.names[span], design.matrices[process].T, strict=True)
        if process != "viability" and not column[informed].any()
    }


def _without_germination(design: TrialDesign) -> Flags:
    """Classes with no seedling, whose viability does not follow from that of the others."""
    matrix = design.matrices["viability"]
    matrix = matrix / np.abs(matrix).max(axis=0)
    seen = matrix[design.germinated]
    spanned = matrix @ np.linalg.pinv(seen, rcond=1e-10) @ seen
    return np.asarray(np.abs(matrix - spanned).max(axis=1) > 1e-6)


def scale_of_two_stages(fit: Estimate) -> list[str]:
    """The parameters that are confounded with only two stages. Growth, one mode and two variances
    then act only through the three coefficients of one log ratio of gamma densities."""
    design = design_of(fit)
    if design.stages_seen != 2:
        return []
    size_intercepts = [
        name
        for process in ("growth", "hardening")
        if process in design.slices
        for name, unit in zip(
            design.names_of(process), design.codings[process].as_intercept, strict=True
        )
        if abs(unit) > 1e-9
    ]
    curves = design.names[design.modes.start :]  # the stages' modes and variances
    if not size_intercepts or any(name in fit.fixed for name in [size_intercepts[0], *curves]):
        return []
    return [name for name in size_intercepts + curves if name not in fit.fixed]


def flag_rare_levels(fit: Estimate) -> Curvature:
    """The curvature, with a 0/1 column's coefficient undetermined at a standard error over 20."""
    likelihood, curvature = likelihood_of(fit), fit.curvature
    is_indicator = np.ones(len(fit.names))
    for process, span in likelihood.design.slices.items():
        matrix = likelihood.design.matrices[process]
        is_indicator[span] = np.isin(matrix, (0, 1)).all(axis=0)
    vague = np.diag(curvature.covariance) * (is_indicator / likelihood.scales) ** 2 > 1 / FLAT
    return replace(curvature, undetermined=curvature.undetermined | vague)


def unidentified(fit: Estimate) -> list[str]:
    """The parameters whose values are not estimates, and that the user did not choose."""
    if fit.method == "given":  # nothing was fitted
        return []
    automatic = uninformed(design_of(fit))
    return [
        name
        for name, flat in zip(fit.names, fit.curvature.undetermined, strict=True)
        if flat or (name in automatic and fit.fixed.get(name) == automatic[name])
    ]


def deaths_unseen(fit: Estimate) -> bool:
    """Whether mortality was fixed at zero because no seedling was seen to die."""
    return bool(set(_without_deaths(design_of(fit))) & set(unidentified(fit)))


def empty_levels(design: TrialDesign) -> list[Level]:
    """The levels with no seedling. Factors are crossed only if each treatment has its own curve."""
    if design.germinated.all():
        return []
    seen = design.counts.sum(axis=(1, 2))
    among = levels(design, design.factors) if design.saturated else marginal_levels(design)
    return [level for level in among if not seen[level.sets].any()]


def data_warnings(fit: Estimate) -> Iterator[DormancyWarning]:
    design, unknown = design_of(fit), unidentified(fit)
    deathless = design.deathless(fit.theta[None])
    if names := [name for name in _without_stages(design) if name in unknown]:
        yield IdentifiabilityWarning(
            "No stages were recorded, so nothing measures growth. Fixed at 0, and not estimated: "
            f"{listing(names, 4)}. Size is then age in days, and hardening is per day."
        )
    if names := [name for name in _without_deaths(design) if name in unknown]:
        cumulative = ' If the counts are running totals, give counted="cumulative" (--counted).'
        yield BoundaryWarning(
            "No seedling was seen to die, so mortality is held on its boundary of no deaths. Not "
            f"estimated: {listing(names, 4)}. Seedlings that died unseen count as seeds that "
            "were not viable." + (cumulative if design.trial.kind == "totals" else "")
        )
    if names := scale_of_two_stages(fit):
        yield IdentifiabilityWarning(
            f"Two stages are too few to set the scale of size. Not estimated: {listing(names)}. "
            "The rates do not depend on that; to quote these, hold a stage's variance with fixed=."
        )
    if empty := empty_levels(design):
        names = [name for name in _without_seedlings(design) if name in unknown]
        yield IdentifiabilityWarning(
            f"Nothing germinated{where(empty)}. Dead seeds cannot be told from dormant ones "
            "there, so those levels have no rates"
            + (" but their emergence of 0%." if deathless else ".")
            + (f" Not estimated: {listing(names, 4)}." if names else "")
        )
    if not deathless and (
        affected := mostly_unseen(fit, marginal_levels(design) or levels(design, []))
    ):
        yield IdentifiabilityWarning(
            f"The fit has most seedlings dying before any visit saw them{where(affected)}. "
            "Viability, emergence and survival then rest on the form of the model more than on "
            "the counts."
        )
    yield from _stage_order(fit)
    yield from _sampling(fit)
    yield from _base_temperature(design)


def curve_warnings(fit: Estimate, among: list[Level]) -> Iterator[DormancyWarning]:
    """Warn of what is not determined in a log-logistic, Weibull or log-normal curve."""
    deathless = design_of(fit).deathless(fit.theta[None])
    if deathless and (affected := fully_viable(fit, among)):
        yield BoundaryWarning(
            f"Viability runs off to 100%{where(affected)}: all the seeds germinated, or the curve "
            "had not levelled off by the last visit. Emergence there is the share that was "
            "counted, with an exact binomial interval."
        )
    if affected := step_like(fit, among):
        times = (
            "read from the counts, and their limits are visits" if deathless else "not estimated"
        )
        yield IdentifiabilityWarning(
            f"The seeds germinated in too few intervals to show a curve{where(affected)}. "
            f"The times there are {times}."
        )


def _base_temperature(design: TrialDesign) -> Iterator[DormancyWarning]:
    trial, daily = design.trial, design.is_daily_law
    clock_by_default = daily or design.model.clock is None
    if trial.has_warmth and clock_by_default and (cold := without_warmth(trial)).any():
        yield DataWarning(
            f"{germinated_cold(trial, cold)}, so the base temperature is too high for them. "
            + ("" if daily else "The curves are therefore in time. ")
            + 'Lower base= (--base), or give clock="time" (--clock time)'
            + (' and timing="log-logistic" (--timing).' if daily else ".")
        )


def mostly_unseen(fit: Estimate, among: list[Level]) -> list[Level]:
    """The levels in which the fit has far more seedlings than the counts prove."""
    design = design_of(fit)
    if design.deathless(fit.theta[None]):
        return []
    trial, classes = design.trial, range(design.n_classes)
    emergence = [np.exp(design.laws(fit.theta[None], which)[0]).sum() for which in classes]
    emerged = trial.sown * np.array(emergence)[design.classes]
    seen = _MOSTLY_UNSEEN * design.new_seedlings.sum(axis=1)
    return [level for level in among if 0 < seen[level.sets].sum() < emerged[level.sets].sum()]


def _stage_order(fit: Estimate) -> Iterator[DormancyWarning]:
    design = design_of(fit)
    if design.stages_seen < 3 or any(name in fit.fixed for name in design.names[design.variances]):
        return
    modes = np.full(design.stages, np.log(REFERENCE_MODE))
    modes[design.free_modes] = fit.theta[design.modes]
    if (np.diff(modes) < 0).any():
        yield IdentifiabilityWarning(
            "The modes of the stages are not in the order of the stages. Their curves serve only "
            "to give the chance of each stage at each age: quote the days to each stage instead."
        )


def _sampling(fit: Estimate) -> Iterator[DormancyWarning]:
    likelihood = likelihood_of(fit)
    if likelihood.exact(fit.theta):
        return
    sizes = likelihood.sample.effective_sizes
    if (thin := sizes < min(_MIN_EFFECTIVE_SIZE, likelihood.design.model.effective_size)).any():
        yield ConvergenceWarning(
            f"Sampling reached its cap with an effective size as low as {sizes.min():.0f}, in "
            f"{likelihood.sample.sets[thin].sum():.0f} of the sets, so the Monte Carlo error of "
            f"{fit.loglik_error:.2f} may be understated. Raise max_samples=."
        )


def fully_viable(fit: Estimate, among: list[Level]) -> list[Level]:
    """The levels in which the estimate of viability tends to 100%."""
    high = design_of(fit).linear("viability", fit.theta[None])[0] > 0
    return _levels_mostly_in(fit, high & _undetermined(fit, "viability", MAX_STD_ERROR), among)


def step_like(fit: Estimate, among: list[Level]) -> list[Level]:
    """The levels in which the visits do not show how steep the curve is."""
    design = design_of(fit)
    span, slopes = design.slices["steepness"], design.linear("steepness", fit.theta[None])[0]
    held = fit.curvature.undetermined[span] & ~fit.objective.free[span]
    steps = design.matrices["steepness"][:, held].any(axis=1) & (slopes > np.log(STEEP_CURVE / 5))
    vague = _undetermined(fit, "steepness", _MAX_STEEPNESS_ERROR)
    return _levels_mostly_in(fit, steps | vague, among)


def _undetermined(fit: Estimate, process: str, max_error: float) -> Flags:
    """The classes in which a process is not determined."""
    design, curvature = design_of(fit), fit.curvature
    matrix, span = design.matrices[process], design.slices[process]
    variances = np.vecdot(matrix @ curvature.covariance[span, span], matrix)
    moves = np.linalg.norm(matrix @ curvature.flat[:, span].T, axis=1)
    return np.asarray((variances > max_error**2) | (moves > MAX_FLAT_SLOPE))


def _levels_mostly_in(fit: Estimate, classes: Flags, among: list[Level]) -> list[Level]:
    """The levels that have most of their seedlings in these classes."""
    if not classes.any():
        return []
    design = design_of(fit)
    seen = design.new_seedlings.sum(axis=1)
    inside = seen * classes[design.classes]
    return [level for level in among if 2 * inside[level.sets].sum() > seen[level.sets].sum()]

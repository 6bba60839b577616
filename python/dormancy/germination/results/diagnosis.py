"""The parameters that a trial does not identify, and the warnings on its fit."""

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
from dormancy.germination.model.design import NO_DEATH, REFERENCE_MODE, TrialDesign
from dormancy.germination.model.processes import DAILY
from dormancy.germination.results import undetermined
from dormancy.germination.results.levels import Level, levels, likelihood_of, where
from dormancy.inference.curvature import FLAT, Curvature
from dormancy.inference.estimate import Estimate

#: Below this effective size, the error of a sample is itself unreliable.
_MIN_EFFECTIVE_SIZE = 100
#: Warn if the fit has this many seedlings for each one that was counted. Our own choice.
_MOSTLY_UNSEEN = 3.0


def held(design: TrialDesign) -> dict[str, float]:
    """The parameters that no record informs, with the values to hold them at."""
    return {**_without_seedlings(design), **_without_stages(design), **_without_deaths(design)}


def _without_stages(design: TrialDesign) -> dict[str, float]:
    if design.shown > 1:
        return {}
    return dict.fromkeys(
        design.names[design.places.get("growth", slice(0))] + design.names[design.modes.start :],
        0.0,
    )


def _without_deaths(design: TrialDesign) -> dict[str, float]:
    if "mortality" not in design.places or design.falls:
        return {}
    values = (NO_DEATH * design.codings["mortality"].unit).round(9) + 0.0
    found = dict(zip(design.names[design.places["mortality"]], values.tolist(), strict=True))
    return found | dict.fromkeys(design.names[design.places.get("hardening", slice(0))], 0.0)


def _without_seedlings(design: TrialDesign) -> dict[str, float]:
    """Coefficients that act only on classes with no seedling, where viability can go to 0."""
    if design.germinated.all():
        return {}
    informed = ~_without_germination(design)
    return {
        name: 0.0
        for process, place in design.places.items()
        for name, column in zip(design.names[place], design.matrices[process].T, strict=True)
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
    design = likelihood_of(fit).design
    if design.shown != 2:
        return []
    sized = [
        name
        for process in ("growth", "hardening")
        if process in design.places
        for name, unit in zip(
            design.names[design.places[process]], design.codings[process].unit, strict=True
        )
        if abs(unit) > 1e-9
    ]
    curves = design.names[design.modes.start :]
    if not sized or any(name in fit.fixed for name in [sized[0], *curves]):
        return []
    return [name for name in sized + curves if name not in fit.fixed]


def with_rare_levels(fit: Estimate) -> Curvature:
    """The curvature, with an indicator's coefficient undetermined if its error is over 20."""
    likelihood, curvature = likelihood_of(fit), fit.curvature
    reach = np.ones(len(fit.names))
    for process, place in likelihood.design.places.items():
        matrix = likelihood.design.matrices[process]
        reach[place] = np.where(np.isin(matrix, (0, 1)).all(axis=0), 1, 0)
    vague = np.diag(curvature.covariance) * (reach / likelihood.units) ** 2 > 1 / FLAT
    return replace(curvature, undetermined=curvature.undetermined | vague)


def unidentified(fit: Estimate) -> list[str]:
    """The parameters whose values are not estimates, and that the user did not choose."""
    if fit.method == "given":
        return []
    ours = held(likelihood_of(fit).design)
    return [
        name
        for name, flat in zip(fit.names, fit.curvature.undetermined, strict=True)
        if flat or (name in ours and fit.fixed.get(name) == ours[name])
    ]


def deaths_unseen(fit: Estimate) -> bool:
    return bool(set(_without_deaths(likelihood_of(fit).design)) & set(unidentified(fit)))


def empty_levels(design: TrialDesign) -> list[Level]:
    """The levels in which no seedling was seen: of each factor, or of treatments with a curve."""
    if design.germinated.all():
        return []
    seen, singly = design.counts.sum(axis=(1, 2)), [[factor] for factor in design.factors]
    groupings = [design.factors] if design.separate else singly
    among = (level for names in groupings for level in levels(design, names))
    return [level for level in among if not seen[level.sets].any()]


def data_warnings(fit: Estimate) -> Iterator[DormancyWarning]:
    design, unknown = likelihood_of(fit).design, unidentified(fit)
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
            + (" but their emergence of 0%." if design.deathless(fit.theta[None]) else ".")
            + (f" Not estimated: {listing(names, 4)}." if names else "")
        )
    yield from _unseen_seedlings(fit)
    yield from _stage_order(fit)
    yield from _sampling(fit)
    yield from _warmth(design)


def curve_warnings(fit: Estimate, among: list[Level]) -> Iterator[DormancyWarning]:
    """Warn of what is not determined in a log-logistic, Weibull or log-normal curve."""
    design = likelihood_of(fit).design
    if design.deathless(fit.theta[None]) and (found := undetermined.fully_viable(fit, among)):
        yield BoundaryWarning(
            f"Viability runs off to 100%{where(found)}: all the seeds germinated, or the curve had "
            "not levelled off by the last visit. Emergence there is the share that was counted, "
            "with an exact binomial interval."
        )
    if found := undetermined.step_like(fit, among):
        yield IdentifiabilityWarning(
            f"The seeds germinated in too few intervals to show a curve{where(found)}. "
            + (
                "The times there are read from the counts, and their limits are visits."
                if design.deathless(fit.theta[None])
                else "The times there are not estimated."
            )
        )


def _warmth(design: TrialDesign) -> Iterator[DormancyWarning]:
    trial, daily = design.trial, design.model.timing == DAILY
    unasked = daily or design.model.clock is None
    if trial.has_warmth and unasked and (cold := without_warmth(trial)).any():
        yield DataWarning(
            f"{germinated_cold(trial, cold)}, so the base temperature is too high for them. "
            + ("" if daily else "The curves are therefore in time. ")
            + 'Lower base= (--base), or give clock="time" (--clock time)'
            + (' and timing="log-logistic" (--timing).' if daily else ".")
        )


def mostly_unseen(fit: Estimate, among: list[Level]) -> list[Level]:
    """The levels in which the fit has far more seedlings than the counts prove."""
    design = likelihood_of(fit).design
    if design.deathless(fit.theta[None]):
        return []
    trial, classes = design.trial, range(len(design.curves))
    shares = [np.exp(design.laws(fit.theta[None], which)[0]).sum() for which in classes]
    emerged = trial.sown * np.array(shares)[design.classes]
    seen = _MOSTLY_UNSEEN * design.new.sum(axis=1)
    return [level for level in among if 0 < seen[level.sets].sum() < emerged[level.sets].sum()]


def _unseen_seedlings(fit: Estimate) -> Iterator[DormancyWarning]:
    design = likelihood_of(fit).design
    if design.deathless(fit.theta[None]):
        return
    singly = [[factor] for factor in design.factors] or [[]]
    if found := mostly_unseen(fit, [level for names in singly for level in levels(design, names)]):
        yield IdentifiabilityWarning(
            f"The fit has most seedlings dying before any visit saw them{where(found)}. "
            "Viability, emergence and survival then rest on the form of the model more than on "
            "the counts."
        )


def _stage_order(fit: Estimate) -> Iterator[DormancyWarning]:
    design = likelihood_of(fit).design
    if design.shown < 3 or any(name in fit.fixed for name in design.names[design.variances]):
        return
    modes = np.insert(
        fit.theta[design.modes], design.model.reference_stage - 1, np.log(REFERENCE_MODE)
    )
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

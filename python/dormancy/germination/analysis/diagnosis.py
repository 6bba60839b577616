"""What a trial cannot tell, and what should make the user of its fit pause."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from dormancy.arrays import Flags
from dormancy.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    DormancyWarning,
    IdentifiabilityWarning,
    listing,
)
from dormancy.germination.analysis.curves import expected
from dormancy.germination.analysis.levels import Level, levels, likelihood_of
from dormancy.germination.model.design import REFERENCE_MODE, Design
from dormancy.inference.curvature import FLAT, Curvature
from dormancy.inference.estimate import Estimate

#: A logit of mortality at which no seedling dies.
NO_DEATH = -30.0
#: Below this effective size, the error of a sample is itself unreliable.
_THIN = 100
_OVERDISPERSED = 1.5
#: Seedlings that emerged in the fit, for each that the counts prove.
_MOSTLY_UNSEEN = 3.0


def held(design: Design) -> dict[str, float]:
    """The parameters that no record informs, with the values to hold them at."""
    return {**_without_seedlings(design), **_without_stages(design), **_without_deaths(design)}


def _without_stages(design: Design) -> dict[str, float]:
    if design.shown > 1:
        return {}
    return dict.fromkeys(
        design.names[design.places["growth"]] + design.names[design.modes.start :], 0.0
    )


def _without_deaths(design: Design) -> dict[str, float]:
    if "mortality" not in design.places or (design.trial.changes < 0).any():
        return {}
    values = (NO_DEATH * design.codings["mortality"].unit).round(9) + 0.0
    found = dict(zip(design.names[design.places["mortality"]], values.tolist(), strict=True))
    return found | dict.fromkeys(design.names[design.places.get("hardening", slice(0))], 0.0)


def _without_seedlings(design: Design) -> dict[str, float]:
    """Columns that act only on classes whose lack of seedlings viability alone can explain."""
    informed = ~_barren(design)
    return {
        name: 0.0
        for process, place in design.places.items()
        for name, column in zip(design.names[place], design.matrices[process].T, strict=True)
        if process != "viability" and not column[informed].any()
    }


def _barren(design: Design) -> Flags:
    """Classes with no seedling, whose viability does not follow from that of the others."""
    matrix = design.matrices["viability"]
    matrix = matrix / np.abs(matrix).max(axis=0)
    seen = matrix[design.germinated]
    spanned = matrix @ np.linalg.pinv(seen, rcond=1e-10) @ seen
    return np.asarray(np.abs(matrix - spanned).max(axis=1) > 1e-6)


def scale_of_two_stages(fit: Estimate) -> list[str]:
    """The odds of two stages have three coefficients, and growth and their curves have four."""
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


def with_vague(fit: Estimate) -> Curvature:
    """The curvature, with a rare level's parameters judged on that level's own scale."""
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
        for name, loose in zip(fit.names, fit.curvature.undetermined, strict=True)
        if loose or (name in ours and fit.fixed.get(name) == ours[name])
    ]


def deaths_unseen(fit: Estimate) -> bool:
    return bool(set(_without_deaths(likelihood_of(fit).design)) & set(unidentified(fit)))


def empty_levels(design: Design) -> Iterator[Level]:
    """The levels of each factor in which no seedling was seen."""
    seen = design.counts.sum(axis=(1, 2))
    for factor in design.factors:
        yield from (level for level in levels(design, [factor]) if not seen[level.sets].any())


def of_data(fit: Estimate) -> Iterator[DormancyWarning]:
    design, unknown = likelihood_of(fit).design, unidentified(fit)
    if names := [name for name in _without_stages(design) if name in unknown]:
        yield IdentifiabilityWarning(
            "No stages were recorded, so nothing measures growth. Fixed at 0, and not estimated: "
            f"{listing(names, 4)}. Size is then age in days, and hardening is per day."
        )
    if names := [name for name in _without_deaths(design) if name in unknown]:
        yield BoundaryWarning(
            "No seedling was seen to die, so mortality is held on its boundary of no deaths. Not "
            f"estimated: {listing(names, 4)}. Seedlings that died unseen count as seeds that "
            "were not viable."
        )
    if names := scale_of_two_stages(fit):
        yield IdentifiabilityWarning(
            f"Two stages are too few to set the scale of size. Not estimated: {listing(names)}. "
            "The rates do not depend on that; to quote these, hold a stage's variance with fixed=."
        )
    if empty := list(empty_levels(design)):
        names = [name for name in _without_seedlings(design) if name in unknown]
        yield IdentifiabilityWarning(
            f"Nothing germinated{_where(empty)}. Dead seeds cannot be told from dormant ones "
            "there, so those levels have no rates."
            + f" Not estimated: {listing(names, 4)}."
            * bool(names)
        )
    yield from _unseen_seedlings(fit)
    yield from _stage_order(fit)
    yield from _sampling(fit)
    yield from _dispersion(fit)


def mostly_unseen(fit: Estimate, among: list[Level]) -> list[Level]:
    """The levels in which the fit has far more seedlings than the counts prove."""
    design = likelihood_of(fit).design
    trial, classes = design.trial, range(len(design.degree_days))
    shares = [np.exp(design.laws(fit.theta[None], which)[0]).sum() for which in classes]
    emerged = trial.sown * np.array(shares)[design.classes]
    seen = _MOSTLY_UNSEEN * np.maximum(trial.changes, 0).sum(axis=1)
    return [level for level in among if 0 < seen[level.sets].sum() < emerged[level.sets].sum()]


def _unseen_seedlings(fit: Estimate) -> Iterator[DormancyWarning]:
    design = likelihood_of(fit).design
    singly = [[factor] for factor in design.factors] or [[]]
    if found := mostly_unseen(fit, [level for names in singly for level in levels(design, names)]):
        yield IdentifiabilityWarning(
            f"The fit has most seedlings dying before any visit saw them{_where(found)}. "
            "Viability, "
            "emergence and survival then rest on the form of the model more than on the counts."
        )


def _where(found: list[Level]) -> str:
    shown = ", or ".join(map(str, found[:6]))
    return f" where {shown}" * bool(shown) + f", or in {len(found) - 6} more levels" * (
        len(found) > 6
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
    if likelihood.core.exact:
        return
    sizes = likelihood.sample.effective_sizes
    if (thin := sizes < min(_THIN, likelihood.design.model.effective_size)).any():
        yield ConvergenceWarning(
            f"Sampling reached its cap with an effective size as low as {sizes.min():.0f}, in "
            f"{likelihood.sample.sets[thin].sum():.0f} of the sets, so the Monte Carlo error of "
            f"{fit.loglik_error:.2f} may be understated. Raise max_samples=."
        )


def _dispersion(fit: Estimate) -> Iterator[DormancyWarning]:
    """Each set's total is binomial at any one visit. This takes the one with the most expected."""
    trial = likelihood_of(fit).data
    if trial.kind == "tracked":
        return
    shares = expected(fit).sum(axis=2)
    every, peak = np.arange(len(shares)), shares.argmax(axis=1)
    mean = trial.sown * shares[every, peak]
    variance = mean * (1 - shares[every, peak])
    if not variance.any():
        return
    ratio = ((trial.totals[every, peak] - mean) ** 2).sum() / variance.sum()
    freedom = variance.sum() ** 2 / (2 * variance**2 + variance).sum() * 2
    if ratio > _OVERDISPERSED and chdtrc(freedom, ratio * freedom) < 1e-4:
        yield DataWarning(
            f"The counts vary {ratio:.1f} times as much between sets as the model allows, so the "
            'usual intervals are too narrow. Use method="robust" with groups="set" (--groups '
            "set), or add the covariate that is missing."
        )

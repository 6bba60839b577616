"""Everything about a fit that should make its user pause, each with what to do."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dormancy.data.arrays import Floats
from dormancy.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DormancyWarning,
    IdentifiabilityWarning,
    MisfitWarning,
    RivalMaximaWarning,
    listing,
)
from dormancy.estimation.estimate import Estimate
from dormancy.estimation.fitting import Options, estimate
from dormancy.estimation.mixing import MAX_R_HAT, MIN_EFFECTIVE_SIZE, mixing
from dormancy.models.base import Model
from dormancy.models.chains import Chains, SurveyLikelihood
from dormancy.models.coupled import is_estimated

#: On the link scale, a size beyond which an undetermined parameter has run off.
FAR = 6.0
#: A maximum within this much log-likelihood of the best is a rival.
RIVAL = 5.0
STUCK = 0.95
SILENT = 0.01
_MOST_CELLS_DECODED = 200_000


def fit_and_diagnose(model: Model, data: Any, options: Options) -> Estimate:
    fit = estimate(model, data, options)
    fit.warnings += diagnose(fit)
    return fit


def diagnose(fit: Estimate) -> list[DormancyWarning]:
    found, explained = list(_convergence(fit)), set[str]()
    if isinstance(fit.likelihood, SurveyLikelihood):
        for names, warning in _constant_terms(fit, fit.likelihood):
            explained.update(names)
            found.append(warning)
        part = _affordable(fit.likelihood)
        found += [*_design(fit.likelihood), *_bank(fit, part), *_shares(fit, part)]
    if unused := list(fit.likelihood.unused()):
        found.append(
            IdentifiabilityWarning(
                f"No record bears on {listing(unused, 3)}, so they are held at arbitrary values "
                "and not counted in AIC. Do not quote them; fewer classes would avoid them."
            )
        )
    return [*found, *_undetermined(fit, explained), *_rivals(fit)]


def _convergence(fit: Estimate) -> Iterator[DormancyWarning]:
    if fit.draws is not None:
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


def _constant_terms(
    fit: Estimate, chains: SurveyLikelihood
) -> Iterator[tuple[list[str], DormancyWarning]]:
    system = chains.system
    slots = [
        slot
        for slot in system.slots
        if slot.term in ("neighbours", "plants")
        and fit.curvature.undetermined[system.places[slot.name]].any()
    ]
    for slot in slots:
        values: Floats
        if slot.term == "plants":
            values, source = chains.data.classes[chains.data.classes >= 0].astype(float), "plants"
        else:
            history = system.world.neighbours(fit.theta, chains.data.classes, chains.threads)
            values, source = (
                history[: 1 if slot.first_year_only else None, :, slot.index],
                "neighbours' plants",
            )
        counted = system.model.aggregate == "count" and values.any()
        if np.ptp(values) < 1e-12 and not counted:
            rounded = system.model.aggregate in ("floor", "round")
            remedy = ', use aggregate="mean"' * rounded + ", or choose other neighbours"
            remedy *= slot.term == "neighbours"
            yield (
                chains.names[system.places[slot.name]],
                IdentifiabilityWarning(
                    f'The term of "{slot.name}" never varies: the {source} have one value in every '
                    f"patch and year, so it cannot be estimated. Turn it off{remedy}."
                ),
            )


def _design(chains: SurveyLikelihood) -> Iterator[DormancyWarning]:
    survey, banks = chains.data, chains.system.banks
    years = int((survey.classes >= 0).any(axis=0).sum())
    faults = {
        f"it has {len(survey.patches)} patches, where more than 2 are needed": len(survey.patches)
        <= 2,
        f"it has {years} surveyed years, where 7 are needed": years < 7,
        f"it has more bank classes ({banks}) than plant classes ({survey.n_classes})": banks
        > survey.n_classes,
    }
    if any(faults.values()):
        yield IdentifiabilityWarning(
            "This design is outside the conditions under which the parameters are proven to be "
            f"identifiable: {'; '.join(text for text, holds in faults.items() if holds)}. "
            "Check that the estimates hold from other starts, and on simulated surveys."
        )


def _affordable(chains: SurveyLikelihood) -> SurveyLikelihood:
    if chains.data.classes.size <= _MOST_CELLS_DECODED:
        return chains
    part = chains.system.district(max(1, _MOST_CELLS_DECODED // len(chains.data.times)))
    return type(chains)(part, chains.threads)


def _shares(fit: Estimate, chains: SurveyLikelihood) -> Iterator[DormancyWarning]:
    if not isinstance(chains, Chains):
        return
    laws = chains.predictions(fit.theta)[chains.data.classes >= 0]
    seen, expected = np.array(chains.data.class_counts), laws.sum(axis=0)
    gaps = np.abs(seen - expected)
    wrong = (gaps > 5 * np.sqrt(np.maximum(seen, expected))) & (gaps > np.minimum(seen, expected))
    if wrong.any():
        worst = int((gaps * wrong).argmax())
        yield MisfitWarning(
            f"Class {worst} was seen {seen[worst]:,} times, where the model expects "
            f"{expected[worst]:,.0f}. Its law does not suit these classes, and the rates can "
            "be far "
            'out. Try emission="ordinal", or other classes.'
        )


def _bank(fit: Estimate, chains: SurveyLikelihood) -> Iterator[DormancyWarning]:
    posterior, classes = chains.posterior(fit.theta), chains.data.classes
    shares = posterior[:, 1:].mean(axis=(0, 1))
    if shares.max() > STUCK:
        yield IdentifiabilityWarning(
            f"The bank is in class {shares.argmax()} in {shares.max():.0%} of patch-years, so the "
            "data say little of what moves it. Treat the rates with caution, or "
            "use fewer classes."
        )
    visits, shown = (
        np.einsum("pt,ptk->k", kept[:, 1:], posterior[:, 1:-1])[1:]
        for kept in (classes >= 0, classes > 0)
    )
    if visits[shown < SILENT * visits].sum() > visits.sum() / 2:
        yield IdentifiabilityWarning(
            f"Most of the fitted bank lies in classes that give plants in under {SILENT:.0%} of "
            "years. The "
            "rates then rest on the shape of the laws more than on the data, and their intervals "
            "do not allow for that. Compare with fewer bank classes, or with the occupancy model."
        )


def _undetermined(fit: Estimate, explained: set[str]) -> Iterator[DormancyWarning]:
    sizes = np.abs(fit.theta) * np.sqrt(np.diag(fit.likelihood.gram))
    loose = [j for j in np.flatnonzero(fit.curvature.undetermined) if fit.names[j] not in explained]
    far = [fit.names[j] for j in loose if sizes[j] > FAR]
    flat = [fit.names[j] for j in loose if sizes[j] <= FAR]
    if far:
        yield BoundaryWarning(
            f"The estimate of {listing(far)} is on a boundary: it runs off without limit, towards "
            "a probability of 0 or 1. Its size means nothing, and it has no standard error. "
            "A small penalty= keeps it finite."
            + ' method="profile" gives a one-sided interval.'
            * (not is_estimated(fit.likelihood))
        )
    if flat:
        yield IdentifiabilityWarning(
            f"The likelihood is flat in a direction that moves {listing(flat + far)}: other values "
            "fit as well, so these have no standard errors and should not be quoted. Turn one "
            "off, hold one with fixed=, or add a small penalty=."
        )


def _rivals(fit: Estimate) -> Iterator[DormancyWarning]:
    for rival in fit.found[1:]:
        gap = fit.found[0].value - rival.value
        with np.errstate(invalid="ignore"):
            apart = np.abs(np.array(rival.theta) - fit.theta) > 2 * fit.curvature.errors
        if gap < RIVAL and apart.any():
            yield RivalMaximaWarning(
                f"Another maximum lies only {gap:.2f} lower in log-likelihood, and disagrees on "
                f"{listing(np.array(fit.names)[apart])}. Wald intervals ignore it: look at "
                'fit.maxima, and use method="profile".'
            )
            return
    if len(fit.found) > 1 and fit.found[0].starts == 1:
        yield RivalMaximaWarning(
            f"Only one start reached the highest of {len(fit.found)} maxima, so a higher one may "
            "have been missed. Fit again with more starts=."
        )

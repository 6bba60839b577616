"""The warnings about a fit to a survey: identifiability, misfit and missing covariates."""

from collections.abc import Iterator

import numpy as np

from dormancy.errors import (
    DataWarning,
    DormancyWarning,
    IdentifiabilityWarning,
    MisfitWarning,
    Remedy,
)
from dormancy.inference.estimate import Estimate
from dormancy.survey.data.neighbours import Nearest
from dormancy.survey.model.chains import IndependentChains, SurveyLikelihood
from dormancy.survey.model.covariates import unknown_outside_visits
from dormancy.survey.model.design import LAW_ROLES

#: Warn if a single bank class holds more than this share of the patch-years.
_MAX_CLASS_SHARE = 0.95
#: Warn if most of the bank lies in classes that give plants in under this share of the years.
_MIN_EMERGENCE = 0.01
#: With fewer patch-years without plants than this, the data say nothing of an empty bank.
FEWEST_ABSENCES = 10
_MOST_CELLS_DECODED = 200_000
ORDINAL = Remedy('Try emission="ordinal" (--emission ordinal).', {"emission": "ordinal"})


def survey_warnings(
    fit: Estimate, hmm: SurveyLikelihood
) -> Iterator[tuple[list[str], DormancyWarning]]:
    """Each warning, with the names of any parameters that it concerns."""
    yield from _constant_terms(fit, hmm)
    part = _subsample(hmm)
    general = [*_unproven_design(hmm), *_data_warnings(fit, hmm), *_tied_neighbours(part)]
    for warning in (*general, *_bank_warnings(fit, part), *_class_misfit(fit, part)):
        yield [], warning


def _tied_neighbours(hmm: SurveyLikelihood) -> Iterator[DormancyWarning]:
    model, survey = hmm.design.model, hmm.data
    rule = model.neighbours if model.has_neighbours else None
    if isinstance(rule, Nearest) and survey.space is not None and rule.k + 1 < len(survey.patches):
        patch, _, distance = survey.space.nearest(rule.k + 1)
        if (np.bincount(patch[distance == 0]) > rule.k).any():
            yield DataWarning(
                f"Some patches share their position with more than {rule.k} others, so {rule} are "
                "just the first of those in the table.",
                Remedy("Take all the patches within a distance (--radius).", {"neighbours": None}),
            )


def _constant_terms(
    fit: Estimate, hmm: SurveyLikelihood
) -> Iterator[tuple[list[str], DormancyWarning]]:
    design, classes = hmm.design, hmm.data.classes
    for coef in design.coefs:
        span = design.slices[coef.name]
        if coef.term not in ("neighbours", "plants") or not fit.curvature.undetermined[span].any():
            continue
        values, source, remedy = classes[classes >= 0].astype(float), "plants", ""
        if coef.term == "neighbours":
            history = design.simulator.neighbours(fit.theta_and_effects, classes, hmm.threads)
            values = history[: 1 if coef.first_year_only else None, :, coef.index]
            source, remedy = "neighbours' plants", ", or choose other neighbours"
            if design.model.aggregate in ("floor", "round"):
                remedy = f', use aggregate="mean"{remedy}'
        counted = design.model.aggregate == "count" and values.any()
        if np.ptp(values) < 1e-12 and not counted:
            message = (
                f'The term of "{coef.name}" never varies: the {source} have one value in every '
                f"patch and year, so it cannot be estimated. Turn it off{remedy}."
            )
            yield hmm.names[span], IdentifiabilityWarning(message)


def _unproven_design(hmm: SurveyLikelihood) -> Iterator[DormancyWarning]:
    survey, banks, faults = hmm.data, hmm.design.banks, []
    if len(survey.patches) <= 2:
        faults.append(f"it has {len(survey.patches)} patches, where more than 2 are needed")
    if (years := int((survey.classes >= 0).any(axis=0).sum())) < 7:
        faults.append(f"it has {years} surveyed years, where 7 are needed")
    if banks > survey.n_classes:
        faults.append(f"it has more bank classes ({banks}) than plant classes ({survey.n_classes})")
    if faults:
        remedy = "Check that the estimates hold from other starts, and on simulated surveys."
        yield IdentifiabilityWarning(
            "This design is outside the conditions under which the parameters are proven to be "
            f"identifiable: {'; '.join(faults)}.",
            Remedy(remedy, {"starts": None}),
        )


def _data_warnings(fit: Estimate, hmm: SurveyLikelihood) -> Iterator[DormancyWarning]:
    design, survey = hmm.design, hmm.data
    if few_absences(fit):
        yield IdentifiabilityWarning(
            f"There are too few absences: {survey.class_counts[0]}, where "
            f"{FEWEST_ABSENCES} are needed to say anything of an empty bank. So there is no figure "
            "for how long a bank lasts, or for how an empty patch gains one. Smaller patches "
            "would give more absences."
        )
    edge = np.isin(fit.names, hmm.edge()) & fit.objective.free
    if edge.any() and np.abs(fit.theta[edge]).max() < 1e-9:
        yield IdentifiabilityWarning(
            "Germination is at 0, the least that it may be: a fuller bank gives no more plants in "
            "this fit, so its classes above 0 cannot be told apart."
            + (" Try bank_classes=2." if design.banks > 2 else "")
        )
    for name in design.variables(*LAW_ROLES):
        if name in survey.covariates and survey.covariates[name].missing.any():
            early, late = unknown_outside_visits(survey, name)
            yield DataWarning(
                f'"{name}" is unknown for {early:,} patches before their first visit, and for '
                f"{late:,} after their last. Each process takes its average value there. Years "
                "after a last visit do not change the estimates, only that patch's later bank and "
                "forecast; years before a first visit change them a little."
            )


def few_absences(fit: Estimate) -> bool:
    """Whether the survey that was fitted has too few absences to inform on an empty bank."""
    fitted = fit.reference or (None if fit.method == "given" else fit.data)
    return fitted is not None and fitted.class_counts[0] < FEWEST_ABSENCES


def _subsample(hmm: SurveyLikelihood) -> SurveyLikelihood:
    """The likelihood, or that of a part of the survey if the whole is too large to decode."""
    if hmm.data.classes.size <= _MOST_CELLS_DECODED or hmm.design.groupings:
        return hmm
    part = hmm.design.subsample(max(1, _MOST_CELLS_DECODED // len(hmm.data.times)))
    return type(hmm)(part, hmm.threads)


def _class_misfit(fit: Estimate, hmm: SurveyLikelihood) -> Iterator[DormancyWarning]:
    if not isinstance(hmm, IndependentChains):
        return
    # Flag a class whose count is off by over 5 Poisson standard deviations, and over twofold.
    laws = hmm.predictions(fit.theta_and_effects)[hmm.data.classes >= 0]
    seen, expected = np.array(hmm.data.class_counts), laws.sum(axis=0)
    gaps = np.abs(seen - expected)
    wrong = (gaps > 5 * np.sqrt(np.maximum(seen, expected))) & (gaps > np.minimum(seen, expected))
    if wrong.any():
        worst, model = int((gaps * wrong).argmax()), hmm.design.model
        other_law = model.kind == "abundance" and model.emission != "ordinal"
        yield MisfitWarning(
            f"Class {worst} was seen {seen[worst]:,} times, where the model expects "
            f"{expected[worst]:,.0f}. Its law does not suit these classes, and the rates can be "
            "far out.",
            *([ORDINAL] if other_law else []),
            Remedy("Other classes= (--classes) may suit it better.", {"classes": None}),
        )


def _bank_warnings(fit: Estimate, hmm: SurveyLikelihood) -> Iterator[DormancyWarning]:
    posterior, classes = hmm.posterior(fit.theta_and_effects), hmm.data.classes
    shares = posterior[:, 1:].mean(axis=(0, 1))
    if shares.max() > _MAX_CLASS_SHARE:
        yield IdentifiabilityWarning(
            f"The bank is in class {shares.argmax()} in {shares.max():.0%} of patch-years, so the "
            "data say little of what moves it. Treat the rates with caution"
            f"{', or use fewer classes' if hmm.design.banks > 2 else ''}."
        )
    # For each non-empty bank class: the expected number of visits to it, and of those with plants.
    visits, shown = (
        np.einsum("pt,ptk->k", kept[:, 1:], posterior[:, 1:-1])[1:]
        for kept in (classes >= 0, classes > 0)
    )
    if visits[shown < _MIN_EMERGENCE * visits].sum() > visits.sum() / 2:
        remedy = "Compare with fewer bank classes, or with the occupancy model."
        yield IdentifiabilityWarning(
            f"Most of the fitted bank lies in classes that give plants in under "
            f"{_MIN_EMERGENCE:.0%} of years. The rates then rest on the shape of the laws more "
            "than on the data, and their intervals do not allow for that.",
            Remedy(remedy, {"bank_classes": None}),
        )

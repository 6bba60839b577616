"""A fit carried over to another survey, such as the same one with new years."""

from dataclasses import replace

import numpy as np

from dormancy.errors import DataError
from dormancy.inference.coding import spelt_as
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import at
from dormancy.inference.posterior import Posterior, evenly, rounded
from dormancy.inference.relabelling import as_factor, spelt_like
from dormancy.survey.data.survey import Survey
from dormancy.survey.fitting.sampling import new_levels
from dormancy.survey.model.chains import Chains
from dormancy.survey.model.design import ROLES
from dormancy.survey.model.effects import Carrier
from dormancy.survey.results.fitted import design_of

_NEW_DRAWS = 200


def carried(fit: Estimate, survey: Survey) -> Estimate:
    """The fit's parameters, uncertainty and warnings, with the bank restored from ``survey``."""
    if not isinstance(survey, Survey):
        raise DataError(f"A fit applies to a Survey; got {type(survey).__name__}.")
    fitted: Survey = fit.reference or fit.data
    ours, theirs = fitted.scale.bounds, survey.scale.bounds
    differ = (
        ours and theirs and (len(ours) != len(theirs) or not np.allclose(ours, theirs, rtol=1e-9))
    )
    coarser = survey.scale.rule == "presence" and fitted.n_classes > 2
    if differ or coarser or survey.n_classes > fitted.n_classes:
        remedy = f"classes={list(ours)}" if ours else f"{fitted.n_classes} classes"
        raise DataError(
            f"The fit has classes from {fitted.scale.description}, and this survey from "
            f"{survey.scale.description}. A class must mean the same in both: read it with "
            f"{remedy}."
        )
    survey = replace(survey, n_classes=fitted.n_classes)
    if survey.space is None and survey.patches == fitted.patches:
        survey = replace(survey, space=fitted.space)
    if fit.posterior is not None:
        return _with_effects(fit, fit.posterior, survey)
    result = at(fit.model, survey, fit.params, fit.threads, reference=fitted)
    result.fixed, result.known_curvature, result.draws = fit.fixed, fit.curvature, fit.draws
    result.converged, result.warnings, result.seed = fit.converged, list(fit.warnings), fit.seed
    return result


def _with_effects(fit: Estimate, posterior: Posterior, survey: Survey) -> Estimate:
    """Known levels keep their effects. New ones learn theirs from the survey, draw by draw."""
    design = design_of(fit, "effects")
    groups, covariates = design.groups(*ROLES), dict(survey.covariates)
    for name, covariate in spelt_as(groups, survey.covariates).items():
        if name in groups:
            known = as_factor(design.survey.covariates[name]).levels or ()
            own = [key for key, same in covariates.items() if same is covariate]
            covariates |= dict.fromkeys(own, spelt_like(covariate, known))
    result = replace(
        fit,
        data=replace(survey, covariates=covariates),
        reference=fit.reference or fit.data,
        method="given",
        warnings=list(fit.warnings),
    )
    chains = result.likelihood
    assert isinstance(chains, Chains)
    carrier = Carrier(fit.names, design.groupings, chains.design.groupings)
    count = _NEW_DRAWS if carrier.new.any() else len(posterior.kept)
    thetas = new_levels(chains, carrier(fit.joint_draws(count), 0.0), carrier.new, fit.seed)
    kept = posterior.kept[evenly(len(posterior.kept), count)]
    result.posterior = replace(posterior, kept=kept, steps=rounded(thetas[:, len(fit.names) :]))
    result.loglik = chains.estimate(result.centre, fit.seed)[0]
    return result

"""Applying a fit to another survey, such as the same one with new years, without refitting."""

from dataclasses import replace

import numpy as np

from dormancy.errors import DataError, DataWarning, listing, warn
from dormancy.inference.coding import with_aliases
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import at
from dormancy.inference.posterior import Posterior, evenly, rounded
from dormancy.inference.relabelling import as_factor, respell_levels
from dormancy.survey.data.survey import Survey
from dormancy.survey.fitting.sampling import new_levels
from dormancy.survey.model.chains import IndependentChains
from dormancy.survey.model.design import LAW_ROLES
from dormancy.survey.model.effects import EffectMap, per_patch
from dormancy.survey.results.fitted import design_of
from dormancy.tables.covariates import Covariate
from dormancy.tables.labels import JOINER

#: The posterior draws for which the effects of new levels are sampled.
_NEW_DRAWS = 200


def applied(fit: Estimate, survey: Survey) -> Estimate:
    """The fit's parameters, uncertainty and warnings, with ``survey`` in place of its data."""
    if not isinstance(survey, Survey):
        raise DataError(f"A fit applies to a Survey; got {type(survey).__name__}.")
    fitted: Survey = fit.reference or fit.data  # the original, if this fit was applied before
    old, new = fitted.scale.bounds, survey.scale.bounds
    differ = old and new and (len(old) != len(new) or not np.allclose(old, new, 1e-9))
    coarser = survey.scale.rule == "presence" and fitted.n_classes > 2
    if differ or coarser or survey.n_classes > fitted.n_classes:
        remedy = f"classes={list(old)}" if old else f"{fitted.n_classes} classes"
        raise DataError(
            f"The fit has classes from {fitted.scale.description}, and this survey from "
            f"{survey.scale.description}. A class must mean the same in both: read it with "
            f"{remedy}."
        )
    survey = replace(survey, n_classes=fitted.n_classes)
    for known in (fit.data, fitted):  # a survey with no positions borrows those that are known
        if survey.space is None and known.space and set(survey.patches) <= set(known.patches):
            rows = {patch: row for row, patch in enumerate(known.patches)}
            space = known.space.take(np.array([rows[patch] for patch in survey.patches]))
            survey = replace(survey, space=space)
    if fit.posterior is not None:
        return _with_effects(fit, fit.posterior, survey)
    result = at(fit.model, survey, fit.params, fit.threads, reference=fitted)
    result.fixed, result.known_curvature, result.draws = fit.fixed, fit.curvature, fit.draws
    result.converged, result.warnings, result.seed = fit.converged, list(fit.warnings), fit.seed
    return result


def _with_effects(fit: Estimate, posterior: Posterior, survey: Survey) -> Estimate:
    """Known levels keep their random effects. Those of new levels are sampled, given each draw."""
    design = design_of(fit)
    groups, covariates = design.groups(*LAW_ROLES), dict(survey.covariates)
    # Spell the labels of groups as the fitted survey does, so that known levels are recognised.
    for name, covariate in with_aliases(groups, survey.covariates).items():
        if name in groups:
            known = as_factor(design.survey.covariates[name]).levels or ()
            aliases = [key for key, same in covariates.items() if same is covariate]
            covariates |= dict.fromkeys(aliases, respell_levels(covariate, known))
    for name in sorted(set(groups) - set(with_aliases(groups, covariates))):
        if saved := _saved_groups(design.survey, name, survey):
            covariates[name] = saved
    data, reference = replace(survey, covariates=covariates), fit.reference or fit.data
    result = replace(fit, data=data, reference=reference, method="given", warnings=[*fit.warnings])
    hmm = result.likelihood
    assert isinstance(hmm, IndependentChains)
    effect_map = EffectMap(fit.names, design.groupings, hmm.design.groupings)
    count = _NEW_DRAWS if effect_map.new.any() else len(posterior.kept)
    thetas = new_levels(hmm, effect_map(fit.joint_draws(count), 0.0), effect_map.new, fit.seed)
    kept = posterior.kept[evenly(len(posterior.kept), count)]
    effects = thetas[:, len(fit.names) :]  # a Posterior stores them as integers, in small steps
    result.posterior = replace(posterior, kept=kept, steps=rounded(effects))
    result.loglik = hmm.loglik_with_error(result.theta_and_effects, fit.seed)[0]
    return result


def _saved_groups(fitted: Survey, name: str, survey: Survey) -> Covariate | None:
    """A column of groups that the survey lacks, such as one that ``analyse`` made.

    Known patches keep their groups. None if a patch's group changed over the years.
    """
    column = as_factor(fitted.covariates[name])
    values = per_patch(np.broadcast_to(column.values, fitted.classes.shape))
    if not column.levels or values is None:
        return None
    codes = zip(fitted.patches, values.tolist(), strict=True)
    groups = {patch: column.levels[int(code)] for patch, code in codes if not np.isnan(code)}
    new = [patch for patch in survey.patches if patch not in groups]
    # If every known patch's label starts with its group's name, read new labels in the same way.
    if all(patch.rpartition(JOINER)[0] == group for patch, group in groups.items()):
        groups |= {patch: patch.rpartition(JOINER)[0] for patch in new if JOINER in patch}
    if alone := [patch for patch in new if patch not in groups]:
        cause = f'The fit has no "{name}" for the patches {listing(alone)}, so each is a new group.'
        warn(DataWarning(cause, "To group them with others, fit or analyse the whole survey."))
    labels = [groups.get(patch, f"patch {patch}") for patch in survey.patches]
    return Covariate.from_values(name, np.array(labels)[:, None], survey.classes.shape)

"""Repeated simulation, for the slow statistical checks."""

import warnings

import numpy as np
from dormancy.inference.tasks import Runner
from dormancy.survey.verdicts.answers import Evidence
from dormancy.survey.verdicts.model import AnalysisOptions, build_model
from dormancy.survey.verdicts.study import MAIN, Study, outcome_of, sampled


def repeated(run, count):
    """The results of ``run(seed)`` for the seeds 0, 1, ..., on every core."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.array(Runner().map(run, range(count), "Simulations"))


def with_error(values, scale=1.0, digits=2):
    values = scale * np.asarray(values, dtype=float)
    return f"{values.mean():.{digits}f} ± {values.std(ddof=1) / np.sqrt(len(values)):.{digits}f}"


def holds(table, truth):
    """Whether each dynamic parameter's interval holds its true value. A missing one does not."""
    lower, upper = (table[end].to_numpy()[1:] for end in ("lower", "upper"))
    return (lower <= truth[1:]) & (truth[1:] <= upper)


def analysed(survey, seed=0, neighbours=None, covariates=(), group=None, **given):
    """What ``analyse`` fits and answers, without the rates and checks that it adds."""
    options = AnalysisOptions(neighbours, group, tuple(covariates), False, 0.95, seed, 1, **given)
    model, grouped, _ = build_model(options, survey)
    evidence = Evidence(grouped, options.whole_patches, options.perennial, "")
    fit = sampled(options, model, grouped, evidence)
    outcomes = {MAIN: outcome_of(fit, options, rates="none")}
    return Study(fit, [], outcomes, None, options.level, options.whole_patches)

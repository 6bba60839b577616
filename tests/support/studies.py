"""Repeated simulation, for the slow statistical checks."""

import warnings

import numpy as np
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.tasks import Runner
from dormancy.survey.verdicts.study import MAIN, Outcome, Plan, Study, prepare, probabilities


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


def analysed(survey, seed=0, **options):
    """What ``analyse`` fits and answers, without the rates and checks that it adds."""
    plan = Plan(options.pop("neighbours", None), None, (), False, 0.95, seed, 1, **options)
    model, grouped, _ = prepare(plan, survey)
    fit = estimate(model, grouped, Options(iterations=plan.iterations, seed=seed, threads=1))
    outcome = Outcome(probabilities(fit), {}, fit.converged, None)
    return Study(fit, [], {MAIN: outcome}, None, plan.level, plan.whole_patches)

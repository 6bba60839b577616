"""Comparing models: information criteria, and a likelihood-ratio test."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from scipy.special import chdtrc

from dormancy.arrays import Floats
from dormancy.errors import MisfitWarning, ModelError, RivalMaximaWarning, choice, warn
from dormancy.inference.bootstrap import batches, refit
from dormancy.inference.diagnosis import fit_and_diagnose
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options
from dormancy.inference.search import SAME_HEIGHT
from dormancy.inference.seeds import child_seed
from dormancy.inference.tasks import Runner

CRITERIA = ("aic", "aicc", "bic")
#: Random starts for each bootstrap refit, besides the estimates.
_RANDOM_STARTS = 3


def compare(fits: Mapping[str, Estimate], criterion: str) -> pl.DataFrame:
    """A row per fit, best first."""
    choice("criterion", criterion, CRITERIA)
    check_comparable(fits)
    ranked = sorted(fits.items(), key=lambda item: getattr(item[1], criterion))
    best, values = ranked[0][1], np.array([getattr(fit, criterion) for _, fit in ranked])
    if not np.isfinite(values[0]):
        raise ModelError("There are too few observations for AICc.")
    delta = values - values[0]
    columns = {
        "model": [str(name) for name, _ in ranked],
        "loglik": [fit.loglik for _, fit in ranked],
        "parameters": [fit.n_parameters for _, fit in ranked],
        "aic": [fit.aic for _, fit in ranked],
        "delta": delta,
        "weight": np.exp(-delta / 2) / np.exp(-delta / 2).sum(),
        "aicc": [fit.aicc for _, fit in ranked],
        "bic": [fit.bic for _, fit in ranked],
        "loglik_error": [fit.loglik_error for _, fit in ranked],
        "note": [_note(fit, best, gap) for (_, fit), gap in zip(ranked, delta, strict=True)],
    }
    return pl.DataFrame(columns)


def check_comparable(fits: Mapping[str, Estimate]) -> None:
    if not fits:
        raise ModelError("There are no fits to compare.")
    first = next(iter(fits))
    for name, fit in fits.items():
        fit.check_has_maximum(f'"{name}": a comparison by AIC or likelihood ratio')
        if fit.draws is not None:
            raise ModelError(
                f'"{name}" is a Gibbs fit, which has no maximum to compare. Fit it by EM.'
            )
        if fit.likelihood.fingerprint() != fits[first].likelihood.fingerprint():
            raise ModelError(
                f'"{name}" and "{first}" were fitted to different data, so their likelihoods '
                "cannot be compared. Use the same records, with the same classes, for both."
            )


def _note(fit: Estimate, best: Estimate, gap: float) -> str:
    """The reasons, if any, not to take a fit's ``gap`` from the best criterion at face value."""
    error = 2 * np.hypot(fit.loglik_error, best.loglik_error)
    notes = {
        "the difference is within the Monte Carlo error": fit is not best and gap < 2 * error,
        "not fitted to these data": fit.method == "given",
        "an approximate method, so below its maximum": fit.method in fit.likelihood.approximate,
        "did not converge": not fit.converged and fit.method != "given",
        "penalised, so its parameters are overcounted": fit.model.penalty > 0,
    }
    return "; ".join(text for text, holds in notes.items() if holds)


def likelihood_ratio(
    null: Estimate, full: Estimate, replicates: int, seed: int, executor: Any
) -> pl.DataFrame:
    """One row that tests the null fit against the full one."""
    check_comparable({"null": null, "full": full})
    df = full.n_parameters - null.n_parameters
    if df < 1 or "given" in (null.method, full.method):
        raise ModelError(
            "Give two fitted models, the simpler first; these have "
            f"{null.n_parameters} and {full.n_parameters} free parameters."
        )
    if approximate := [f.method for f in (null, full) if f.method in f.likelihood.approximate]:
        raise ModelError(f'The test needs maxima, which a {approximate[0]} fit is not. Use "auto".')
    if (higher := refit_from_null(null, full)) is not None:
        message = (
            f"The full fit was below the null one, at {full.loglik:.2f}. It climbed again from the "
            f"null's estimate to {higher.loglik:.2f}, which the test uses."
        )
        warn(RivalMaximaWarning(f"{message} To get that fit, give starts=null.params."))
        full = higher
    statistic = 2 * (full.loglik - null.loglik)
    if statistic < -SAME_HEIGHT - 4 * np.hypot(null.loglik_error, full.loglik_error):
        message = "The full model fits worse than the null, so it does not contain it. Use compare."
        warn(MisfitWarning(message))
    if null.likelihood.inexact or full.likelihood.inexact:
        replicates, (p_value, p_error) = 0, _chi_square_test(null, full, statistic, df)
    else:
        task = partial(_statistics, null.for_tasks(), full.for_tasks(), seed)
        runner, tasks = Runner(executor, full.threads), batches(null, replicates)
        simulated = np.concatenate(runner.map(task, tasks, "Bootstrap batches"))
        p_value = float(1 + np.count_nonzero(simulated >= statistic - 1e-4)) / (1 + replicates)
        p_error = np.sqrt(p_value * (1 - p_value) / replicates)
    p_chi_square = chi_square_p(statistic, df) if _nested(null, full) else np.nan
    columns = ["statistic", "df", "p_value", "p_error", "p_chi_square", "replicates"]
    row = statistic, df, p_value, p_error, p_chi_square, replicates
    return pl.DataFrame([row], columns, orient="row").fill_nan(None)


def refit_from_null(null: Estimate, full: Estimate) -> Estimate | None:
    """If the full fit lies below the null one, a higher fit from the null's estimate."""
    not_below = full.loglik > null.loglik - SAME_HEIGHT
    if not_below or full.likelihood.inexact or not _nested(null, full):
        return None
    start = {name: null.params.get(name, 0.0) for name in full.names}
    options = Options(starts=start, fixed=full.fixed, seed=full.seed, threads=full.threads)
    again = fit_and_diagnose(full.model, full.data, options)
    return again if again.loglik > full.loglik + SAME_HEIGHT else None


def chi_square_p(statistic: float, df: int) -> float:
    return float(chdtrc(df, max(statistic, 0.0)))


def _chi_square_test(null: Estimate, full: Estimate, value: float, df: int) -> tuple[float, float]:
    """The chi-square p-value and its Monte Carlo error, where a bootstrap is not possible."""
    if (reason := full.model.differs_at_zero(null.model)) or not _nested(null, full):
        why = f": {reason}" if reason else ""
        raise ModelError(
            "A Monte Carlo likelihood has only the chi-square test, which needs the null model to "
            f"be the full one with some parameters at 0. It is not{why}. Use compare."
        )
    error = 2 * float(np.hypot(null.loglik_error, full.loglik_error))
    low, middle, high = (chi_square_p(value + shift, df) for shift in (error, 0, -error))
    return middle, (high - low) / 2


def _nested(null: Estimate, full: Estimate) -> bool:
    ours, theirs = null.model.settings, full.model.settings
    same = all(ours.get(key) == theirs.get(key) for key in null.model.nesting_settings)
    return same and null.model.kind == full.model.kind and set(null.names) <= set(full.names)


def _statistics(null: Estimate, full: Estimate, seed: int, replicates: range) -> Floats:
    """The likelihood-ratio statistic of each data set simulated from the null fit."""
    data = [null.likelihood.simulate(null.theta, child_seed(seed, r)) for r in replicates]
    logliks = []
    for fit in (null, full):
        at_null = [null.params.get(name, 0.0) for name in fit.names]
        random = fit.likelihood.starts(_RANDOM_STARTS, np.random.default_rng(seed))
        starts = [at_null, *random] if fit is null else [at_null, fit.theta, *random[1:]]
        ends = refit(fit, [fit.likelihood.on(each) for each in data], np.array(starts))
        penalties = fit.objective.theta(ends.points) ** 2 @ fit.objective.ridge
        logliks.append(ends.values + penalties)
    return np.asarray(2 * (logliks[1] - logliks[0]))

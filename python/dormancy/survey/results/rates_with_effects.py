"""The posterior of the long-run rates (such as seed bank survival) in a model with random effects.

A rate is a mean over the distribution of the effects, which one simulation (a "run") gives only
roughly. So we run a sample of the posterior draws, and fit an emulator: a regression of each rate
on the parameters, which averages out the noise and predicts the rate at every draw. Most runs go to
the draws in the tails, which decide the intervals.
"""

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.inference.seeds import child_seed
from dormancy.progress import progress
from dormancy.survey.results import long_run
from dormancy.survey.results.long_run import IS_DURATION, RATES, LongRun, to_rates

#: Numbers of runs: at first, at most for a whole table, and in one call to the core.
_FIRST_RUNS, _MAX_RUNS, _BATCH = 80, 400, 40
#: The ratios of the noise's variance to the kernel's that are tried.
_NOISE_RATIOS = np.logspace(-4, 3, 22)
#: The most that a run may typically err in the log of a duration: a factor of about three.
_MAX_LOG_ERROR = 1.0
_LIFETIME, _SURVIVAL, _EMPTYING = map(RATES.index, ("lifetime", "survival", "years_to_empty"))


def at_draws(run: LongRun, draws: Floats, seed: int, sets: int, rough: bool) -> Floats:
    """``RATES`` at each draw. Only each column's marginal distribution is meaningful.

    ``sets`` counts the covariate settings whose rates are wanted, which share the runs. A ``rough``
    sample has shorter runs, and no further ones in the tails.
    """
    features = run.regressors(draws)  # the regressors: summaries of each draw's parameters
    features = features[:, np.ptp(features, axis=0) > 1e-12]
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    rng = np.random.default_rng(seed)
    chosen = np.resize(rng.permutation(len(draws)), _FIRST_RUNS)
    # A run's most patches, and its total patch-years.
    size = long_run.SHORT_RUN if rough else long_run.RUN_WITH_EFFECTS
    rates = _runs(run, draws[chosen], size, child_seed(seed, 0))
    if not rough and (more := _MAX_RUNS // sets - _FIRST_RUNS) > 0:
        guessed = features @ _slopes(features[chosen], rates[:, ~IS_DURATION])
        tails = _mostly_extreme(guessed, more, rng)
        rates = np.vstack([rates, _runs(run, draws[tails], size, child_seed(seed, 1))])
        chosen = np.r_[chosen, tails]
    emulated = np.zeros((len(draws), len(RATES)))
    for rate in np.flatnonzero(~IS_DURATION):  # the probabilities, and not the durations
        emulated[:, rate] = _emulated(features, chosen, rates[:, rate].clip(-1, 1), rng)
    emulated = emulated.clip(max=1 - 1e-9)
    emulated[:, _LIFETIME] = 1 / (1 - emulated[:, _SURVIVAL])
    emulated[:, _EMPTYING] = _years_to_empty(features, chosen, rates[:, _EMPTYING], rng)
    return emulated.round(10)


def _years_to_empty(
    features: Floats, chosen: Integers, years: Floats, rng: np.random.Generator
) -> Floats:
    """These have a very long tail, so their log log is emulated.

    A few lasting patches can decide a run's mean, as for a rare species. Where runs at one draw
    then differ severalfold, no upper limit is known, and the larger values are made infinite.
    """
    observed = np.log(np.log(years.clip(1, 1e12)) + 0.5)
    loglog = _emulated(features, chosen, observed, rng)
    log_error = np.std(observed - loglog[chosen]) * np.exp(loglog)
    unbounded = (log_error > _MAX_LOG_ERROR) & (loglog > np.quantile(loglog, 0.75))
    return np.where(unbounded, np.inf, np.exp(np.exp(loglog) - 0.5))


def _runs(run: LongRun, thetas: Floats, size: tuple[int, int], seed: int) -> Floats:
    firsts = range(0, len(thetas), _BATCH)
    logits = [
        run(thetas[first : first + _BATCH], size, child_seed(seed, first))
        for first in progress(firsts, "Runs", len(firsts))
    ]
    return to_rates(np.vstack(logits))


def _slopes(features: Floats, values: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(features - features.mean(axis=0), values)[0])


def _mostly_extreme(guessed: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Row numbers, three quarters of them from the most extreme quarter of ``guessed``."""
    ranks = guessed[:, np.ptp(guessed, axis=0) > 1e-9].argsort(axis=0).argsort(axis=0)
    extremity = np.abs(ranks - len(guessed) / 2).max(axis=1, initial=0)
    weights = np.where(extremity >= np.quantile(extremity, 0.75), 9.0, 1.0)
    return rng.choice(len(guessed), count, count > len(guessed) // 4, weights / weights.sum())


def _emulated(
    features: Floats, chosen: Integers, values: Floats, rng: np.random.Generator
) -> Floats:
    """A rate at every row of ``features``, from its noisy ``values`` at the ``chosen`` rows.

    This is Gaussian process regression with a cubic kernel. Each feature is weighted by the size of
    its effect, and the noise's variance is the one of highest marginal likelihood.
    """
    if np.ptp(values) < 1e-12:
        return np.full(len(features), values[0])
    linear, curved = _slopes(np.c_[features, features**2][chosen], values).reshape(2, -1)
    weights = np.hypot(linear, 2 * curved)  # the root mean square of the slope
    weights += 0.1 * weights.max(initial=0) + 1e-12
    inputs = features * np.sqrt(weights / weights.sum())
    eigenvalues, eigenvectors = np.linalg.eigh(_kernel(inputs[chosen], inputs[chosen]))
    rotated = eigenvectors.T @ (values - values.mean())
    # By noise ratio: the variances of ``rotated``, up to a scale, and the likeliest scale.
    variances = eigenvalues.clip(0) + _NOISE_RATIOS[:, None]
    scales = np.mean(rotated**2 / variances, axis=1)
    best = np.argmin(np.log(scales) + np.log(variances).mean(axis=1))
    coefficients = eigenvectors @ (rotated / variances[best])
    parts = np.array_split(inputs, len(inputs) // 128 + 1)  # which stay in the processor's cache
    mean = values.mean() + np.hstack([_kernel(p, inputs[chosen]) @ coefficients for p in parts])
    # The predictive mean alone would give too short an interval, so add its typical error as noise.
    ratio = _NOISE_RATIOS[best]
    error = np.sqrt(scales[best] * ratio * np.mean(1 - ratio / variances[best]))
    return np.asarray(np.clip(rng.normal(mean, error), values.min(), values.max()))


def _kernel(some: Floats, others: Floats) -> Floats:
    """A cubic polynomial in the inner product, with less weight on the higher powers."""
    inner = some @ others.T
    return np.asarray(1 + inner * (1 + inner * (0.3 + 0.1 * inner)))

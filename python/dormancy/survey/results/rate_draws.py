"""The long-run rates at many parameter draws, from a few short simulations and a regression.

This serves models with no random effects. On the logit scale the rates are nearly linear in the
coefficients, so a regression on those averages out Monte Carlo noise, and predicts the rates at
every draw. Each simulated draw is run twice, to separate noise from lack of fit, which is added
back. If the fit is poor, the simulations are used directly, with more of them for the draws that
the regression puts in the tails. The method and its constants are our own.
"""

import numpy as np
from scipy.special import expit

from dormancy.arrays import Floats, Integers
from dormancy.inference.seeds import child_seed
from dormancy.progress import progress
from dormancy.survey.results.long_run import IS_DURATION, LONG_RUN, SHORT_RUN, LongRun, to_rates

#: The draws simulated at first, the most over all covariate settings, and how many share a seed.
_FIRST_DRAWS, _MAX_DRAWS, _BATCH = 32, 512, 8
#: If the regression fails: the share of draws in the tails, the runs per seed in the tails and in
#: the centre, and the number of seeds.
_TAIL_SHARE, _TAIL_RUNS, _CENTRAL_RUNS, _SEEDS = 0.2, 45, 15, 4
#: The target for the Monte Carlo error of a probability's confidence limit.
_PRECISION = 0.0025
#: The share of a logit's variance that a regression may leave unexplained, and the greatest
#: error that it may make in a probability, beyond the noise.
_MAX_UNEXPLAINED, _MAX_ERROR = 0.3, 0.03
_MOST_LONG_RUNS = 12


def at_draws(
    run: LongRun, theta: Floats, centre: Floats, draws: Floats, seed: int, sets: int
) -> Floats:
    """The rates' logits at ``draws``, given ``centre``: those of a long run at ``theta``.

    ``sets`` counts the covariate settings whose rates are wanted, which share the caps on runs.
    """
    features = run.regressors(draws) - run.regressors(theta[None])
    features = features[:, np.ptp(features, axis=0) > 1e-12]
    if not features.size:
        return np.tile(centre, (len(draws), 1))
    order = np.random.default_rng(seed).permutation(len(draws))
    first = max(_FIRST_DRAWS, _BATCH * (features.shape[1] // 3 + 1))
    pairs = _paired_runs(run, draws[order[:first]], seed, 0)
    if len(pairs) < first:
        return run_logits(run, theta, centre, draws, seed)
    changes, fits = _smoothed(features, order, pairs)
    one, other = (to_rates(pairs[:, at])[:, ~IS_DURATION] for at in (0, 1))
    # The variance of one short run over the target variance sets how many runs are needed.
    excess = (np.mean((one - other) ** 2, axis=0) / 2 / _PRECISION**2).max()
    count = min(int(5 * excess), _MAX_DRAWS // sets, len(draws)) // _BATCH * _BATCH
    if fits and count > first:
        pairs = np.concatenate([pairs, _paired_runs(run, draws[order[first:count]], seed, 1)])
        changes, fits = _smoothed(features, order, pairs)
    if not fits:
        return _by_tails(run, theta, centre, draws, to_rates(centre + changes), seed)
    # Every draw inherits the noise of the centre, so average more long runs if that is large.
    longer = 6 * excess * SHORT_RUN[1] / LONG_RUN[1]  # by their patch-years
    more = range(1, min(int(np.ceil(longer)), _MOST_LONG_RUNS // sets))
    longs = [centre, *(run(theta[None], LONG_RUN, child_seed(seed, 2, at))[0] for at in more)]
    return np.asarray(np.mean(longs, axis=0) + changes)


def _by_tails(
    run: LongRun, theta: Floats, centre: Floats, draws: Floats, guessed: Floats, seed: int
) -> Floats:
    """Logits simulated at a stratified sample of the draws, dense where the ``guessed`` rates are
    extreme. Each row is repeated in proportion to the number of draws that it stands for."""
    guessed = guessed[:, np.ptp(guessed, axis=0) > 0]
    ranks = guessed.argsort(axis=0).argsort(axis=0) - (len(draws) - 1) / 2
    order = np.abs(ranks).max(axis=1, initial=0).argsort(kind="stable")
    rest, tails = np.split(order, [int((1 - _TAIL_SHARE) * len(order))])
    # A systematic sample along the ranks' first principal component, so that no stretch is missed.
    along = ranks @ np.linalg.svd(ranks, full_matrices=False)[2][:1].sum(axis=0)
    chosen = [
        part[along[part].argsort()][((np.arange(n) + 0.5) * len(part) / n).astype(int)]
        for part, n in ((rest, _SEEDS * _CENTRAL_RUNS), (tails, _SEEDS * _TAIL_RUNS))
    ]
    picked = np.concatenate(chosen).reshape(-1, _SEEDS).T
    runs = [
        run_logits(run, theta, centre, draws[subset], child_seed(seed, 3, i))
        for i, subset in enumerate(picked)
    ]
    weight = round((1 - _TAIL_SHARE) / _CENTRAL_RUNS / (_TAIL_SHARE / _TAIL_RUNS))
    return np.repeat(runs, [weight] * _CENTRAL_RUNS + [1] * _TAIL_RUNS, axis=1).reshape(
        -1, len(centre)
    )


def run_logits(run: LongRun, theta: Floats, centre: Floats, thetas: Floats, seed: int) -> Floats:
    """The logits from a short run each. The runs share random numbers, so some noise cancels."""
    if not len(thetas):
        return np.zeros((0, len(centre)))
    short = run(np.vstack([theta, thetas]), SHORT_RUN, seed)
    return np.asarray(short[1:] + (centre - short[0]))


def _paired_runs(run: LongRun, thetas: Floats, seed: int, stage: int) -> Floats:
    """Two independent short runs at each parameter vector, as [vector, run, logit]."""
    firsts = range(0, len(thetas), _BATCH)
    pairs = []
    for i in progress(firsts, "Runs", len(firsts)):
        runs = [
            run(thetas[i : i + _BATCH], SHORT_RUN, child_seed(seed, stage, i, k)) for k in (0, 1)
        ]
        pairs.append(np.stack(runs, axis=1))
    return np.concatenate(pairs)


def _smoothed(features: Floats, order: Integers, pairs: Floats) -> tuple[Floats, bool]:
    """Each logit's change at every draw, from the runs at the first few in ``order``, and whether
    the regression fits: it does unless the residuals clearly and materially exceed the noise."""
    means, noise = pairs.mean(axis=1), _noise(pairs)
    changes, residuals = _regression(features[order[: len(pairs)]], means, features)
    variance = np.mean(residuals**2, axis=0) + 1e-300
    lack_of_fit = variance - noise * (1 + 3 * np.sqrt(5 / len(pairs)))  # less a sampling margin
    slope_squared = np.mean((expit(means) * expit(-means)) ** 2, axis=0)
    allowed = np.minimum(_MAX_UNEXPLAINED * means.var(axis=0), _MAX_ERROR**2 / slope_squared)
    misfit = residuals * np.sqrt(np.maximum(variance - noise, 0) / variance)
    return changes + np.resize(misfit, changes.shape), bool((lack_of_fit <= allowed + 1e-12).all())


def _regression(features: Floats, values: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """Each column's change from the origin to ``wanted``, and its residuals.

    The square of its linear part is a further term, since a rate may be skewed.
    """
    centred = _centred_in_batches(features)
    changes, residuals = [], []
    for column, slopes in zip(
        values.T, np.linalg.lstsq(centred, _centred_in_batches(values))[0].T, strict=True
    ):
        size = float(np.std(features @ slopes)) or 1.0
        terms = np.c_[features, (features @ slopes / size) ** 2]
        beta, errors = _huber_regression(terms, column)
        changes.append(wanted @ beta[:-1] + beta[-1] * (wanted @ slopes / size) ** 2)
        residuals.append(errors / np.sqrt(1 - 1 / _BATCH - terms.shape[1] / len(terms)))
    return np.transpose(changes), np.transpose(residuals)


def _huber_regression(terms: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Huber's (1964) robust regression, since a rate conditional on a rare event has outliers."""
    weights = np.ones((len(values), 1))
    for _ in range(4):
        both = _centred_in_batches(np.c_[terms, values], weights)
        weighted = both * np.sqrt(weights)
        beta = np.linalg.lstsq(weighted[:, :-1], weighted[:, -1:])[0]
        residuals = both[:, -1:] - both[:, :-1] @ beta
        cutoff = 2 * np.median(np.abs(residuals)) + 1e-12
        weights = cutoff / np.maximum(np.abs(residuals), cutoff)
    return np.asarray(beta[:, 0], dtype=np.float64), residuals[:, 0]


def _noise(pairs: Floats) -> Floats:
    """The Monte Carlo variance of the mean of two runs."""
    halves = _centred_in_batches(pairs[:, 0] - pairs[:, 1]) / 2
    return np.asarray(np.mean(halves**2, axis=0) / (1 - 1 / _BATCH))


def _centred_in_batches(values: Floats, weights: Floats | None = None) -> Floats:
    """Subtract each batch's mean, since its runs share random numbers and so share some noise."""
    batches = values.reshape(-1, _BATCH, values.shape[1])
    shares = (np.ones(len(values)) if weights is None else weights).reshape(-1, _BATCH, 1)
    means = (batches * shares).sum(axis=1, keepdims=True) / shares.sum(axis=1, keepdims=True)
    return np.asarray(batches - means).reshape(values.shape)

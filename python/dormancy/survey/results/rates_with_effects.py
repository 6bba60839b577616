"""The rates over the posterior of a model with random effects.

A rate is a mean over the distribution of the effects, which one simulation ("run") gives only
roughly. So we simulate at a sample of the posterior draws, and regress the rates on the parameters
to average out the noise and predict them at every draw. Most runs go to the draws in the tails,
which decide the intervals.
"""

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.inference.seeds import child_seed
from dormancy.progress import progress
from dormancy.survey.results.long_run import RATES, SHORT, WITH_EFFECTS, YEARS, LongRun, to_rates

#: Numbers of draws: simulated at first, simulated at most for a whole table, and sharing a seed.
_FIRST, _MOST, _BATCH = 40, 280, 4
#: The target Monte Carlo standard error of an interval's limit, for rates that are probabilities.
_PRECISION = 0.004
#: A limit's Monte Carlo variance is about this many times that of the mean of all the runs.
_LEVERAGE = 5
#: Each draw borrows the residuals of this many simulated draws with the closest fitted values.
_NEAREST = 16
_LIFETIME, _SURVIVAL = RATES.index("lifetime"), RATES.index("survival")


def at_draws(run: LongRun, draws: Floats, seed: int, sets: int, rough: bool) -> Floats:
    """A sample of ``RATES`` from the posterior. Only each column's marginal is meaningful.

    ``sets`` is the number of sets of rates that share the work. A ``rough`` sample has shorter
    runs, and no further ones in the tails.
    """
    features = run.features(draws)
    features = features[:, np.ptp(features, axis=0) > 1e-12]
    terms = np.c_[np.ones(len(draws)), (features - features.mean(axis=0)) / features.std(axis=0)]
    rng = np.random.default_rng(seed)
    chosen = np.resize(rng.permutation(len(draws)), max(_FIRST, 2 * terms.shape[1]))
    size = SHORT if rough else WITH_EFFECTS
    pairs = _run_twice(run, draws[chosen], size, child_seed(seed, 0))
    chances = pairs[:, :, ~YEARS].mean(axis=1)
    guessed = terms @ np.linalg.lstsq(terms[chosen], chances)[0]
    scatter = np.sum((chances - guessed[chosen]) ** 2, axis=0).max() / (
        len(chosen) - terms.shape[1]
    )
    more = min(int(_LEVERAGE * scatter / _PRECISION**2), _MOST // sets) - len(chosen)
    if more > 0 and not rough:
        ranks = guessed[:, np.ptp(guessed, axis=0) > 1e-9].argsort(axis=0).argsort(axis=0)
        extremity = np.abs(ranks - len(draws) / 2).max(axis=1, initial=0)
        # Three quarters of these runs go to the quarter of the draws that is most extreme.
        weights = np.where(extremity >= np.quantile(extremity, 0.75), 9.0, 1.0)
        tails = rng.choice(len(draws), more, more > len(draws) // 4, weights / weights.sum())
        pairs = np.vstack([pairs, _run_twice(run, draws[tails], size, child_seed(seed, 1))])
        chosen = np.r_[chosen, tails]
    found = np.transpose([_extended(terms, chosen, pairs[:, :, at]) for at in range(len(RATES))])
    found[:, YEARS] = np.exp(found[:, YEARS].clip(max=40))
    found[:, ~YEARS] = found[:, ~YEARS].clip(max=1 - 1e-9)
    found[:, _LIFETIME] = 1 / (1 - found[:, _SURVIVAL])
    return np.asarray(found.round(10))


def _run_twice(run: LongRun, thetas: Floats, size: tuple[int, int], seed: int) -> Floats:
    """The chances, and the logs of the durations, as [vector, run, rate]."""
    batches = np.array_split(np.vstack([thetas, thetas]), 2 * -(-len(thetas) // _BATCH))
    rates = np.vstack(
        [
            to_rates(run(batch, size, child_seed(seed, at)))
            for at, batch in enumerate(progress(batches, "Runs", len(batches)))
            if len(batch)
        ]
    )
    rates = np.where(YEARS, np.log(rates.clip(1e-12, 1e12)), rates.clip(-1, 1))
    return np.stack(np.split(rates, 2), axis=1)


def _extended(terms: Floats, chosen: Integers, pairs: Floats) -> Floats:
    """A sample of one rate over all the draws, from its two runs at each ``chosen`` draw."""
    means = pairs.mean(axis=1)
    # The square and the cube of the linear predictor allow for the rate's bounds and its skew.
    linear = terms[:, 1:] @ np.linalg.lstsq(terms[chosen], means)[0][1:]
    linear = linear.clip(linear[chosen].min(), linear[chosen].max()) / (linear.std() or 1)
    terms = np.c_[terms, linear**2, linear**3]
    fitted = terms @ np.linalg.lstsq(terms[chosen], means)[0]
    # The difference between a draw's two runs estimates the simulation noise. The residuals are
    # shrunk to remove that share of their variance, and added back to the fitted values.
    residuals = (means - fitted[chosen]) / np.sqrt(1 - terms.shape[1] / len(means))
    total, noise = np.mean(residuals**2), np.mean(np.diff(pairs) ** 2) / 4
    residuals *= np.sqrt(1 - noise / total) if total > noise else 0
    order = np.argsort(fitted[chosen])
    padded = np.pad(residuals[order], _NEAREST // 2, "symmetric")
    # Within one standard deviation of the median, borrow from all the residuals: a local pattern
    # there is more likely noise than lack of fit.
    middle = np.abs(linear - np.median(linear)) < 1
    nearest = np.searchsorted(fitted[chosen][order], fitted)[:, None] + np.arange(_NEAREST)
    nearest[middle] = np.resize(np.arange(len(padded)), nearest[middle].shape)
    return np.asarray((fitted[:, None] + padded[nearest]).ravel())

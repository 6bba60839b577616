"""The rates over the posterior of a model with random effects.

A rate is a mean over the distribution of the effects, which one run gives only roughly. So a sample
of the posterior draws is run, and a regression on the parameters averages out the noise and extends
the rates to all the draws. Most runs go to the draws in the tails, which decide the intervals.
"""

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.inference.seeds import child_seed
from dormancy.progress import progress
from dormancy.survey.results.long_run import RATES, SHORT, WITH_EFFECTS, YEARS, LongRun, to_rates

#: The draws that are run at first, the most for a whole table, and the runs that share a seed.
_FIRST, _MOST, _BATCH = 40, 280, 4
#: The Monte Carlo standard error that is aimed for in a limit of a chance.
_PRECISION = 0.004
#: That error's variance is about so many times that of the mean of all the runs.
_LEVERAGE = 5
#: A draw takes its residuals from so many sampled draws with a like prediction.
_NEAREST = 16
_LIFETIME, _SURVIVAL = RATES.index("lifetime"), RATES.index("survival")


def at_draws(run: LongRun, draws: Floats, seed: int, sets: int, rough: bool) -> Floats:
    """A sample of ``RATES`` from the posterior. Its columns are not matched row by row.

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
    # The two runs tell the noise from the real variation that the regression misses. The residuals
    # are shrunk to the size of the latter, and added back.
    residuals = (means - fitted[chosen]) / np.sqrt(1 - terms.shape[1] / len(means))
    total, noise = np.mean(residuals**2), np.mean(np.diff(pairs) ** 2) / 4
    residuals *= np.sqrt(1 - noise / total) if total > noise else 0
    order = np.argsort(fitted[chosen])
    padded = np.pad(residuals[order], _NEAREST // 2, "symmetric")
    # In the middle, a run of like residuals is more often chance than a bend in the rate.
    middle = np.abs(linear - np.median(linear)) < 1
    nearest = np.searchsorted(fitted[chosen][order], fitted)[:, None] + np.arange(_NEAREST)
    nearest[middle] = np.resize(np.arange(len(padded)), nearest[middle].shape)
    return np.asarray((fitted[:, None] + padded[nearest]).ravel())

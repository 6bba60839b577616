"""The rates at many parameter vectors, from short and noisy runs at a few of them.

On the logit scale the rates are close to linear in the processes. A regression then averages out
the runs' noise, and extends them to every vector. Each vector is run twice, which tells noise
from a bad fit. Where the fit is bad, the runs stand as they are.
"""

import numpy as np

from dormancy.arrays import Floats
from dormancy.inference.seeds import child_seed
from dormancy.progress import progress
from dormancy.survey.analysis.long_run import LONG, SHORT, YEARS, LongRun, quoted

#: The vectors that are run at first, the most for a whole table, and those that share a seed.
_FIRST, _MOST, _BATCH = 32, 512, 8
#: The vectors that are run if the regression fails.
_PLAIN = 400
#: The Monte Carlo error in the limit of a chance that is good enough.
_PRECISION = 0.003
#: The share of a logit's variance that a regression may leave unexplained.
_UNEXPLAINED = 0.1
_MOST_LONG_RUNS = 4


def at_draws(
    run: LongRun, theta: Floats, centre: Floats, draws: Floats, seed: int, sets: int
) -> Floats:
    """The logits at ``draws``, given those of a long run at ``theta``.

    ``sets`` is the number of sets of rates that share the work.
    """
    features = run.features(draws) - run.features(theta[None])
    features = features[:, np.ptp(features, axis=0) > 1e-12]
    if not features.size:
        return np.tile(centre, (len(draws), 1))
    order = np.random.default_rng(seed).permutation(len(draws))
    first = max(_FIRST, _BATCH * (features.shape[1] // 3 + 1))
    pairs = _twice(run, draws[order[:first]], seed, 0)
    if len(pairs) >= first and _fits(features[order[:first]], pairs):
        one, other = (quoted(pairs[:, at])[:, ~YEARS] for at in (0, 1))
        noise = float(np.sqrt(np.mean((one - other) ** 2, axis=0) / 2).max())
        count = min(int(5 * (noise / _PRECISION) ** 2), _MOST // sets, len(draws))
        if count > first:
            pairs = np.concatenate([pairs, _twice(run, draws[order[first:count]], seed, 1)])
        if _fits(features[order[: len(pairs)]], pairs):
            wanted = int(np.ceil((noise / _PRECISION) ** 2 * SHORT[1] / LONG[1] * 2))
            more = range(1, min(wanted, _MOST_LONG_RUNS // sets))
            longs = [centre, *(run(theta[None], LONG, child_seed(seed, 2, at))[0] for at in more)]
            changes = _regression(features[order[: len(pairs)]], pairs.mean(axis=1), features)[0]
            return np.asarray(np.mean(longs, axis=0) + changes)
    return directly(run, theta, centre, draws[order[:_PLAIN]], seed)


def directly(run: LongRun, theta: Floats, centre: Floats, thetas: Floats, seed: int) -> Floats:
    """The logits from a short run each. The runs share random numbers, so some noise cancels."""
    if not len(thetas):
        return np.zeros((0, len(centre)))
    short = run(np.vstack([theta, thetas]), SHORT, seed)
    return np.asarray(short[1:] + (centre - short[0]))


def _twice(run: LongRun, thetas: Floats, seed: int, turn: int) -> Floats:
    """As [vector, run, logit]."""
    firsts = range(0, len(thetas), _BATCH)
    return np.concatenate(
        [
            np.stack(
                [
                    run(thetas[at : at + _BATCH], SHORT, child_seed(seed, turn, at, k))
                    for k in (0, 1)
                ],
                axis=1,
            )
            for at in progress(firsts, "Runs", len(firsts))
        ]
    )


def _regression(features: Floats, values: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """Each column's change from the origin to ``wanted``, and the variance of its residuals.

    The square of its linear part is a further term, since a rate may be skewed.
    """
    plain = np.c_[np.ones(len(features)), features]
    changes, variances = [], []
    for column, slopes in zip(values.T, np.linalg.lstsq(plain, values)[0][1:].T, strict=True):
        size = float(np.std(features @ slopes)) or 1.0
        terms = np.c_[plain, (features @ slopes / size) ** 2]
        found = np.linalg.lstsq(terms, column)[0]
        changes.append(wanted @ found[1:-1] + found[-1] * (wanted @ slopes / size) ** 2)
        variances.append(((column - terms @ found) ** 2).sum() / (len(terms) - terms.shape[1]))
    return np.transpose(changes), np.array(variances)


def _fits(features: Floats, pairs: Floats) -> bool:
    """Whether no logit's residuals clearly exceed the noise of the runs, by a share that counts."""
    means = pairs.mean(axis=1)
    residual = _regression(features, means, features[:0])[1]
    noise = np.mean(np.diff(pairs, axis=1)[:, 0] ** 2, axis=0) / 4
    allowed = noise * (1 + 3 * np.sqrt(5 / len(pairs))) + _UNEXPLAINED * means.var(axis=0)
    return bool((residual <= allowed + 1e-12).all())

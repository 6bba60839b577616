"""How well Markov chains have mixed: split R-hat and bulk effective size, on normal scores."""

import numpy as np
from scipy.special import ndtri

from dormancy.arrays import Floats

MAX_R_HAT = 1.05
MIN_EFFECTIVE_SIZE = 100


def mixing(draws: Floats) -> tuple[Floats, Floats]:
    """R-hat and the effective sample size of each parameter of ``draws[chain, draw, parameter]``.

    Both are NaN for a parameter that never moves.
    """
    from scipy.stats import rankdata

    length = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :length], draws[:, -length:]])
    total = len(halves) * length
    ranks = rankdata(halves.reshape(total, -1), axis=0)
    scores = ndtri((ranks - 0.375) / (total + 0.25)).reshape(halves.shape)
    within = scores.var(axis=1, ddof=1).mean(axis=0)
    within[np.ptp(halves, axis=(0, 1)) == 0] = np.nan
    pooled = within * (length - 1) / length + scores.mean(axis=1).var(axis=0, ddof=1)

    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / (
        length - 1
    )
    correlations = 1 - (within - covariances) / pooled
    # Geyer's rule: sum pairs of lags while they stay positive, and never let them rise.
    pairs = correlations[0 : length - 1 : 2] + correlations[1:length:2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum(axis=0) - 1
    return np.sqrt(pooled / within), total / np.maximum(time, 1 / np.log10(total))

"""How well Markov chains have mixed: R-hat and effective sizes (Vehtari and others 2021)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from dormancy.arrays import Floats

#: Beyond these, the chains of either sampler have not mixed.
MAX_R_HAT = 1.05
MIN_EFFECTIVE_SIZE = 100
#: The no-U-turn sampler draws until these hold, and warns if they do not.
R_HAT, BULK, TAIL = 1.02, 400, 300


@dataclass(frozen=True)
class Mixing:
    """By parameter, with NaN for one that never moves."""

    #: The larger of the R-hats of the draws and of their distances from the median.
    r_hat: Floats
    bulk: Floats
    #: The smaller of the effective sizes behind the 5% and 95% quantiles.
    tail: Floats

    @classmethod
    def of(cls, draws: Floats) -> Self:
        low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=(0, 1))
        r_hat, bulk = mixing(draws)
        tails = [_split(_halves(1.0 * side))[1] for side in (draws <= low, draws >= high)]
        return cls(np.fmax(r_hat, mixing(np.abs(draws - middle))[0]), bulk, np.fmin(*tails))

    @property
    def shortfall(self) -> float:
        """About how many times as many draws would be enough."""
        needs = BULK / self.bulk, TAIL / self.tail, (self.r_hat - 1) / (R_HAT - 1)
        return float(np.fmax.reduce(needs, axis=None, initial=0))


def mixing(draws: Floats) -> tuple[Floats, Floats]:
    """R-hat and the effective sample size of each parameter of ``draws[chain, draw, parameter]``.

    Both come from normal scores, and are NaN for a parameter that never moves.
    """
    halves = _halves(draws)
    columns = halves.reshape(-1, halves.shape[2]).T
    ranks = np.array([_ranks(column) for column in columns]).T
    return _split(ndtri((ranks - 0.375) / (len(ranks) + 0.25)).reshape(halves.shape))


def _ranks(values: Floats) -> Floats:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((counts.cumsum() - (counts - 1) / 2)[places])


def _halves(draws: Floats) -> Floats:
    length = draws.shape[1] // 2
    return np.concatenate([draws[:, :length], draws[:, -length:]])


def _split(scores: Floats) -> tuple[Floats, Floats]:
    length, total = scores.shape[1], scores.shape[0] * scores.shape[1]
    within = scores.var(axis=1, ddof=1).mean(axis=0)
    within[np.ptp(scores, axis=(0, 1)) == 0] = np.nan
    within = np.maximum(within, 1e-300)  # chains that are stuck apart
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

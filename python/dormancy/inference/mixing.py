"""How well Markov chains have mixed: R-hat, effective sizes, Monte Carlo error and modes.

R-hat and the effective sizes are those of Vehtari and others (2021). Draws are always an array
``draws[chain, draw, parameter]``.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from dormancy.arrays import Flags, Floats

#: Beyond these, the chains of either sampler have not mixed.
MAX_R_HAT = 1.05
MIN_EFFECTIVE_SIZE = 100
#: The no-U-turn sampler draws until these hold, and warns if they do not.
R_HAT, BULK, TAIL = 1.02, 400, 300
#: In looking for modes, chains are cut into batches of this many draws.
_BATCH = 25
#: Two peaks are modes if the density between them falls below this fraction of the lower one.
_VALLEY = 0.4
#: The least effective size within the modes. With less, slow drift could pass for two of them.
_MIXED_WITHIN_MODES = 40


@dataclass(frozen=True)
class Mixing:
    """Convergence diagnostics by parameter, with NaN for one that never moves."""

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


def share_with_error(holds: Flags) -> tuple[float, float]:
    """The share of ``holds[chain, draw]`` that is true, and its Monte Carlo standard error.

    The error is a binomial's, with the indicator's effective size as its number of trials. Two
    successes and two failures are added (Agresti and Coull 1998), so that it is never 0.
    """
    share = float(holds.mean())
    size = np.fmin(_split(_halves(holds[:, :, None].astype(float)))[1][0], holds.size)
    adjusted = (share * size + 2) / (size + 4)
    return share, float(np.sqrt(adjusted * (1 - adjusted) / (size + 4)))


def modes(draws: Floats) -> list[Flags]:
    """The draws in each mode, as masks ``[chain, draw]``, with the most visited mode first.

    There is one mask if the chains agree or merely mix slowly, and two otherwise. They pick draws
    and not whole chains, since a chain may cross from one mode to the other now and then.

    Such crossings are the slowest thing that chains do. So the draws are projected on the
    direction that best separates their batches (Fisher's discriminant), and split at a deep valley
    in the density of that projection.
    """
    everything, batches = [np.ones(draws.shape[:2], dtype=bool)], draws.shape[1] // _BATCH
    moving = draws[:, :, np.ptp(draws, axis=(0, 1)) > 0]
    if batches < 4 or not moving.size:
        return everything
    centred = moving - moving.mean(axis=(0, 1))
    whitened = np.linalg.svd(centred.reshape(-1, centred.shape[2]), full_matrices=False)[0]
    whitened = whitened.reshape(*draws.shape[:2], -1) * np.sqrt(len(whitened))
    means = whitened[:, : batches * _BATCH].reshape(-1, _BATCH, whitened.shape[2]).mean(axis=1)
    slowest = whitened @ np.linalg.eigh(means.T @ means)[1][:, -1]
    # A kernel density estimate, with bins of 0.05 and a bandwidth of 0.15 standard deviations.
    edges = np.arange(slowest.min() - 0.5, slowest.max() + 0.5, 0.05)
    kernel = np.exp(-0.5 * (np.arange(-9, 10) / 3) ** 2)
    counts = np.histogram(slowest, edges)[0]
    density = np.convolve(counts, kernel, "same") + 1
    lower_peak = np.minimum(*(np.maximum.accumulate(density[::way])[::way] for way in (1, -1)))
    fewer = np.minimum(counts.cumsum(), slowest.size - counts.cumsum())
    depths = np.where(fewer >= max(2 * _BATCH, slowest.size / 50), density / lower_peak, 1)
    if depths.min() > _VALLEY:
        return everything
    above = slowest > edges[depths.argmin() + 1]
    within = slowest - np.where(above, slowest[above].mean(), slowest[~above].mean())
    if mixing(within[:, :, None])[1][0] < _MIXED_WITHIN_MODES:
        return everything
    return [above, ~above] if above.mean() > 0.5 else [~above, above]


def mixing(draws: Floats) -> tuple[Floats, Floats]:
    """R-hat and the effective sample size of each parameter of ``draws``.

    Both come from the normal scores of the ranks, and are NaN for a parameter that never moves.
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

"""How well Markov chains have mixed: R-hat, effective sizes, Monte Carlo error and modes.

R-hat and the effective sizes are those of Vehtari and others (2021). Draws are always an array
``draws[chain, draw, parameter]``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from dormancy.arrays import Flags, Floats

#: With a higher R-hat or a lower effective size, chains have not mixed (Gibbs or no-U-turn).
MAX_R_HAT = 1.05
MIN_EFFECTIVE_SIZE = 100
#: The no-U-turn sampler draws until these hold, as Vehtari and others advise, and warns if they do
#: not. The standard deviation of the patches' random effects need only meet the looser pair above.
TARGET_R_HAT, TARGET_EFFECTIVE_SIZE = 1.01, 400
#: In looking for modes, chains are cut into batches of this many draws.
_BATCH = 25
#: Two peaks are modes if the density between them falls below this fraction of the lower one.
_VALLEY = 0.4
#: The least effective size within the modes. With less, slow drift could pass for two modes.
_MIXED_WITHIN_MODES = 40
#: If under this share of a cluster's draws differ from the draw before, it is a stuck chain.
_STUCK = 0.2
_MOST_MODES = 4


@dataclass(frozen=True)
class Mixing:
    """Convergence diagnostics by parameter, with NaN for one that never moves."""

    #: The larger of the R-hats of the draws and of their distances from the median.
    r_hat: Floats
    #: The effective size of the rank-normalised draws.
    bulk: Floats
    #: The smaller of the effective sizes behind the 5% and 95% quantiles.
    tail: Floats

    @classmethod
    def of(cls, draws: Floats) -> Self:
        halves = _halves(draws)
        low, middle, high = np.quantile(halves, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
        scores, folded = _normal_scores(halves), _normal_scores(np.abs(halves - middle))
        tails = [_effective_size(side.astype(float)) for side in (halves <= low, halves >= high)]
        r_hat = np.fmax(_r_hat(scores), _r_hat(folded))
        return cls(r_hat, _effective_size(scores), np.fmin(*tails))

    def shortfall(self, names: Sequence[str]) -> float:
        """Roughly the factor by which the draws must grow to meet ``requirements(names)``."""
        r_hat, size = requirements(names)
        needs = size / self.bulk, size / self.tail, (self.r_hat - 1) / (r_hat - 1)
        return float(np.fmax.reduce(needs, axis=None, initial=0))


def is_patch_sd(names: Sequence[str]) -> Flags:
    """Which parameters are standard deviations of the patches' random effects."""
    return np.array([name.endswith(":sd(patch)") for name in names])


def requirements(names: Sequence[str]) -> tuple[Floats, Floats]:
    """For each parameter, the highest R-hat and the least effective size that are enough."""
    loose = is_patch_sd(names)
    sizes = np.where(loose, MIN_EFFECTIVE_SIZE, TARGET_EFFECTIVE_SIZE)
    return np.where(loose, MAX_R_HAT, TARGET_R_HAT), sizes


def share_with_error(holds: Flags) -> tuple[float, float]:
    """The share of ``holds[chain, draw]`` that is true, and its Monte Carlo standard error.

    The error is a binomial's, with the indicator's effective size as its number of trials. Two
    successes and two failures are added (Agresti and Coull 1998), so that it is never 0.
    """
    share = float(holds.mean())
    size = np.fmin(_effective_size(_halves(holds[:, :, None].astype(float)))[0], holds.size)
    adjusted = (share * size + 2) / (size + 4)
    return share, float(np.sqrt(adjusted * (1 - adjusted) / (size + 4)))


def modes(draws: Floats) -> list[Flags]:
    """The draws in each mode, as masks ``[chain, draw]``, with the most visited mode first.

    There is one mask if the chains agree or merely mix slowly. Masks pick draws and not whole
    chains, since a chain may cross from one mode to another now and then.
    """
    accepted = masks = [np.ones(draws.shape[:2], dtype=bool)]
    projections, moving = [], draws[:, :, np.ptp(draws, axis=(0, 1)) > 0]
    moved = np.count_nonzero(np.diff(draws, axis=1, prepend=np.inf), axis=2) > 0
    while len(masks) < _MOST_MODES and draws.shape[1] >= 4 * _BATCH and moved.mean() > _STUCK:
        splits = ((mask, split) for mask in masks if (split := _split(moving, mask)))
        if not (first := next(splits, None)):
            break
        parent, (projection, valley) = first
        above = projection > valley
        masks = [mask for mask in masks if mask is not parent] + [parent & above, parent & ~above]
        if any(moved[mask].mean() < _STUCK for mask in masks):
            break
        projections.append(projection)
        # Accept the split only if the chains mix well once each mode's mean is subtracted.
        within = np.stack(projections, axis=2)
        for mask in masks:
            within[mask] -= within[mask].mean(axis=0)
        if mixing(within)[1].min() >= _MIXED_WITHIN_MODES:
            accepted = masks
    return sorted(accepted, key=lambda mask: -mask.sum())


def _split(draws: Floats, mask: Flags) -> tuple[Floats, float] | None:
    """A projection of the draws, and a deep valley in its density among those of ``mask``.

    Crossing between modes is the slowest thing that chains do. So the projection is the one that
    best separates batches of consecutive draws (Fisher's linear discriminant).
    """
    centred = draws - draws[mask].mean(axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(centred[mask].T)))
    whitened = centred @ (axes / np.sqrt(np.maximum(variances, 1e-12 * variances.max() + 1e-300)))
    selected = whitened[mask]
    batches = selected[: len(selected) // _BATCH * _BATCH].reshape(-1, _BATCH, selected.shape[1])
    means = batches.mean(axis=1)
    slowest = whitened @ np.linalg.eigh(means.T @ means)[1][:, -1]
    # A kernel density estimate, with bins of 0.05 and a bandwidth of 0.15 standard deviations.
    edges = np.arange(slowest[mask].min() - 0.5, slowest[mask].max() + 0.5, 0.05)
    counts = np.histogram(slowest[mask], edges)[0]
    density = np.convolve(counts, np.exp(-0.5 * (np.arange(-9, 10) / 3) ** 2), "same") + 1
    # For each bin, the lower of the highest densities on its left and on its right.
    lower_peak = np.minimum(*(np.maximum.accumulate(density[::way])[::way] for way in (1, -1)))
    smaller_side = np.minimum(counts.cumsum(), len(selected) - counts.cumsum())
    depths = np.where(smaller_side >= max(2 * _BATCH, mask.size / 50), density / lower_peak, 1)
    return (slowest, edges[depths.argmin() + 1]) if depths.min() <= _VALLEY else None


def mixing(draws: Floats) -> tuple[Floats, Floats]:
    """R-hat and the effective sample size of each parameter of ``draws``.

    Both come from the normal scores of the ranks, and are NaN for a parameter that never moves.
    """
    scores = _normal_scores(_halves(draws))
    return _r_hat(scores), _effective_size(scores)


def _halves(draws: Floats) -> Floats:
    """Each chain split in two, as [parameter, half of a chain, draw]."""
    length = draws.shape[1] // 2
    return np.concatenate([draws[:, :length], draws[:, -length:]]).transpose(2, 0, 1).copy()


def _normal_scores(halves: Floats) -> Floats:
    """The normal quantile of each draw's rank (Blom 1958). Ties share their mean rank."""
    total, scores = halves[0].size, np.empty_like(halves)
    score_at_twice_rank = ndtri((np.arange(2 * total + 1) / 2 - 0.375) / (total + 0.25))
    for values, out in zip(halves, scores, strict=True):
        _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
        out[:] = score_at_twice_rank[2 * counts.cumsum() - counts + 1][inverse].reshape(out.shape)
    return scores


def _variances(halves: Floats) -> tuple[Floats, Floats]:
    """The within-chain variance W, and the pooled estimate (n - 1) / n * W + B / n."""
    length, within = halves.shape[2], halves.var(axis=2, ddof=1).mean(axis=1)
    within[np.ptp(halves, axis=(1, 2)) == 0] = np.nan
    within = np.maximum(within, 1e-300)  # it is 0 if each chain is stuck at its own value
    return within, within * (length - 1) / length + halves.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(halves: Floats) -> Floats:
    within, pooled = _variances(halves)
    return np.sqrt(pooled / within)


def _effective_size(halves: Floats) -> Floats:
    length, total, (within, pooled) = halves.shape[2], halves[0].size, _variances(halves)
    padded = 64 * (length // 32 + 1)  # over twice the length, and quick to transform
    spectrum = np.fft.rfft(halves - halves.mean(axis=2, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariances = np.fft.irfft(power, padded)[:, :length].T / (length - 1)
    correlations = 1 - (within - covariances) / pooled
    # Geyer's (1992) rule: sum pairs of lags while they stay positive, and never let them rise.
    pairs = correlations[0 : length - 1 : 2] + correlations[1:length:2]
    autocorrelation_time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum(axis=0) - 1
    return np.asarray(total / np.maximum(autocorrelation_time, 1 / np.log10(total)))

"""Runs of the sampler of coupled chains, and the log-likelihood that they estimate."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from dormancy import _core
from dormancy.arrays import Floats
from dormancy.errors import ModelError
from dormancy.progress import progress

if TYPE_CHECKING:
    from dormancy._core.coupled import Sampler

#: The most ``Sweeps.work`` that is done between two checks for Ctrl-C.
_BATCH_WORK = 2_000_000
#: Gauss-Legendre nodes of the path-sampling integral.
_NODES = 12
#: Sweeps discarded at each node.
_SETTLING = 4


@dataclass(frozen=True)
class Sweeps:
    """A Gibbs sampler run in batches. ``work`` is a sweep's cost: (patches + links) * years."""

    core: "Sampler"
    work: int

    def copy(self) -> Self:
        """A sampler in the same state, which will take the same random numbers."""
        return replace(self, core=self.core.copy())

    def skip(self, theta: Floats, count: int) -> None:
        for size in progress(self._batches(count), "Sweeps"):
            self.core.run(theta, size, "nothing")

    def series(
        self, theta: Floats, count: int, record: Literal["score", "bridge"], share: float = 1.0
    ) -> Floats:
        """A row per sweep: its "score", or ("bridge") the path-sampling integrand at ``share``."""
        sizes = progress(self._batches(count), "Sweeps")
        return np.concatenate([self.core.run(theta, size, record, share) for size in sizes])

    def mean(self, theta: Floats, count: int, record: Literal["bank", "coming"]) -> Floats:
        sizes = progress(self._batches(count), "Sweeps")
        return np.asarray(sum(self.core.run(theta, size, record) for size in sizes) / count)

    def _batches(self, count: int) -> list[int]:
        size = max(1, _BATCH_WORK // self.work)
        return [min(size, count - first) for first in range(0, count, size)]


def variance_of_mean(series: Floats) -> float:
    """The variance of the sum of the means of independent, autocorrelated ``series[run, draw]``."""
    length = series.shape[1]
    spectrum = np.fft.rfft(series - series.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2).sum(axis=0)[:length] / length
    # The initial monotone sequence estimator of Geyer (1992).
    pairs = np.minimum.accumulate(covariances[0 : length - 1 : 2] + covariances[1:length:2])
    lags = 4 * np.count_nonzero(pairs > 0) - 1
    total = max(2 * pairs[pairs > 0].sum() - covariances[0], covariances[0])
    # Centring takes the variance of the mean out of each lag that was summed.
    return float(total / max(length - lags, length / 4))


def path_sampling(
    core: _core.Coupled, sweeps: Sweeps, theta: Floats, each: int
) -> tuple[float, float]:
    """The log-likelihood and its standard error, by path sampling (Gelman and Meng 1998).

    The path starts from independent chains, whose likelihood is exact: those with the neighbours'
    banks held near their posterior mean. Along it, each cell's law is a mixture that moves to the
    true one.
    """
    anchors = sweeps.core.anchor(core.mean_banks(sweeps.mean(theta, each, "bank")))
    start = core.plug_in(theta, anchors)[0]
    if not np.isfinite(start):
        raise ModelError("The data have probability zero at these parameters.")
    # The integrand is steepest at the ends, so the nodes crowd there.
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    angles = np.pi / 2 * (nodes + 1)
    shares, weights = (1 - np.cos(angles)) / 2, weights * np.pi / 4 * np.sin(angles)
    # Running the path in both directions cancels most of the bias from slow mixing.
    order = [*range(_NODES - 1, -1, -1), *range(_NODES)]
    series = np.array(
        [
            sweeps.series(theta, _SETTLING + each, "bridge", shares[at])[_SETTLING:]
            * (weights[at] / 2)
            for at in progress(order, "Log-likelihood", len(order))
        ]
    )
    return start + float(series.mean(axis=1).sum()), variance_of_mean(series) ** 0.5

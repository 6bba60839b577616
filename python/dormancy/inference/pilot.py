"""The sampler's metric, or mass matrix, estimated from the draws of a pilot run."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from dormancy.arrays import Floats
from dormancy.inference.posterior import evenly

if TYPE_CHECKING:
    from dormancy._core.posterior import Density

#: The draws over which the Hessian is averaged, and the step of its finite differences, in
#: posterior standard deviations.
_PROBED, _PROBE = 16, 0.02
#: The iterations of conjugate gradients, and the least curvature that they may assume. A whitened
#: posterior has a curvature of 1.
_ITERATIONS, _LEAST_CURVATURE = 3, 0.2
#: Beyond this size of ``directions``, the option ``follow`` costs more time than it saves.
_MOST_FOLLOWING = 400_000


@dataclass(frozen=True)
class Metric:
    """A linear map from whitened coordinates to positions. Each of the first coordinates (the
    parameters) multiplies a row of ``directions``. The rest (random effects) are only scaled."""

    directions: Floats
    scales: Floats

    @classmethod
    def diagonal(cls, scales: Floats) -> Self:
        return cls(np.zeros((0, len(scales))), scales)

    @classmethod
    def of(
        cls, density: "Density", positions: Floats, head: int, follow: bool, threads: int
    ) -> Self:
        """A dense metric for the first ``head`` coordinates, and a diagonal one for the effects.
        With ``follow``, the effects also shift with those coordinates, by their conditional mean.

        A normal posterior's covariance is that of its draws, and also the inverse of that of its
        gradients. The geometric mean of the two needs far fewer draws than either (as in nutpie).
        """
        gradients = density.at(positions, threads)[:, 1:]
        directions = np.eye(head, positions.shape[1])

        def scales() -> Floats:
            rest = (positions - positions[:, :head] @ directions)[:, head:]
            return np.asarray(np.sqrt(_sds(rest) / _sds(gradients[:, head:])))

        if follow and head**2 < directions.size <= _MOST_FOLLOWING:
            directions[:, head:] = _following(density, positions, scales(), threads)
        of_draws, of_gradients = (
            _covariance(positions[:, :head]),
            _covariance(gradients @ directions.T),
        )
        root, inverse = _power(of_gradients, 0.5), _power(of_gradients, -0.5)
        factor = _power(inverse @ _power(root @ of_draws @ root, 0.5) @ inverse, 0.5)
        return cls(factor @ directions, np.r_[np.zeros(head), scales()])

    def coordinates(self, positions: Floats) -> Floats:
        """The positions in whitened coordinates."""
        head = len(self.directions)
        first = np.linalg.solve(self.directions[:, :head].T, positions[:, :head].T).T
        rest = (positions - first @ self.directions)[:, head:] / self.scales[head:]
        return np.hstack([first, rest])


def _following(density: "Density", positions: Floats, scales: Floats, threads: int) -> Floats:
    """The slope of the effects' conditional mean in each parameter, as [parameter, effect].

    A regression on so few draws would be all noise. This solves for it from the Hessian instead, by
    conjugate gradients.
    """
    head, sds = positions.shape[1] - len(scales), _sds(positions)
    probed = positions[evenly(len(positions), _PROBED)]
    gradients = density.at(probed, threads)[:, 1 + head :]

    def hessian_times(direction: Floats) -> Floats:
        length = _PROBE / max(np.abs(direction / sds).max(), 1e-12)
        moved = density.at(probed + length * direction, threads)[:, 1 + head :]
        return np.asarray(np.nan_to_num(gradients - moved).mean(axis=0) / length * scales)

    found = np.zeros((head, len(scales)))
    for row, axis in zip(found, np.eye(head, len(sds)), strict=True):
        direction = residual = -hessian_times(axis)
        for _ in range(_ITERATIONS):
            if (size := residual @ residual) < 1e-12:
                break
            product = hessian_times(np.r_[np.zeros(head), direction * scales])
            length = size / max(direction @ product, _LEAST_CURVATURE * direction @ direction)
            row += length * direction
            residual = residual - length * product
            direction = residual + residual @ residual / size * direction
    return found * scales


def _sds(values: Floats) -> Floats:
    return np.asarray(values.std(axis=0) + 1e-8)


def _covariance(rows: Floats) -> Floats:
    """The sample covariance, shrunk towards its diagonal where the rows are few."""
    rows, size = rows - rows.mean(axis=0), rows.shape[1]
    found, share = rows.T @ rows / len(rows), size**2 / (size**2 + len(rows) ** 2)
    return np.asarray((1 - share) * found + np.diag(share * np.diag(found) + 1e-8))


def _power(matrix: Floats, exponent: float) -> Floats:
    strengths, directions = np.linalg.eigh(matrix)
    return np.asarray((directions * np.maximum(strengths, 1e-12) ** exponent) @ directions.T)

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
_HESSIAN_DRAWS, _HESSIAN_STEP = 16, 0.02
#: The iterations of conjugate gradients, and the least curvature that they may assume. A whitened
#: posterior has a curvature of 1.
_ITERATIONS, _LEAST_CURVATURE = 3, 0.2
#: With more entries in ``directions``, ``follow`` (see ``Metric.of``) costs more than it saves.
_MAX_DIRECTION_ENTRIES = 400_000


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
        cls, density: "Density", positions: Floats, n_params: int, follow: bool, threads: int
    ) -> Self:
        """A dense metric for the parameters, and a diagonal one for the random effects after them.
        With ``follow``, a move in the parameters also shifts the effects' conditional mean.

        A normal posterior's covariance is that of its draws, and also the inverse of that of its
        gradients. The geometric mean of the two needs far fewer draws than either (as in nutpie).
        """
        gradients = density.at(positions, threads)[:, 1:]  # column 0 is the log density
        directions = np.eye(n_params, positions.shape[1])

        def scales() -> Floats:
            rest = (positions - positions[:, :n_params] @ directions)[:, n_params:]
            return np.asarray(np.sqrt(_sds(rest) / _sds(gradients[:, n_params:])))

        if follow and n_params**2 < directions.size <= _MAX_DIRECTION_ENTRIES:
            directions[:, n_params:] = _effect_slopes(density, positions, scales(), threads)
        of_draws = _covariance(positions[:, :n_params])
        of_gradients = _covariance(gradients @ directions.T)
        root, inverse = _power(of_gradients, 0.5), _power(of_gradients, -0.5)
        factor = _power(inverse @ _power(root @ of_draws @ root, 0.5) @ inverse, 0.5)
        return cls(factor @ directions, np.r_[np.zeros(n_params), scales()])

    def coordinates(self, positions: Floats) -> Floats:
        """The positions in whitened coordinates."""
        n_params = len(self.directions)
        first = np.linalg.solve(self.directions[:, :n_params].T, positions[:, :n_params].T).T
        rest = (positions - first @ self.directions)[:, n_params:] / self.scales[n_params:]
        return np.hstack([first, rest])


def _effect_slopes(density: "Density", positions: Floats, scales: Floats, threads: int) -> Floats:
    """The slope of the effects' conditional mean in each parameter, as [parameter, effect].

    A regression on so few draws would be all noise. This solves for it from the Hessian instead, by
    conjugate gradients.
    """
    n_params, sds = positions.shape[1] - len(scales), _sds(positions)
    sample = positions[evenly(len(positions), _HESSIAN_DRAWS)]
    gradients = density.at(sample, threads)[:, 1 + n_params :]

    def hessian_times(direction: Floats) -> Floats:
        length = _HESSIAN_STEP / max(np.abs(direction / sds).max(), 1e-12)
        moved = density.at(sample + length * direction, threads)[:, 1 + n_params :]
        return np.asarray(np.nan_to_num(gradients - moved).mean(axis=0) / length * scales)

    slopes = np.zeros((n_params, len(scales)))
    for row, axis in zip(slopes, np.eye(n_params, len(sds)), strict=True):
        direction = residual = -hessian_times(axis)
        for _ in range(_ITERATIONS):
            if (size := residual @ residual) < 1e-12:
                break
            product = hessian_times(np.r_[np.zeros(n_params), direction * scales])
            length = size / max(direction @ product, _LEAST_CURVATURE * direction @ direction)
            row += length * direction
            residual = residual - length * product
            direction = residual + residual @ residual / size * direction
    return slopes * scales


def _sds(values: Floats) -> Floats:
    return np.asarray(values.std(axis=0) + 1e-8)


def _covariance(rows: Floats) -> Floats:
    """The sample covariance, shrunk towards its diagonal where the rows are few."""
    rows, size = rows - rows.mean(axis=0), rows.shape[1]
    sample, shrinkage = rows.T @ rows / len(rows), size**2 / (size**2 + len(rows) ** 2)
    return np.asarray((1 - shrinkage) * sample + np.diag(shrinkage * np.diag(sample) + 1e-8))


def _power(matrix: Floats, exponent: float) -> Floats:
    eigenvalues, directions = np.linalg.eigh(matrix)
    return np.asarray((directions * np.maximum(eigenvalues, 1e-12) ** exponent) @ directions.T)

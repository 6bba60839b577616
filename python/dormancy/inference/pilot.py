"""From the draws of a pilot run to coordinates in which a posterior is nearly round."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from dormancy.arrays import Floats
from dormancy.inference.posterior import evenly

if TYPE_CHECKING:
    from dormancy._core.posterior import Density

#: The draws over which a curvature is averaged, and the length of the probe, in posterior spreads.
_PROBED, _PROBE = 24, 0.02
#: Steps of conjugate gradients, and the least curvature that one may take for a round posterior.
_SOLVES, _FLATTEST = 3, 0.2
#: Beyond this many numbers, directions of their own would cost more than they save.
_MOST_FOLLOWING = 400_000


@dataclass(frozen=True)
class Metric:
    """Each of the first coordinates moves a position along one of ``directions``, and each of the
    rest along its own axis, by its one of ``scales``."""

    directions: Floats
    scales: Floats

    @classmethod
    def diagonal(cls, scales: Floats) -> Self:
        return cls(np.zeros((0, len(scales))), scales)

    @classmethod
    def of(
        cls, density: "Density", positions: Floats, head: int, follow: bool, threads: int
    ) -> Self:
        """The first ``head`` numbers are uncorrelated. With ``follow`` they take the rest along.

        A normal posterior has the covariance of its draws, and the inverse of that of its slopes.
        The geometric mean of the two needs far fewer draws than either (as in Seyboldt's nutpie).
        """
        slopes = density.at(positions, threads)[:, 1:]
        ways = np.eye(head, positions.shape[1])

        def scales() -> Floats:
            rest = (positions - positions[:, :head] @ ways)[:, head:]
            return np.asarray(np.sqrt(_spread(rest) / _spread(slopes[:, head:])))

        if follow and head**2 < ways.size <= _MOST_FOLLOWING:
            ways[:, head:] = _following(density, positions, scales(), threads)
        spread, steepness = _covariance(positions[:, :head]), _covariance(slopes @ ways.T)
        root, inverse = _power(steepness, 0.5), _power(steepness, -0.5)
        mixing = _power(inverse @ _power(root @ spread @ root, 0.5) @ inverse, 0.5)
        return cls(mixing @ ways, np.r_[np.zeros(head), scales()])

    def coordinates(self, positions: Floats) -> Floats:
        head = len(self.directions)
        first = np.linalg.solve(self.directions[:, :head].T, positions[:, :head].T).T
        rest = (positions - first @ self.directions)[:, head:] / self.scales[head:]
        return np.hstack([first, rest])


def _following(density: "Density", positions: Floats, scales: Floats, threads: int) -> Floats:
    """How the mean of the other numbers moves with each of the first, as [first, other].

    A regression on so few draws would be all noise. This solves for it from the curvature.
    """
    head, spread = positions.shape[1] - len(scales), _spread(positions)
    probed = positions[evenly(len(positions), _PROBED)]
    slopes = density.at(probed, threads)[:, 1 + head :]

    def bent(way: Floats) -> Floats:
        length = _PROBE / max(np.abs(way / spread).max(), 1e-12)
        moved = density.at(probed + length * way, threads)[:, 1 + head :]
        return np.asarray(np.nan_to_num(slopes - moved).mean(axis=0) / length * scales)

    found = np.zeros((head, len(scales)))
    for row, axis in zip(found, np.eye(head, len(spread)), strict=True):
        way = left = -bent(axis)
        for _ in range(_SOLVES):
            if (size := left @ left) < 1e-12:
                break
            pushed = bent(np.r_[np.zeros(head), way * scales])
            length = size / max(way @ pushed, _FLATTEST * way @ way)
            row += length * way
            left = left - length * pushed
            way = left + left @ left / size * way
    return found * scales


def _spread(values: Floats) -> Floats:
    return np.asarray(values.std(axis=0) + 1e-8)


def _covariance(rows: Floats) -> Floats:
    """Drawn towards its diagonal where the rows are few."""
    rows, size = rows - rows.mean(axis=0), rows.shape[1]
    found, share = rows.T @ rows / len(rows), size**2 / (size**2 + len(rows) ** 2)
    return np.asarray((1 - share) * found + np.diag(share * np.diag(found) + 1e-8))


def _power(matrix: Floats, exponent: float) -> Floats:
    strengths, directions = np.linalg.eigh(matrix)
    return np.asarray((directions * np.maximum(strengths, 1e-12) ** exponent) @ directions.T)

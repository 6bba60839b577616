"""Where the patches are, and which pairs of them are close."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError, ModelError
from dormancy.limits import MAX_NEIGHBOUR_PAIRS
from dormancy.progress import progress

EARTH_RADIUS = 6_371_008.8  # metres, mean
_PAIRS_AT_ONCE = 1_000_000

#: Receiving patches, their neighbours, and the distances between them.
Pairs = tuple[Integers, Integers, Floats]


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Points in the plane, or longitudes and latitudes with distances in metres."""

    points: Floats
    lonlat: bool = False

    @classmethod
    def checked(cls, given: Any, patches: int, lonlat: bool = False) -> Self:
        points = _numbers("coordinates", given)
        if points.shape != (patches, 2):
            raise DataError(
                f"The coordinates have shape {points.shape}, but there are {patches} patches. "
                f"Give one row of x and y per patch: ({patches}, 2)."
            )
        wrong = ~np.isfinite(points) | (np.abs(points) > ((360, 90) if lonlat else 1e100))
        if wrong.any():
            row = int(np.argwhere(wrong)[0, 0])
            kind = "a longitude and a latitude" if lonlat else "two finite numbers"
            raise DataError(f"Coordinates, row {row + 1}: {points[row].tolist()} is not {kind}.")
        return cls(points, lonlat)

    def take(self, patches: Integers) -> Self:
        return type(self)(self.points[patches], self.lonlat)

    def count_within(self, radius: float) -> float:
        """About how many pairs ``within`` would give."""
        return _expected_pairs(self._tree(), radius)

    def within(self, radius: float) -> Pairs:
        """Ordered pairs of distinct patches strictly closer than ``radius``."""
        tree = self._tree()
        reach = min(radius, 1e150) * (1 + 1e-9)  # the tree has chords, which never exceed arcs
        expected = _expected_pairs(tree, reach)
        if expected > MAX_NEIGHBOUR_PAIRS:
            raise ModelError(
                f"A radius of {radius:g} makes about {expected:,.0f} pairs of neighbours, and the "
                f'limit is {MAX_NEIGHBOUR_PAIRS:,}. Use a smaller one, or neighbours="all".'
            )
        first, second = tree.query_pairs(reach, output_type="ndarray").astype(np.int32).T
        distance = self._arc(np.linalg.norm(tree.data[first] - tree.data[second], axis=1))
        close = distance < radius
        first, second = first[close], second[close]
        return np.r_[first, second], np.r_[second, first], np.tile(distance[close], 2)

    def nearest(self, k: int) -> Pairs:
        """Each patch's ``k`` nearest others; of equally distant ones, the earliest."""
        tree = self._tree()
        # Search once per distinct point (packed as a complex number), as many patches may share it.
        places = np.ascontiguousarray(self.points).view(np.complex128).ravel()
        _, first, place = np.unique(places, return_index=True, return_inverse=True)
        index, chord = (found[place] for found in _closest(tree, tree.data[first], k + 1))
        others = index != np.arange(tree.n)[:, None]
        others[others.all(axis=1), -1] = False  # a patch not among its own k + 1 drops the last
        return np.repeat(np.arange(tree.n), k), index[others], self._arc(chord[others])

    def _tree(self) -> Any:
        """A k-d tree. Degrees become points on a sphere, so its distances are chords."""
        from scipy.spatial import KDTree

        if not self.lonlat:
            return KDTree(self.points)
        lon, lat = np.radians(self.points).T
        unit = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        return KDTree(EARTH_RADIUS * unit)

    def _arc(self, chord: Floats) -> Floats:
        """The great-circle distance for a chord. In the plane, the two are the same."""
        if not self.lonlat:
            return chord
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1.0))


@dataclass(frozen=True, eq=False)
class Distances:
    """``matrix[i, j]`` is the distance from patch j to patch i; infinite if they are not linked."""

    matrix: Floats

    @classmethod
    def checked(cls, given: Any, patches: int) -> Self:
        matrix = _numbers("distances", given)
        if matrix.shape != (patches, patches):
            size = " by ".join(map(str, matrix.shape))
            raise DataError(
                f"The distance matrix is {size}, but there are {patches} patches. "
                "It needs one row and one column per patch."
            )
        wrong = ~(matrix >= 0)
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise DataError(
                f"Distances, row {row + 1}, column {column + 1}: {matrix[row, column]:g} is not "
                "a distance. Give zero or more, or inf where two patches are not connected."
            )
        return cls(matrix)

    def take(self, patches: Integers) -> Self:
        return type(self)(self.matrix[np.ix_(patches, patches)])

    def count_within(self, radius: float) -> float:
        """About how many pairs ``within`` would give."""
        return float(np.count_nonzero(self.matrix < radius))

    def within(self, radius: float) -> Pairs:
        """Ordered pairs of distinct patches strictly closer than ``radius``."""
        close = self.matrix < radius
        np.fill_diagonal(close, False)
        patch, neighbour = np.nonzero(close)
        return patch, neighbour, self.matrix[close]

    def nearest(self, k: int) -> Pairs:
        """Each patch's ``k`` nearest others; of equally distant ones, the earliest."""
        others = self.matrix.copy()
        np.fill_diagonal(others, np.inf)
        neighbour = np.argsort(others, axis=1, kind="stable")[:, :k].ravel()
        patch = np.repeat(np.arange(len(others)), k)
        distance = others[patch, neighbour]
        connected = np.isfinite(distance)
        return patch[connected], neighbour[connected], distance[connected]


Space = Coordinates | Distances


def _expected_pairs(tree: Any, reach: float) -> float:
    sample = tree.data[:: max(1, tree.n // 2000)]
    return float(tree.query_ball_point(sample, reach, return_length=True).mean() * tree.n)


def _closest(tree: Any, points: Floats, count: int) -> tuple[Integers, Floats]:
    """The ``count`` patches closest to each point, with their chords; ties go to the earliest."""
    closest, chords = np.empty((len(points), count), dtype=np.int32), np.empty((len(points), count))
    pending, k = np.arange(len(points)), count + 4
    while pending.size:
        k, tied = min(k, tree.n), []
        parts = np.array_split(pending, 1 + len(pending) * k // _PAIRS_AT_ONCE)
        for rows in progress(parts, "Finding neighbours", len(parts)):
            chord, index = tree.query(points[rows], k)
            order = np.lexsort((index, chord))[:, :count]
            closest[rows] = np.take_along_axis(index, order, axis=1)
            chords[rows] = np.take_along_axis(chord, order, axis=1)
            # A tie that reaches the last point returned may go on, so search again with a larger k.
            tied.append(rows[(chords[rows, -1] >= chord[:, -1]) & (k < tree.n)])
        pending, k = np.concatenate(tied), k * 2
    return closest, chords


def _numbers(what: str, given: Any) -> Floats:
    try:
        return np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(f"The {what} must be an array of numbers: {error}.") from None

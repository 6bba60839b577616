"""Rules for which patches are neighbours, and so send seeds or plants to each other."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dormancy.arrays import Floats, Integers
from dormancy.errors import ModelError, whole
from dormancy.limits import MAX_NEIGHBOUR_PAIRS
from dormancy.survey.data.space import Pairs, Space
from dormancy.survey.data.survey import Survey

MAX_RINGS = 8
MAX_PATCHES_FOR_UNCUT_KERNEL = 3000
#: More nearest neighbours than this are allowed only while they make few pairs.
MANY_NEAREST, FEW_PAIRS = 500, 20_000_000


@dataclass(frozen=True, eq=False)
class Graph:
    """Links as compressed sparse rows: patch i receives from ``sources[starts[i]:starts[i + 1]]``.

    ``values`` holds each link's weight, or its distance for a kernel; None means equal weights.
    """

    starts: NDArray[np.uint32]
    sources: NDArray[np.uint32]
    values: Floats | None = None

    @classmethod
    def from_pairs(cls, pairs: Pairs, patches: int, keep_values: bool = False) -> "Graph":
        from scipy.sparse import csr_array

        patch, source, values = pairs
        matrix = csr_array((values, (patch, source)), shape=(patches, patches))
        matrix.sort_indices()
        starts, sources = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
        return cls(starts, sources, matrix.data if keep_values else None)

    def take(self, patches: Integers) -> "Graph":
        """The links among these patches, which are in increasing order."""
        counts = self.starts[patches + 1].astype(np.int64) - self.starts[patches]
        rows = np.repeat(np.arange(len(patches)), counts)
        links = np.arange(len(rows)) + (self.starts[patches] - (counts.cumsum() - counts))[rows]
        links, rows = (a[np.isin(self.sources[links], patches)] for a in (links, rows))
        return Graph(
            np.searchsorted(rows, np.arange(len(patches) + 1)).astype(np.uint32),
            np.searchsorted(patches, self.sources[links]).astype(np.uint32),
            None if self.values is None else self.values[links],
        )


def clusters(graphs: Sequence[Graph | None], patches: int, count: int) -> Integers:
    """A sample of ``count`` patches, in clusters grown breadth first from random centres."""
    chosen: dict[int, None] = {}
    for centre in np.random.default_rng(0).choice(patches, count, replace=False).tolist():
        cluster, limit = [centre], min(count, len(chosen) + max(100, count // 8))
        for patch in cluster:
            if len(chosen) < limit and patch not in chosen:
                chosen[patch] = None
                for graph in filter(None, graphs):
                    cluster += graph.sources[graph.starts[patch] : graph.starts[patch + 1]].tolist()
    return np.sort(list(chosen))


@dataclass(frozen=True)
class Neighbours:
    """A rule that finds each patch's neighbours. This base class takes all other patches."""

    @property
    def rings(self) -> int:
        """The number of neighbourhoods, each with its own coefficients."""
        return 1

    def graphs(self, survey: Survey) -> list[Graph | None]:
        """One graph per ring; None stands for all other patches, which are never listed."""
        return [None]

    def setting(self) -> Any:
        """The rule as a model's settings hold it, and as ``as_neighbours`` reads it."""
        rule = type(self).__name__.lower()
        return "all" if type(self) is Neighbours else {"rule": rule, **vars(self)}

    def __str__(self) -> str:
        return "all other patches"

    def _space(self, survey: Survey) -> Space:
        if survey.space is None:
            raise ModelError(
                f"The neighbours are {self}, but the survey does not say where its patches are. "
                "Read it with coords= or distances= (--coords or --distances)."
            )
        return survey.space


@dataclass(frozen=True)
class Within(Neighbours):
    radius: float

    def graphs(self, survey: Survey) -> list[Graph | None]:
        return [Graph.from_pairs(self._space(survey).within(self.radius), len(survey.patches))]

    def __str__(self) -> str:
        return f"patches closer than {self.radius:g}"


@dataclass(frozen=True)
class Nearest(Neighbours):
    k: int

    def graphs(self, survey: Survey) -> list[Graph | None]:
        space, patches = self._space(survey), len(survey.patches)
        if self.k >= patches:
            raise ModelError(
                f"nearest({self.k}) needs more than {self.k} patches; the survey has {patches}."
            )
        limit = FEW_PAIRS if self.k > MANY_NEAREST else MAX_NEIGHBOUR_PAIRS
        if self.k * patches > limit:
            raise ModelError(
                f"nearest({self.k}) on {patches:,} patches makes {self.k * patches:,} pairs of "
                f"neighbours, and the limit for so many each is {limit:,}. Take fewer, or "
                'neighbours="all" (no --nearest), which lists no pairs.'
            )
        return [Graph.from_pairs(space.nearest(self.k), patches)]

    def __str__(self) -> str:
        return f"the {self.k} nearest patches"


@dataclass(frozen=True)
class Rings(Neighbours):
    radii: tuple[float, ...]

    @property
    def rings(self) -> int:
        return len(self.radii)

    def graphs(self, survey: Survey) -> list[Graph | None]:
        patch, source, distance = self._space(survey).within(self.radii[-1])
        ring = np.searchsorted(self.radii, distance, side="right")
        return [
            Graph.from_pairs((patch[kept], source[kept], distance[kept]), len(survey.patches))
            for kept in (ring == r for r in range(self.rings))
        ]

    def __str__(self) -> str:
        return "rings at " + ", ".join(f"{a:g} to {b:g}" for a, b in pairwise((0, *self.radii)))


@dataclass(frozen=True)
class Kernel(Neighbours):
    radius: float | None = None

    def graphs(self, survey: Survey) -> list[Graph | None]:
        space, patches = self._space(survey), len(survey.patches)
        if self.radius is None and patches > MAX_PATCHES_FOR_UNCUT_KERNEL:
            raise ModelError(
                f"A kernel over {patches:,} patches would link every pair of them. Give "
                "kernel(radius=...) a distance beyond which dispersal is negligible."
            )
        return [Graph.from_pairs(space.within(self.radius or math.inf), patches, keep_values=True)]

    def __str__(self) -> str:
        reach = "" if self.radius is None else f" closer than {self.radius:g}"
        return f"patches{reach}, weighted by exp(-distance / scale)"


@dataclass(frozen=True, eq=False)
class Weights(Neighbours):
    patches: int
    graph: Graph

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def graphs(self, survey: Survey) -> list[Graph | None]:
        if self.patches != len(survey.patches):
            raise ModelError(
                f"The weight matrix is {self.patches} by {self.patches}, but the survey has "
                f"{len(survey.patches)} patches. It needs one row and one column per patch."
            )
        return [self.graph]

    def setting(self) -> Any:
        parts = {k: v if v is None else v.tolist() for k, v in vars(self.graph).items()}
        return {"rule": "weights", "patches": self.patches, **parts}

    def __str__(self) -> str:
        return "given by a weight matrix"


def within(radius: float) -> Neighbours:
    """Return the rule that takes patches strictly closer than ``radius``.

    Args:
        radius: In the unit of the coordinates, or in metres for longitude and latitude.

    >>> import dormancy as dm
    >>> print(dm.within(70))
    patches closer than 70
    """
    return Within(_length(radius))


def nearest(k: int) -> Neighbours:
    """Return the rule that takes the ``k`` nearest patches; ties go to the earliest.

    Args:
        k: The number of neighbours of each patch.

    >>> import dormancy as dm
    >>> print(dm.nearest(4))
    the 4 nearest patches
    """
    return Nearest(whole("The number of nearest neighbours", k, 1))


def rings(*radii: float | Sequence[float]) -> Neighbours:
    """Return the rule with one neighbourhood, and one coefficient, per distance ring.

    Args:
        radii: The outer radius of each ring, in increasing order. There may be up to 8.

    >>> import dormancy as dm
    >>> print(dm.rings(50, 120))
    rings at 0 to 50, 50 to 120
    """
    lengths = tuple(_length(r) for part in radii for r in np.ravel(part).tolist())
    if not 1 <= len(lengths) <= MAX_RINGS or any(a >= b for a, b in pairwise(lengths)):
        raise ModelError(f"rings() needs 1 to {MAX_RINGS} increasing radii; got {lengths}.")
    return Rings(lengths)


def kernel(*, radius: float | None = None) -> Neighbours:
    """Return the rule that weights patches by ``exp(-distance / scale)``.

    The scale is estimated, as the parameter ``log_scale``.

    Args:
        radius: The distance at which the kernel is cut off. It is needed beyond 3,000 patches.

    >>> import dormancy as dm
    >>> print(dm.kernel(radius=300))
    patches closer than 300, weighted by exp(-distance / scale)
    """
    return Kernel(None if radius is None else _length(radius))


def as_neighbours(given: Any) -> Neighbours:
    """The rule meant by a model's ``neighbours=``, or by its saved form."""
    if isinstance(given, Neighbours):
        return given
    if isinstance(given, str) and given == "all":
        return Neighbours()
    if isinstance(given, dict):
        return _from_dict(**given)
    return _weights(given)


def _from_dict(rule: str, **saved: Any) -> Neighbours:
    if rule == "weights":
        from scipy.sparse import csr_array

        values = saved["values"] or np.ones(len(saved["sources"]))
        shape = saved["patches"], saved["patches"]
        matrix = csr_array((values, saved["sources"], saved["starts"]), shape)
        matrix.check_format()
        return _weights(matrix)
    if rule == "rings":
        return rings(saved["radii"])
    rules: dict[str, Callable[..., Neighbours]]
    rules = {"neighbours": Neighbours, "within": within, "nearest": nearest, "kernel": kernel}
    return rules[rule](**saved)


def _weights(given: Any) -> Weights:
    from scipy.sparse import coo_array, issparse

    try:
        if np.ndim(given) != 2:
            raise ValueError
        source: Any = given if issparse(given) else np.asarray(given, float)
        matrix = coo_array(source, dtype=float, copy=True)
    except (TypeError, ValueError):
        raise ModelError(
            'neighbours must be "all", within(...), nearest(...), rings(...), kernel() or a '
            f"square matrix of weights; got {given!r:.60}."
        ) from None
    rows, columns = matrix.shape
    if rows != columns:
        raise ModelError(f"The weight matrix is {rows} by {columns}; it must be square.")
    matrix.sum_duplicates()
    wrong = np.flatnonzero(~(np.isfinite(matrix.data) & (matrix.data >= 0)))
    if wrong.size:
        at = wrong[0]
        raise ModelError(
            f"Weight matrix, row {matrix.row[at] + 1}, column {matrix.col[at] + 1}: "
            f"{matrix.data[at]:g} is not a weight. Weights are finite, and zero or more."
        )
    kept = (matrix.data > 0) & (matrix.row != matrix.col)  # a patch is not its own neighbour
    pairs = (matrix.row[kept], matrix.col[kept], matrix.data[kept])
    return Weights(rows, Graph.from_pairs(pairs, rows, np.unique(pairs[2]).size > 1))


def _length(given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float | np.number):
        raise ModelError(f"A radius must be a number; got {given!r}.")
    if not 0 < given < math.inf:
        raise ModelError(f"A radius must be above zero and finite; got {given}.")
    return float(given)

"""The lagged correlation between patches against their distance (Le Coz 2019, 7.3)."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from dormancy.arrays import Classes, Floats, Integers
from dormancy.errors import DataError, ModelError, whole
from dormancy.progress import progress
from dormancy.survey.data.space import Space
from dormancy.survey.data.survey import Survey

_CELLS_AT_ONCE = 1_000_000
_DEFAULT_NEIGHBOURS = 40
_MANY_PAIRS = 10_000_000


def lagged_correlation(
    survey: Survey, *, bins: int | Sequence[float] = 10, lag: int = 1
) -> pl.DataFrame:
    """Return, by distance, the correlation of a patch's class with another's ``lag`` years later.

    A row holds ``lower``, ``upper``, the number of ``pairs`` and their mean ``correlation``. Where
    that levels off is a natural radius. Pairs in which a patch never changes are left out.

    Args:
        survey: A survey with coordinates or distances.
        bins: The upper edges of the distance bins, or a number of equal bins out to about 40
            neighbours.
        lag: The number of years between the two patches.

    >>> import dormancy as dm
    >>> dm.lagged_correlation(dm.example().survey, bins=[70, 140]).columns
    ['lower', 'upper', 'pairs', 'correlation']
    """
    if survey.space is None or len(survey.patches) < 2:
        raise DataError("This needs two patches or more, with coords= or distances=.")
    lag = whole("lag", lag, 0, max(0, len(survey.times) - 3))
    if isinstance(bins, int | float):
        count = whole("bins", bins, 1, 1000)
        edges = np.linspace(0, _default_radius(survey.space, len(survey.patches)), count + 1)
    else:
        edges = np.array([0, *bins], dtype=np.float64)
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ModelError(
            f"bins must be distances that increase from above zero; got {edges[1:].tolist()}."
        )
    receiver, source, distance = survey.space.within(float(edges[-1]))
    values = np.empty(len(distance))
    size = max(1, _CELLS_AT_ONCE // len(survey.times))
    for first in progress(range(0, len(values), size), "Batches of pairs"):
        part = slice(first, first + size)
        values[part] = _pearson(survey.classes, source[part], receiver[part], lag)
    known = ~np.isnan(values)
    bin_of_pair = np.searchsorted(edges, distance[known], side="right") - 1
    pairs = np.bincount(bin_of_pair, minlength=len(edges) - 1)
    means = np.bincount(bin_of_pair, values[known], len(pairs)) / np.where(pairs > 0, pairs, np.nan)
    columns = {"lower": edges[:-1], "upper": edges[1:], "pairs": pairs, "correlation": means}
    return pl.DataFrame(columns, nan_to_null=True)


def _default_radius(space: Space, patches: int) -> float:
    """A distance that covers each patch's nearest neighbours. If a remote patch makes that give
    too many pairs, the 90th percentile of the neighbours' distances is used."""
    distances = space.nearest(min(_DEFAULT_NEIGHBOURS, patches - 1))[2]
    radius = float(distances.max(initial=0)) * 1.001  # so the farthest lies strictly within it
    if space.count_within(radius) > max(_MANY_PAIRS, 4 * len(distances)):
        radius = float(np.quantile(distances, 0.9)) * 1.001
    if not radius:
        raise ModelError("Each patch lies where its neighbours do. Check the positions.")
    return radius


def _pearson(classes: Classes, source: Integers, receiver: Integers, lag: int) -> Floats:
    earlier, later = classes[source, : classes.shape[1] - lag], classes[receiver, lag:]
    both = (earlier >= 0) & (later >= 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        a, b = (
            (x - (x * both).sum(1, keepdims=True) / both.sum(1, keepdims=True)) * both
            for x in (earlier, later)
        )
        return np.asarray((a * b).sum(1) / np.sqrt((a * a).sum(1) * (b * b).sum(1)))

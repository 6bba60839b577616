"""Groups of patches that may share their ground, and their good and bad years."""

from dataclasses import dataclass, replace

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import ModelError, listing, suggestion
from dormancy.inference.coding import spelt_as
from dormancy.survey.data.space import Coordinates, Space
from dormancy.survey.data.survey import Survey
from dormancy.tables.covariates import Covariate
from dormancy.tables.labels import JOINER
from dormancy.tables.names import words

#: Clusters are plain to see where the gaps between them are this many times those within.
_GAP = 1.5
#: The most patches among which such gaps are looked for, since that takes every distance.
_MOST_PATCHES = 4000
_SMALLEST_BLOCK = 9
_OTHERS = "group= (--group) names others, and the verdicts can change with them."
#: The name of a column that holds groups has one of the first words, and no others but the second.
_USUAL = {
    "field",
    "plot",
    "block",
    "site",
    "transect",
    "group",
    "parcel",
    "parcelle",
    "bloc",
    "champ",
}
_NUMBERING = {"id", "no", "nr", "num", "number", "name", "code", "label", "nom"}


@dataclass(frozen=True)
class Groups:
    """The survey, the covariate of it that holds the groups if it has any, and their source."""

    survey: Survey
    column: str | None
    source: str


def find(survey: Survey, column: str | None) -> Groups:
    """From ``column``, else from the patches' labels, a column's name, or the positions."""
    if column is not None:
        known = spelt_as([column], survey.covariates)
        if column not in known:
            raise ModelError(
                f'group names "{column}", which the data lack. '
                f"{suggestion(column, survey.covariates)}"
            )
        count = len(np.unique(known[column].labels.values[~known[column].missing]))
        if not 2 <= count < len(survey.patches):
            raise ModelError(
                f'"{column}" makes {count:,} groups of {len(survey.patches):,} patches. A group is '
                "a field or a block of several patches, and there must be two or more."
            )
        return Groups(survey, column, f'The {count:,} groups are those of the column "{column}".')
    starts = [label.rpartition(JOINER)[0] for label in survey.patches]
    if all(starts) and _useful(len(set(starts)), len(starts)):
        source = f'come from the patch labels, as "{starts[0]}" does from "{survey.patches[0]}"'
        return _added(survey, starts, source)
    if named := _named(survey):
        name = max(named, key=named.__getitem__)
        others = f", and not of {listing(other for other in named if other != name)}"
        source = f'The {named[name]:,} groups are those of the column "{name}"'
        return Groups(survey, name, f"{source}{others * (len(named) > 1)}; {_OTHERS}")
    if survey.space is not None and len(survey.patches) >= 6:
        numbers, how = _clusters(survey.space, len(survey.patches))
        if _useful(len(set(numbers.tolist())), len(numbers)):
            return _added(survey, [f"{number}" for number in numbers.tolist()], how)
    return Groups(
        survey,
        None,
        "The patches have no groups, so a good year on part of the site is not allowed for. If "
        "they lie in fields or blocks, name that column with group= (--group).",
    )


def _useful(groups: int, patches: int) -> bool:
    return 2 <= groups <= patches / 2


def _named(survey: Survey) -> dict[str, int]:
    """The columns such as "field" that are constant within patches, and their group counts."""
    found = {}
    for name, covariate in survey.covariates.items():
        own, values = set(words(name)) - _NUMBERING, covariate.labels.values
        if len(own) == 1 and own <= _USUAL:
            seen = np.where(survey.classes >= 0, values, np.nan)
            low, high = (end.reduce(seen, axis=1) for end in (np.fmin, np.fmax))
            known = not (covariate.missing & (survey.classes >= 0)).any()
            count = len(np.unique(low[~np.isnan(low)]))
            if known and np.array_equal(low, high, equal_nan=True) and _useful(count, len(low)):
                found[name] = count
    return found


def _added(survey: Survey, labels: list[str], source: str) -> Groups:
    name = "group"
    while name in map(str.casefold, survey.covariates):
        name += "_found"
    covariate = Covariate.from_values(name, np.array(labels)[:, None], survey.classes.shape)
    return Groups(
        replace(survey, covariates={**survey.covariates, name: covariate}),
        name,
        f"The {len(set(labels)):,} groups {source}; {_OTHERS}",
    )


def _clusters(space: Space, patches: int) -> tuple[Integers, str]:
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import pdist, squareform

    size = max(_SMALLEST_BLOCK, int(np.sqrt(patches) / 2))
    blocks = "are blocks of nearby patches, since their positions show no small, separate clusters"
    if isinstance(space, Coordinates):
        points = space.points * [np.cos(np.radians(space.points[:, 1].mean())) ** space.lonlat, 1]
        if patches > _MOST_PATCHES:
            return _halved(points, size), "are blocks of nearby patches"
        apart = pdist(points)
    else:
        either = np.minimum(space.matrix, space.matrix.T)
        apart = squareform(either, checks=False)
        apart = np.minimum(apart, 10 * apart[np.isfinite(apart)].max(initial=1))
    tree = linkage(apart, "single")
    heights = tree[:, 2]
    # Cutting above merge i leaves patches - 1 - i clusters. The finest clear cut is taken.
    for at in np.flatnonzero(heights[1:] > _GAP * np.where(heights[:-1] > 0, heights[:-1], np.inf)):
        numbers = fcluster(tree, heights[at], "distance")
        sizes = np.bincount(numbers)[1:]
        if np.median(sizes) >= 3 and sizes.max() <= min(4 * np.median(sizes), 3 * size):
            return numbers, "are clusters of the patches' positions"
    if isinstance(space, Coordinates):
        return _halved(points, size), blocks
    return fcluster(linkage(apart, "ward"), max(2, patches // size), "maxclust"), blocks


def _halved(points: Floats, size: int) -> Integers:
    """Blocks of about ``size``, made by halving along the longer side again and again."""
    numbers, waiting, count = np.zeros(len(points), np.int64), [np.arange(len(points))], 0
    while waiting:
        block = waiting.pop()
        if len(block) < 1.5 * size and len(block) < len(points):
            count += 1
            numbers[block] = count
        else:
            along = points[block, np.ptp(points[block], axis=0).argmax()]
            waiting += np.array_split(block[np.argsort(along, kind="stable")], 2)
    return numbers

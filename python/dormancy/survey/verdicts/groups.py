"""Groups of patches that may share their ground, and their good and bad years."""

from dataclasses import dataclass, replace

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import ModelError, suggestion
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
#: Words in the name of a column that probably holds the groups.
_USUAL = {"field", "plot", "block", "site", "transect", "group", "parcel", "parcelle", "bloc"}
#: How a note begins that must be read beside the verdicts.
CAUTION = "The verdicts can change with the groups."


@dataclass(frozen=True)
class Groups:
    """The survey, the covariate of it that holds the groups if it has any, and their source."""

    survey: Survey
    column: str | None
    source: str
    caution: str | None = None


def find(survey: Survey, column: str | None) -> Groups:
    """From ``column``, else from the patches' labels, else from their positions."""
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
    if survey.space is not None and len(survey.patches) >= 6:
        numbers, how = _clusters(survey.space, len(survey.patches))
        if _useful(len(set(numbers.tolist())), len(numbers)):
            found = _added(survey, [f"{number}" for number in numbers.tolist()], how)
            return replace(found, caution=_passed_over(survey, numbers))
    return Groups(
        survey,
        None,
        "The patches have no groups, so a good year on part of the site is not allowed for. If "
        "they lie in fields or blocks, name that column with group= (--group).",
    )


def cautions(notes: list[str]) -> list[str]:
    return [note for note in notes if note.startswith(CAUTION)]


def without_cautions(notes: list[str]) -> list[str]:
    return [note for note in notes if not note.startswith(CAUTION)]


def _useful(groups: int, patches: int) -> bool:
    return 2 <= groups <= patches / 2


def _passed_over(survey: Survey, numbers: Integers) -> str | None:
    """A caution, if a column seems to hold other groups than these."""
    for name, covariate in survey.covariates.items():
        if covariate.values.shape == (len(numbers), 1) and _USUAL.intersection(words(name)):
            own = np.unique(covariate.labels.values.ravel(), return_inverse=True)[1]
            count, pairs = own.max() + 1, len(np.unique(np.c_[own, numbers], axis=0))
            if _useful(count, len(own)) and pairs > min(count, len(np.unique(numbers))):
                return (
                    f'{CAUTION} Those found here differ from the column "{name}". If its patches '
                    f'share their ground or their management, give group="{name}" (--group).'
                )
    return None


def _added(survey: Survey, labels: list[str], source: str) -> Groups:
    name = "group"
    while name in map(str.casefold, survey.covariates):
        name += "_found"
    covariate = Covariate.from_values(name, np.array(labels)[:, None], survey.classes.shape)
    return Groups(
        replace(survey, covariates={**survey.covariates, name: covariate}),
        name,
        f"The {len(set(labels)):,} groups {source}; group= (--group) names others.",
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

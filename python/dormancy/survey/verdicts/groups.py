"""Finding groups of patches, such as fields or blocks, that should share random effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import ModelError, listing, suggestion
from dormancy.inference.coding import with_aliases
from dormancy.survey.data.space import Coordinates, Space
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.effects import per_patch
from dormancy.tables.covariates import Covariate
from dormancy.tables.labels import JOINER
from dormancy.tables.names import words

#: Single-linkage clustering is cut where a merge is this many times as high as the one before.
_GAP = 1.5
#: The most patches among which such gaps are looked for, since that takes every distance.
_MOST_PATCHES = 4000
_SMALLEST_BLOCK = 9
#: A numeric covariate with at most this many values is taken for a treatment, as a factor is.
_FEW_VALUES = 5
_GROUP_HINT = "group= (--group) names others, and the verdicts can change with them."
#: A column holds groups if its name is one of ``_GROUP_WORDS``, with any of ``_ID_WORDS``.
_GROUP_WORDS = {"field", "plot", "block", "site", "transect", "group", "parcel"}
_GROUP_WORDS |= {"parcelle", "bloc", "champ"}  # French
_ID_WORDS = {"id", "no", "nr", "num", "number", "name", "code", "label", "nom"}


@dataclass(frozen=True)
class Groups:
    """The survey, its covariate that labels the groups (if any), and a note on how they arose."""

    survey: Survey
    column: str | None
    source: str


def find(survey: Survey, column: str | None) -> Groups:
    """The groups in ``column``, else from patch labels, a column like "field", or positions."""
    if column is not None:
        known = with_aliases([column], survey.covariates)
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
    prefixes = [label.rpartition(JOINER)[0] for label in survey.patches]
    if all(prefixes) and _is_useful(len(set(prefixes)), len(prefixes)):
        source = f'come from the patch labels, as "{prefixes[0]}" does from "{survey.patches[0]}"'
        return _from_labels(survey, prefixes, source)
    if named := _group_columns(survey):
        name = max(named, key=named.__getitem__)
        others = f", and not of {listing(other for other in named if other != name)}"
        source = f'The {named[name]:,} groups are those of the column "{name}"'
        return Groups(survey, name, f"{source}{others if len(named) > 1 else ''}; {_GROUP_HINT}")
    if survey.space is not None and len(survey.patches) >= 6:
        numbers, how = _clusters(survey.space, len(survey.patches))
        if _is_useful(len(set(numbers.tolist())), len(numbers)):
            return _from_labels(survey, [f"{number}" for number in numbers.tolist()], how)
    cause = "The patches have no groups, so a good year on part of the site is not allowed for."
    remedy = "If they lie in fields or blocks, name that column with group= (--group)."
    return Groups(survey, None, f"{cause} {remedy}")


def level_of(survey: Survey, name: str, groups: Sequence[str]) -> Groups:
    """The largest groups of patches that share a covariate's value in every year.

    The covariate is replicated only across those groups, so they need a random effect. The column
    is "patch" if each patch has a constant value of its own, and None if no grouping is needed.
    Columns in ``groups`` are preferred to others that partition the patches in the same way.
    """
    covariate, patches = with_aliases([name], survey.covariates).get(name), len(survey.patches)
    if covariate is None:  # the year, or a misspelling that the formula's check will report
        return Groups(survey, None, "")
    values = np.broadcast_to(covariate.values, (patches, covariate.values.shape[1]))
    values = np.where(np.isfinite(values), values, np.nan)
    if _shared_within(values, np.zeros(patches)):
        return Groups(survey, None, "")
    lasting, distinct = is_lasting(survey, name), len(np.unique(values[~np.isnan(values)]))
    few = covariate.levels is not None or distinct <= _FEW_VALUES
    counts = {
        column: count
        for column in [*groups, *_group_columns(survey), *survey.covariates]
        if column.casefold() != name.casefold()
        and (labels := _patch_labels(survey, column)) is not None
        and _is_useful(count := len(np.unique(labels)), patches)
        and _shared_within(values, labels)
        # A treatment needs more groups than levels, or it is confounded with the group effects.
        and not (few and lasting and count <= distinct)
    }
    column = min(counts, key=counts.__getitem__, default=None)
    # Patches with identical values are taken to share one measurement, and so to form a group,
    # unless the covariate has so few values that they could agree by chance.
    alike = np.unique(np.nan_to_num(values, nan=np.inf), axis=0, return_inverse=True)[1].ravel()
    count = int(alike.max()) + 1
    larger = count < min(counts.values(), default=patches) and _is_useful(count, patches)
    if larger and not (few and (lasting or counts)):
        survey, column = _with_column(survey, f"{name}_group", [str(n + 1) for n in alike])
    if column is None:
        return Groups(survey, "patch" if lasting else None, "")
    level = f'"{column}"' if column in counts else f"{count:,} sets of patches"
    level += "" if lasting else " and year"
    return Groups(survey, column, f'"{name}" varies by {level}, so that has a random effect.')


def is_lasting(survey: Survey, name: str) -> bool:
    """Whether a covariate never changes within a patch."""
    covariate = with_aliases([name], survey.covariates).get(name)
    return covariate is not None and per_patch(covariate.values) is not None


def _shared_within(values: Floats, labels: Floats) -> bool:
    """Whether all the rows with one label are equal, wherever their values are known."""
    order = np.argsort(labels, kind="stable")
    starts = np.unique(labels[order], return_index=True)[1]
    low, high = (end.reduceat(values[order], starts) for end in (np.fmin, np.fmax))
    return np.array_equal(low, high, equal_nan=True)


def _is_useful(groups: int, patches: int) -> bool:
    return 2 <= groups <= patches / 2


def _patch_labels(survey: Survey, name: str) -> Floats | None:
    """Each patch's value in a column, or None if it is missing at a visit or changes."""
    covariate, visited = with_aliases([name], survey.covariates)[name], survey.classes >= 0
    if (covariate.missing & visited).any():
        return None
    return per_patch(np.where(visited, covariate.labels.values, np.nan))


def _group_columns(survey: Survey) -> dict[str, int]:
    """The columns such as "field" that are constant within patches, and their group counts."""
    counts = {}
    for name in survey.covariates:
        stem = set(words(name)) - _ID_WORDS
        is_group_name = len(stem) == 1 and stem <= _GROUP_WORDS
        if is_group_name and (labels := _patch_labels(survey, name)) is not None:
            count = len(np.unique(labels[~np.isnan(labels)]))
            if _is_useful(count, len(labels)):
                counts[name] = count
    return counts


def _from_labels(survey: Survey, labels: list[str], source: str) -> Groups:
    survey, name = _with_column(survey, "group", labels)
    return Groups(survey, name, f"The {len(set(labels)):,} groups {source}; {_GROUP_HINT}")


def _with_column(survey: Survey, name: str, labels: list[str]) -> tuple[Survey, str]:
    """The survey with a label for each patch, under a name that it does not have yet."""
    while name.casefold() in map(str.casefold, survey.covariates):
        name += "_found"
    covariate = Covariate.from_values(name, np.array(labels)[:, None], survey.classes.shape)
    return replace(survey, covariates={**survey.covariates, name: covariate}), name


def _clusters(space: Space, patches: int) -> tuple[Integers, str]:
    """Each patch's cluster by position, and the end of a sentence on how they were made."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import pdist, squareform

    size = max(_SMALLEST_BLOCK, int(np.sqrt(patches) / 2))
    blocks = "are blocks of nearby patches, since their positions show no small, separate clusters"
    if isinstance(space, Coordinates):
        longitude_scale = np.cos(np.radians(space.points[:, 1].mean())) if space.lonlat else 1.0
        points = space.points * [longitude_scale, 1]
        if patches > _MOST_PATCHES:
            return _halved(points, size), "are blocks of nearby patches"
        distances = pdist(points)
    else:
        either = np.minimum(space.matrix, space.matrix.T)
        distances = squareform(either, checks=False)
        distances = np.minimum(distances, 10 * distances[np.isfinite(distances)].max(initial=1))
    tree = linkage(distances, "single")
    heights = tree[:, 2]
    # Cutting above merge i leaves patches - 1 - i clusters. The finest clear cut is taken.
    for at in np.flatnonzero(heights[1:] > _GAP * np.where(heights[:-1] > 0, heights[:-1], np.inf)):
        numbers = fcluster(tree, heights[at], "distance")
        sizes = np.bincount(numbers)[1:]
        if np.median(sizes) >= 3 and sizes.max() <= min(4 * np.median(sizes), 3 * size):
            return numbers, "are clusters of the patches' positions"
    if isinstance(space, Coordinates):
        return _halved(points, size), blocks
    return fcluster(linkage(distances, "ward"), max(2, patches // size), "maxclust"), blocks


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

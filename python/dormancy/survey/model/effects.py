"""The levels of each random term in a survey, and mapping their effects to another survey."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtri

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError, ModelError, suggestion
from dormancy.inference.coding import distinct_rows, with_aliases
from dormancy.inference.parameters import spread
from dormancy.inference.random_terms import RandomTerm
from dormancy.inference.relabelling import label_text
from dormancy.survey.data.survey import Survey
from dormancy.tables.covariates import Covariate

#: The names by which a random term can refer to the year.
TIME = ("time", "year")
#: The range of probabilities whose normal quantiles are sampled.
_UNIT_RANGE = np.array([[1e-12, 1 - 1e-12]])


def grouping_columns(survey: Survey) -> dict[str, Covariate]:
    """What records can be grouped by: the covariates, the year and the patch."""
    years = Covariate(np.array([survey.times], dtype=np.float64))
    indices = np.arange(len(survey.patches), dtype=np.float64)[:, None]
    patches = Covariate(indices, tuple(survey.patches))
    return {**dict.fromkeys(TIME, years), **survey.covariates, "patch": patches}


def per_patch(values: Floats) -> Floats | None:
    """Each patch's one value in ``values[patch, time]``, ignoring NaN; None if a patch has two."""
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    return low if np.array_equal(low, high, equal_nan=True) else None


@dataclass(frozen=True, eq=False)
class Grouping:
    """The levels into which a random term, such as ``(1|field:time)``, divides a survey's cells."""

    term: RandomTerm
    #: The level of each cell, in a shape that broadcasts to [patch, time].
    codes: Integers
    #: Each column's value at each level.
    levels: Mapping[str, Covariate]

    @classmethod
    def of(cls, term: RandomTerm, survey: Survey, first_year_only: bool) -> Self:
        known, columns = with_aliases(term.columns, grouping_columns(survey)), {}
        for name in term.columns:
            if name not in known:
                raise ModelError(
                    f'The random term (1|{term.group}) needs "{name}", which the data lack. '
                    f"{suggestion(name, known)}"
                )
            if (unknown := known[name].missing & (survey.classes >= 0)).any():
                patch, time = np.argwhere(unknown)[0]
                raise DataError(
                    f'"{name}" is missing for patch "{survey.patches[patch]}", year '
                    f"{survey.times[time]} ({unknown.sum():,} records in all), so its level in "
                    f"(1|{term.group}) is unknown. Fill it in."
                )
            columns[name] = known[name].labels.map(lambda v: v[:, : 1 if first_year_only else None])
        levels, codes = distinct_rows(columns)
        return cls(term, codes, levels)

    @classmethod
    def stub(cls, term: RandomTerm) -> Self:
        """A placeholder with one level, for a term whose law is not evaluated."""
        return cls(term, np.zeros((1, 1), dtype=np.int64), {})

    @cached_property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def labels(self) -> list[tuple[str, ...]]:
        columns = [map(_label, column.to_numpy().tolist()) for column in self.levels.values()]
        return list(zip(*columns, strict=True)) or [()]

    def has_levels_of(self, other: "Grouping") -> bool:
        """Whether the two give the same partition of the cells."""
        pairs = self.codes.astype(np.int64) * other.count + other.codes
        return self.count == other.count and len(np.unique(pairs)) == self.count

    def sums(self, values: Floats) -> Floats:
        """The sum of ``values[patch, time]`` in each level."""
        codes = np.broadcast_to(self.codes, values.shape)
        return np.bincount(codes.ravel(), values.ravel(), self.count).astype(np.float64)


def _label(value: object) -> str:
    return "unknown" if value is None or value != value else label_text(value)  # None or NaN


class EffectMap:
    """Maps a vector of parameters and random effects to the levels of another survey.

    A level that is ``known`` keeps its effect. Any other ``wanted`` level gets a new, random one.
    """

    def __init__(
        self, names: Sequence[str], known: Sequence[Grouping], wanted: Sequence[Grouping]
    ) -> None:
        self.size, first = len(names), len(names)
        #: The index in the old vector of each entry of the new one. A new level points at its
        #: term's standard deviation, which is then multiplied by a standard normal value.
        sources, new = list(range(self.size)), [False] * self.size
        for at, grouping in enumerate(wanted):
            labels = known[at].labels if known else []
            indices = {label: index for index, label in enumerate(labels, first)}
            sd_index, first = names.index(grouping.term.name), first + len(labels)
            if indices:
                sources += [indices.get(label, sd_index) for label in grouping.labels]
            else:  # every level is new, so there is no need to build the labels
                sources += [sd_index] * grouping.count
            new += [source == sd_index for source in sources[len(new) :]]
        self.sources, self.new = np.array(sources), np.array(new)

    def __call__(self, thetas: Floats, normals: Floats | float) -> Floats:
        """Each row of ``thetas``, with the new levels at these standard normal values."""
        carried = thetas[..., self.sources]
        carried[..., self.new] *= normals
        return carried

    def drawn(self, thetas: Floats, rng: np.random.Generator) -> Floats:
        """Each row of ``thetas``, with a Latin hypercube sample of the new effects."""
        ranges = np.repeat(_UNIT_RANGE, self.new.sum(), axis=0)
        return self(thetas, ndtri(spread(ranges, len(thetas), rng)))


def stratified(groupings: Sequence[Grouping], count: int, seed: int) -> Floats:
    """Standard normal values as [draw, level], stratified over the levels of each term."""
    rng, ranges = np.random.default_rng(seed), np.repeat(_UNIT_RANGE, count, axis=0)
    return np.asarray(ndtri(np.hstack([spread(ranges, g.count, rng).T for g in groupings])))

"""A patch-by-year survey of abundance classes."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from dormancy.arrays import Classes, Floats, Integers
from dormancy.errors import DataError, as_int, listing, whole
from dormancy.forks import refuse_if_forked
from dormancy.limits import MAX_CLASSES, check_size
from dormancy.survey.data.classes import Scale
from dormancy.survey.data.space import Coordinates, Distances, Space
from dormancy.tables.covariates import Covariate
from dormancy.tables.frames import unmasked
from dormancy.tables.table import Account

#: What ``blank_years`` gives for a patch that has had no plants yet.
NEVER_SEEN = -1


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """Plant classes by patch and year. Make one with ``read_survey`` or ``from_array``.

    Attributes:
        classes: An array ``[patch, time]``, with -1 where a patch was not surveyed.
        n_classes: The number of classes. Class 0 is absence.
        patches: The label of each patch, as text.
        times: The years, which are consecutive whole numbers.
        covariates: The other columns, by name.
        space: The coordinates of the patches or their distances, if they are known.
        scale: The rule by which values became classes.
        notes: How the data were read.
        account: What became of each column and row of the table, if there was one.
        species: The name that the table gave the species, if it gave one.
    """

    classes: Classes
    n_classes: int
    patches: list[str]
    times: list[int]
    covariates: dict[str, Covariate] = field(default_factory=dict)
    space: Space | None = None
    scale: Scale = field(default_factory=Scale)
    notes: tuple[str, ...] = ()
    account: Account | None = None
    species: str = ""

    def __post_init__(self) -> None:
        self.classes.flags.writeable = False

    @classmethod
    def from_array(
        cls,
        classes: Any,
        *,
        n_classes: int | None = None,
        covariates: Mapping[str, Any] | None = None,
        distances: Any = None,
        coords: Any = None,
        lonlat: bool = False,
        patches: Iterable[object] | None = None,
        times: Iterable[int] | None = None,
    ) -> Self:
        """Return the survey of an array of classes.

        Args:
            classes: Whole numbers as ``[patch, time]``, with -1 or NaN where not surveyed.
            n_classes: The number of classes. By default, one more than the largest that occurs.
            covariates: By name, one value per patch, per year, or per patch and year.
            distances: A matrix whose entry ``[i, j]`` is the distance from patch j to patch i.
            coords: In place of ``distances``, a row of x and y for each patch.
            lonlat: Whether ``coords`` are longitudes and latitudes. Distances are then in metres.
            patches, times: Labels, and consecutive years. By default both are numbered from 1.

        >>> import dormancy as dm
        >>> dm.Survey.from_array([[0, 1, 2], [0, -1, 1]], n_classes=3).surveyed
        5
        """
        array, n_classes = _checked_classes(classes, n_classes)
        shape = (array.shape[0], array.shape[1])
        space: Space | None = None
        if coords is not None and distances is not None:
            raise DataError("Both coords= and distances= were given. Give one of them.")
        if coords is not None:
            space = Coordinates.checked(unmasked(coords), shape[0], lonlat)
        if distances is not None:
            space = Distances.checked(unmasked(distances), shape[0])
        labels = _patch_labels(patches, shape[0]), _time_labels(times, shape[1])
        columns = {n: Covariate.from_values(n, v, shape) for n, v in (covariates or {}).items()}
        return cls(array, n_classes, *labels, columns, space)

    @property
    def surveyed(self) -> int:
        """The number of patch-years that were surveyed."""
        return int(np.count_nonzero(self.classes >= 0))

    @property
    def class_counts(self) -> list[int]:
        """The number of patch-years in each class."""
        return [int(np.count_nonzero(self.classes == c)) for c in range(self.n_classes)]

    def select(
        self, *, patches: Iterable[object] | None = None, times: Iterable[object] | None = None
    ) -> Self:
        """Return the part with these labels, in the survey's order and with its class bounds.

        A year left out between two that are kept becomes a gap, not a shorter series.

        Args:
            patches, times: The labels and the years to keep. By default, all.

        >>> import dormancy as dm
        >>> dm.Survey.from_array([[0, 1, 2], [0, 0, 1]]).select(patches=[1], times=[1, 3]).classes
        array([[ 0, -1,  2]], dtype=int8)
        """
        rows = positions("patch", patches, self.patches)
        return self.take(rows, positions("time", times, self.times))

    def take(self, rows: Integers, kept: Integers | None = None) -> Self:
        """Return a part of the survey, as ``select`` does but by position.

        Args:
            rows, kept: The positions of the patches, and of the years in order (by default, all).
        """
        kept = np.arange(len(self.times)) if kept is None else kept
        columns = np.arange(kept[0], kept[-1] + 1)
        classes = self.classes[np.ix_(rows, columns)]
        classes[:, ~np.isin(columns, kept)] = -1
        return replace(
            self,
            classes=classes,
            patches=[self.patches[row] for row in rows],
            times=self.times[kept[0] : kept[-1] + 1],
            covariates={name: c.take(rows, columns) for name, c in self.covariates.items()},
            space=self.space and self.space.take(rows),
        )

    def returns(self, years: int = 5) -> pl.DataFrame:
        """Return how often plants came back to a patch within ``years``, in the survey itself.

        A *spell* is a patch's run of visits with no plants, after it had some. It is counted at
        each length that it reaches (``blank_years``, from 0), if the patch was surveyed in all of
        the next ``years``. Of those ``spells``, so many ``returned``, which is that ``share``.

        Read it beside ``fit.returns()``. A survey alone cannot tell when it is safe to stop
        looking: that takes buried seeds, and ``years_to_clear``.

        Args:
            years: The length of the window in which a return counts.

        >>> import dormancy as dm
        >>> dm.Survey.from_array([[1, 0, 0, 2, 0]]).returns(years=2).rows()
        [(0, 1, 0, 0.0), (1, 1, 1, 1.0), (2, 1, 1, 1.0)]
        """
        refuse_if_forked()
        years, classes = whole("years", years, 1, 10_000), self.classes
        lengths, returned = np.zeros(0, np.int64), np.zeros(0, bool)
        if years < classes.shape[1]:
            ahead = sliding_window_view(classes[:, 1:], years, axis=1)
            so_far = blank_years(classes)[:, :-years]
            known = (classes[:, :-years] >= 0) & (so_far != NEVER_SEEN) & (ahead.min(axis=2) >= 0)
            lengths, returned = so_far[known], ahead.max(axis=2)[known] > 0
        spells = np.bincount(lengths)
        ended = np.bincount(lengths[returned], minlength=len(spells))
        table = pl.DataFrame({"blank_years": np.arange(len(spells)), "spells": spells})
        return table.with_columns(returned=ended, share=ended / spells.clip(1)).filter(spells > 0)

    def to_frame(self) -> pl.DataFrame:
        """Return a row per patch and time: its class (null if not surveyed) and covariates."""
        refuse_if_forked()
        classes = pl.Series("class", self.classes.ravel(), dtype=pl.Int64).replace(-1, None)
        frame = cell_labels(self.patches, self.times).with_columns(classes)
        for name, covariate in self.covariates.items():
            column = covariate.map(lambda v: np.broadcast_to(v, self.classes.shape)).to_series()
            while name in frame.columns:
                name += "_covariate"
            frame = frame.with_columns(column.alias(name))
        return frame

    def __repr__(self) -> str:
        return (
            f"Survey({len(self.patches):,} patches, times {self.times[0]} to {self.times[-1]}, "
            f"{self.surveyed:,} surveyed, {self.n_classes} classes)"
        )


def cell_labels(patches: Sequence[str], times: Sequence[int]) -> pl.DataFrame:
    """The patch and time of each cell of a [patch, time] array, in its order."""
    rows = np.repeat(np.arange(len(patches), dtype=np.uint32), len(times))
    years = np.tile(np.array(times, dtype=np.int64), len(patches))
    return pl.DataFrame({"patch": pl.Series(patches, dtype=pl.String).gather(rows), "time": years})


def positions(what: str, wanted: Iterable[object] | None, labels: Sequence[object]) -> Integers:
    """Sorted positions of the wanted labels, matched as text; all of them for None."""
    if wanted is None:
        return np.arange(len(labels))
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    index = {str(label): position for position, label in enumerate(labels)}
    names = [str(label if str(label) in index else as_int(label)) for label in wanted]
    if unknown := [name for name in names if name not in index]:
        raise DataError(f"The survey has no {what} {listing(unknown)}. It has {listing(labels)}.")
    if not names:
        raise DataError(f"No {what} was selected. Give at least one label.")
    return np.unique([index[name] for name in names])


def _checked_classes(given: Any, n_classes: int | None) -> tuple[Classes, int]:
    try:
        array = np.ma.getdata(given)
        if array.ndim == 2:
            check_size(*array.shape)
        if array.dtype.kind != "i":
            array = array.astype(np.float64)
            array[np.isnan(array)] = -1
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(f"The classes must be a table of whole numbers: {error}.") from None
    if array.ndim != 2 or array.size == 0:
        raise DataError(f"The classes must be a [patch, time] array; got shape {array.shape}.")
    if np.ma.is_masked(given):
        array = np.where(np.ma.getmaskarray(given), -1, array)
    if n_classes is not None and n_classes not in range(2, MAX_CLASSES + 1):
        raise DataError(f"n_classes must be from 2 to {MAX_CLASSES}; got {n_classes!r}.")
    limit = n_classes or MAX_CLASSES
    wrong = (array < -1) | (array >= limit) | (array != np.round(array))
    if wrong.any():
        patch, time = np.argwhere(wrong)[0]
        raise DataError(
            f"classes[{patch}, {time}] is {array[patch, time]:g}. Classes are whole numbers from "
            f"0 to {limit - 1}, or -1 where not surveyed; read_survey makes them from counts."
        )
    return np.array(array, dtype=np.int8, order="C"), int(n_classes or max(2, array.max() + 1))


def _patch_labels(given: Iterable[object] | None, count: int) -> list[str]:
    labels = [str(label) for label in (range(1, count + 1) if given is None else given)]
    if len(labels) != count:
        raise DataError(f"patches= has {len(labels)} labels, but there are {count} patches.")
    if given is not None and len(set(labels)) < count:
        repeated = [label for label, times in Counter(labels).items() if times > 1]
        raise DataError(f"patches= repeats {listing(repeated)}. Give each patch its own label.")
    return labels


def _time_labels(given: Iterable[int] | None, count: int) -> list[int]:
    labels = list(range(1, count + 1) if given is None else given)
    if labels and isinstance(labels[0], int | np.integer):
        consecutive = list(range(int(labels[0]), int(labels[0]) + count))
        if labels == consecutive:
            return consecutive
    raise DataError(
        f"times= must be {count} consecutive whole numbers; got {listing(labels)}. "
        "Give a year with no survey a column of -1."
    )


def yearly_shares(survey: Survey) -> Floats:
    """The share of the surveyed patches with plants, or NaN for a year with none surveyed."""
    surveyed = (survey.classes >= 0).sum(axis=0)
    return np.asarray((survey.classes > 0).sum(axis=0) / np.where(surveyed > 0, surveyed, np.nan))


def blank_years(classes: Classes) -> Integers:
    """The number of visits with no plants since a patch last had some, as [patch, time]."""
    blanks = np.cumsum(classes == 0, axis=1)
    before = np.maximum.accumulate(np.where(classes > 0, blanks, -1), axis=1)
    return np.where(before < 0, NEVER_SEEN, blanks - before)

"""A germination trial: sets of seeds, and the seedlings seen at their visits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import DataError
from dormancy.germination.data.degree_days import shared
from dormancy.limits import MAX_CELLS, MAX_CLASSES
from dormancy.tables.covariates import Covariate

MAX_DAYS = 3660
MAX_VISITS = 1000
MAX_SOWN = 100_000
KINDS = {"tracked": "tracked seeds", "stages": "counts per stage", "totals": "totals"}

#: Says when a set's visit was, given the positions of both.
When = Callable[[int, int], str]


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """Sets of seeds sown on day 0. A tracked seed is a set of one.

    Make one with ``read_trial`` or ``Trial.from_arrays``.
    """

    #: "tracked", "stages" (counts per stage) or "totals".
    kind: str
    #: The label of each set.
    sets: list[str]
    sown: Integers
    #: Days since sowing as [set, visit], with -1 where no visit was made.
    days: Integers
    #: Living seedlings as [set, visit, stage]. Totals have one stage.
    counts: Integers
    #: The distinct curves of degree days as [curve, day], and the curve of each set.
    degree_days: Floats
    curves: Integers
    covariates: dict[str, Covariate] = field(default_factory=dict)
    #: How the data were read.
    notes: tuple[str, ...] = ()

    @classmethod
    def from_arrays(
        cls,
        days: Any,
        degree_days: Any,
        *,
        stages: Any = None,
        counts: Any = None,
        sown: Any = None,
        covariates: Mapping[str, Any] | None = None,
        sets: Sequence[object] | None = None,
    ) -> "Trial":
        """Return the trial of tracked seeds' ``stages``, or of ``counts`` among ``sown`` seeds.

        Args:
            days: Days since sowing, as ``[visit]`` or ``[set, visit]``.
            degree_days: Their sum up to day 0, 1, ..., as ``[day]`` or ``[set, day]``.
            stages: ``[seed, visit]``, with 0 for no seedling. -1 or NaN is a missed visit.
            counts: ``[set, visit]`` or ``[set, visit, stage]``, with missed visits likewise.
            sown: The seeds in every set, or in each.
            covariates: One value per seed or set, by name.
            sets: Labels of the seeds or sets. By default they are numbered from 0.

        >>> Trial.from_arrays([7, 14], 10 * np.arange(15), counts=[[0, 4], [2, -1]], sown=10)
        Trial of 20 seeds in 2 sets (totals), with up to 2 visits by day 14
        """
        kind, seen = _observations(stages, counts, sown)
        size, visits = seen.shape[:2]
        when = _per_set("days", _whole("days", days, -1, MAX_DAYS), (size, visits))
        missed = seen.max(axis=2) < 0
        if (stray := (when < 0) & ~missed).any():
            raise DataError(
                f"days is missing at {np.argwhere(stray)[0].tolist()}, which has a record."
            )
        labels = [str(label) for label in (range(size) if sets is None else sets)]
        if len(labels) != size:
            raise DataError(f"sets has {len(labels)} labels, for {size} sets.")
        table, curves = _curves(degree_days, size)
        return cls(
            kind,
            labels,
            _per_set("sown", _whole("sown", 1 if sown is None else sown, 1, MAX_SOWN), (size,)),
            np.where(missed, -1, when),
            np.where(missed[:, :, None], 0, seen),
            table,
            curves,
            {name: _covariate(name, given, size) for name, given in (covariates or {}).items()},
        ).checked()

    @property
    def visited(self) -> Flags:
        return self.days >= 0

    @property
    def totals(self) -> Integers:
        """Living seedlings as [set, visit], with the last count standing at a missed visit."""
        return self._carried(self.counts.sum(axis=2))

    @property
    def stages(self) -> Integers:
        """For tracked seeds, the stage as [seed, visit]: 0 for no seedling, -1 if missed."""
        if self.kind != "tracked":
            raise DataError("These seeds were not tracked one by one. Use trial.counts.")
        return np.where(self.visited, self.counts @ np.arange(1, self.counts.shape[2] + 1), -1)

    @property
    def changes(self) -> Integers:
        """The rise in each set's total since its last visit."""
        return np.diff(self.totals, axis=1, prepend=0)

    @property
    def earlier_days(self) -> Integers:
        """The day of the visit made before each, or 0 for the sowing."""
        return np.pad(self._carried(self.days)[:, :-1], ((0, 0), (1, 0)))

    def _carried(self, values: Integers) -> Integers:
        latest = np.maximum.accumulate(
            np.where(self.visited, np.arange(self.days.shape[1]), -1), axis=1
        )
        return np.where(latest < 0, 0, np.take_along_axis(values, latest, axis=1))

    def checked(self, when: When | None = None) -> "Trial":
        """Return this trial, once every record is known to be one that the model can produce."""

        def refuse(wrong: Flags, problem: Callable[[int, int], str]) -> None:
            if wrong.any():
                at, visit = np.argwhere(wrong)[0].tolist()
                unit = "seed" if self.kind == "tracked" else "set"
                date = when(at, visit) if when else f"day {self.days[at, visit]}"
                others = int(wrong.any(axis=1).sum()) - 1
                more = f" {others:,} more {unit}{'s are' if others > 1 else ' is'} like this."
                raise DataError(
                    f'{unit.capitalize()} "{self.sets[at]}", {date}: {problem(at, visit)}'
                    + more * bool(others)
                )

        if self.days.shape[1] > MAX_VISITS:
            raise DataError(
                f"A set has {self.days.shape[1]:,} visits; the limit is {MAX_VISITS:,}."
            )
        totals, gaps = self.totals, self.days - self.earlier_days
        later = self.visited & (self.visited.cumsum(axis=1) > 1)
        refuse(
            later & (gaps <= 0),
            lambda *_: "this visit does not come after the one before. Put the visits in order.",
        )
        refuse(
            self.counts.min(axis=2) < 0,
            lambda *_: (
                "only some stages have a count. Write 0 for none, or leave them all out for a "
                "missed visit."
            ),
        )
        known = np.isfinite(self.degree_days).cumprod(axis=1).sum(axis=1)[self.curves]
        refuse(
            self.days >= known[:, None],
            lambda at, _: (
                f"the degree days stop after {known[at]} values. Give one for every day from 0."
            ),
        )
        refuse(
            (self.days == 0) & (totals > 0),
            lambda *_: (
                "there is a seedling on the day of sowing, and the earliest possible is the day "
                "after. Check the day of sowing."
            ),
        )
        refuse(
            totals > self.sown[:, None],
            lambda at, visit: (
                f"{totals[at, visit]} seedlings are more than the {self.sown[at]} seeds sown. "
                "Correct the count, or sown= (--sown)."
            ),
        )
        risen = np.maximum(self.changes, 0).cumsum(axis=1)
        refuse(
            risen > self.sown[:, None], lambda at, visit: self._too_many(at, int(risen[at, visit]))
        )
        old = self.counts[:, :, 1:].sum(axis=2)
        refuse(
            (gaps == 1) & (old > totals - self.changes),
            lambda *_: (
                "a seedling is past stage 1, though it was not there the day before. Correct "
                "the record, or mark the earlier visit as missed."
            ),
        )
        return self

    def _too_many(self, at: int, needed: int) -> str:
        if self.kind == "tracked":
            return (
                "the seedling is back after it had vanished. If it was overlooked, mark those "
                "visits as missed."
            )
        return (
            f"the count has fallen and risen again, which takes {needed} seeds, and "
            f"{self.sown[at]} were sown. If seedlings were overlooked, mark that visit as missed."
        )

    def __repr__(self) -> str:
        seeds = f"{self.sown.sum():,} seeds in {len(self.sets):,} sets ({KINDS[self.kind]})"
        if self.kind == "tracked":
            seeds = f"{len(self.sets):,} tracked seeds"
        visits = self.visited.sum(axis=1).max()
        return f"Trial of {seeds}, with up to {visits} visits by day {self.days.max()}"


def by_stage(stages: Integers) -> Integers:
    """Tracked seeds' stages as counts [seed, visit, stage], with -1 at missed visits."""
    shown = stages[:, :, None] == np.arange(1, max(1, stages.max()) + 1)
    return np.where(stages[:, :, None] < 0, -1, shown)


def _observations(stages: Any, counts: Any, sown: Any) -> tuple[str, Integers]:
    if (stages is None) == (counts is None) or (counts is None) != (sown is None):
        raise DataError("Give stages= for tracked seeds, or else counts= and sown= for sets.")
    if stages is not None:
        seen = _whole("stages", stages, -1, MAX_CLASSES)
        if seen.ndim != 2 or not seen.size:
            raise DataError(f"stages must be [seed, visit]; got the shape {seen.shape}.")
        return "tracked", by_stage(seen)
    seen = _whole("counts", counts, -1, MAX_SOWN)
    if seen.ndim not in (2, 3) or not seen.size or (seen.ndim == 3 and seen.shape[2] > MAX_CLASSES):
        raise DataError(
            f"counts must be [set, visit], or [set, visit, stage] with up to {MAX_CLASSES} "
            f"stages; got the shape {seen.shape}."
        )
    return ("totals", seen[:, :, None]) if seen.ndim == 2 else ("stages", seen)


def _numbers(name: str, given: Any) -> Floats:
    try:
        array = np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise DataError(f"{name} must be a regular array of numbers; got {given!r:.60}.") from None
    if array.size > MAX_CELLS:
        raise DataError(f"{name} has {array.size:,} entries, and the limit is {MAX_CELLS:,}.")
    return np.asarray(array)


def _whole(name: str, given: Any, least: int, most: int) -> Integers:
    """Whole numbers, with -1 for NaN."""
    array = _numbers(name, given)
    array = np.where(np.isnan(array), -1, array)
    if (wrong := (array != np.round(array)) | (array < least) | (array > most)).any():
        place = np.argwhere(np.atleast_1d(wrong))[0].tolist() if array.ndim else ""
        raise DataError(
            f"{name}{place} is {array[wrong][0]:g}. It must be a whole number from "
            f"{max(least, 0)} to {most:,}{', or -1 for a missed visit' * (least < 0)}."
        )
    return array.astype(np.int64)


def _per_set(name: str, array: Integers, shape: tuple[int, ...]) -> Integers:
    if array.shape not in (shape, shape[1:]):
        raise DataError(
            f"{name} has the shape {array.shape}. It needs {shape}, or {shape[1:]} if it is the "
            "same for every set."
        )
    return np.broadcast_to(array, shape).copy()


def _curves(degree_days: Any, size: int) -> tuple[Floats, Integers]:
    sums = np.atleast_2d(_numbers("degree_days", degree_days))
    if sums.ndim != 2 or len(sums) not in (1, size) or not sums.size:
        raise DataError(f"degree_days must be [day] or [set, day]; got the shape {sums.shape}.")
    if (wrong := np.isinf(sums) | (np.diff(sums, axis=1, prepend=sums[:, :1]) < 0)).any():
        raise DataError(
            f"degree_days falls or is infinite on day {np.argwhere(wrong)[0, 1]}. It must be the "
            "sum since sowing, and not each day's own: numpy.cumsum gives that."
        )
    table, curves = shared(sums)
    return table, np.broadcast_to(curves, size).copy()


def _covariate(name: str, given: Any, size: int) -> Covariate:
    if not isinstance(given, Covariate) and np.shape(given) not in ((), (size,), (size, 1)):
        raise DataError(
            f'Covariate "{name}" has shape {np.shape(given)}. It needs one value for each of the '
            f"{size} seeds or sets."
        )
    found = Covariate.from_values(name, given, (size, 1))
    return Covariate(np.broadcast_to(found.values, (size, 1)), found.levels)

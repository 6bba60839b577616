"""A germination trial: sets of seeds, and the seedlings seen at their visits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import DataError, Remedy, listing
from dormancy.germination.data import given
from dormancy.germination.data.times import UNITS, Times, in_days, moment, steps_per_day
from dormancy.limits import MAX_CLASSES
from dormancy.tables.covariates import Covariate
from dormancy.tables.messages import counted as count_of
from dormancy.tables.messages import flag, offer
from dormancy.tables.table import Account

MAX_VISITS = 1000
MAX_SOWN = 100_000
KINDS = {"tracked": "tracked seeds", "stages": "counts per stage", "totals": "totals"}
COUNTED = {"alive": "totals", "cumulative": "running totals", "new": "new germinants"}

#: Maps the indices of a set and a visit to the visit's date, as text for messages.
When = Callable[[int, int], str]
#: What is wrong at a visit: a text, or a function of the same indices.
Problem = str | Callable[[int, int], str]


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """Sets of seeds, such as dishes, sown on day 0. A seed that is tracked alone is a set of one.

    Make one with ``read_trial`` or ``Trial.from_arrays``.

    Attributes:
        kind: "tracked", "stages" (counts per stage) or "totals".
        sets, sown: The label of each set, and its number of seeds.
        days: The time since sowing as ``[set, visit]``, with -1 where no visit was made.
        counts: Living seedlings as ``[set, visit, stage]``. Totals have one stage. Counts of new
            germinants are held as their running totals.
        degree_days, curves: The distinct curves of degree days as ``[curve, day]``, and the curve
            of each set. A trial without temperatures has one curve, of no days.
        covariates: One value for each set, by name.
        notes: How the data were read.
        counted: Seedlings "alive"; or germinants, "cumulative" or "new", which never die.
        time_unit: The unit of ``days``: "hours", "days" or "weeks"; None if the file did not say.
        account: The role of each column and the fate of each row of the table. It is not saved.
    """

    kind: str
    sets: list[str]
    sown: Integers
    days: Times
    counts: Integers
    degree_days: Floats
    curves: Integers
    covariates: dict[str, Covariate] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    counted: str = "alive"
    time_unit: str | None = "days"
    #: True if loaded from a fit in the first file format. Those used importance sampling for large
    #: sets even without deaths, and must still do so to reproduce the saved log-likelihood.
    _first_format: bool = False
    account: Account | None = None

    @classmethod
    def from_arrays(
        cls,
        days: Any,
        degree_days: Any = None,
        *,
        stages: Any = None,
        counts: Any = None,
        sown: Any = None,
        covariates: Mapping[str, Any] | None = None,
        sets: Sequence[object] | None = None,
        counted: str = "alive",
        time_unit: str | None = "days",
    ) -> "Trial":
        """Return the trial of tracked seeds' ``stages``, or of ``counts`` among ``sown`` seeds.

        Args:
            days: Times since sowing, as ``[visit]`` or ``[set, visit]``.
            degree_days: Their sum up to day 0, 1, ..., as ``[day]`` or ``[set, day]``, if known.
            stages: ``[seed, visit]``, with 0 for no seedling. -1 or NaN is a missed visit.
            counts: ``[set, visit]`` or ``[set, visit, stage]``, with missed visits likewise.
            sown: The seeds in every set, or in each.
            covariates: One value per seed or set, by name.
            sets: Labels of the seeds or sets. By default they are numbered from 0.
            counted: Whether totals are of seedlings "alive", or of germinants: "cumulative", or
                "new" since the visit before.
            time_unit: The unit of ``days``: "hours", "days" or "weeks".

        >>> import dormancy as dm
        >>> import numpy as np
        >>> dm.Trial.from_arrays([7, 14], 10 * np.arange(15), counts=[[0, 4], [2, -1]], sown=10)
        Trial of 20 seeds in 2 sets (totals), with up to 2 visits by day 14
        """
        check_options(counted, time_unit)
        kind, seen = _observations(stages, counts, sown)
        if counted == "new":
            seen = running_totals(seen)
        size, visits = seen.shape[:2]
        when = given.per_set("days", given.times(days, time_unit), (size, visits))
        missed = seen.max(axis=2) < 0
        if (stray := (when < 0) & ~missed).any():
            raise DataError(
                f"days is missing at {np.argwhere(stray)[0].tolist()}, which has a record."
            )
        labels = [str(label) for label in (range(size) if sets is None else sets)]
        if len(labels) != size:
            raise DataError(f"sets has {len(labels)} labels, for {size} sets.")
        table, curves = given.curves(degree_days, size)
        sown = given.whole("sown", 1 if sown is None else sown, 1, MAX_SOWN)
        return cls(
            kind,
            labels,
            given.per_set("sown", sown, (size,)),
            np.where(missed, -1, when),
            np.where(missed[:, :, None], 0, seen),
            table,
            curves,
            {name: given.covariate(name, each, size) for name, each in (covariates or {}).items()},
            counted=counted,
            time_unit=time_unit,
        ).checked()

    @property
    def has_warmth(self) -> bool:
        """Whether the trial has degree days."""
        return bool(self.degree_days.size)

    @property
    def visited(self) -> Flags:
        """Whether each visit was made, as [set, visit]."""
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
    def earlier_days(self) -> Times:
        """The time of the visit made before each, or 0 for the sowing."""
        return np.pad(self._carried(self.days)[:, :-1], ((0, 0), (1, 0)))

    def _carried(self, values: Times) -> Times:
        """The values with the last one carried forward over missed visits, and 0 before any."""
        made = np.where(self.visited, np.arange(self.days.shape[1]), -1)
        latest = np.maximum.accumulate(made, axis=1)
        return np.where(latest < 0, 0, np.take_along_axis(values, latest, axis=1))

    def checked(self, when: When | None = None) -> "Trial":
        """Return this trial, once every record is known to be one that the model can produce.

        Args:
            when: For messages, gives a visit's date from the indices of the set and the visit.
        """

        def refuse(wrong: Flags, problem: Problem, *remedies: Remedy | str) -> None:
            if wrong.any():
                at, visit = np.argwhere(wrong)[0].tolist()
                unit = "seed" if self.kind == "tracked" else "set"
                date = when(at, visit) if when else moment(self.days[at, visit], self.time_unit)
                others = int(wrong.any(axis=1).sum()) - 1
                more = f" {others:,} more {unit}{'s are' if others > 1 else ' is'} like this."
                text = problem if isinstance(problem, str) else problem(at, visit)
                cause = f'{unit.capitalize()} "{self.sets[at]}", {date}: {text}'
                raise DataError(cause + more if others else cause, *remedies)

        if self.days.shape[1] > MAX_VISITS:
            raise DataError(
                f"A set has {self.days.shape[1]:,} visits; the limit is {MAX_VISITS:,}."
            )
        if self.counted != "alive" and (self.counts.shape[2] > 1 or self.kind == "stages"):
            raise DataError(
                f'counted="{self.counted}" (--counted) is for totals, and these records have '
                "stages. Omit it, or give one count for each visit."
            )
        totals, gaps = self.totals, self.days - self.earlier_days
        later = self.visited & (self.visited.cumsum(axis=1) > 1)
        refuse(
            later & (gaps <= 0),
            "this visit does not come after the one before.",
            "Put the visits in order.",
        )
        refuse(
            self.counts.min(axis=2) < 0,
            "only some stages have a count.",
            "Write 0 for none, or leave them all out for a missed visit.",
        )
        # For each set, the number of days from sowing that have degree days.
        known = np.isfinite(self.degree_days).cumprod(axis=1).sum(axis=1)[self.curves]
        refuse(
            self.has_warmth & (np.ceil(in_days(self.days, self.time_unit)) >= known[:, None]),
            lambda at, _: f"the degree days stop after {known[at]} values.",
            "Give one for every day from 0.",
        )
        refuse(
            (self.days == 0) & (totals > 0),
            "there is a seedling on the day of sowing, and none germinates in no time.",
            "Check the day of sowing, or count that seedling at a later visit.",
        )
        not_running = 'Correct it, or give counted="new" or counted="alive" (--counted).'
        refuse(
            (self.counted != "alive") & (self.changes < 0),
            "the count has fallen, which a running total cannot.",
            offer(not_running, counted=None),
        )
        summed = 'If each count includes the earlier ones, give counted="cumulative" (--counted).'
        shares = f"If the counts are percentages, give {flag('percent')}."
        refuse(
            totals > self.sown[:, None],
            lambda i, v: f"{totals[i, v]} seedlings are more than the {self.sown[i]} seeds sown.",
            offer("Correct the count, or sown= (--sown).", sown=None),
            offer(summed, counted="cumulative") if self.counted == "new" else "",
            offer(shares, percent=True) if self.account and totals.max() <= 100 else "",
        )
        risen = np.maximum(self.changes, 0).cumsum(axis=1)

        def too_many(at: int, visit: int) -> str:
            needed = f"{risen[at, visit]} seeds, and {self.sown[at]} were sown"
            return f"the count has fallen and risen again, which takes {needed}."

        refuse(
            risen > self.sown[:, None],
            "the seedling is back after it had vanished." if self.kind == "tracked" else too_many,
            "If seedlings were overlooked, mark those visits as missed.",
        )
        past_stage_1 = self.counts[:, :, 1:].sum(axis=2)
        if past_stage_1.any() and (steps := steps_per_day(self.days[self.visited], self.time_unit)):
            just_before = np.isclose(steps * in_days(gaps, self.time_unit), 1)
            step = "day" if steps == 1 else "visit"
            refuse(
                just_before & (past_stage_1 > totals - self.changes),
                f"a seedling is past stage 1, though it was not there the {step} before.",
                "Correct the record, or mark the earlier visit as missed.",
            )
        return self

    def __repr__(self) -> str:
        kind = COUNTED[self.counted] if self.kind == "totals" else KINDS[self.kind]
        if self.kind == "tracked":
            seeds = f"{len(self.sets):,} tracked seeds"
        else:
            seeds = f"{self.sown.sum():,} seeds in {count_of(len(self.sets), 'set')} ({kind})"
        visits, last = self.visited.sum(axis=1).max(), moment(self.days.max(), self.time_unit)
        return f"Trial of {seeds}, with up to {visits} visits by {last}"


def check_options(counted: object, time_unit: object) -> None:
    for name, value, known in (("counted", counted, COUNTED), ("time_unit", time_unit, UNITS)):
        if value not in tuple(known) and (name, value) != ("time_unit", None):
            raise DataError(f"{flag(name)} must be one of {listing(known)}; got {value!r:.60}.")


def running_totals(new: Integers) -> Integers:
    """Cumulative sums of the new germinants, as [set, visit, 1], keeping -1 at missed visits."""
    return np.where(new < 0, -1, np.maximum(new, 0).cumsum(axis=1))


def by_stage(stages: Integers) -> Integers:
    """Tracked seeds' stages as counts [seed, visit, stage], with -1 at missed visits."""
    shown = stages[:, :, None] == np.arange(1, max(1, stages.max()) + 1)
    return np.where(stages[:, :, None] < 0, -1, shown)


def _observations(stages: Any, counts: Any, sown: Any) -> tuple[str, Integers]:
    if (stages is None) == (counts is None) or (counts is None) != (sown is None):
        raise DataError("Give stages= for tracked seeds, or else counts= and sown= for sets.")
    if stages is not None:
        seen = given.whole("stages", stages, -1, MAX_CLASSES)
        if seen.ndim != 2 or not seen.size:
            raise DataError(f"stages must be [seed, visit]; got the shape {seen.shape}.")
        return "tracked", by_stage(seen)
    seen = given.whole("counts", counts, -1, MAX_SOWN)
    if seen.ndim not in (2, 3) or not seen.size or (seen.ndim == 3 and seen.shape[2] > MAX_CLASSES):
        raise DataError(
            f"counts must be [set, visit], or [set, visit, stage] with up to {MAX_CLASSES} "
            f"stages; got the shape {seen.shape}."
        )
    return ("totals", seen[:, :, None]) if seen.ndim == 2 else ("stages", seen)

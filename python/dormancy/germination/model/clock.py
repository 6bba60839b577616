"""The time scale of germination (time or degree days), and the time steps of seedling life.

A "set" is a dish of seeds, or one tracked seed. A "curve" here is a row of ``trial.degree_days``.
The "daily law" gives each seed a daily chance of germinating, which rises with degree days.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import DataError, ModelError
from dormancy.germination.data import degree_days
from dormancy.germination.data.times import Times, from_days, in_days, moment, steps_per_day
from dormancy.germination.data.trial import Trial
from dormancy.germination.model.processes import DAILY, DEGREE_DAYS, TIME, Germination

_NO_WARMTH = "the trial has no temperatures or degree days"


@dataclass(frozen=True, eq=False)
class Clock:
    """Converts the times of a trial to the scale on which germination is modelled."""

    trial: Trial
    #: Whether the clock reads degree days, and not time.
    thermal: bool
    #: Whether the model uses the daily law.
    daily: bool

    @classmethod
    def chosen(cls, model: Germination, trial: Trial, reference: Trial) -> "Clock":
        """The model's clock for ``trial``. Its default follows ``reference``, the fitted data."""
        if model.timing == DAILY:
            if reason := _without_days(trial):
                raise ModelError(
                    f'The daily law cannot serve: {reason}. Give timing="log-logistic" (--timing '
                    "log-logistic)."
                )
            return cls(trial, thermal=True, daily=True)
        if model.clock is None:
            thermal = reference.has_warmth and not without_warmth(reference).any()
            return cls(trial, thermal, daily=False)
        if model.clock == DEGREE_DAYS and not trial.has_warmth:
            raise ModelError(
                f'clock="{DEGREE_DAYS}" (--clock) cannot serve: {_NO_WARMTH}. Give temperature= '
                "(--temperature) or degree_days= (--degree-days)."
            )
        return cls(trial, model.clock == DEGREE_DAYS, daily=False)

    @property
    def curves(self) -> Integers:
        """Each set's row of ``trial.degree_days``; 0 for all if the clock reads time."""
        return self.trial.curves if self.thermal else np.zeros_like(self.trial.curves)

    def read(self, curves: Any, times: Times) -> Floats:
        """The clock's readings at these times: the times, or the degree days on these curves."""
        if not self.thermal:
            return times.astype(np.float64)
        table, days = self.trial.degree_days, in_days(times, self.trial.time_unit)
        sums = degree_days.up_to(table, curves, np.round(days, 9))
        return np.nan_to_num(sums if self.daily else sums - table[curves, 0])

    def of_sets(self, times: Times) -> Floats:
        """The readings at times given as [set, visit]."""
        return self.read(self.curves[:, None], times)

    def time_at(self, curve: int, readings: Floats) -> Floats:
        """When a curve first has these readings; NaN beyond the degree days that are known."""
        if not self.thermal:
            return readings
        sums = self.trial.degree_days[curve]
        sums = sums[np.isfinite(sums)] - sums[0]
        day = np.clip(np.searchsorted(sums, readings), 1, len(sums) - 1)
        days = day - (sums[day] - readings) / (sums[day] - sums[day - 1])
        return np.where(readings <= sums[-1], from_days(days, self.trial.time_unit), np.nan)

    @cached_property
    def steps_per_day(self) -> int | None:
        return steps_per_day(self.trial.days[self.trial.visited], self.trial.time_unit)

    def steps(self, times: Times) -> Integers:
        """The time step of each time. A missed visit, marked -1, stays -1."""
        if self.steps_per_day is None:
            raise ModelError(
                "Stages and deaths are followed in equal steps, and the times of these visits "
                "would need too many. Round them, to hours or days. To fit germination alone, "
                "give stages=1 and mortality=None (--stages 1 --without mortality)."
            )
        steps = np.round(self.steps_per_day * in_days(times, self.trial.time_unit))
        return np.where(times < 0, -1, steps).astype(np.int64)

    def times(self, steps: Any) -> Any:
        """The inverse of ``steps``."""
        count = self.steps_per_day or 1
        return from_days(steps if count == 1 else steps / count, self.trial.time_unit)

    def by_step(self, curve: int, end: float) -> Floats:
        """The readings at every step from sowing to the time ``end``."""
        return self.read(curve, self.times(np.arange(int(self.steps(np.asarray(end))) + 1)))

    def check_advances(self) -> None:
        """Refuse a thermal clock that stood still while seeds germinated."""
        if self.daily and _never_warm(self.trial):
            raise DataError(
                "The degree days never rise. Check the temperatures, and base= (--base)."
            )
        if self.thermal and not self.daily and (cold := without_warmth(self.trial)).any():
            raise DataError(
                f"{germinated_cold(self.trial, cold)}, which no curve in degree days allows. Lower "
                f'base= (--base), or give clock="{TIME}" (--clock {TIME}).'
            )


def why_not_daily(trial: Trial) -> str:
    """Why the daily law cannot be fitted to a trial; empty if it can."""
    return _without_days(trial) or ("the degree days never rise" if _never_warm(trial) else "")


def _without_days(trial: Trial) -> str:
    """Why the trial has no degree days for each whole day of its visits; empty if it has."""
    if not trial.has_warmth:
        return _NO_WARMTH
    whole = steps_per_day(trial.days[trial.visited], trial.time_unit) == 1
    return "" if whole else "the visits do not fall on whole days"


def _never_warm(trial: Trial) -> bool:
    sums = Clock(trial, thermal=True, daily=False).of_sets(np.maximum(trial.days, 0))
    return not sums.any()


def without_warmth(trial: Trial) -> Flags:
    """The visits, as [set, visit], that found new seedlings though no degree days had passed."""
    clock = Clock(trial, thermal=True, daily=False)
    before, now = clock.of_sets(trial.earlier_days), clock.of_sets(np.maximum(trial.days, 0))
    return np.asarray((trial.changes > 0) & (now <= before))


def germinated_cold(trial: Trial, cold: Flags) -> str:
    """The visits that ``without_warmth`` found, in words."""
    at, visit = np.argwhere(cold)[0]
    return (
        f"{trial.changes[cold].sum():,} of the seeds germinated while no degree days passed, as in "
        f'"{trial.sets[at]}" by {moment(trial.days[at, visit], trial.time_unit)}'
    )

"""A germination model's "rates" (viability, emergence, times, survival) at given parameters.

They are computed for each "class" of "sets" (dishes or tracked seeds) that share their covariates
and degree days, and then averaged within each level of the factors. Seeds germinate by a daily
chance, or along a curve in the "readings" of a "clock": time, or degree days if it is ``thermal``.
"""

from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from dormancy.arrays import Floats
from dormancy.germination.data.trial import Trial
from dormancy.germination.model import curve
from dormancy.germination.results.levels import Level, design_of
from dormancy.inference.estimate import Estimate

#: The fractions of the final emergence whose times are given.
PARTS = {"10_percent": 0.1, "half": 0.5, "90_percent": 0.9}
#: Rates are kept this far inside their range, so that the logit or log stays finite.
_EDGE = 1e-15
#: A time below this fraction of the first visit's is pure extrapolation, and is not reported.
_TOO_EARLY = 0.01


class Rates:
    """The rates of a fit at some levels. The first two are per seed sown, the rest per seedling.

    ``day`` is the age in days to which survival is given.
    """

    def __init__(self, fit: Estimate, levels: list[Level], day: int) -> None:
        self.fit, self.levels, self.day = fit, levels, day
        self.design = design = design_of(fit)
        #: Whether the fit has no deaths, so that survival need not be computed.
        self.deathless = design.deathless(fit.theta[None])
        times = ["degree_days_to_half_emergence"] if design.clock.thermal else []
        times += emergence_times(design.trial)
        if not design.is_daily_law:
            times.append(median_of_viable(design.trial))
        processes = {"viability": "viability", "emergence": "viability"}
        processes |= dict.fromkeys(times, "midpoint")
        for stage in range(2, design.stages_seen + 1):
            processes[f"days_to_stage_{stage}"] = "growth"
        if "mortality" in design.slices:
            processes[f"survival_to_day_{day}"] = "mortality"
        #: The name of each rate, and the process that it depends on most.
        self.names, self.processes = list(processes), list(processes.values())
        self.shares = np.array([is_share(name) for name in self.names])
        by_set = (design.trial.sown * level.sets for level in levels)
        #: The seeds sown, as [level, class].
        self.seeds = np.array([np.bincount(design.classes, n, design.n_classes) for n in by_set])

    def at(self, thetas: Floats) -> Floats:
        """Means over each level's seeds or seedlings, as [theta, level, rate]."""
        design, seeds = self.design, self.seeds
        sums, weights = np.zeros((2, len(thetas), len(seeds), len(self.names)))
        for which in range(design.n_classes):
            rates, in_level = self._of_class(thetas, which), seeds[:, which] > 0
            # Rates per seedling are weighted by the class's emergence, which is in column 1.
            per_seed = np.where(np.arange(rates.shape[1]) < 2, 1.0, rates[:, 1:2])
            if not design.germinated[which]:  # leave its undefined rates out of the level's mean
                per_seed = np.where(np.isfinite(rates), per_seed, 0.0)
                rates = np.where(np.isfinite(rates), rates, 0.0)
            weight = seeds[in_level, which, None] * per_seed[:, None]
            sums[:, in_level] += weight * rates[:, None]
            weights[:, in_level] += weight
        return sums / weights

    def _of_class(self, thetas: Floats, which: int) -> Floats:
        """The rates of one class of sets, as [theta, rate]."""
        design, daily = self.design, self.design.is_daily_law
        viable = design.linear("viability", thetas, slice(which, which + 1))
        columns = [expit(viable[:, 0]), *([] if daily else self._on_curve(thetas, which))]
        if daily or design.stages_seen > 1 or not self.deathless:
            steps = design.clock.steps_per_day or 1
            oldest = max(int(design.clock.steps(design.last_visits).max()), steps * self.day)
            ln_born, alive, ln_stage = design.laws(thetas, which, oldest)
            columns += self._by_day(np.exp(ln_born), which) if daily else []
            past_stage = 1 - np.exp(ln_stage[:, :, :-1]).cumsum(axis=2)
            for stage in range(design.stages_seen - 1):  # the median age at leaving each stage
                columns.append(_crossing(past_stage[:, :, stage], 0.5) / steps)
            columns += [] if self.deathless else [alive[:, steps * self.day]]
        if self.deathless and "mortality" in design.slices:
            columns.append(np.ones(len(thetas)))
        return np.column_stack(columns)

    def _by_day(self, born: Floats, which: int) -> list[Floats]:
        """Emergence and its times, from the daily chances of germinating ``born[theta, day]``."""
        degree_days, emerged = self.design.clocks[which], born.cumsum(axis=1)
        days = {name: _crossing(emerged / emerged[:, -1:], part) for name, part in PARTS.items()}
        warmth = np.interp(days["half"], np.arange(len(degree_days)), degree_days)
        return [emerged[:, -1], warmth, *map(self.design.clock.times, days.values())]

    @cached_property
    def _first_readings(self) -> Floats:
        """For each class, the earliest positive time (or degree days) of any visit."""
        design, by_class = self.design, np.full(self.design.n_classes, np.inf)
        by_set = design.readings.min(axis=1, where=design.readings > 0, initial=np.inf)
        np.minimum.at(by_class, design.classes, by_set)
        return by_class

    def _on_curve(self, thetas: Floats, which: int) -> list[Floats]:
        """Emergence and its times, under a log-logistic, Weibull or log-normal curve."""
        design, clock, row = self.design, self.design.clock, self.design.degree_day_rows[which]
        values = curve.curve_parameters(design, thetas, slice(which, which + 1))
        reached = curve.share(design, values, clock.read(row, design.last_visits[[which]]))
        shares = np.c_[reached * list(PARTS.values()), np.full(len(thetas), 0.5)]
        readings = curve.reading(design, values, shares)
        readings[readings < _TOO_EARLY * self._first_readings[which]] = np.nan
        emergence = (expit(values[..., 0]) * reached)[:, 0]
        degree_days = [readings[:, list(PARTS).index("half")]] if clock.thermal else []
        return [emergence, *degree_days, *clock.time_at(row, readings).T]

    def linked(self, values: Floats) -> Floats:
        """The logit of the shares, and the log of the other rates."""
        logits = logit(np.clip(values, _EDGE, 1 - _EDGE))
        return np.where(self.shares, logits, np.log(np.maximum(values, _EDGE)))

    def unlinked(self, values: Floats) -> Floats:
        return np.where(self.shares, expit(values), np.exp(values))


def emergence_times(trial: Trial) -> dict[str, float]:
    """The rates that are times to a fraction of the final emergence, with those fractions."""
    unit = trial.time_unit or "time"
    return {f"{unit}_to_{name}_emergence": part for name, part in PARTS.items()}


def median_of_viable(trial: Trial) -> str:
    return f"{trial.time_unit or 'time'}_to_half_of_viable"


def is_share(rate: str) -> bool:
    """Whether a rate is a share, and not a span of time or of degree days."""
    return "_to_" not in rate or rate.startswith("survival")


def _crossing(shares: Floats, part: float) -> Floats:
    """The interpolated step at which each row first reaches ``part``; NaN if it never does."""
    rows, step = np.arange(len(shares)), (shares >= part).argmax(axis=1)
    before, after = shares[rows, step - 1], shares[rows, step]
    return np.where(step > 0, step - (after - part) / (after - before), np.nan)

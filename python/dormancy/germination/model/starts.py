"""Starting values and parameter scales, from moments of the emergence times.

The ranges and multipliers are our own choices. They affect only where the search begins.

Each stage of a seedling has a gamma density of size, with a log mode and a log variance. The mode
of the reference stage is held at ``REFERENCE_MODE``, which sets the unit of size.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from dormancy.arrays import Floats
from dormancy.germination.data.times import in_days
from dormancy.germination.model import curve
from dormancy.germination.model.design import REFERENCE_MODE, TrialDesign
from dormancy.inference.parameters import spread


@dataclass(frozen=True)
class EmergenceSummary:
    """Moments of the observed emergence, on the model's clock (time or degree days)."""

    share: float  # of the seeds that emerged
    mean: float  # of the clock at emergence
    width: float  # the clock's standard deviation at emergence
    per_day: float  # the clock's daily increase at emergence
    ages: Floats  # the mean age of seedlings at each stage, in days

    @classmethod
    def of(cls, design: TrialDesign) -> "EmergenceSummary":
        trial = design.trial
        times, new = (trial.earlier_days, np.maximum(trial.days, 0)), design.new_seedlings
        before, days = (in_days(each, trial.time_unit) for each in times)
        weights = new if new.any() else np.ones(new.shape)
        low, high = (design.clock.of_sets(each) for each in times)
        mean = np.average((low + high) / 2, weights=weights)
        squares = ((low + high) / 2 - mean) ** 2 + (high - low) ** 2 / 12
        width = float(np.sqrt(np.average(squares, weights=weights))) or 1.0
        daily = np.average((high - low) / np.maximum(days - before, 1), weights=weights)
        # The mean age of a set's seedlings, if each emerged midway between two visits.
        age = days - (new * (before + days) / 2).cumsum(axis=1) / np.maximum(new.cumsum(axis=1), 1)
        seen = design.counts.sum(axis=(0, 1))
        ages = np.einsum("sv,svk->k", age, design.counts) / np.maximum(seen, 1)
        ages = np.pad(ages, (0, design.stages - design.stages_seen))
        ages[0] = max(ages[0] / 2, 1)
        for stage in range(1, design.stages):
            ages[stage] = max(ages[stage], 1.3 * ages[stage - 1])
        share = float(new.sum() / trial.sown.sum())
        return cls(share, float(mean), width, max(float(daily), 1e-9), ages)


def starts(
    design: TrialDesign, summary: EmergenceSummary, count: int, rng: np.random.Generator
) -> Floats:
    """Starting vectors. The first is the best guess, and the others are spread around it."""
    # The ranges of the shifts: for the six processes, then for each stage's mode and variance.
    ranges = [(-0.5, 1.5), (-1.0, 0.7), (-1.0, 1.0), (-0.5, 0.5), (-2.0, 2.0), (-1.5, 1.5)]
    moves = spread(np.array(ranges + [(-0.5, 0.5)] * 2 * design.stages), count, rng)
    moves[0] = 0
    viability, steepness, hazard, growth, mortality, hardening = moves.T[:6]
    steepness = steepness - np.log(summary.width)
    hazard = hazard + logit(np.clip(summary.per_day / summary.width, 1e-3, 0.5))
    typical = summary.ages[design.model.reference_stage - 1]
    speed = np.log(REFERENCE_MODE / typical) if design.stages_seen > 1 else 0.0
    last = in_days(design.trial.days.max(), design.trial.time_unit)
    values = {
        "viability": viability + logit(np.clip(1.1 * summary.share, 0.01, 0.9)),
        "steepness": steepness,
        "midpoint": summary.mean - hazard / np.exp(steepness),
        "growth": growth + speed,
        "mortality": mortality - 4,
        "hardening": hardening - speed - np.log(max(last, 1) / 3),  # how fast mortality falls
    }
    thetas = np.zeros((count, len(design.names)))
    for name, span in design.slices.items():
        thetas[:, span] = np.outer(values[name], design.codings[name].as_intercept)
    if not design.is_daily_law:
        for name, guesses in curve.starts(design, moves[:, :3]).items():
            thetas[:, design.slices[name]] = guesses
    if design.stages > 1:
        modes = np.log(REFERENCE_MODE * summary.ages / typical)
        widths = np.log(0.5) + (modes + modes.mean()) / 2
        shifts, stretches = np.split(moves[:, 6:], 2, axis=1)
        thetas[:, design.modes] = (modes + shifts / 2)[:, design.free_modes]
        thetas[:, design.variances] = 2 * (widths + stretches)
    return thetas

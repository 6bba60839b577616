"""Germination in continuous time, under a log-logistic, Weibull or log-normal curve.

A "reading" is the time since sowing, or the degree days. A "set" is a dish or a tracked seed. Sets
with the same covariates form a "treatment", and those with the same degree days too form a "class".
"""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, logit

from dormancy import _core
from dormancy.arrays import Floats, Integers
from dormancy.germination.model.design import TrialDesign
from dormancy.germination.model.processes import PROCESSES

if TYPE_CHECKING:
    from dormancy._core.germination import Dishes

#: The linear predictors of a curve: viability, steepness and midpoint.
CURVE_PROCESSES = PROCESSES[:3]
#: The slope at which a curve is fixed if its estimate diverges towards a step. Our own choice.
STEEP_CURVE = 100.0


def curve_parameters(design: TrialDesign, thetas: Floats, classes: slice = slice(None)) -> Floats:
    """Logit viability, log steepness and log midpoint, as [theta, class, 3]."""
    return np.stack([design.linear(name, thetas, classes) for name in CURVE_PROCESSES], axis=2)


def share(design: TrialDesign, values: Floats, readings: Floats) -> Floats:
    """The share of viable seeds germinated by these readings, at these ``curve_parameters``."""
    with np.errstate(all="ignore"):
        z = np.exp(values[..., 1]) * (np.log(readings) - values[..., 2])
    return _core.Germination.shares(design.model.timing, z)


def reading(design: TrialDesign, values: Floats, shares: Floats) -> Floats:
    """The inverse of ``share``."""
    z = _core.Germination.quantiles(design.model.timing, shares)
    with np.errstate(all="ignore"):
        return np.asarray(np.exp(values[..., 2] + z / np.exp(values[..., 1])))


def germinated(design: TrialDesign, theta: Floats) -> Floats:
    """The chance that a sown seed has germinated, as [set, visit]; 0 where there was no visit."""
    values = curve_parameters(design, theta[None])[0][design.classes, None]
    return np.asarray(expit(values[..., 0]) * share(design, values, design.readings))


def dishes(design: TrialDesign, classes: Integers, law: str) -> "Dishes":
    """The multinomial likelihood in Rust, for which ``classes`` gives the class of each set."""
    trial = design.trial
    readings = np.where(trial.visited, design.readings, np.nan)
    of_set, sown, new = (a.astype(np.uint32) for a in (classes, trial.sown, design.new_seedlings))
    return _core.Germination.dishes(law, (of_set, sown, readings, new))


def hessian(design: TrialDesign, by_class: Floats) -> Floats:
    """The Hessian in the parameters, from the core's second derivatives as [class, 3, 3]."""
    matrix = np.zeros((len(design.names),) * 2)
    for i, first in enumerate(CURVE_PROCESSES):
        for j, second in enumerate(CURVE_PROCESSES):
            block = design.matrices[first].T @ (by_class[:, i, j, None] * design.matrices[second])
            matrix[design.slices[first], design.slices[second]] = block
    return matrix


def simulated(design: TrialDesign, theta: Floats, seed: int) -> tuple[Integers, Floats]:
    """Running totals as [set, visit, 1], and each seed's time of germination or -1."""
    trial, chances = design.trial, germinated(design, theta)
    set_of = np.repeat(np.arange(len(trial.sets)), trial.sown)
    uniform = np.random.default_rng(seed).random(len(set_of))
    counts = np.column_stack(
        [np.bincount(set_of, uniform < chance[set_of], len(trial.sets)) for chance in chances.T]
    )
    times, emerged = (
        np.full(len(set_of), -1.0),
        np.flatnonzero(uniform < chances.max(axis=1)[set_of]),
    )
    classes = design.classes[set_of[emerged]]
    values = curve_parameters(design, theta[None])[0][classes]
    readings = reading(design, values, uniform[emerged] / expit(values[:, 0]))
    for series in np.unique(design.degree_day_rows):
        on = design.degree_day_rows[classes] == series
        times[emerged[on]] = design.clock.time_at(series, readings[on])
    return counts.astype(np.int64)[:, :, None], times


def starts(design: TrialDesign, moves: Floats) -> dict[str, Floats]:
    """Starting coefficients by process, as [start, column]: moment estimates from each class's own
    counts, shifted by ``moves[start, process]``.

    Treatments can differ tenfold in speed, so one curve for all would start far from most.
    """
    trial, count, new = design.trial, design.n_classes, design.new_seedlings
    high = np.maximum(design.readings, 1e-300)
    low = np.maximum(design.clock.of_sets(trial.earlier_days), high / np.e)
    middle, width = np.log(np.sqrt(low) * np.sqrt(high)), np.log(high / low)
    # Moments of the log time of germination, taken as uniform between one visit and the next.
    seeds, first, second = (
        np.bincount(design.classes, (new * term).sum(axis=1), count)
        for term in (1, middle, middle**2 + width**2 / 12)
    )
    sown, mean = np.bincount(design.classes, trial.sown, count), first / np.maximum(seeds, 1)
    overall = first.sum() / max(seeds.sum(), 1)
    pooled = (second - seeds * mean**2).sum() + 0.1
    # Shrink each variance towards the pooled one, with the weight of 5 seedlings.
    spread = np.sqrt((second - seeds * mean**2 + 5 * pooled / (seeds.sum() + 1)) / (seeds + 5))
    fractions = np.array([0.16, 0.5, 0.84])  # the median, and about one standard deviation each way
    early, half, late = _core.Germination.quantiles(design.model.timing, fractions)
    slope = (late - early) / (2 * spread)
    midpoint = np.where(seeds > 0, mean, overall) - half / slope
    guesses = {  # each class's value, its weight, and the scale of the moves
        "viability": (logit(np.minimum((1.05 * seeds + 0.5) / (sown + 1), 0.95)), sown, 1.0),
        "steepness": (np.log(slope), seeds + 0.1, 1.0),
        "midpoint": (midpoint, seeds + 0.1, np.median(spread)),
    }
    coefficients = {}
    for (name, (values, weights, scale)), shifts in zip(guesses.items(), moves.T, strict=True):
        root = np.sqrt(weights)
        best = np.linalg.lstsq(design.matrices[name] * root[:, None], values * root)[0]
        coefficients[name] = best + np.outer(scale * shifts, design.codings[name].as_intercept)
    return coefficients


def separate_maxima(design: TrialDesign, law: str) -> Floats:
    """Viability, steepness, midpoint and log-likelihood of each treatment, fitted by itself.

    Where each treatment has a curve of its own, these are the joint maximum. The work grows only in
    proportion to the treatments, and one with no seedlings cannot delay the rest.
    """
    return dishes(design, design.treatments[design.classes], law).maxima()


def separate_coefficients(design: TrialDesign, held: Collection[str]) -> Floats:
    """The parameters that give each treatment its maximum, with 0 for those that are held."""
    values = separate_maxima(design, design.model.timing)[design.treatments]
    seen = (np.bincount(design.treatments, design.germinated) > 0)[design.treatments]
    theta, free = np.zeros(len(design.names)), np.array([n not in held for n in design.names])
    for name, wanted in zip(CURVE_PROCESSES, values.T, strict=False):
        span, rows = design.slices[name], seen | (name == "viability")
        matrix = design.matrices[name][rows][:, free[span]]
        # After centring, the minimum-norm solution gives an empty treatment the mean timing.
        base = design.codings[name].as_intercept[free[span]] * wanted[rows].mean()
        theta[span][free[span]] = base + np.linalg.lstsq(matrix, wanted[rows] - matrix @ base)[0]
    return theta

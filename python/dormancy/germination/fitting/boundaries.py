"""Three ways in which estimates diverge along a narrow ridge of the likelihood.

At an ordinary boundary the likelihood flattens, and the search stops by itself. On these ridges it
does not, so one parameter is fixed, and the rest are fitted again. The thresholds are our own.
A "class" is the dishes or seeds that share their covariates and degree days. Its "clock" is
the time or degree days up to each day; ``per_day`` is a clock's daily rise when seedlings emerge.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from dormancy.arrays import Flags, Floats
from dormancy.errors import BoundaryWarning, listing
from dormancy.germination.model.curve import STEEP_CURVE
from dormancy.germination.model.design import REFERENCE_MODE, TrialDesign
from dormancy.germination.model.likelihood import GerminationLikelihood

#: If the logit of the daily chance of germinating rises by over ``_DAILY_STEP`` a day, it counts
#: as a step. That slope is then fixed at ``_DAILY_STEEP``.
_DAILY_STEP, _DAILY_STEEP = 10.0, 2.0
#: The slope at which a log-logistic, Weibull or log-normal curve counts as a step.
_CURVE_STEP = 5 * STEEP_CURVE
#: A midpoint has diverged if it is this many times the whole trial's degree days.
_FAR = 4.0
#: Stages have merged if the reference stage's variance is below ``_NARROW``, and the log modes lie
#: at a median distance of at most ``_CLOSE`` from the reference stage's.
_NARROW, _CLOSE = 100.0, 0.1


@dataclass(frozen=True, eq=False)
class Boundary:
    """The ``theta`` to restart from, the parameter ``held``, and the unidentified ``names``."""

    theta: Floats
    held: str
    names: list[str]
    warning: BoundaryWarning


def reached(
    likelihood: GerminationLikelihood, theta: Floats, fixed: Collection[str], converged: bool
) -> Boundary | None:
    """The ridge that the search is on at ``theta``, if any."""
    free = np.array([name not in fixed for name in likelihood.names])
    sharp = _sudden_emergence(likelihood, theta, free) or _merged_stages(likelihood, theta, free)
    if sharp or converged or not likelihood.design.is_daily_law:
        return sharp
    return _steady_emergence(likelihood, theta, free)


def _responsible(
    design: TrialDesign, process: str, excess: Floats, free: Flags
) -> tuple[Floats, list[str]]:
    """The least-squares change in the parameters that removes the classes' ``excess``.

    Also returns the parameters that change most, with the one to fix first.
    """
    span, matrix = design.slices[process], design.matrices[process][design.germinated]
    moves, sizes = np.zeros((2, len(design.names)))
    moves[span] = np.linalg.lstsq(matrix, excess[design.germinated])[0] * free[span]
    sizes[span] = (np.abs(moves[span]) * np.abs(matrix).max(axis=0)).round(6)
    order = np.argsort(-sizes, kind="stable")  # an intercept wins a tie
    return moves, [design.names[at] for at in order if sizes[at] > max(sizes.max() / 2, 0.5)]


def _sudden_emergence(
    likelihood: GerminationLikelihood, theta: Floats, free: Flags
) -> Boundary | None:
    """If all seeds germinate between two visits, the steepness tends to infinity."""
    design = likelihood.design
    slopes, (step, steep) = design.linear("steepness", theta[None])[0], (_CURVE_STEP, STEEP_CURVE)
    if design.is_daily_law:
        slopes, step, steep = slopes + np.log(likelihood.summary.per_day), _DAILY_STEP, _DAILY_STEEP
    excess = np.where(slopes > np.log(step), slopes - np.log(steep), 0)
    moves, names = _responsible(design, "steepness", excess, free)
    if not names:
        return None
    warning = BoundaryWarning(
        f"{listing(names, 4)} runs off without limit, as if the seeds all germinated at once: "
        "the visits are too far apart to tell. It is held at a steep value, and not estimated."
    )
    return Boundary(theta - moves, names[0], names, warning)


def _steady_emergence(
    likelihood: GerminationLikelihood, theta: Floats, free: Flags
) -> Boundary | None:
    """A constant daily chance is the limit of a far midpoint with a shallow slope."""
    design = likelihood.design
    midpoints = design.matrices["midpoint"] @ theta[design.slices["midpoint"]]
    far = midpoints > _FAR * max(clock[-1] for clock in design.clocks)
    if not (names := _responsible(design, "midpoint", far.astype(np.float64), free)[1]):
        return None
    slopes = [name.replace("midpoint", "steepness", 1) for name in names]
    warning = BoundaryWarning(
        f"{listing(names, 4)} runs off without limit, as if warmth did not raise the daily chance "
        "of germination. It is held, and neither it nor its steepness is estimated."
    )
    return Boundary(theta, names[0], names + slopes, warning)


def _merged_stages(
    likelihood: GerminationLikelihood, theta: Floats, free: Flags
) -> Boundary | None:
    """A seedling's stage depends only on the ratios of the stages' gamma densities at its size.
    Those ratios converge as the modes merge and the variances shrink, which gives a ridge."""
    design = likelihood.design
    if design.stages_seen == 1:
        return None
    at = design.variances.start + design.model.reference_stage - 1
    centre = np.log(REFERENCE_MODE)
    apart = theta[design.modes] - centre
    if not free[at] or theta[at] >= np.log(_NARROW) or np.median(np.abs(apart)) > _CLOSE:
        return None
    moved, widening = theta.copy(), np.exp(min(np.log(_NARROW) - theta[at], 50))
    moved[design.modes] = centre + np.clip(apart * widening, -1, 1)
    log_ratios = theta[design.variances] - theta[at]
    moved[design.variances] = np.log(_NARROW) + np.clip(log_ratios * widening, -2, 2)
    warning = BoundaryWarning(
        "The stages overlap so much that their gamma curves run off towards a single one. "
        f'"{design.names[at]}" is held, and the modes and variances are not estimated. The chance '
        "of each stage at each age, and so the days to each stage, hardly depend on that."
    )
    return Boundary(moved, design.names[at], design.names[design.modes.start :], warning)

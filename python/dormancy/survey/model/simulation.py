"""Simulating surveys from a model, and the blank layouts of patches and years to simulate on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dormancy.arrays import Classes
from dormancy.errors import ModelError, whole
from dormancy.inference.parameters import vector
from dormancy.inference.seeds import checked_seed
from dormancy.limits import MAX_CLASSES, check_size
from dormancy.survey.data.classes import Scale
from dormancy.survey.data.space import Coordinates, Distances
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.design import Design
from dormancy.survey.model.life_cycle import LifeCycle

SIMULATED = "These data are simulated."


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated survey, and the bank behind it as ``bank[patch, time]``.

    The bank has one more time than the survey. If plants depend on last year's plants, the
    model has no bank for the first year, which is then -1.
    """

    survey: Survey
    bank: Classes


def class_count(kind: str | None, given: int | None) -> int:
    """The number of plant classes asked for, or else the usual one for this kind of model."""
    return given if given is not None else 2 if kind == "occupancy" else 5


def blank_survey(patches: int | None, times: int | None, n_classes: int, **layout: Any) -> Survey:
    """A survey with no gaps and no plants. ``layout`` goes to ``Survey.from_array``."""
    if patches is None or times is None:
        raise ModelError("Give patches= and times=, or like= a survey.")
    shape = whole("patches", patches, 1), whole("times", times, 1)
    check_size(*shape)
    count = whole("n_classes", n_classes, 2, MAX_CLASSES)
    return Survey.from_array(np.zeros(shape, np.int8), n_classes=count, **layout)


def grid_survey(patches: int, times: int, n_classes: int) -> Survey:
    """A blank survey whose patches fill a square grid of spacing 1, row by row."""
    survey = blank_survey(patches, times, n_classes)
    row, column = np.divmod(np.arange(patches), np.ceil(np.sqrt(patches)))
    return replace(survey, space=Coordinates(np.c_[column, row]))


def tiled(like: Survey, patches: int, times: int) -> Survey:
    """A blank survey that repeats the patches and years of ``like`` as often as it takes.

    Copies of the layout lie too far apart to be neighbours by distance.
    """
    survey = blank_survey(patches, times, like.n_classes)
    copies, rows = np.divmod(np.arange(patches), len(like.patches))
    space = like.space and like.space.take(rows)
    if isinstance(space, Distances):
        space = Distances(np.where(copies[:, None] == copies, space.matrix, np.inf))
    elif space is not None:
        # Each copy is shifted east, which preserves its distances even in longitude and latitude.
        stride = 360 / (copies[-1] + 1) if space.lonlat else 1000 * (np.ptp(space.points) + 1)
        space = replace(space, points=space.points + np.outer(copies, [stride, 0]))
    columns = np.arange(times) % len(like.times)
    covariates = {name: c.take(rows, columns) for name, c in like.covariates.items()}
    years = list(range(like.times[0], like.times[0] + times))
    return replace(survey, space=space, covariates=covariates, times=years)


def simulate(
    model: LifeCycle,
    params: Mapping[str, float],
    like: Survey,
    seed: int,
    threads: int,
    reference: Survey | None = None,
) -> Simulation:
    """Simulate a survey with the gaps of ``like``. Formulas are coded as on ``reference``."""
    design = Design(model, like, reference)
    seed = checked_seed(seed)
    theta = design.with_new_effects(vector(params, design.names), seed)
    plants, bank = design.simulator.simulate(theta, seed, threads)
    plants[like.classes < 0] = -1
    return Simulation(replace(like, classes=plants, scale=Scale(), notes=(SIMULATED,)), bank)

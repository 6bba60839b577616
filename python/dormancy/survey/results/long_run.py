"""A fitted model's long-run rates, by simulation, with some covariates held at one value.

A "world" is the core's simulator. A "slot" is a coefficient of a law, such as survival, which has a
parameter for each column of its formula. A "grouping" holds the levels of one random term.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from dormancy import _core
from dormancy.arrays import Floats
from dormancy.inference.seeds import child_seed
from dormancy.survey.model.design import ROLES, Design
from dormancy.survey.model.effects import EffectMap, Grouping, stratified
from dormancy.tables.covariates import Covariate

#: The rates that are reported. ``report/words.py`` defines them for the reader.
RATES = (
    "seed_rain",
    "colonisation",
    "neighbour_colonisation",
    "survival",
    "lifetime",
    "germination",
    "years_to_empty",
)
#: The rates that are durations in years, by name and as a mask. The rest are probabilities.
DURATIONS = ("lifetime", "years_to_empty")
YEARS = np.isin(RATES, DURATIONS)
#: Sizes of a simulation, as (maximum patches, total patch-years): LONG for a point estimate,
#: MEDIUM for each step of the search for a profile limit, and SHORT for each parameter draw.
LONG, MEDIUM, SHORT = (5000, 250_000), (300, 50_000), (200, 4000)
#: The same for a run with random effects, which keeps one draw of them throughout.
WITH_EFFECTS = (200, 8000)
#: The years that are run before any are counted, without random effects and with them.
_BURN_IN, _BURN_IN_WITH_EFFECTS = 40, 25
_EPSILON = 1e-12


class LongRun:
    """Simulates the logits of six probabilities, defined in the core's ``simulate/long_run.rs``."""

    def __init__(self, design: Design, held: Mapping[str, Any], threads: int) -> None:
        self.design, self.threads = design, threads
        self._held = {name: Covariate.from_values(name, v, (1, 1)) for name, v in held.items()}
        self._worlds: dict[int, tuple[_core.World, list[Grouping], Floats]] = {}

    def __call__(self, thetas: Floats, size: tuple[int, int], seed: int) -> Floats:
        """A run for each row of ``thetas``, with common random numbers. ``size`` is like ``LONG``.

        With random terms, each row has effects and random numbers of its own, and a long run is a
        mean of short ones.
        """
        patches = min(size[0], len(self.design.survey.patches))
        world, groupings, _ = self._world(patches)
        parts = max(1, size[1] // WITH_EFFECTS[1]) if groupings else 1
        years, times = size[1] // parts // patches, len(self.design.survey.times)
        if (groupings or self.design.variables("emission", "transition")) and times < 4 * years:
            years += -years % times  # whole cycles, so that each year weighs the same
        if not groupings:
            seeds = [seed] * len(thetas)
            return _logits(world.long_run(thetas, (_BURN_IN, years), seeds, self.threads))
        effect_map, runs = EffectMap(self.design.names, [], groupings), []
        for first in (child_seed(seed, part) for part in range(parts)):  # each part's first seed
            with_effects = effect_map(thetas, stratified(groupings, len(thetas), first))
            length, seeds = (_BURN_IN_WITH_EFFECTS, years), [*range(first, first + len(thetas))]
            runs.append(world.long_run(with_effects, length, seeds, self.threads))
        return _logits(np.mean(runs, axis=0))

    def features(self, thetas: Floats) -> Floats:
        """Regressors for the rates: each slot's value at the mean design row, then the parameters
        of any dispersal kernel and random terms."""
        design = self.design
        mean_row = self._world(min(SHORT[0], len(design.survey.patches)))[2]
        means = [
            thetas[:, design.places[slot.name]] @ mean_row[design.columns(slot)]
            for slot in design.slots
            if not slot.first_year_only
        ]
        return np.column_stack([*means, thetas[:, design.places[design.slots[-1].name].stop :]])

    def _world(self, patches: int) -> tuple[_core.World, list[Grouping], Floats]:
        """The simulator on a subsample of patches, its random terms, and its mean design row."""
        if patches not in self._worlds:
            design = self.design.subsample(patches)
            survey = replace(design.survey, covariates={**design.survey.covariates, **self._held})
            matrix, cells = design.arrays(survey, ROLES, design.groupings)
            world = design.world_from(matrix, cells, survey, design.groupings)
            self._worlds[patches] = (
                world,
                design.groupings,
                np.bincount(cells.ravel()) @ matrix / cells.size,
            )
        return self._worlds[patches]


def _logits(chances: Floats) -> Floats:
    return np.asarray(logit(np.clip(chances, _EPSILON, 1 - _EPSILON)))


def to_rates(logits: Floats) -> Floats:
    """Rows of ``RATES``. Survival and neighbour colonisation are relative to the seed rain, so they
    are negative where a bank or a neighbour lowers the chance of seeds."""
    rain, colonised, by_neighbours, kept, germination, emptying = np.clip(
        expit(logits), _EPSILON, 1 - _EPSILON
    ).T
    survival = 1 - (1 - kept) / (1 - rain)
    neighbours = 1 - (1 - by_neighbours) / (1 - rain)
    chances = np.column_stack([rain, colonised, neighbours, survival, germination])
    chances = chances.round(10) + 0.0  # adding 0 turns -0.0 into 0.0
    with np.errstate(divide="ignore"):
        lifetime = 1 / (1 - chances[:, RATES.index("survival")])
    return np.column_stack([chances[:, :4], lifetime, chances[:, 4], (1 / emptying).round(10)])


def clipped(rates: Floats) -> Floats:
    """The rates with chances clipped to [0, 1], and durations to at least one year."""
    return np.clip(rates, 1.0 * YEARS, np.where(YEARS, np.inf, 1.0))

"""A fitted model's long-run rates, by simulation, with some covariates held at one value."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from dormancy import _core
from dormancy.arrays import Floats
from dormancy.inference.seeds import child_seed
from dormancy.survey.model.design import LAW_ROLES, Design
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
IS_DURATION = np.isin(RATES, DURATIONS)
#: Sizes of a simulation, as (maximum patches, total patch-years): for a point estimate, for each
#: step of the search for a profile limit, and for each parameter draw.
LONG_RUN, MEDIUM_RUN, SHORT_RUN = (5000, 250_000), (300, 50_000), (200, 4000)
#: The same for a run with random effects, which keeps one draw of them throughout.
RUN_WITH_EFFECTS = (200, 8000)
#: The years that are run before any are counted, without random effects and with them.
_BURN_IN, _BURN_IN_WITH_EFFECTS = 40, 25
_EPSILON = 1e-12


class LongRun:
    """Simulates the logits of six probabilities, defined in the core's ``simulate/long_run.rs``."""

    def __init__(self, design: Design, held: Mapping[str, Any], threads: int) -> None:
        self.design, self.threads = design, threads
        self._held = {name: Covariate.from_values(name, v, (1, 1)) for name, v in held.items()}
        self._simulators: dict[int, tuple[_core.Simulator, list[Grouping], Floats]] = {}

    def __call__(self, thetas: Floats, size: tuple[int, int], seed: int) -> Floats:
        """A run for each row of ``thetas``, with common random numbers.

        With random terms, each row has effects and random numbers of its own, and a long run is a
        mean of short ones.
        """
        patches = min(size[0], len(self.design.survey.patches))
        simulator, groupings, _ = self._simulator(patches)
        parts = max(1, size[1] // RUN_WITH_EFFECTS[1]) if groupings else 1
        years, times = size[1] // parts // patches, len(self.design.survey.times)
        if (groupings or self.design.variables("emission", "transition")) and times < 4 * years:
            years += -years % times  # whole cycles, so that each year weighs the same
        if not groupings:
            seeds = [seed] * len(thetas)
            return _logits(simulator.long_run(thetas, (_BURN_IN, years), seeds, self.threads))
        effect_map, runs = EffectMap(self.design.names, [], groupings), []
        for first in (child_seed(seed, part) for part in range(parts)):  # each part's first seed
            with_effects = effect_map(thetas, stratified(groupings, len(thetas), first))
            length, seeds = (_BURN_IN_WITH_EFFECTS, years), [*range(first, first + len(thetas))]
            runs.append(simulator.long_run(with_effects, length, seeds, self.threads))
        return _logits(np.mean(runs, axis=0))

    def regressors(self, thetas: Floats) -> Floats:
        """What an emulator predicts the rates from: each process's linear predictor at the mean
        design row, then the parameters of any dispersal kernel and random terms."""
        design = self.design
        mean_row = self._simulator(min(SHORT_RUN[0], len(design.survey.patches)))[2]
        means = [
            thetas[:, design.slices[coef.name]] @ mean_row[design.columns(coef)]
            for coef in design.coefs
            if not coef.first_year_only
        ]
        return np.column_stack([*means, thetas[:, design.slices[design.coefs[-1].name].stop :]])

    def _simulator(self, patches: int) -> tuple[_core.Simulator, list[Grouping], Floats]:
        """The simulator on a subsample of patches, its random terms, and its mean design row."""
        if patches not in self._simulators:
            design = self.design.subsample(patches)
            survey = replace(design.survey, covariates={**design.survey.covariates, **self._held})
            matrix, cells = design.arrays(survey, LAW_ROLES, design.groupings)
            simulator = design.simulator_from(matrix, cells, survey, design.groupings)
            self._simulators[patches] = (
                simulator,
                design.groupings,
                np.bincount(cells.ravel()) @ matrix / cells.size,
            )
        return self._simulators[patches]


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
    return np.clip(rates, 1.0 * IS_DURATION, np.where(IS_DURATION, np.inf, 1.0))

"""Small coupled surveys, and their joint law by enumeration, written from the model's formulas."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import dormancy as dm
import numpy as np
from scipy.special import comb, expit

VALUES = {
    "initial": -0.3,
    "initial_production": 1.1,
    "initial_colonisation": 0.7,
    "initial_plants": -0.4,
    "emergence": -1.6,
    "germination": 3.0,
    "persistence": 1.2,
    "migration": 1.7,
    "spillover": 2.2,
    "seed_rain": -1.7,
    "survival": 1.9,
    "production": 1.3,
    "colonisation": 2.4,
    "drift": 2.8,
    "drift:rain": -1.5,
    "emergence_class_0": -1.6,
    "emergence_class_1": -0.6,
    "emergence_class_2": 0.4,
}
RING = np.array([[0, 1, 0, 1], [1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 1, 0]])
RIVER = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0]])
UNEQUAL = np.array([[0, 0.3, 1.7], [1, 0, 0], [2.5, 0.4, 0]])
FULL = [[1, 0, 2], [0, 2, 1], [0, 0, 1]]
GAPS = [[1, -1, 2], [-1, -1, 1], [0, 0, -1]]


def binomial(classes, outcome, eta):
    chance = expit(eta)
    return comb(classes - 1, outcome) * chance**outcome * (1 - chance) ** (classes - 1 - outcome)


def params_of(likelihood):
    return np.array([VALUES.get(name, 0.3) for name in likelihood.names])


@dataclass
class Case:
    plants: list
    weights: np.ndarray | None
    options: dict = field(default_factory=dict)
    banks: int = 2

    @cached_property
    def survey(self):
        rain = np.random.default_rng(0).random(np.shape(self.plants))
        return dm.Survey.from_array(np.array(self.plants), n_classes=3, covariates={"rain": rain})

    @cached_property
    def likelihood(self):
        neighbours = "all" if self.weights is None else self.weights
        model = dm.AbundanceModel(bank_classes=self.banks, neighbours=neighbours, **self.options)
        return model.likelihood(self.survey, threads=1)

    @property
    def theta(self):
        return params_of(self.likelihood)

    @cached_property
    def enumerated(self):
        """The log-likelihood, and the law of the bank as [patch, time, class]."""
        given, k = np.array(self.plants), self.banks
        first = int(self.likelihood.design.model.starts_from_plants)
        patches, times = given.shape
        free = np.indices((k,) * (patches * (times + 1 - first)), np.int8)
        bank = free.reshape(patches, times + 1 - first, -1)
        bank = np.pad(bank, ((0, 0), (first, 0), (0, 0)))
        chance, plants = 0, given.copy()
        for filling in product(range(3), repeat=int((given < 0).sum())):
            plants[given < 0] = filling
            chance = chance + self._joint(bank, plants, first)
        law = np.stack([(bank == c) @ chance for c in range(k)], axis=-1)
        return np.log(chance.sum()), law / chance.sum()

    def _joint(self, bank, plants, first):
        k, names, patches = self.banks, self.likelihood.names, len(plants)
        p = {name: value * (name in names) for name, value in VALUES.items()}
        weights = 1 - np.eye(patches) if self.weights is None else self.weights
        counted = (np.array(self.plants) >= 0) | (self.options.get("unsurveyed") == "hidden")
        rain = self.survey.covariates["rain"].values
        chance = 1.0
        for i, w in enumerate(weights):
            f = 0.0
            if not first:
                chance = chance * binomial(k, bank[i, 0], p["initial"])
            for t, y in enumerate(plants[i]):
                x, before, earlier = bank[i, t], f, plants[i, t - 1]
                if (total := w @ counted[:, t]) > 0:
                    f = w @ (counted[:, t] * plants[:, t]) / total
                    f = (np.floor(f) if self.options.get("aggregate") == "floor" else f) / 3
                h = w @ bank[:, t] / (w.sum() or 1) / k
                if first and t == 0:
                    seen = binomial(3, y, p["initial_plants"])
                    eta = p["initial"] + p["initial_production"] * y / 3
                    eta += p["initial_colonisation"] * f
                else:
                    sources = p["germination"] * x / k + p["persistence"] * earlier / 3
                    sources = sources + p["migration"] * before + p["spillover"] * h
                    seen = binomial(3, y, p["emergence"] + sources)
                    if self.options.get("gated", True):
                        seen = np.where(sources == 0, y == 0, seen)
                    eta = p["seed_rain"] + p["survival"] * x / k + p["production"] * y / 3
                    eta = eta + p["colonisation"] * f
                    eta = eta + (p["drift"] + p["drift:rain"] * rain[i, t]) * h
                chance = chance * seen * binomial(k, bank[i, t + 1], eta)
        return chance


BOTH = {"drift": True, "spillover": True}
HIDDEN = {"unsurveyed": "hidden"}
CASES = {
    "drift": Case(FULL, None, {"drift": True}),
    "spillover": Case(FULL, None, {"spillover": True, "survival": None}),
    "four patches": Case([[1, 0, 2], [0, 2, 1], [0, 0, 1], [2, 0, 0]], RING, BOTH),
    "three classes": Case([[1, 0], [0, 2], [2, -1]], None, BOTH, banks=3),
    "ungated": Case(FULL, RIVER, {**BOTH, "gated": False}),
    "one-way": Case(GAPS, RIVER, BOTH),
    "covariate": Case(FULL, None, {"drift": "~ rain"}),
    "mixture": Case(GAPS, None, {**BOTH, "migration": True, "persistence": True}),
    "weights": Case(GAPS, UNEQUAL, BOTH),
    "hidden": Case(GAPS, None, HIDDEN),
    "hidden, floor": Case(GAPS, RIVER, {**HIDDEN, "aggregate": "floor", "persistence": True}),
    "hidden, mixture": Case(GAPS, UNEQUAL, {**HIDDEN, **BOTH, "migration": True}),
}

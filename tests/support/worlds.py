"""Simulated worlds of 10 fields, each of 3 by 3 patches, surveyed for 17 years."""

from dataclasses import dataclass, replace

import dormancy as dm
import numpy as np
from dormancy.survey.data.classes import Rule, classify

FIELD, _PLACE = np.divmod(np.arange(90), 9)
COORDS = np.c_[FIELD % 5 * 260 + _PLACE % 3 * 30, FIELD // 5 * 260 + _PLACE // 3 * 30]
YEARS, SETTLING = 17, 30
NEAR = dm.within(70)

#: The model's own world, with good and bad years, field-years and patches.
EFFECTS = "~ (1|time) + (1|field:time) + (1|patch)"
MIXED = dm.AbundanceModel(neighbours=NEAR, emergence=EFFECTS)
TRUTH = {
    "initial": -0.5,
    "emergence": -3.0,
    "germination": 4.0,
    "seed_rain": -2.5,
    "survival": 4.0,
    "production": 3.0,
    "colonisation": 1.5,
    "emergence:sd(time)": 0.5,
    "emergence:sd(field:time)": 1.0,
    "emergence:sd(patch)": 0.5,
}


def mixed_survey(seed):
    place = {"coords": COORDS, "covariates": {"field": FIELD.astype(str)}}
    return MIXED.simulate(TRUTH, patches=90, times=YEARS, seed=seed, **place).survey


@dataclass(frozen=True)
class Seeds:
    """A world of single seeds, which shares none of the model's assumptions.

    ``carry`` is the chance that a seed is still in the soil a year later, and ``dispersal`` the
    share of the seeds that go to the neighbours.
    """

    carry: float = 0.0
    dispersal: float = 0.0
    uneven: bool = True
    #: Ground that varies smoothly over this distance, and not by field.
    smooth: float | None = None
    #: The correlation of a year's conditions with the last year's.
    runs: float = 0.0
    overlooked: float = 0.0
    #: The surveyed years, counted from 1, in which every seedling dies. The seed rain goes on.
    failed: tuple[int, ...] = ()

    def plants(self, seed, more=0, weeded=False, future=0, closed=False):
        """Counts as [patch, year]. ``more`` years follow the survey, in one ``future`` of many.

        In those years no plant seeds if they are ``weeded``, and no seed arrives if ``closed``.
        """
        rng, apart = np.random.default_rng(seed), np.linalg.norm(COORDS[:, None] - COORDS, axis=2)
        near = (apart < 70) & ~np.eye(90, dtype=bool)
        root = self.smooth and np.linalg.cholesky(np.exp(-apart / self.smooth))

        def by_field():
            return root @ rng.normal(size=90) if self.smooth else rng.normal(size=10)[FIELD]

        def factor(normal, sd):
            return np.exp(sd * normal - sd**2 / 2) if self.uneven else 1.0

        ground = factor(rng.normal(size=90), 0.5) * factor(by_field(), 0.4)
        bank, year, local, seen = np.full(90, 10), rng.normal(), by_field(), []
        fresh = np.sqrt(1 - self.runs**2)
        for time in range(SETTLING + YEARS + more):
            if time == SETTLING + YEARS:
                rng = np.random.default_rng([seed, future])
            year = self.runs * year + fresh * rng.normal()
            local = self.runs * local + fresh * by_field()
            up = rng.binomial(bank, 0.3)
            plants = rng.poisson(0.8 * up * ground * factor(year, 0.4) * factor(local, 0.4))
            plants *= time + 1 - SETTLING not in self.failed
            shed = 0.9 * plants / (1 + plants / 30) * rng.gamma(1.5, 1 / 1.5, 90)
            shed *= not (weeded and time >= SETTLING + YEARS)
            landed = (1 - self.dispersal) * shed + self.dispersal * (near @ shed) / near.sum(axis=1)
            bank = rng.binomial(bank - up, self.carry / 0.7)
            rain = 0 if closed and time >= SETTLING + YEARS else 0.6
            bank += rng.poisson((landed + rain) * (1 - self.carry) / 0.3)
            seen.append(rng.binomial(plants, 1 - self.overlooked))
        return np.array(seen[SETTLING:]).T

    def survey(self, seed, classes="log:5"):
        values, count, scale = classify(1.0 * self.plants(seed), Rule.parse(classes))
        found = dm.Survey.from_array(
            values, n_classes=count, coords=COORDS, covariates={"field": FIELD.astype(str)}
        )
        return replace(found, scale=scale)

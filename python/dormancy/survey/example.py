"""A simulated weed survey, for the demo and the examples."""

from dataclasses import replace

import numpy as np

from dormancy.survey.data.neighbours import within
from dormancy.survey.model.simulation import Simulation, blank_survey
from dormancy.survey.models import AbundanceModel

RADIUS = 70
PARAMS = {
    "initial": -0.5,  # the logit of the first bank
    "emergence": -3.0,  # the intercept of the plants' logit
    "emergence:crop[T.winter]": 0.8,
    "germination": 3.6,  # its slope in the bank class
    "seed_rain": -3.2,  # the intercept of the next bank's logit; the rest are its slopes
    "survival": 4.6,
    "production": 3.0,
    "colonisation": 2.5,
}


def example(*, seed: int = 0) -> Simulation:
    """Return a simulated weed survey of 12 fields, 9 patches each, over 15 years.

    Patches lie 50 m apart and take seeds from those within 70 m. The weed comes up more in
    winter crops; ``crop`` and ``field`` are covariates.

    Args:
        seed: The seed of the random numbers.

    >>> import dormancy as dm
    >>> dm.example().survey
    Survey(108 patches, times 2011 to 2025, 1,620 surveyed, 5 classes)
    """
    field, place = np.divmod(np.arange(108), 9)
    # Fields lie 220 m apart in rows of four. Each is a 3 by 3 grid of patches.
    coords = np.c_[field % 4 * 220 + place % 3 * 50, field // 4 * 220 + place // 3 * 50]
    crop = np.where((field[:, None] + np.arange(15)) % 3 == 0, "summer", "winter")
    model = AbundanceModel(neighbours=within(RADIUS), emergence="~ crop")
    letters = np.array(list("ABCDEFGHIJKL"))[field]
    like = blank_survey(108, 15, 5, coords=coords, covariates={"crop": crop, "field": letters})
    labels = [f"{letter}{number + 1}" for letter, number in zip(letters, place, strict=True)]
    like = replace(like, patches=labels, times=list(range(2011, 2026)))
    return model.simulate(PARAMS, like=like, seed=seed, threads=1)

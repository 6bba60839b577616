"""`simulate/year_law.rs` computes a year's laws together, where the design has many rows.

An idle covariate, with a coefficient of 0 and a value of its own in each cell, gives a design many
rows. So the same model can be simulated both in that way and by the laws themselves.
"""

import dormancy as dm
import numpy as np
import polars.selectors as cs
import pytest
from support.surveys import grid

PATCHES, YEARS = 30, 6
STRUCTURES = [
    {},
    {"gated": False, "bank_classes": 9},
    {"emission": "zero-inflated", "neighbours": dm.within(1.5)},
    {"emission": "ordinal", "persistence": True},
    {"migration": True, "neighbours": dm.kernel(radius=2.1)},
    {"drift": True, "neighbours": dm.within(1.5)},
]


@pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")
@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
def test_a_whole_year_at_once_gives_what_the_laws_give(structure):
    rng = np.random.default_rng(0)
    shape = PATCHES, YEARS
    survey = dm.Survey.from_array(
        rng.integers(0, 4, shape) * (rng.random(shape) < 0.6),
        covariates={"rain": rng.choice([-1.0, 0.5, 2.0], shape), "idle": rng.normal(size=shape)},
        coords=grid(PATCHES),
    )
    processes = ("emergence", "germination", "seed_rain", "production")
    few, many = (
        dm.AbundanceModel(**dict.fromkeys(processes, formula), **structure)
        for formula in ("~ rain", "~ rain + idle")
    )
    params = {name: rng.normal(0, 0.7) for name in few.likelihood(survey).names}
    idle = dict.fromkeys(many.likelihood(survey).names, 0.0)
    likelihoods = few.likelihood(survey), many.likelihood(survey)
    by_laws, by_year = (
        each.simulate(np.array([(idle | params)[name] for name in each.names]), 1).classes
        for each in likelihoods
    )
    assert len(np.unique(by_laws)) == 4
    assert np.array_equal(by_year, by_laws)
    if "drift" in structure:  # its other results would each need a long run of the coupled sampler
        return
    by_laws, by_year = few.at(survey, params), many.at(survey, idle | params)
    for result in (
        lambda fit: fit.rates(),
        lambda fit: fit.forecast(3, resample=True, simulations=20),
        lambda fit: fit.returns(3, simulations=20),
    ):
        ours, theirs = (result(fit).select(cs.float()).to_numpy() for fit in (by_year, by_laws))
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-10)

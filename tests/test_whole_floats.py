"""R hands over a plain 3 as 3.0, so every whole-number option takes that too."""

from functools import cache

import dormancy as dm
import polars as pl
import pytest
from support.surveys import example_fit

MODEL = dm.OccupancyModel()
TRUTH = {"initial": 0, "germination": 0.5, "seed_rain": -2, "survival": 1}
SURVEY = MODEL.simulate(TRUTH, patches=30, times=9).survey
fit = cache(lambda: MODEL.fit(SURVEY))

CALLS = {
    "fit": lambda n: MODEL.fit(SURVEY, starts=n(3), iterations=n(99), seed=n(1), threads=n(1)).aic,
    "simulate": lambda n: MODEL.simulate(TRUTH, patches=n(4), times=n(3), seed=n(1)).bank.tolist(),
    "rates": lambda n: fit().rates(seed=n(1)).rows(),
    "bootstrap": lambda n: (
        fit().coefficients(method="bootstrap", replicates=n(9), seed=n(1)).rows()
    ),
    "forecast": lambda n: (
        fit().forecast(n(2), simulations=n(20), seed=n(1), uncertainty=True).rows()
    ),
    "scenarios": lambda n: (
        fit()
        .scenarios(
            {"a": dm.Scenario(remove="all", remove_times=[n(10)])},
            steps=n(2),
            simulations=n(20),
            seed=n(1),
        )
        .summary.rows()
    ),
    "bank_paths": lambda n: fit().bank_paths(n(2), seed=n(1)).tolist(),
    "residuals": lambda n: fit().residuals(seed=n(1)).rows(),
    "check": lambda n: fit().check(replicates=n(19), seed=n(1)).rows(),
    "likelihood_ratio": lambda n: dm.likelihood_ratio(
        MODEL.replace(survival=None).fit(SURVEY), fit(), replicates=n(3), seed=n(1)
    ),
    "cross_validate": lambda n: dm.cross_validate({"a": MODEL}, SURVEY, first=n(9), seed=n(1)),
    "fit_many": lambda n: dm.fit_many(MODEL, {"a": SURVEY}, min_occupied=n(5), seed=n(1)).table(),
    "power": lambda n: dm.power(
        MODEL, TRUTH, patches=n(20), times=[n(8)], replicates=n(3), seed=n(1)
    ).table(),
    "correlation": lambda n: dm.lagged_correlation(example_fit().survey, bins=n(3), lag=n(1)),
    "nearest": lambda n: dm.nearest(n(4)),
    "example": lambda n: dm.example(seed=n(1)).bank.tolist(),
}


@pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")
@pytest.mark.parametrize("name", CALLS)
def test_a_whole_float_gives_what_the_integer_gives(name):
    found = [CALLS[name](kind) for kind in (float, int)]
    one, other = (repr(each.rows() if isinstance(each, pl.DataFrame) else each) for each in found)
    assert one == other


def test_a_header_row_may_be_a_whole_float(tmp_path):
    (path := tmp_path / "weeds.csv").write_text("Weeds\nplot,2004,2005\nA,0,3\nB,15,0\n")
    assert dm.read_survey(path, header_row=2.0).patches == ["A", "B"]


def test_a_fraction_is_still_refused():
    with pytest.raises(dm.ModelError, match=r"seed must be a whole number.*got 1\.5"):
        MODEL.fit(SURVEY, seed=1.5)

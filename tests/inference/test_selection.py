import dormancy as dm
import numpy as np
import pytest
from support.surveys import WEED, example_fit, grid


def test_criteria_and_weights():
    full, simple = example_fit(), example_fit(colonisation=None)
    row = dm.compare({"simple": simple, "full": full}, criterion="bic").row(1, named=True)
    assert row["model"] == "simple"
    assert row["aic"] == pytest.approx(12 - 2 * simple.loglik)
    assert row["aicc"] == pytest.approx(row["aic"] + 84 / 1613)
    assert row["delta"] == pytest.approx(2 * (full.loglik - simple.loglik) - np.log(1620))
    assert row["weight"] == pytest.approx(1 / (1 + np.exp(row["delta"] / 2)))


def test_fits_of_different_data_are_refused():
    fit = example_fit()
    other = fit.model.at(fit.survey.select(times=range(2011, 2025)), fit.params)
    with pytest.raises(dm.ModelError, match="different data"):
        dm.compare([fit, other])
    with pytest.raises(dm.ModelError, match="simpler first"):
        dm.likelihood_ratio(fit, example_fit(colonisation=None))


def test_the_bootstrap_p_value_is_near_the_chi_square_one_in_a_regular_case():
    full = dm.AbundanceModel(neighbours=dm.nearest(4))
    survey = full.simulate(
        {**WEED, "colonisation": 0}, patches=100, times=20, coords=grid(100)
    ).survey
    test = dm.likelihood_ratio(
        full.replace(colonisation=None).fit(survey), full.fit(survey), replicates=199
    ).row(0, named=True)
    assert test["p_value"] == pytest.approx(test["p_chi_square"], abs=4 * 0.5 / np.sqrt(199))

import dormancy as dm
import numpy as np
import pytest
from scipy.stats import kstest
from support.surveys import WEED, grid, with_gaps


def test_residuals_are_uniform_under_the_true_model_only():
    model = dm.AbundanceModel(colonisation=None)
    params = {name: WEED[name] for name in list(WEED)[:-1]}
    survey = with_gaps(model.simulate(params, patches=300, times=20).survey, 0.1)
    right, wrong = (model.at(survey, p).residuals() for p in (params, {**params, "survival": 2}))
    assert len(right) == survey.surveyed
    assert (
        kstest(right["uniform"], "uniform").pvalue
        > 0.001
        > kstest(wrong["uniform"], "uniform").pvalue
    )


def test_the_observed_statistics():
    classes = np.array([[0, 0, 1, 0, -1, 0, 0, 0, 0, 0, 2]] * 5)
    fit = dm.AbundanceModel().at(dm.Survey.from_array(classes, coords=grid(5)), WEED)
    found = dict(fit.check(replicates=19).select("statistic", "observed").rows())
    assert found["share of class 0"] == 0.8
    assert found["mean run of absence"] == pytest.approx(8 / 3)
    assert found["share of absences of 5 years or more"] == pytest.approx(1 / 3)
    assert found["spatial correlation"] == pytest.approx(1)
    assert found["year-to-year correlation"] == pytest.approx(
        np.corrcoef([0, 0, 1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0, 0, 2])[0, 1]
    )

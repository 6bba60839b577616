import dormancy as dm
import numpy as np
import pytest
from dormancy.survey.results.check_statistics import statistics
from dormancy.survey.results.checks import shows_shared_conditions
from scipy.stats import kstest
from support.surveys import WEED, grid, with_gaps
from support.worlds import mixed_survey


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


def test_surveys_summed_up_together_give_what_plain_formulas_give():
    rng, links = np.random.default_rng(0), (np.array([0, 1, 2, 2]), np.array([1, 0, 0, 3]))
    surveys = np.where(rng.random((4, 9)) < 0.1, -1, rng.integers(0, 16, (3, 4, 9))).astype(np.int8)
    found = statistics(surveys, 16, links)
    for at, classes in enumerate(surveys):
        here, near = classes[links[0]], classes[links[1]]
        both = (here >= 0) & (near >= 0)
        assert found["spatial correlation"][at] == pytest.approx(
            np.corrcoef(here[both], near[both])[0, 1]
        )
        yearly = np.ma.masked_less(classes, 0).mean(axis=0)
        assert found["spread of the yearly means"][at] == pytest.approx(yearly.std())


def test_few_simulations_can_still_show_shared_conditions():
    for world, shown in (
        (mixed_survey(0), True),
        (
            dm.AbundanceModel(neighbours=dm.within(70)).simulate(WEED, like=mixed_survey(0)).survey,
            False,
        ),
    ):
        fit = dm.AbundanceModel(neighbours=dm.within(70)).fit(world)
        assert shows_shared_conditions(fit.check(replicates=39).to_dicts()) == shown

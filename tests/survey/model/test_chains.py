import dormancy as dm
import numpy as np
import pytest
from dormancy import _core
from hypothesis import given, settings
from hypothesis import strategies as st
from support.reference import Reference
from support.surveys import ARTICLE, WEED, grid, laws, with_gaps


def everyone(survey):
    return [np.ones((len(survey.patches),) * 2)]


@settings(max_examples=40)
@given(st.integers(2, 16), st.integers(2, 16), st.booleans(), st.integers(0, 1000))
def test_any_numbers_of_classes_equal_a_plain_forward_pass(banks, plants, gated, seed):
    rng = np.random.default_rng(seed)
    survey = dm.Survey.from_array(rng.integers(0, plants, (5, 11)), n_classes=plants)
    model = dm.AbundanceModel(bank_classes=banks, gated=gated)
    params = {name: rng.normal() for name in ARTICLE}
    expected = Reference(model, survey, params, everyone(survey)).forward()
    assert model.loglik(survey, params) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("banks", range(2, 17))
def test_the_portable_kernel_equals_the_vector_one(banks, monkeypatch):
    model = dm.AbundanceModel(bank_classes=banks)
    survey = with_gaps(model.simulate(WEED, patches=13, times=21).survey, 0.1)
    thetas = np.array(list(WEED.values())) + np.random.default_rng(0).normal(size=(5, 7))
    vector = model.likelihood(survey)(thetas)
    monkeypatch.setenv("DORMANCY_KERNEL", "portable")
    assert _core.instruction_set() == "portable"
    for ours, theirs in zip(model.likelihood(survey)(thetas), vector, strict=True):
        assert ours == pytest.approx(theirs, rel=1e-10, abs=1e-10)


@pytest.mark.parametrize("gated", [True, False])
def test_coefficients_of_forty_give_the_right_value(gated):
    model, rng = dm.AbundanceModel(gated=gated), np.random.default_rng(0)
    survey = model.simulate(WEED, patches=3, times=12).survey
    for _ in range(40):
        params = dict(zip(ARTICLE, rng.choice([-40.0, 40.0], 7), strict=True))
        fit = model.at(survey, params)
        assert fit.loglik == pytest.approx(
            Reference(model, survey, params, everyone(survey)).forward(), rel=1e-9
        )
        assert laws(fit.bank()).sum(axis=1) == pytest.approx(1)
        assert laws(fit.forecast()).sum(axis=1) == pytest.approx(1)


def test_a_chain_of_100_000_years():
    model = dm.AbundanceModel(colonisation=None)
    params = {name: value for name, value in WEED.items() if name != "colonisation"}
    simulation = model.simulate(params, patches=1, times=100_000)
    fit = model.at(simulation.survey, params)
    assert fit.loglik == pytest.approx(fit.likelihood.pointwise(fit.theta).sum(), rel=1e-12)
    assert np.abs(fit.likelihood(fit.theta)[1]).max() < 5 * np.sqrt(100_000)
    assert (fit.bank()["viterbi"].to_numpy() == simulation.bank[0]).mean() > 0.4


def test_blocks_add_up_when_every_cell_differs():
    rng = np.random.default_rng(0)
    model = dm.AbundanceModel(survival="~ rain", colonisation=None)
    params = {**WEED, "survival:rain": 0.7}
    del params["colonisation"]
    rain = rng.normal(size=(70, 12))
    survey = model.simulate(params, patches=70, times=12, covariates={"rain": rain}).survey
    expected = Reference(model, survey, params, [np.zeros((70, 70))], {"rain": rain}).forward()
    assert model.loglik(survey, params) == pytest.approx(expected, rel=1e-12)


def test_a_years_covariates_act_on_its_plants_and_on_the_bank_that_it_leaves():
    model = dm.AbundanceModel(emergence="~ wet", seed_rain="~ wet", gated=False)
    params = dict.fromkeys(ARTICLE, 0.0) | {
        "initial": -40,
        "emergence": -40,
        "emergence:wet": 80,
        "seed_rain": -40,
        "seed_rain:wet": 80,
    }
    found = model.simulate(params, patches=2, times=3, covariates={"wet": [0, 1, 0]})
    assert found.survey.classes[0].tolist() == [0, 4, 0]
    assert found.bank[0].tolist() == [0, 0, 4, 0]
    assert model.at(found.survey, params).bank()["viterbi"][:4].to_list() == [0, 0, 4, 0]


def test_one_seed_gives_the_same_bits_on_any_number_of_threads():
    model, found = dm.AbundanceModel(neighbours=dm.within(1.1)), []
    for threads in (1, 2, 4):
        survey = model.simulate(
            WEED, patches=9000, times=8, coords=grid(9000), seed=3, threads=threads
        ).survey
        fit = model.fit(with_gaps(survey, 0.05), seed=5, starts=5, threads=threads)
        tables = (fit.coefficients(), fit.bank(), fit.forecast(2, simulations=9), fit.rates())
        found.append((fit.loglik, fit.bank_paths(1).tobytes(), [table.rows() for table in tables]))
    assert found[0] == found[1] == found[2]


def test_the_alphabetic_rank_of_the_thesis_and_of_a_crowd():
    model = dm.AbundanceModel(aggregate="alphabetic")

    def aggregate(classes, n_classes):
        chains = model.likelihood(
            dm.Survey.from_array(np.array(classes)[:, None], n_classes=n_classes)
        )
        return chains.design.simulator.neighbours(np.zeros(7), chains.data.classes, 1)[0, 0, 0]

    assert aggregate([0, 1, 3, 3, 4], 5) == pytest.approx(52 / 70)
    # Lists that start with a 0 are a share n / (n + D - 1) of all, and come first.
    assert aggregate([1] * 50_001, 16) == pytest.approx(50_000 / 50_015)


@pytest.mark.parametrize(
    ("theta", "message"),
    [([0.0] * 6, "7 parameters"), ([np.nan] * 7, "finite"), ("abc", "numbers")],
)
def test_a_bad_parameter_vector_is_refused(theta, message):
    with pytest.raises(dm.ModelError, match=message):
        dm.AbundanceModel().likelihood(dm.example().survey)(theta)

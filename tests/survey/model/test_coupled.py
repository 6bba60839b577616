"""Each engine against enumeration, on three and four patches."""

from itertools import product

import dormancy as dm
import numpy as np
import pytest
from dormancy.inference.curvature import differences, observed
from dormancy.inference.objective import Objective
from dormancy.survey.fitting.coupled import information
from dormancy.survey.model.coupled import path_sampling, variance_of_mean
from dormancy.survey.model.simulation import grid_survey
from support.coupled_cases import BOTH, CASES, FULL, Case, params_of

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
MEAN_FIELD = [name for name in CASES if "hidden" not in name and name != "weights"]
LAWS = [
    {"emission": "zero-inflated", "transition": "maximum"},
    {"emission": "ordinal", "transition": "sparse"},
    {"emission": "per-class", "transition": "poisson-binomial"},
]


def assert_sampler_matches(likelihood, theta, batch=100):
    """Five standard errors, since hundreds of figures are compared."""
    sweeps = likelihood.sweeps(theta, 1)
    laws = np.array([sweeps.mean(theta, batch, "bank") for _ in range(40)])
    scores = sweeps.series(theta, 40 * batch, "score").reshape(40, batch, -1).mean(axis=1)
    for batches, exact in ((laws, likelihood.posterior(theta)), (scores, likelihood(theta)[1])):
        error = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
        assert (np.abs(batches.mean(axis=0) - exact) < 5 * error + 1e-9).all()
        assert error.max() < 0.02


@every_case
def test_exact_equals_enumeration(case):
    loglik, bank = case.enumerated
    assert case.likelihood(case.theta)[0] == pytest.approx(loglik, abs=1e-10)
    np.testing.assert_allclose(case.likelihood.posterior(case.theta), bank, atol=1e-10)


@every_case
def test_exact_gradient_equals_differences(case):
    slopes = differences(lambda thetas: case.likelihood(thetas)[0], case.theta)
    np.testing.assert_allclose(case.likelihood(case.theta)[1], slopes, atol=1e-7)


@every_case
def test_sampler_matches_exact(case):
    assert_sampler_matches(case.likelihood, case.theta)


@pytest.mark.parametrize("laws", LAWS, ids=str)
def test_other_laws_and_rings(laws):
    places = np.array([[0, 0], [1, 0], [2, 0], [3, 0]])
    plants = np.array([[1, 0, 2, 0], [0, -1, 1, 0], [0, 0, -1, 2], [2, 0, 0, 1]])
    model = dm.AbundanceModel(neighbours=dm.rings([1.5, 2.5]), unsurveyed="hidden", **BOTH, **laws)
    likelihood = model.likelihood(dm.Survey.from_array(plants, n_classes=3, coords=places))
    theta = params_of(likelihood)
    slopes = differences(lambda thetas: likelihood(thetas)[0], theta)
    np.testing.assert_allclose(likelihood(theta)[1], slopes, atol=1e-7)
    assert_sampler_matches(likelihood, theta, batch=500)


@every_case
def test_estimate_is_within_three_errors(case):
    likelihood, theta = case.likelihood, case.theta
    loglik, error = path_sampling(likelihood.core, likelihood.sweeps(theta, 0), theta, 200)
    assert abs(loglik - case.enumerated[0]) < 3 * error < 0.15


@pytest.mark.parametrize("name", MEAN_FIELD)
def test_bound_rises_and_stays_below_the_likelihood(name):
    likelihood, theta = CASES[name].likelihood, CASES[name].theta
    field, bounds = likelihood.core.mean_field(), []
    for _ in range(30):
        bounds += [field.update(theta), field.update(theta)]
        assert likelihood(theta)[0] - 3 < bounds[-1] <= likelihood(theta)[0]
        theta = theta + 0.05 * field.gradient(theta)
    assert (np.diff(bounds) > -1e-12).all()


def test_gradient_of_the_bound_equals_differences():
    likelihood, theta = CASES["mixture"].likelihood, CASES["mixture"].theta
    field = likelihood.core.mean_field()

    def settled(thetas):
        return np.array([[field.update(each) for _ in range(50)][-1] for each in thetas])

    settled([theta])
    np.testing.assert_allclose(field.gradient(theta), differences(settled, theta), atol=1e-6)


@pytest.mark.parametrize("name", ["four patches", "mixture", "hidden, mixture"])
def test_predictions(name):
    case = CASES[name]
    laws, plants = case.likelihood.predictions(case.theta), np.array(case.plants)
    # A prediction is the ratio of the likelihoods with and without that one record.
    plants[:, 2] = -1
    without = Case(plants.tolist(), case.weights, case.options).likelihood(case.theta)[0]
    plants[1, 2] = 1
    with_it = Case(plants.tolist(), case.weights, case.options).likelihood(case.theta)[0]
    assert laws[1, 2, 1] == pytest.approx(np.exp(with_it - without))
    sampled = case.likelihood.on(case.survey)
    sampled.exact_work = None
    np.testing.assert_allclose(sampled.predictions(case.theta), laws, atol=0.05)


def test_draws_follow_the_posterior():
    case = CASES["one-way"]
    paths = case.likelihood.paths(case.theta, 2000, 0)
    np.testing.assert_allclose(paths.mean(axis=0), case.enumerated[1][:, :, 1], atol=0.05)
    bank, plants, joint = case.likelihood.last_states(case.theta, 2000, 0)
    np.testing.assert_allclose(joint[:, :, 1].sum(axis=1), bank.mean(axis=0))
    np.testing.assert_allclose(bank.mean(axis=0), case.enumerated[1][:, -1, 1], atol=0.05)
    assert (plants[:, :2] == [2, 1]).all() and np.ptp(plants[:, 2]) == 2


def test_no_patch_can_improve_the_decoded_bank():
    case = CASES["four patches"]
    found = case.likelihood.viterbi(case.theta)
    for patch in range(4):
        rivals = np.repeat(found[:, :, None], 16, axis=2)
        rivals[patch] = np.array(list(product(range(2), repeat=4))).T
        best = case._joint(rivals, np.array(case.plants), 0).argmax()
        assert (rivals[patch, :, best] == found[patch]).all()


def test_simulation_follows_the_likelihood():
    case = Case([row[:2] for row in FULL], None, BOTH)
    world, count = case.likelihood.design.simulator, 40_000
    hits = sum((world.simulate(case.theta, s, 1)[0] == 0).all() for s in range(count))
    chance = np.exp(Case([[0, 0]] * 3, None, BOTH).likelihood(case.theta)[0])
    assert abs(hits - count * chance) < 4 * np.sqrt(count * chance)


def test_sampled_information_matches_exact():
    model = dm.AbundanceModel(bank_classes=2, drift=True, colonisation=None)
    truth = {"initial": 0, "emergence": -2, "germination": 4, "seed_rain": -2}
    truth |= {"survival": 3, "production": 1, "drift": 3}
    survey = model.simulate(truth, patches=4, times=500, n_classes=3).survey
    likelihood = model.likelihood(survey)
    fixed = {"initial": 0, "emergence": -2}
    theta = model.fit(survey, fixed=fixed, starts=truth).theta
    objective = Objective(likelihood, fixed, 0)
    np.testing.assert_allclose(
        information.sampled(objective, likelihood, theta, 0).errors,
        observed(objective, theta).errors,
        rtol=0.1,
    )


def test_variance_of_mean_allows_for_autocorrelation():
    series = np.random.default_rng(0).normal(size=(400, 140))
    for time in range(1, 140):
        series[:, time] += 0.6 * series[:, time - 1]
    series = series[:, 100:]
    assert variance_of_mean(series) == pytest.approx(400 * series.mean(axis=1).var(), rel=0.25)


def test_threads_do_not_change_a_bit():
    model = dm.AbundanceModel(neighbours=dm.within(1.1), **BOTH)
    like = grid_survey(900, 25, 3)
    theta = params_of(model.likelihood(like))
    survey, results = model.likelihood(like).simulate(theta, 0), []
    for threads in (1, 3):
        likelihood = model.likelihood(survey, threads=threads)
        sampler, field = likelihood.core.sampler(7), likelihood.core.mean_field()
        plug_in = likelihood.core.plug_in(theta, np.full((900, 25), 0.2))
        found = sampler.run(theta, 3, "score"), sampler.run(theta, 2, "bank"), *sampler.state()
        results.append([*found, *plug_in, field.update(theta), field.gradient(theta)])
    assert all(np.array_equal(one, three) for one, three in zip(*results, strict=True))

"""The likelihood against a plain day-by-day reference, summed by brute force."""

import itertools
from collections import defaultdict

import dormancy as dm
import numpy as np
import pytest
from dormancy.germination.model.design import TrialDesign
from dormancy.germination.model.likelihood import GerminationLikelihood, SamplingPlan
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import binom, chisquare, gamma

DAYS, HEAT = [2, 3, 7], np.array([0, 4, 9, 9, 20, 26, 40, 47.0])
TINY = {
    "viability": 1.0,
    "steepness": -3.0,
    "midpoint": 25.0,
    "growth": 4.0,
    "mortality": -0.5,
    "hardening": -5.5,
    "stage_mode_2": 5.2,
    "stage_variance_1": 8.0,
    "stage_variance_2": 8.6,
}
MODEL = dm.GerminationModel(stages=2)


def stage_chances(p, size):
    if size == 0:
        return [1.0, 0.0]
    modes = np.array([100, np.exp(p["stage_mode_2"])])
    variances = np.exp([p["stage_variance_1"], p["stage_variance_2"]])
    rates = (modes + np.sqrt(modes**2 + 4 * variances)) / (2 * variances)
    weights = gamma.pdf(size, 1 + modes * rates, scale=1 / rates)
    return weights / weights.sum()


def lives(p):
    """The chance of each (history, day of germination, day of death), by the model's four steps."""
    states = {((), None, None): expit(p["viability"]), ((), None, 0): expit(-p["viability"])}
    for day in range(1, DAYS[-1] + 1):
        after = defaultdict(float)
        for (seen, born, died), chance in states.items():
            moves = [(born, died, 1.0)]
            if died is None and born is None:
                now = expit(np.exp(p["steepness"]) * (HEAT[day] - p["midpoint"]))
                moves = [(day, None, now), (None, None, 1 - now)]
            elif died is None:
                size = np.exp(p["growth"]) * (day - born)
                risk = expit(p["mortality"]) * np.exp(-np.exp(p["hardening"]) * size)
                moves = [(born, day, risk), (born, None, 1 - risk)]
            for b, d, move in moves:
                shows = {(0,) * (day in DAYS): 1.0}
                if day in DAYS and b is not None and d is None:
                    shows = dict(
                        zip(
                            [(1,), (2,)],
                            stage_chances(p, np.exp(p["growth"]) * (day - b)),
                            strict=True,
                        )
                    )
                for shown, weight in shows.items():
                    after[seen + shown, b, d] += chance * move * weight
        states = after
    return states


def histories(p):
    found = defaultdict(float)
    for (seen, _, _), chance in lives(p).items():
        found[seen] += chance
    return {seen: chance for seen, chance in found.items() if chance > 0}


def tables(sown, staged):
    """The chance of every table of counts, over every way to give the seeds their histories."""
    found = defaultdict(float)
    for seeds in itertools.product(histories(TINY).items(), repeat=sown):
        visits = list(zip(*(seen for seen, _ in seeds), strict=True))
        key = tuple((v.count(1), v.count(2)) if staged else sown - v.count(0) for v in visits)
        found[key] += np.prod([chance for _, chance in seeds])
    return found


def theta_of(likelihood, params):
    return np.array([params[name] for name in likelihood.names])


def each(trial, params=TINY, model=MODEL):
    likelihood = model.likelihood(trial)
    return likelihood.pointwise(theta_of(likelihood, params))


def sampled(trial, params, model=MODEL, seed=0, size=2000, threads=2):
    likelihood = GerminationLikelihood(TrialDesign(model, trial), threads, exact_sums=False)
    return likelihood.anchored(SamplingPlan(theta_of(likelihood, params), seed, size, 20 * size))


@settings(max_examples=15)
@given(st.lists(st.floats(-1, 1), min_size=9, max_size=9))
def test_all_histories_sum_to_one_and_each_equals_the_reference(shifts):
    params = {
        name: value + shift for (name, value), shift in zip(TINY.items(), shifts, strict=True)
    }
    expected = histories(params)
    found = np.exp(each(dm.Trial.from_arrays(DAYS, HEAT, stages=list(expected)), params))
    assert found.sum() == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(found, list(expected.values()), rtol=1e-9)


def test_a_missed_visit_is_summed_over():
    expected = sum(chance for seen, chance in histories(TINY).items() if seen[::2] == (0, 2))
    trial = dm.Trial.from_arrays(DAYS, HEAT, stages=[[0, -1, 2], [0, np.nan, 2]])
    np.testing.assert_allclose(np.exp(each(trial)), expected, rtol=1e-11)


@pytest.mark.parametrize("staged", [False, True])
def test_sets_equal_brute_force(staged):
    expected = tables(3, staged)
    trial = dm.Trial.from_arrays(DAYS, HEAT, counts=list(expected), sown=3)
    assert MODEL.likelihood(trial).core.exact
    np.testing.assert_allclose(np.exp(each(trial)), list(expected.values()), rtol=1e-10)


@pytest.mark.parametrize("staged", [False, True])
def test_the_sampler_equals_brute_force_within_its_error(staged):
    expected = tables(3, staged)
    trial = dm.Trial.from_arrays(DAYS, HEAT, counts=list(expected), sown=3)
    likelihood = sampled(trial, TINY)
    value = likelihood(theta_of(likelihood, TINY))[0]
    assert 0 < likelihood.sample.error < 0.1
    assert abs(value - np.log(list(expected.values())).sum()) < 4 * likelihood.sample.error


def test_the_reported_error_is_the_spread_between_seeds(truth, design):
    model = dm.GerminationModel(stages=3)
    trial = model.simulate(truth, **design, sets=6, sown=10).trial
    runs = [sampled(trial, truth, model, seed, size=200) for seed in range(30)]
    spread = np.std([run(theta_of(run, truth))[0] for run in runs], ddof=1)
    assert 0.6 < spread / np.mean([run.sample.error for run in runs]) < 1.6


def test_a_large_set_at_one_visit_is_binomial():
    share = sum(chance for seen, chance in histories(TINY).items() if seen[2])
    for sown, count in ((900, 2), (900, 400), (5000, 2000)):
        trial = dm.Trial.from_arrays([7], HEAT, counts=[[count]], sown=sown)
        assert each(trial)[0] == pytest.approx(binom.logpmf(count, sown, share), rel=1e-9)


def test_a_very_unlikely_record_keeps_a_finite_likelihood():
    params = {**TINY, "steepness": 3.0, "midpoint": -20.0}
    tracked = dm.Trial.from_arrays(DAYS, HEAT, stages=[[0, 0, 1], [0, 0, 0]])
    counted = dm.Trial.from_arrays(DAYS, HEAT, counts=[[0, 0, 1]], sown=2)
    model = dm.GerminationModel(stages=1)
    seeds = each(tracked, params, model).sum()
    assert -np.inf < seeds < -1000
    assert each(counted, params, model)[0] == pytest.approx(seeds + np.log(2), rel=1e-12)


@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"sown": 6, "record": "totals"},
        {"sown": 2},
        {"sown": 9},
        {"sown": 70, "record": "totals"},
    ],
)
def test_the_gradient_matches_finite_differences(kind, truth, design):
    model = dm.GerminationModel(stages=3, reference_stage=1, formula="~ x", effective_size=50)
    slopes = {f"{process}:x": 0.2 for process in list(truth)[:6]}
    params = {**truth, **slopes, "viability": -4.0 if kind.get("sown") == 70 else 0.8}
    trial = model.simulate(
        params, **design, sets=12, covariates={"x": np.arange(12) % 3}, **kind
    ).trial
    likelihood = model.at(trial, params).likelihood
    theta = theta_of(likelihood, params) + 0.03
    steps = 1e-5 * np.eye(len(theta))
    numeric = (likelihood(theta + steps)[0] - likelihood(theta - steps)[0]) / 2e-5
    np.testing.assert_allclose(likelihood(theta)[1], numeric, rtol=1e-5, atol=1e-6)


def test_the_simulator_follows_the_reference():
    expected = histories(TINY)
    stages = MODEL.simulate(TINY, days=DAYS, degree_days=HEAT, sets=40_000).trial.stages
    counts = [(stages == seen).all(axis=1).sum() for seen in expected]
    assert chisquare(counts, 40_000 * np.array(list(expected.values()))).pvalue > 0.001


def test_likely_days_are_the_medians_of_the_reference():
    seen = [(0, 0, 1), (0, 0, 2), (1, 1, 0), (0, 0, 0)]
    events = MODEL.at(dm.Trial.from_arrays(DAYS, HEAT, stages=seen), TINY).events()

    def median(history, event):
        days = sorted((key[event], p) for key, p in lives(TINY).items() if key[0] == history)
        reached = np.cumsum([p for _, p in days])
        return days[np.searchsorted(reached, reached[-1] / 2)][0]

    assert events["germination"].to_list() == [*(median(history, 1) for history in seen[:3]), None]
    assert events["death"].to_list() == [None, None, median(seen[2], 2), None]


def test_fitted_curves_are_the_chances_of_the_reference():
    curves = MODEL.at(
        dm.Trial.from_arrays(DAYS, HEAT, stages=[[0, 1, 2], [0, 0, 1]]), TINY
    ).curves()
    chances = histories(TINY).items()
    expected = [sum(p for seen, p in chances if seen[v] == s) for v in range(3) for s in (1, 2)]
    np.testing.assert_allclose(curves["fitted"], expected, rtol=1e-10)
    assert curves["observed"].to_list() == [0, 0, 0.5, 0, 0.5, 0.5]


def test_absurd_parameters_give_no_nan(truth, design):
    model, rng = dm.GerminationModel(stages=3, max_samples=50), np.random.default_rng(0)
    for kind in ({}, {"sown": 8, "record": "totals"}, {"sown": 8}):
        likelihood = model.likelihood(model.simulate(truth, **design, sets=4, **kind).trial)
        thetas = theta_of(likelihood, truth) + rng.choice(
            [0, 0, 40, -40, 900, -900, np.nan], (60, 11)
        )
        values, gradients = likelihood(thetas)
        assert not np.isnan(values).any()
        assert np.isfinite(gradients).all()

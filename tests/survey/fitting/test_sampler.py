"""The whole sampler, from its starts to its stopping rule, against posteriors that are known."""

import json

import dormancy as dm
import numpy as np
import pytest
from dormancy.inference import nuts
from dormancy.inference.diagnosis import diagnose
from dormancy.inference.mixing import Mixing, modes, share_with_error
from dormancy.inference.objective import Objective
from dormancy.survey.fitting.sampling import target_of
from scipy.stats import halfnorm, norm, truncnorm
from support.studies import analysed
from support.surveys import WEED, epoisses, mclaughlin

PRIORS = {
    "initial": norm(-0.5, 3),
    "emergence": norm(-3, 3),
    "germination": truncnorm(-4 / 3, np.inf, 4, 3),
    "excess_zeros": norm(-1.5, 2),
    "seed_rain": norm(-2.5, 3),
    "survival": norm(0, 3),
    "production": norm(0, 3),
    "emergence:sd(time)": halfnorm(0, 1.5),
    "seed_rain:sd(patch)": halfnorm(0, 0.06),
}


def without_data():
    """The target of a survey in which every visit was missed. ``fit`` would refuse it."""
    model = dm.AbundanceModel(
        emission="zero-inflated",
        emergence="~ (1|time)",
        seed_rain="~ (1|patch)",
        colonisation=None,
        priors={"seed_rain:sd(patch)": 0.06},
    )
    survey = dm.Survey.from_array(np.eye(4, 3, dtype=int), n_classes=3)
    object.__setattr__(survey, "classes", np.full_like(survey.classes, -1))
    likelihood = model.likelihood(survey)
    return target_of(likelihood, Objective(likelihood, {}, 0.0))


def assert_the_prior(draws, names):
    assert sorted(names) == sorted(PRIORS)
    for name, own in zip(names, np.moveaxis(draws, 2, 0), strict=True):
        for level in (0.005, 0.025, 0.5, 0.975, 0.995):
            share, error = share_with_error(own < PRIORS[name].ppf(level))
            # A tail that is seldom reached would give a wide error, and so pass the first test.
            assert share == pytest.approx(level, abs=4 * error), name
            assert error < np.sqrt(level * (1 - level) / (own.size / 25)), name


def test_with_no_data_the_prior_comes_back_tails_included():
    target = without_data()
    draws, posterior = nuts.sample(target, 4, 5000, seed=0, threads=1)
    assert_the_prior(draws, target.names)
    assert posterior.divergences <= 20


def test_a_run_that_tunes_again_after_every_round_keeps_its_draws_and_its_posterior(monkeypatch):
    target, retuned, retune = without_data(), [], nuts._Run.retune

    def noted(run):
        retuned.append(run.draws)
        retune(run)

    monkeypatch.setattr(nuts._Run, "retune", noted)
    monkeypatch.setattr(Mixing, "shortfall", lambda *_: 3.5)
    draws, posterior = nuts.sample(target, 4, None, seed=0, threads=1)
    assert len(retuned) >= 4
    assert all((draws[:, : earlier.shape[1]] == earlier).all() for earlier in retuned)
    assert_the_prior(draws, target.names)
    # Each kept effect belongs with its own draw, whatever the coordinates then were.
    sds = draws.reshape(-1, len(PRIORS))[posterior.kept, target.names.index("emergence:sd(time)")]
    assert (posterior.effects[:, :3] / sds[:, None])[sds > 0.1].std() == pytest.approx(1, abs=0.1)


def test_starts_are_spread_over_the_prior():
    target = without_data()
    thetas = target.density.thetas(target.starts(40, np.random.default_rng(0)))
    for name in ("germination", "excess_zeros", "survival", "emergence:sd(time)"):
        levels = np.sort(PRIORS[name].cdf(thetas[:, target.names.index(name)]))
        assert levels == pytest.approx(np.linspace(0.05, 0.95, 40), abs=0.025)


def test_a_chain_on_a_negligible_peak_is_replaced_in_the_pilot():
    target = without_data()
    positions = np.repeat(target.starts(4, np.random.default_rng(0))[:, None], 4, axis=1)
    positions[2, :, target.names.index("survival")] = 60
    kept = nuts.Sampler(target.density, None, None, 1).without_stragglers(positions)
    assert (kept == positions[[0, 1, 0, 3]]).all()


def test_chains_that_disagree_bring_more_and_lose_no_draw(monkeypatch):
    target, draw = without_data(), nuts._Run.draw

    def with_one_chain_apart(run, more):
        draw(run, more)
        run.draws[0, -more:, 0] += 30

    monkeypatch.setattr(nuts._Run, "draw", with_one_chain_apart)
    draws, _ = nuts.sample(target, None, None, seed=0, threads=1)
    assert len(draws) == 8 and draws.shape[1] < nuts.MOST_DRAWS / 2
    assert modes(draws)[1].mean(axis=1) == pytest.approx([1, 0, 0, 0] * 2, abs=0.01)
    assert len(nuts.sample(target, 3, None, seed=0, threads=1)[0]) == 3  # as many as were asked for


def test_a_new_start_that_ends_far_from_the_draws_is_noticed():
    target = without_data()
    draws, starts = nuts.sample(target, 4, 300, 0, 1)[0], target.starts(4, np.random.default_rng(0))
    assert not nuts.Sampler(target.density, None, starts, 1).lies_outside(draws)
    starts[1, target.names.index("survival")] = 20
    assert nuts.Sampler(target.density, None, starts, 1).lies_outside(draws)


def test_the_spread_of_patches_has_the_looser_rule():
    found = Mixing(np.array([1.005, 1.04]), np.array([500.0, 125]), np.array([800.0, 200]))
    assert found.shortfall(["survival", "seed_rain:sd(patch)"]) == pytest.approx(0.8)
    assert found.shortfall(["survival", "seed_rain:sd(field)"]) == pytest.approx(4)


def test_the_model_of_analyse_has_the_posterior_that_stan_finds(field_data):
    stan = json.loads((field_data / "epoisses" / "stan.json").read_text())
    survey = epoisses(field_data, "ALOMY")
    fit = analysed(survey, neighbours=dm.within(70), group="field", iterations=2000).fit
    assert sorted(fit.names) == sorted(stan)
    for name, own in zip(fit.names, np.moveaxis(fit.draws, 2, 0), strict=True):
        # Both have Monte Carlo error. These are about four standard errors of the difference, where
        # each has an effective size of 1,200.
        theirs = stan[name]
        assert own.mean() == pytest.approx(theirs["mean"], abs=0.16 * theirs["sd"]), name
        assert own.std() == pytest.approx(theirs["sd"], rel=0.12), name
        beyond = (own < theirs["lower"]).mean(), (own > theirs["upper"]).mean()
        assert beyond == pytest.approx((0.025, 0.025), abs=0.02), name


@pytest.mark.parametrize(
    ("species", "seed"), [("Medicago polymorpha", 10), ("Lasthenia californica", 8)]
)
def test_a_second_mode_is_found_and_named(field_data, species, seed):
    fit = analysed(mclaughlin(field_data)[species], seed).fit
    assert not fit.converged and fit.draws.shape[1] < nuts.MOST_DRAWS / 2
    assert any("Two explanations fit" in str(warning) for warning in diagnose(fit))


@pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")
@pytest.mark.parametrize("priors", [{"survival": (0, 1e6)}, {"germination": (-60, 1)}])
def test_an_extreme_prior_still_gives_starts_from_which_the_chains_settle(priors):
    model = dm.AbundanceModel(colonisation=None)
    truth = {name: value for name, value in WEED.items() if name != "colonisation"}
    survey = model.simulate(truth, patches=48, times=12, n_classes=4).survey
    assert model.replace(priors=priors).fit(survey).converged

from pathlib import Path

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from scipy.special import expit

MODEL = dm.GerminationModel(stages=3, effective_size=100)


def rate(table, name):
    return table.filter(pl.col("rate") == name).row(0, named=True)


@pytest.fixture(scope="module")
def tracked(truth, design):
    simulated = MODEL.simulate(truth, **design, sets=4000)
    return simulated, MODEL.fit(simulated.trial)


@pytest.mark.parametrize(
    "kind", [{"sets": 3000}, {"sets": 300, "sown": 6, "record": "totals"}, {"sets": 100, "sown": 8}]
)
def test_simulated_parameters_are_recovered(kind, truth, design, quietly):
    fit = quietly(MODEL.fit, MODEL.simulate(truth, **design, **kind).trial)
    expected = dict(truth)
    if kind.get("record") == "totals":
        assert fit.unidentified == ["growth", *list(truth)[6:]]
        expected["hardening"] += truth["growth"]
    else:
        assert not fit.warnings
    assert fit.converged
    assert (fit.loglik_error > 0) == (fit.trial.kind == "stages")
    start = dict(zip(fit.names, fit.likelihood.starts(1, np.random.default_rng(0))[0], strict=True))
    rows = fit.coefficients().drop_nulls().select("parameter", "estimate", "std_error").rows()
    assert len(rows) == fit.n_parameters
    assert max(abs(value - expected[name]) / error for name, value, error in rows) < 3.5
    assert max(abs(start[name] - expected[name]) / error for name, _, error in rows) > 3.5


def test_rates_match_the_simulated_lives(tracked, truth, design):
    lives = MODEL.simulate(truth, **design, sets=20_000, sown=5, record="totals", seed=3)
    born, died = (days[lives.germination >= 0] for days in (lives.germination, lives.death))
    exact = MODEL.at(tracked[0].trial, truth).rates(day=20)
    assert rate(exact, "viability")["estimate"] == pytest.approx(expit(0.8))
    assert rate(exact, "emergence")["estimate"] == pytest.approx(len(born) / 100_000, abs=0.005)
    half = rate(exact, "days_to_half_emergence")["estimate"]
    assert np.mean(born <= half) < 0.5 < np.mean(born <= half + 1)
    assert rate(exact, "degree_days_to_half_emergence")["estimate"] == pytest.approx(10 * half)
    survived = np.mean((died < 0) | (died > born + 20))
    assert rate(exact, "survival_to_day_20")["estimate"] == pytest.approx(survived, abs=0.007)
    ages = np.array(design["days"]) - tracked[0].germination[:, None]
    stages, age = tracked[0].trial.stages, rate(exact, "days_to_stage_3")["estimate"]
    early, late = (
        (stages[(stages > 0) & (ages == a)] == 3).mean() for a in (int(age) - 1, int(age) + 2)
    )
    assert early < 0.5 < late


def test_intervals_of_rates_agree_with_a_bootstrap(tracked):
    fit = tracked[1]
    wald, refits = fit.rates(), fit.rates(method="bootstrap", replicates=80)
    ratios = (wald["upper"] - wald["lower"]) / (refits["upper"] - refits["lower"])
    assert ratios.is_between(0.65, 1.5).all()
    assert ratios.null_count() == 0


def test_limits_hold_the_true_days(tracked):
    simulated, fit = tracked
    events = fit.events(level=0.8)
    for name, days in (("germination", simulated.germination), ("death", simulated.death)):
        inside = (events[f"{name}_lower"] <= pl.Series(days)) & (
            pl.Series(days) <= events[f"{name}_upper"]
        )
        assert 0.8 < inside.mean() < 0.98


def test_threads_change_no_bit(truth, design, quietly):
    model = MODEL.replace(effective_size=30)
    trials = [model.simulate(truth, **design, sets=25, sown=8, threads=n).trial for n in (1, 3)]
    one, three = (quietly(model.fit, t, threads=n) for t, n in zip(trials, (1, 3), strict=True))
    assert (one.params, one.loglik, one.loglik_error) == (
        three.params,
        three.loglik,
        three.loglik_error,
    )
    assert one.loglik == model.loglik(trials[0], one.params)
    assert "Monte Carlo error" in str(one)


def test_the_cap_on_sampling_is_reported(truth, design, quietly):
    trial = MODEL.simulate(truth, **design, sets=10, sown=10).trial
    fit = quietly(MODEL.replace(max_samples=20).fit, trial)
    assert fit.likelihood.sample.samples.max() == 20
    assert any("Raise max_samples=" in str(warning) for warning in fit.warnings)


@pytest.mark.parametrize("empty", ["a", "b"])
def test_a_class_where_nothing_germinated_leaves_the_rest_alone(empty, tracked, design, quietly):
    stages = tracked[0].trial.stages[:1500].copy()
    origin = np.repeat(["a", "b", "c"], 500)
    stages[origin == empty] = 0
    model = dm.GerminationModel(viability="~ origin", midpoint="~ origin")
    fit, rest = (
        quietly(
            model.fit,
            dm.Trial.from_arrays(
                **design, stages=stages[kept], covariates={"origin": origin[kept]}
            ),
        )
        for kept in (slice(None), origin != empty)
    )
    assert fit.converged
    assert f'Nothing germinated where origin is "{empty}"' in str(fit.warnings[0])
    assert {"midpoint:origin[T.b]", "viability:origin[T.b]"} <= set(fit.unidentified)
    rates = fit.rates()
    assert rates.filter(origin=empty)["estimate"].is_null().all()
    np.testing.assert_allclose(
        rates.filter(pl.col("origin") != empty)[:, 2:], rest.rates()[:, 2:], rtol=2e-3
    )


def test_without_deaths_mortality_is_never_shown_as_an_estimate(truth, design, quietly):
    trial = MODEL.simulate({**truth, "mortality": -40.0}, **design, sets=500).trial
    fit = quietly(MODEL.fit, trial)
    assert fit.unidentified == ["mortality", "hardening"]
    assert isinstance(fit.warnings[0], dm.BoundaryWarning)
    assert (
        fit.coefficients().filter(pl.col("estimate").is_null())["parameter"].to_list()
        == fit.unidentified
    )
    assert rate(fit.rates(), "survival_to_day_30")["estimate"] is None
    assert "-30" not in str(fit)
    off = MODEL.replace(mortality=None).fit(trial)
    assert (off.aic, off.unidentified) == (pytest.approx(fit.aic), [])


def test_two_stages_leave_the_scale_of_size_open_and_the_rates_known(truth, design, quietly):
    params = {name: value for name, value in truth.items() if not name.endswith("3")}
    model = dm.GerminationModel()
    trial = model.simulate(params, **design, sets=1500).trial
    fit, held = quietly(model.fit, trial), model.fit(trial, fixed={"stage_variance_1": 8.0})
    assert fit.unidentified == ["growth", "hardening", *list(params)[6:]]
    assert [str(warning)[:10] for warning in fit.warnings] == ["Two stages"]
    np.testing.assert_allclose(fit.rates()[:, 1:], held.rates()[:, 1:], rtol=1e-3)


def test_emergence_within_one_interval_does_not_stop_the_fit(quietly):
    counts = np.outer([5, 7, 6, 8], [0, 0, 1, 1, 1])
    trial = dm.Trial.from_arrays([10, 20, 21, 30, 40], 10 * np.arange(41), counts=counts, sown=10)
    fit = quietly(dm.GerminationModel().fit, trial)
    assert fit.converged
    assert "steepness" in fit.unidentified
    assert rate(fit.rates(), "viability")["estimate"] == pytest.approx(26 / 40, abs=1e-3)


def test_a_fit_that_rests_on_unseen_deaths_says_so(truth, design, quietly):
    trial = MODEL.simulate(
        {**truth, "viability": -3.0}, **design, sets=40, sown=5, record="totals"
    ).trial
    fit = quietly(MODEL.fit, trial, fixed={"viability": 25.0, "steepness": -3.7, "midpoint": 280.0})
    assert any("dying before any visit" in str(warning) for warning in fit.warnings)
    assert fit.rates()["estimate"].is_null().all()


def test_sets_that_differ_are_reported_and_widen_robust_intervals(truth, design, quietly):
    model = dm.GerminationModel(stages=3, viability="~ x")
    x = np.random.default_rng(0).normal(size=150)
    trial = model.simulate(
        {**truth, "viability:x": 2.0},
        **design,
        sets=150,
        sown=6,
        record="totals",
        covariates={"x": x},
    ).trial
    plain, full = (quietly(m.fit, trial, starts=2) for m in (MODEL, model))
    assert ["vary" in str(fit.warnings[-1]) for fit in (plain, full)] == [True, False]
    robust = plain.coefficients(method="robust", groups="set")
    assert robust["std_error"][0] > 1.1 * plain.coefficients()["std_error"][0]
    assert dm.compare({"plain": plain, "full": full})["model"][0] == "full"


def test_profile_intervals_are_near_wald(tracked):
    wald, profile = (tracked[1].coefficients(method=method) for method in ("wald", "profile"))
    assert ((wald["lower"] - profile["lower"]).abs() < 0.6 * wald["std_error"]).all()


def test_a_sampled_fit_is_saved_whole(truth, design, tmp_path, quietly):
    trial = MODEL.simulate(truth, **design, sets=25, sown=7).trial
    fit = quietly(MODEL.replace(effective_size=30).fit, trial, seed=5)
    again = dm.load(fit.save(tmp_path / "fit.json"))
    assert str(again) == str(fit)
    assert (
        again.likelihood(again.theta)[0]
        == again._estimate.for_tasks().likelihood(again.theta)[0]
        == fit.loglik
    )


def test_a_fit_in_the_first_saved_format_gives_its_rates():
    path = Path(__file__).parents[1] / "fixtures" / "v1" / "germination.json"
    assert dm.load(path).rates()["origin"].unique().sort().to_list() == ["north", "south"]


def test_the_report_keeps_labels_as_text(tracked, design, tmp_path):
    origin = np.tile(["<b>$x$", "plain"], 500)
    trial = dm.Trial.from_arrays(
        **design, stages=tracked[0].trial.stages[:1000], covariates={"origin": origin}
    )
    page = (
        MODEL.replace(viability="~ origin").fit(trial).report(tmp_path / "report.html").read_text()
    )
    assert "&lt;b&gt;$x$" in page
    assert "<b>$x$" not in page
    assert page.count("<img") == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stages": 2}, "stage 3, and the model has stages=2"),
        ({"mortality": None}, "lost a seedling by day"),
        ({"viability": None}, "cannot be turned off"),
        ({"growth": "~ site"}, 'needs the covariate "site"'),
        ({"reference_stage": 4}, "stages stop at 3"),
    ],
)
def test_a_model_that_does_not_suit_is_refused(options, message, tracked):
    with pytest.raises(dm.ModelError, match=message):
        dm.GerminationModel(**options).fit(tracked[0].trial)


def test_another_reference_stage_gives_the_same_fit(tracked):
    fit = MODEL.replace(reference_stage=2).fit(tracked[0].trial)
    assert "stage_mode_1" in fit.params
    assert fit.loglik == pytest.approx(tracked[1].loglik, abs=1e-5)


def test_the_examples_in_the_manual_run():
    text = (Path(__file__).parents[2] / "docs" / "germination.md").read_text()
    for block in text.split("```python")[1:]:
        exec(block.split("```")[0], names := {})
        assert names["fit"].converged

"""Laboratory tests, from the fit to what is said of it."""

import json

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.germination.results import misfit
from scipy import stats
from support.command import dormancy

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")

MODEL = dm.GerminationModel(timing="log-logistic")
CURVE = {"viability": 1.5, "steepness": 1.6, "midpoint": 1.4}
USUAL = [0, 2, 8, 6, 3, 1, 0, 1]
#: A late start and a long tail, as running totals of 200 seeds.
LAGGING = [0, 0, 0, 0, 0, 21, 93, 141, 159, 168, 172, 174, 175, 176, 176, 177]


def dishes(new, sown=25, **covariates):
    times = np.arange(1, len(new[0]) + 1)
    return dm.Trial.from_arrays(times, counts=new, sown=sown, counted="new", covariates=covariates)


def rate(table, name, **level):
    return table.filter(rate=name, **level).select("estimate", "lower", "upper").row(0)


@pytest.mark.parametrize("penalty", [0, 0.01])
def test_no_lower_limit_passes_that_of_all_the_seeds(penalty):
    alive = [[0, 4, 9, 12, 12, 12], [2, 6, 11, 12, 12, 12], [1, 4, 3, 10, -1, -1]]
    trial = dm.Trial.from_arrays([2, 4, 6, 8, 10, 12], counts=alive, sown=12)
    estimate, lower, _ = rate(MODEL.replace(penalty=penalty).fit(trial).rates(), "emergence")
    assert estimate > 0.95
    assert lower <= stats.binomtest(36, 36).proportion_ci().low + 1e-12


def test_a_random_term_points_to_robust_intervals():
    for process in ("formula", "viability"):
        with pytest.raises(dm.ModelError, match="--groups set"):
            dm.GerminationModel(**{process: "~ lot + (1 | dish)"})


def test_a_timing_that_fits_slightly_better_is_not_denied():
    fit = MODEL.fit(dishes([USUAL]))._estimate
    assert "better by more than 2 in AIC" in misfit._remedy(fit, {"weibull": 0.6})
    assert "fits first emergence better. " in misfit._remedy(fit, {"weibull": -0.6})


def said(fit, kind=dm.DormancyWarning):
    return " ".join(str(warning) for warning in fit.warnings if isinstance(warning, kind))


def exact(count, seeds):
    return tuple(stats.binomtest(count, seeds).proportion_ci(method="exact"))


@pytest.mark.parametrize("timing", ["daily", "log-logistic", "weibull", "log-normal"])
def test_final_germination_has_an_exact_interval_at_none_and_at_all(timing):
    new = [[0, 4, 11, 7, 3, 0], [1, 3, 12, 6, 3, 0], [0] * 6, [0] * 6, [0, 2, 8, 6, 1, 0]]
    trial = dm.Trial.from_arrays(
        range(1, 7),
        10 * np.arange(7),
        counts=np.cumsum(new, axis=1),
        sown=25,
        covariates={"lot": ["all", "all", "none", "none", "some"]},
    )
    rates = dm.GerminationModel(timing=timing, formula="~ lot").fit(trial).rates()
    assert rate(rates, "emergence", lot="all") == pytest.approx((1, *exact(50, 50)))
    assert rate(rates, "viability", lot="all") == pytest.approx((1, *exact(50, 50)))
    assert rate(rates, "emergence", lot="none") == pytest.approx((0, *exact(0, 50)))
    wald = stats.logistic.cdf(stats.norm.interval(0.95, np.log(17 / 8), (1 / 17 + 1 / 8) ** 0.5))
    assert rates.filter(lot="none")["estimate"].count() == 1
    assert rate(rates, "emergence", lot="some") == pytest.approx((0.68, *wald), abs=0.01)


def test_a_curve_that_still_rises_gives_no_viability():
    fit = MODEL.fit(dishes([[1, 1, 2, 2, 3, 4, 5]], sown=100))
    rates = fit.rates()
    assert "had not levelled off" in said(fit, dm.BoundaryWarning)
    assert rate(rates, "viability") == rate(rates, "days_to_half_of_viable") == (None,) * 3
    assert rate(rates, "emergence") == pytest.approx((0.18, *exact(18, 100)))


@pytest.mark.parametrize(
    ("new", "half"), [([0, 0, 20, 0, 0], (2.5, 2, 3)), ([0, 0, 8, 12, 0], (3 + 1 / 6, 2, 4))]
)
def test_germination_within_two_intervals_is_timed_by_the_visits(new, half):
    fit = MODEL.fit(dishes([new]))
    assert "too few intervals" in said(fit, dm.IdentifiabilityWarning)
    assert rate(fit.rates(), "days_to_half_emergence") == pytest.approx(half)
    assert "steepness" in fit.unidentified


def test_no_interval_is_narrow_only_because_the_fit_ran_off():
    apart = MODEL.replace(formula="~ x").fit(dishes([[5, 15, 5], [0, 0, 0]], x=[0, 1])).rates()
    assert rate(apart, "emergence") == pytest.approx((0.5, *exact(25, 50)))
    early = MODEL.fit(dishes([[360, 0, 1, 0, 0, 6]], sown=400)).rates()
    assert rate(early, "days_to_10_percent_emergence") == (None,) * 3


def test_a_level_whose_curve_runs_off_to_a_step_is_held():
    new, lots = [USUAL, USUAL, [0, 0, 8, 12, 0, 0, 0, 0]], list("aab")
    model = MODEL.replace(steepness="~ lot", midpoint="~ lot")
    fit = model.fit(
        dishes(new, lot=lots),
        starts={"steepness:lot[T.b]": 9, "midpoint": np.log(3), "midpoint:lot[T.b]": 0},
    )
    assert (fit.converged, list(fit.fixed)) == (True, ["steepness:lot[T.b]"])
    assert rate(fit.rates(), "days_to_half_emergence", lot="b") == pytest.approx((3 + 1 / 6, 2, 4))
    assert None not in rate(fit.rates(), "days_to_half_emergence", lot="a")


@pytest.mark.parametrize("empty", [0, 3])
def test_an_empty_treatment_leaves_the_others_as_they_are_alone(empty):
    new = np.array([USUAL, np.roll(USUAL, 1), USUAL[::-1], np.roll(USUAL, -1)])
    new[empty] = 0
    trial = dishes(new, heat=[10, 10, 20, 20], water=["dry", "wet"] * 2)
    fit = MODEL.replace(formula="~ C(heat) * water").fit(trial)
    assert fit.converged
    assert [type(warning) for warning in fit.warnings if "Nothing" in str(warning)] == [
        dm.IdentifiabilityWarning
    ]
    for at, part in enumerate(fit.rates().partition_by("heat", "water", maintain_order=True)):
        if at != empty:
            alone = MODEL.fit(dishes(new[[at]])).rates()
            np.testing.assert_allclose(part[:, -3:], alone[:, -3:], rtol=1e-4)


def test_a_curve_far_from_the_counts_names_a_better_timing():
    trial = dm.Trial.from_arrays(range(1, 17), 15 * np.arange(17), counts=[LAGGING], sown=200)
    fit = dm.GerminationModel().fit(trial)
    table = fit.timings()
    gain = table.filter(model="daily")["delta"].item()
    assert (table["model"][0], table.height) == ("log-logistic", 4)
    assert f"(--timing log-logistic) fits first emergence better, by {gain:.0f}" in said(
        fit, dm.MisfitWarning
    )
    assert not said(MODEL.fit(trial), dm.MisfitWarning)


def test_two_flushes_are_reported_though_no_curve_fits_them():
    fit = MODEL.replace(timing="log-normal").fit(dishes([[0, 30, 30, 0, 0, 0, 30, 30, 0]], 150))
    assert "far from the counts" in said(fit, dm.MisfitWarning)


def test_dishes_that_differ_in_speed_alone_are_reported():
    alike = MODEL.fit(dishes([USUAL] * 4))
    unlike = MODEL.fit(dishes([[*USUAL, 0, 0]] * 2 + [[0, 0, *USUAL]] * 2))
    assert ["--groups set" in said(fit) for fit in (alike, unlike)] == [False, True]


def test_a_robust_interval_counts_the_dishes_of_its_own_treatment():
    """With a curve each, it is Student's interval for the dishes' mean, on the logit scale."""
    shape, finals = np.array([0, 1, 4, 3, 1, 1, 0, 0]), np.array([3, 5, 6, 9] + [4] * 8)
    trial = dishes(np.outer(finals, shape), sown=100, lot=list("aaaabbbbcccd"))
    fit = MODEL.replace(formula="~ lot").fit(trial)
    with pytest.warns(dm.IdentifiabilityWarning, match='single group.*lot is "d"'):
        robust = fit.rates(method="robust", groups="set")
    shares = finals[:4] / 10
    reach = stats.t.ppf(0.975, 3) * stats.sem(shares) / (shares.mean() * (1 - shares.mean()))
    limits = stats.logistic.cdf(stats.logistic.ppf(shares.mean()) + np.array([0, -reach, reach]))
    assert rate(robust, "emergence", lot="a") == pytest.approx(limits, rel=1e-4)
    assert rate(robust, "emergence", lot="b") == pytest.approx(
        rate(fit.rates(), "emergence", lot="b")
    )
    assert rate(robust, "emergence", lot="d")[1:] == (None, None)


def test_rates_by_a_covariate_that_no_formula_has_are_doubted():
    with pytest.warns(dm.MisfitWarning, match=r'formula="~ C\(heat\)"'):
        MODEL.fit(dishes([USUAL] * 2, heat=[5, 9])).rates(by="heat")


def test_other_intervals_and_tests_serve_a_curve():
    trial = MODEL.replace(mortality=None).simulate(
        CURVE, days=np.arange(1, 9) * 1.1, sets=4, sown=100
    )
    trial = dm.Trial.from_arrays(
        trial.trial.days, counts=trial.trial.totals, sown=100, covariates={"lot": list("aabb")}
    )
    null, full = MODEL.fit(trial), MODEL.replace(formula="~ lot").fit(trial)
    wald, refits = (
        null.rates().drop_nulls(),
        null.rates(method="bootstrap", replicates=100).drop_nulls(),
    )
    ratios = (wald["upper"] - wald["lower"]) / (refits["upper"] - refits["lower"])
    assert ratios.is_between(0.65, 1.5).all()
    plain, profile = (null.coefficients(method=m).drop_nulls() for m in ("wald", "profile"))
    assert ((plain["lower"] - profile["lower"]).abs() < 0.3 * plain["std_error"]).all()
    test = dm.likelihood_ratio(null, full, replicates=49).row(0, named=True)
    assert test["p_value"] == pytest.approx(test["p_chi_square"], abs=0.2)
    other = full.model.replace(timing="weibull").fit(trial)
    assert dm.likelihood_ratio(null, other, replicates=2)["p_chi_square"].item() is None


def test_seeds_that_germinate_below_the_base_are_timed_in_days():
    trial = dm.Trial.from_arrays(
        range(1, 9), np.outer([0, 10], range(9)), counts=[USUAL] * 2, sown=25, counted="new"
    )
    fit = MODEL.fit(trial)
    assert "21 of the seeds germinated while no degree days passed" in said(fit)
    assert fit.params == pytest.approx(MODEL.fit(dishes([USUAL] * 2)).params)
    assert not MODEL.replace(clock="time").fit(trial).warnings
    assert "Lower base=" in said(dm.GerminationModel().fit(trial))
    with pytest.raises(dm.DataError, match="--clock time"):
        MODEL.replace(clock="degree-days").fit(trial)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timing": "daily"}, "no temperatures.*--timing log-logistic"),
        ({"timing": "gamma"}, "Choose from"),
        ({"timing": "daily", "clock": "time"}, "runs on degree days"),
        ({"clock": "degree-days"}, "--temperature"),
        ({"mortality": "~ 1"}, "show no deaths"),
    ],
)
def test_a_model_that_cannot_serve_says_what_can(options, message):
    with pytest.raises(dm.ModelError, match=message):
        MODEL.replace(**options).fit(dishes([USUAL]))


def test_deaths_at_times_on_no_common_step_are_refused():
    trial = dm.Trial.from_arrays([1.2345, 2.7183, 9], counts=[[3, 8, 7]], sown=10)
    with pytest.raises(dm.ModelError, match="Round them"):
        MODEL.fit(trial)


@pytest.mark.parametrize("unit", ["hours", None])
def test_a_fit_in_fractional_time_is_saved_whole(unit, tmp_path):
    trial = dm.Trial.from_arrays(
        np.arange(1, 9) * 7.25,
        counts=[USUAL, [-1, *USUAL[1:]]],
        sown=25,
        counted="new",
        time_unit=unit,
    )
    fit = MODEL.replace(timing="weibull").fit(trial)
    again = dm.load(fit.save(tmp_path / "fit.json"))
    assert (str(again), again.likelihood(again.theta)[0]) == (str(fit), fit.loglik)
    assert again.curves().columns[0] == ("hour" if unit else "time")


def test_a_fit_that_the_first_format_sampled_keeps_its_likelihood():
    """A file in format 1 has -38.92708115046 at these parameters. The multinomial is lower."""
    totals = [[0, 2, 9, 21, 30, 38, 41, 43, 44, 44], [0, 1, 11, 19, 28, 36, 42, 43, 43, 45]]
    trial = dm.Trial.from_arrays(range(1, 11), 15 * np.arange(11), counts=totals, sown=50)
    model = dm.GerminationModel(mortality=None)
    params = {"viability": 2.09226485, "steepness": -3.18979876, "midpoint": 90.24903802}
    saved = model.data_to_dict(trial)
    del saved["counted"], saved["time_unit"]
    old = model.data_from_dict(model.data_to_dict(model.data_from_dict(saved)))
    assert model.at(old, {**params, "growth": 0}).loglik == pytest.approx(-38.92708115046, abs=1e-7)
    assert model.fit(old).loglik == model.fit(trial).loglik < -38.9272


def test_the_command_picks_a_timing_and_compares_them(tmp_path):
    file = tmp_path / "test.csv"
    rows = {"lot": np.repeat(["a", "b"], 16), "hours": list(range(6, 97, 6)) * 2}
    pl.DataFrame({**rows, "count": LAGGING + LAGGING[1:] + [177]}).write_csv(file)
    ran = dormancy("germination", file, "--sown", 200)
    assert "The timing is log-logistic" in ran.err
    assert "--formula '~ lot'" in ran.err
    assert "Hours to 10%" in ran.out
    flags = ["--formula", "~ lot", "--timing", "best", "--json", "--out", tmp_path / "out"]
    printed = json.loads(dormancy("germination", file, "--sown", 200, *flags).out)
    table = pl.read_csv(tmp_path / "out" / "timings.csv")
    assert [row["model"] for row in printed["timings"]] == table["model"].to_list()
    assert (printed["timing"], printed["aic"], table.height) == (
        table["model"][0],
        table["aic"].min(),
        3,
    )
    halves = [r["estimate"] for r in printed["rates"] if r["rate"] == "hours_to_half_emergence"]
    assert halves == pytest.approx([41.7, 35.7], abs=0.7)
    assert "Timings" in (tmp_path / "out" / "report.html").read_text()

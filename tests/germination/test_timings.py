"""One battery for every law of timing, against SciPy's distributions."""

import itertools

import dormancy as dm
import numpy as np
import pytest
from dormancy.germination.model import curve
from dormancy.germination.model.one_factor import OneFactor
from dormancy.germination.model.processes import CURVES, TIMINGS
from dormancy.inference.coding import Coding
from dormancy.tables.covariates import Covariate
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import expit

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")

LAWS = {
    "log-logistic": lambda slope, scale: stats.fisk(slope, scale=scale),
    "weibull": lambda slope, scale: stats.weibull_min(slope, scale=scale),
    "log-normal": lambda slope, scale: stats.lognorm(1 / slope, scale=scale),
}
CURVE = {"viability": 1.2, "steepness": 1.1, "midpoint": 1.3}
LIFE = {"growth": 4.0, "mortality": -1.5, "hardening": -5.5}
STAGES = {"stage_mode_2": 5.2, "stage_variance_1": 8.0, "stage_variance_2": 8.6}
HEAT = np.array([0, 4, 9, 9, 20, 26, 40, 47.0])
every_curve = pytest.mark.parametrize("timing", CURVES)


def law(timing, p):
    return LAWS[timing](np.exp(p["steepness"]), np.exp(p["midpoint"]))


def multinomial(timing, p, readings, new, sown):
    up = expit(p["viability"]) * law(timing, p).cdf(readings)
    chances = np.diff(up, prepend=0, append=1)
    return stats.multinomial.logpmf([*new, sown - sum(new)], sown, chances)


def plain(timing, **options):
    return dm.GerminationModel(timing=timing, mortality=None, **options)


def test_the_battery_has_every_law():
    assert set(LAWS) == set(CURVES)


@every_curve
@settings(max_examples=15)
@given(
    st.lists(st.floats(-1, 1), min_size=3, max_size=3),
    st.lists(st.integers(0, 4000), min_size=4, max_size=4),
)
def test_a_dish_of_any_size_is_a_multinomial(timing, shifts, new):
    p, times = dict(zip(CURVE, np.add([1.2, 0, 1.3], shifts), strict=True)), [0.7, 2.25, 3, 6.1]
    trial = dm.Trial.from_arrays(times, counts=[new], sown=20_000, counted="new")
    expected = multinomial(timing, p, times, new, 20_000)
    assert dm.GerminationModel(timing=timing).loglik(trial, p) == pytest.approx(expected, rel=1e-9)


@every_curve
def test_degree_days_are_read_between_days_and_across_a_missed_visit(timing):
    trial = dm.Trial.from_arrays(
        [36, 60, 108, 168], HEAT, counts=[[2, -1, 5, 1]], sown=12, counted="new", time_unit="hours"
    )
    for clock, readings in (("degree-days", [6.5, 23, 47]), ("time", [36, 108, 168])):
        p = {**CURVE, "midpoint": np.log(readings[1])}
        found = dm.GerminationModel(timing=timing, clock=clock).loglik(trial, p)
        assert found == pytest.approx(multinomial(timing, p, readings, [2, 5, 1], 12), rel=1e-7)


@pytest.mark.parametrize("timing", TIMINGS)
def test_the_multinomial_is_the_limit_of_the_sum_over_deaths(timing):
    p = {**CURVE, "midpoint": 3.0, **LIFE} | ({"steepness": -3.0} if timing == "daily" else {})
    trial = dm.Trial.from_arrays([2, 4, 7], HEAT, counts=[[1, 3, 4], [0, 2, 2]], sown=6)
    model = dm.GerminationModel(timing=timing)
    rare, none = (model.at(trial, {**p, "mortality": risk}) for risk in (-20.0, -30.0))
    assert [fit.likelihood.multinomial(fit.theta) for fit in (rare, none)] == [False, True]
    assert rare.loglik == pytest.approx(none.loglik, abs=1e-7)
    assert none.likelihood(list(p.values()))[0] == model.loglik(trial, p) != none.loglik


@pytest.mark.parametrize("timing", TIMINGS)
def test_large_dishes_without_deaths_are_never_sampled(timing):
    totals = 20 * np.array([[0, 2, 9, 21, 30, 38, 41], [0, 1, 11, 19, 28, 36, 42]])
    trial = dm.Trial.from_arrays(range(1, 8), 15 * np.arange(8), counts=totals, sown=1100)
    fit = dm.GerminationModel(timing=timing).fit(trial)
    assert (fit.converged, fit.loglik_error, "sampled" in str(fit)) == (True, 0, False)


@every_curve
def test_with_stages_and_deaths_a_seed_germinates_by_the_curve(timing):
    """A history's chance, summed over the days of germination and death by hand."""
    p, days = {**CURVE, "midpoint": 3.0, **LIFE}, [2, 4, 7]
    born = expit(p["viability"]) * np.diff(law(timing, p).cdf(HEAT), prepend=0)
    risks = expit(p["mortality"]) * np.exp(-np.exp(p["growth"] + p["hardening"]) * np.arange(1, 8))
    alive = np.r_[1, np.cumprod(1 - risks)]
    expected = sum(born[day] * (alive[4 - day] - alive[7 - day]) for day in (3, 4))
    seen = [[0, 1, 0], [0, 2, 0]]
    model = dm.GerminationModel(timing=timing, stages=2)
    parts = [model.loglik(dm.Trial.from_arrays(days, HEAT, stages=[s]), p | STAGES) for s in seen]
    assert np.exp(parts).sum() == pytest.approx(expected, rel=1e-10)


@every_curve
def test_on_steps_shorter_than_a_day_all_histories_sum_to_one(timing):
    seen = [s for s in itertools.product(range(3), repeat=3) if not (s[0] and s[2] and not s[1])]
    trial = dm.Trial.from_arrays([36, 60, 132], stages=seen, time_unit="hours")
    likelihood = dm.GerminationModel(timing=timing).likelihood(trial)
    p = {**CURVE, "midpoint": 4.0, **LIFE, **STAGES}
    chances = np.exp(likelihood.pointwise(np.array([p[name] for name in likelihood.names])))
    assert chances.sum() == pytest.approx(1, abs=1e-12)


def test_rates_of_growth_and_death_stay_per_day_on_shorter_steps():
    p = {**CURVE, **LIFE, **STAGES, "mortality": -4.0, "growth": 3.0}
    model, tables = dm.GerminationModel(timing="weibull", stages=2), []
    for days in ([2, 5, 20], [2.25, 5, 20]):
        rates = model.at(model.simulate(p, days=days, sets=50).trial, p).rates(day=10)
        tables.append(rates["estimate"].to_numpy())
    np.testing.assert_allclose(*tables, rtol=0.02)


@every_curve
@pytest.mark.parametrize(
    "kind",
    [{"sown": 30, "dead": False}, {}, {"sown": 6, "record": "totals"}, {"sown": 9}],
    ids=["dishes", "tracked", "totals", "sampled"],
)
def test_the_gradient_matches_finite_differences(timing, kind):
    kind, p = dict(kind), {**CURVE, "midpoint": 3.0}
    dead = kind.pop("dead", True)
    p |= (LIFE | STAGES) if dead else {}
    p |= {f"{name}:x": 0.1 for name in list(p)[:6]}
    model = dm.GerminationModel(
        timing=timing, formula="~ x", mortality=dead, stages=1 + dead, effective_size=30
    )
    design = {"days": [2, 4, 5, 7], "degree_days": HEAT, "covariates": {"x": np.arange(9) % 3}}
    likelihood = model.at(model.simulate(p, **design, sets=9, **kind).trial, p).likelihood
    theta = np.array([p[name] for name in likelihood.names]) + 0.03
    steps = 1e-5 * np.eye(len(theta))
    (ahead, rising), (behind, falling) = likelihood(theta + steps), likelihood(theta - steps)
    np.testing.assert_allclose(likelihood(theta)[1], (ahead - behind) / 2e-5, rtol=1e-5, atol=1e-6)
    if not dead:
        at = curve.curve_parameters(likelihood.design, theta[None])
        hessian = curve.hessian(likelihood.design, likelihood.dishes.evaluate(at, 1)[2][0])
        np.testing.assert_allclose(hessian, (rising - falling) / 2e-5, rtol=1e-5, atol=1e-5)


@every_curve
def test_simulated_seeds_follow_the_law(timing):
    made = plain(timing).simulate(CURVE, days=[1.5, 4, 4.5, 3000], sets=4, sown=2000)
    times = made.germination[made.germination >= 0]
    assert stats.binomtest(len(times), 8000, expit(CURVE["viability"])).pvalue > 0.001
    assert stats.kstest(times, law(timing, CURVE).cdf).pvalue > 0.001
    assert made.trial.totals.sum(axis=0)[1] == (times <= 4).sum()


@every_curve
def test_rates_are_the_quantiles_of_the_law(timing):
    p, model = {**CURVE, "midpoint": 3.5}, plain(timing)
    made = model.simulate(
        p, days=[1, 2], degree_days=3 * np.arange(15), sets=1, sown=9, time_unit="weeks"
    )
    found, known = dict(model.at(made.trial, p).rates()[:, :2].rows()), law(timing, p)
    early, half, late = known.ppf(known.cdf(42) * np.array([0.1, 0.5, 0.9]))
    assert found == pytest.approx(
        {
            "viability": expit(1.2),
            "emergence": expit(1.2) * known.cdf(42),
            "degree_days_to_half_emergence": half,
            "weeks_to_10_percent_emergence": early / 21,
            "weeks_to_half_emergence": half / 21,
            "weeks_to_90_percent_emergence": late / 21,
            "weeks_to_half_of_viable": known.median() / 21,
        }
    )


@every_curve
@pytest.mark.parametrize("life", [{}, LIFE | STAGES], ids=["dishes", "stages and deaths"])
def test_simulated_parameters_are_recovered(timing, life):
    p = {**CURVE, "midpoint:x": 0.4, "viability:x": -0.8, **life}
    if life:
        p |= {"growth": 3.0, "mortality": -3.0, "stage_mode_3": 5.8, "stage_variance_3": 9.0}
    model = dm.GerminationModel(
        timing=timing, midpoint="~ x", viability="~ x", mortality=bool(life)
    )
    size = {"sets": 1500} if life else {"sets": 15, "sown": 100}
    x = np.arange(size["sets"]) % 3
    trial = model.simulate(p, days=[2, 4, 6, 9, 13, 18, 25], covariates={"x": x}, **size).trial
    fit = model.fit(trial, starts=2)
    rows = fit.coefficients().drop_nulls().select("parameter", "estimate", "std_error").rows()
    assert fit.converged
    assert len(rows) == len(p)
    assert max(abs(value - p[name]) / error for name, value, error in rows) < 3.5


@every_curve
@settings(max_examples=10)
@given(st.lists(st.sampled_from([0, 0, 1, 2, 5, 14]), min_size=6, max_size=6), st.integers(0, 30))
def test_no_other_search_climbs_higher_than_a_treatments_own(timing, new, rest):
    new, times = [*new[:3], new[3] + 1, *new[4:]], np.array([1, 2, 3, 5, 8, 13])
    trial = dm.Trial.from_arrays(times, counts=[new], sown=sum(new) + rest, counted="new")
    model = dm.GerminationModel(timing=timing)
    fit, likelihood = model.fit(trial), model.likelihood(trial)

    def depth(theta):
        value, gradient = likelihood(theta)
        return min(-value, 1e9), -gradient

    ends = [optimize.minimize(depth, start, jac=True) for start in ([0, 0, 1], [3, 1, 2])]
    assert fit.converged
    assert fit.loglik > -min(end.fun for end in ends) - 1e-4


@every_curve
def test_absurd_parameters_give_no_nan(timing):
    rng = np.random.default_rng(0)
    for model, p in ((plain(timing), CURVE), (dm.GerminationModel(timing=timing), CURVE | LIFE)):
        likelihood = model.likelihood(model.simulate(p, days=[2, 4, 7], sets=5, sown=6).trial)
        moves = rng.choice([0, 0, 8, -8, 40, -40, 900, -900, np.nan], (80, len(p)))
        values, gradients = likelihood(list(p.values()) + moves)
        assert not np.isnan(values).any()
        assert np.isfinite(gradients).all()


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("~ x", ["b", "a b", "c", "b"]),
        ("~ C(x)", ["b", "a", "10", "9"]),
        ("~ C(x)", [20, -5, 20, 100]),
        ("~ C(x)", [0.0, -1.2, 0.3, 1e-7]),
    ],
)
def test_one_factor_is_coded_as_any_formula_is(formula, values):
    covariates = {"x": Covariate.from_values("x", values, (4, 1))}
    rows = {"x": Covariate(covariates["x"].values.ravel(), covariates["x"].levels)}
    quick, general = OneFactor.of(formula, covariates), Coding(formula, covariates, str)
    assert (quick.columns, quick.levels) == (general.columns, general.levels)
    np.testing.assert_array_equal(quick.matrix(rows, 4), general.matrix(rows, 4))
    np.testing.assert_allclose(
        [quick.as_intercept, *quick.gram], [general.as_intercept, *general.gram], atol=1e-12
    )

"""The likelihood, the intervals and the years to clear, against plain references."""

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.special import expit
from support.bags import USUAL, bags, counts, figures, loglik
from support.command import flat

LIMIT = stats.chi2.ppf(0.95, 1)
CORRELATIONS = np.r_[1e-6, np.linspace(0.005, 0.5, 60)]
WEIBULL = dm.BurialModel(decay="weibull")


def sowing(rows, sown=50):
    table = pl.DataFrame(rows, orient="row")
    return dm.read_burial(table, buried=sown, seedlings=table.columns)


def assert_exact_gradient(likelihood, theta):
    steps = 1e-5 * np.eye(len(theta))
    slopes = (likelihood(theta + steps)[0] - likelihood(theta - steps)[0]) / 2e-5
    assert likelihood(theta)[1] == pytest.approx(slopes, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("logit", [-9.0, 0.4])
def test_bags_are_beta_binomial(logit):
    ages, alive = np.array([0, 0.5, 2, 0, 1, 3]), [48, 30, 0, 40, 50, 7]
    data, second = bags(alive, ages, lot=[*"aaabbb"]), np.repeat([0, 1], 3)
    likelihood = WEIBULL.replace(formula="~ lot").likelihood(data)
    theta = np.array([-0.3, -0.6, 2.0, -0.5, -0.2, logit])
    shape = np.exp(theta[4])
    rate = np.exp((theta[0] + theta[1] * second) / shape)
    left = expit(theta[2] + theta[3] * second) * np.exp(-((rate * ages) ** shape))
    assert likelihood(theta)[0] == pytest.approx(loglik(alive, left, expit(logit) / 2), abs=1e-3)
    assert_exact_gradient(likelihood, theta)


def test_plots_are_dirichlet_multinomial_over_the_years_that_were_counted():
    rows, theta = [[9, 4, 1], [3, None, 2], [None, 5, 0]], np.array([-0.2, -1.5, -1.0])
    chances, size = expit(-1.5) * np.exp(-np.exp(-0.2) * np.arange(3)), 2 / expit(-1) - 1
    expected = 0
    for row in np.array(rows, float):
        seen = ~np.isnan(row)
        cells, shares = [*row[seen], 50 - row[seen].sum()], np.r_[chances[seen], 1 - chances @ seen]
        expected += stats.dirichlet_multinomial.logpmf(cells, size * shares, 50)
    likelihood = dm.BurialModel().likelihood(sowing(rows))
    assert likelihood(theta)[0] == pytest.approx(expected, abs=1e-4)
    assert_exact_gradient(likelihood, theta)


@pytest.mark.filterwarnings("ignore::dormancy.BoundaryWarning")
@pytest.mark.parametrize(
    "alive",
    [
        counts(0.3**USUAL, 1),
        [1] + [0] * 9,
        [25] * 5 + [12] * 5,  # bags that differ less than chance would have them
        [0] * 10,
        [50] * 10,
    ],
)
def test_the_interval_of_the_carry_over_is_that_of_a_grid(alive):
    grid = expit(np.linspace(-16, 16, 3201))
    left = grid[:, None, None] ** USUAL
    profile = loglik(alive, left, CORRELATIONS[::4, None]).max(axis=1)
    inside = grid[2 * (profile.max() - profile) <= LIMIT]
    found = figures(dm.BurialModel().fit(bags(alive)).rates())
    assert found == pytest.approx([grid[profile.argmax()], inside[0], inside[-1]], abs=0.004)


def waits(left, plants):
    """The least w at which the plants still to come are at most 0.05, by the definition."""
    return (plants * left[..., ::-1].cumsum(axis=-1)[..., ::-1] > 0.05).sum(axis=-1)


@pytest.mark.parametrize("ages", [np.repeat([0.5, 1, 3], 5), np.repeat([2.0, 4.0], 8)])
def test_weibull_intervals_are_those_of_a_grid(ages):
    alive = counts(np.exp(-((0.5 * ages) ** 0.9)), 2, correlation=0.03)
    fit = WEIBULL.fit(bags(alive, ages))
    rate, shape = np.meshgrid(np.linspace(0.2, 1.1, 120), np.linspace(0.4, 1.9, 120))
    left = np.exp(-((rate[..., None] * ages) ** shape[..., None])).clip(1e-12)
    profile = np.max([loglik(alive, left, each) for each in CORRELATIONS[:12]], axis=0)
    inside = 2 * (fit.loglik - profile) <= LIMIT
    assert inside.sum() == inside[1:-1, 1:-1].sum() > 300
    rate, shape, rates = rate[inside], shape[inside], fit.rates()
    for name, values in {
        "carry_over": np.exp(-(rate**shape)),
        "half_life": np.log(2) ** (1 / shape) / rate,
        "years_to_1_percent": np.log(100) ** (1 / shape) / rate,
    }.items():
        assert figures(rates, name)[1:] == pytest.approx([values.min(), values.max()], rel=0.025)
    years = waits(np.exp(-((rate[:, None] * np.arange(3000)) ** shape[:, None])), 40)
    found = figures(fit.years_to_clear(plants=40), "weibull")
    assert found[1:] == pytest.approx([years.min(), years.max()], rel=0.05, abs=1)


@pytest.mark.parametrize(("hazard", "shape"), [(-0.4, 1), (1.5, 1), (-2.5, 2), (0.9, 0.25)])
def test_years_to_clear_follow_their_definition(hazard, shape):
    params = {"hazard": hazard, "shape": np.log(shape), "correlation": 0}
    table = WEIBULL.at(bags(counts(0.5**USUAL, 0)), params).years_to_clear(plants=40)
    left = np.exp(-np.exp(hazard) * np.arange(200_000) ** shape)
    assert figures(table, "weibull") == (waits(left, 40), None, None)


def test_seeds_that_stop_dying_set_no_limit_to_the_wait():
    fit = dm.BurialModel().fit(bags([20, 22, 18, 25, 19] * 2))
    table = fit.years_to_clear(plants=10)
    assert figures(table, "exponential")[0] < 20
    assert figures(table, "weibull")[::2] == (np.inf, np.inf)
    assert "fits clearly better" in flat(fit)
    assert "fits clearly better" not in flat(dm.BurialModel().fit(bags([25] * 5 + [12] * 5)))


def test_levels_on_a_boundary_are_named_and_have_one_sided_intervals():
    alive = [*[0] * 10, *counts(0.4**USUAL, 3), *[50] * 10]
    data = bags(alive, np.tile(USUAL, 3), lot=np.repeat([*"abc"], 10))
    with pytest.warns(dm.BoundaryWarning):
        fit = dm.BurialModel(formula="~ lot").fit(data)
    assert ['"lot a"' in str(w) for w in fit.warnings] == [True, False]
    dead, middle, kept = (figures(part) for part in fit.rates().partition_by("lot"))
    assert dead[:2] == (0, 0) and 0.003 < dead[2] < 0.05
    assert middle[1] < 0.4 < middle[2]
    assert kept[::2] == (1, 1) and 0.95 < kept[1] < 0.999
    assert "nan" not in str(fit) and "over 1,000" in str(fit)


def test_rates_are_relative_to_the_seeds_that_were_viable_in_each_lot():
    ages, viable = np.tile(np.repeat([0.0, 1, 2], 30), 2), np.repeat([0.9, 0.4], 90)
    data = bags(counts(viable * 0.6**ages, 4, 0.02), ages, lot=np.repeat([*"ab"], 90))
    rates = dm.BurialModel(formula="~ lot").fit(data).rates()
    assert rates.filter(rate="carry_over")["estimate"].to_list() == pytest.approx(
        [0.6] * 2, abs=0.05
    )
    assert rates.filter(rate="viability")["estimate"].to_list() == pytest.approx(
        [0.9, 0.4], abs=0.03
    )


def test_a_number_is_shown_at_each_of_a_few_values_or_else_at_its_median():
    alive = counts(0.5**USUAL, 5)
    for depths, shown in (([2, 10] * 5, [2, 10]), ([*range(9), 20], [4.5])):
        fit = dm.BurialModel(formula="~ depth").fit(bags(alive, depth=depths))
        rates, slope = fit.rates().filter(rate="carry_over"), fit.params["hazard:depth"]
        assert rates["depth"].to_list() == shown
        expected = np.exp(-np.exp(fit.params["hazard"] + slope * np.array(shown)))
        assert rates["estimate"].to_list() == pytest.approx(expected)


def test_robust_intervals_are_not_narrowed_by_counting_each_bag_again():
    ages = np.tile(USUAL, 4)
    alive = counts(0.5**ages, 6)
    once = figures(dm.BurialModel().fit(bags(alive, ages)).rates())
    fit = dm.BurialModel().fit(bags(np.tile(alive, 4), np.tile(ages, 4), bag=[*range(40)] * 4))
    plain, robust = figures(fit.rates()), figures(fit.rates(method="robust", groups="bag"))
    assert np.ptp(plain) < 0.55 * np.ptp(once)
    assert np.ptp(robust) == pytest.approx(np.ptp(once), rel=0.2)


def test_empty_bags_counted_twice_say_no_more_than_once():
    with pytest.warns(dm.BoundaryWarning):
        once = dm.BurialModel().fit(bags([0] * 10)).rates()
        twice = dm.BurialModel().fit(bags([0] * 20, np.tile(USUAL, 2), bag=[*range(10)] * 2))
    assert figures(twice.rates(groups="bag")) == pytest.approx(figures(once), abs=1e-3)


def test_figures_past_the_last_lift_are_marked():
    fit = dm.BurialModel().fit(bags(counts(0.5**USUAL, 7)))
    assert fit.rates()["extrapolated"].to_list() == [False, False, True]
    assert fit.years_to_clear(plants=5)["extrapolated"].all()
    early = dm.BurialModel().fit(bags([40, 44, 37], [0.5] * 3))
    assert early.rates()["extrapolated"].all()


@pytest.mark.parametrize(
    ("data", "formula", "reason"),
    [
        (lambda: bags([9, 5, 7], [1, 1, 1]), "~ 1", "two clearly different ages"),
        (lambda: bags([9, 5, 7], [0.99, 1, 1.02]), "~ 1", "two clearly different ages"),
        (lambda: bags([49, 5, 7], [0, 1, 1]), "~ 1", "two clearly different ages"),
        (lambda: bags([9, 5, 7, 4], [1, 1, 2, 2], lot=[*"aabb"]), "~ lot", "within one level"),
        (lambda: bags([0] * 10), "~ 1", "no seed survived"),
        (lambda: sowing([[9, 4, 1], [7, 2, 2]]), "~ 1", "seedlings alone"),
    ],
)
@pytest.mark.filterwarnings("ignore::dormancy.BoundaryWarning")
def test_a_law_that_the_lifts_cannot_determine_is_refused(data, formula, reason):
    with pytest.raises(dm.ModelError, match=reason):
        WEIBULL.replace(formula=formula).fit(data())
    fit = dm.BurialModel(formula=formula).fit(data())
    assert fit.decays()["model"].to_list() == ["exponential"]
    assert set(fit.years_to_clear(plants=3)["decay"]) == {"exponential"}


def test_counts_that_show_no_decay_are_refused():
    for data in (bags([48, 50], [0, 0]), sowing([[0, 0], [0, 0]])):
        with pytest.raises(dm.DataError, match="no decay"):
            dm.BurialModel().fit(data)


@pytest.mark.parametrize("options", [{"plants": 0}, {"plants": "9"}, {"plants": 9, "risk": 5}])
def test_bad_questions_are_refused(options):
    with pytest.raises(dm.ModelError, match="must"):
        dm.BurialModel().fit(bags(counts(0.5**USUAL, 0))).years_to_clear(**options)


def test_the_bootstrap_simulates_from_the_fit():
    ages = np.tile(USUAL, 6)
    fit = dm.BurialModel().fit(bags(counts(0.5**ages, 8), ages))
    wald, drawn = fit.coefficients(), fit.coefficients(method="bootstrap", replicates=100)
    assert drawn["std_error"].to_list() == pytest.approx(wald["std_error"].to_list(), rel=0.25)

import warnings

import dormancy as dm
import numpy as np
import pytest
from scipy.stats import chi2, t
from support.surveys import EPOISSES_MODEL, WEED, epoisses, example_fit


def test_wald_errors_equal_second_differences_of_the_likelihood():
    fit = example_fit(emergence="~ crop")
    steps = 1e-3 * np.eye(8)

    def at(a, b):
        return fit.likelihood(fit.theta + a + b)[0]

    hessian = (
        np.array([[at(a, b) - at(a, -b) - at(-a, b) + at(-a, -b) for a in steps] for b in steps])
        / 4e-6
    )
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian)))
    table = fit.coefficients(level=0.9)
    assert table["std_error"].to_numpy() == pytest.approx(errors, rel=1e-3)
    assert table["upper"].to_numpy() == pytest.approx(fit.theta + 1.644854 * errors, rel=1e-3)


def test_a_refit_at_a_profile_limit_falls_by_the_critical_amount():
    fit = example_fit(emergence="~ crop")
    for name, _, _, lower, upper in fit.coefficients(method="profile").rows():
        for limit in (lower, upper):
            held = fit.model.fit(fit.survey, fixed={name: limit}, starts=4)
            assert 2 * (fit.loglik - held.loglik) == pytest.approx(chi2.ppf(0.95, 1), abs=0.02)
    _, value, deviance = fit.profile("survival").row(3)
    assert deviance == pytest.approx(
        2 * (fit.loglik - fit.model.fit(fit.survey, fixed={"survival": value}).loglik), abs=0.01
    )


def test_the_bootstrap_agrees_with_wald_on_a_large_survey_whatever_the_threads():
    model = dm.OccupancyModel()
    survey = model.simulate(
        {"initial": 0, "germination": 0.5, "seed_rain": -2, "survival": 1}, patches=300, times=15
    ).survey
    one, two = (
        model.fit(survey, threads=n).coefficients(method="bootstrap", replicates=300)
        for n in (1, 2)
    )
    assert one.equals(two)
    assert one["std_error"].to_numpy() == pytest.approx(
        model.fit(survey).coefficients()["std_error"].to_numpy(), rel=0.15
    )


def test_robust_errors_equal_a_sandwich_of_each_fields_own_gradient():
    fit = example_fit(colonisation=None)
    fields = [[p for p in fit.survey.patches if p[0] == field] for field in "ABCDEFGHIJKL"]
    scores = np.array(
        [fit.model.likelihood(fit.survey.select(patches=f))(fit.theta)[1] for f in fields]
    )
    bread = fit._estimate.curvature.covariance
    errors = np.sqrt(np.diag(bread @ scores.T @ scores @ bread) * 12 / 11)
    table = fit.coefficients(method="robust", groups="field")
    assert table["std_error"].to_numpy() == pytest.approx(errors, rel=1e-4)
    assert table["upper"].to_numpy() == pytest.approx(
        fit.theta + t.ppf(0.975, 11) * errors, rel=1e-4
    )


def test_the_articles_intervals_are_narrower():
    fit = example_fit()
    assert (
        fit.coefficients(method="complete")["std_error"] < fit.coefficients()["std_error"]
    ).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "between 0 and 1"),
        ({"method": "robust"}, "groups="),
        ({"method": "robust", "groups": "fields"}, 'Did you mean "field"'),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(dm.ModelError, match=message):
        example_fit().coefficients(**options)


@pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")
@pytest.mark.parametrize("seed", range(12))
def test_profiles_of_small_surveys_are_not_held_back_by_a_boundary(seed):
    model, rng = dm.OccupancyModel(), np.random.default_rng(seed)
    truth = dict(zip(("germination", "seed_rain", "survival"), rng.normal(size=3), strict=True))
    survey = model.simulate({"initial": 0, **truth}, patches=30, times=8, seed=seed).survey
    fit = model.fit(survey)
    for name, _, _, *limits in fit.coefficients(method="profile").rows():
        for limit in filter(np.isfinite, limits):
            refit = model.fit(survey, fixed={name: limit})
            assert 2 * (fit.loglik - refit.loglik) == pytest.approx(3.8415, abs=0.05)


@pytest.mark.slow
def test_a_higher_maximum_that_a_profile_finds_is_shown_with_the_results(field_data, tmp_path):
    survey = epoisses(field_data, "SOLNI")
    lowest = EPOISSES_MODEL.fit(survey).maxima.drop("loglik", "starts").row(-1, named=True)
    with warnings.catch_warnings(action="ignore"):
        fit = EPOISSES_MODEL.fit(survey, starts=lowest)
        many = dm.fit_many(EPOISSES_MODEL, {"s": survey}, starts=lowest, intervals="profile")
    with pytest.warns(dm.ConvergenceWarning, match="profile rose"):
        report = fit.report(tmp_path / "report.html", method="profile").read_text()
    assert "profile rose" in report
    assert "profile rose" in many.table()["warnings"].item()
    assert many.table()["doubtful"].item()


def test_each_call_shows_its_own_warning():
    fit = example_fit()
    with warnings.catch_warnings(record=True, action="default") as caught:
        fit.coefficients(method="robust", groups="crop")
        fit.summary(method="robust", groups="crop")
    assert [w.filename for w in caught if "only 2 groups" in str(w.message)] == [__file__] * 2


def test_given_values_have_no_profile():
    with pytest.raises(dm.ModelError, match="not fitted"):
        dm.AbundanceModel().at(dm.example().survey, WEED).coefficients(method="profile")

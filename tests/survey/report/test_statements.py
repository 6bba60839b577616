"""Nothing impossible or undetermined reads as a finding."""

import re

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.display.statements import NOT_DETERMINED, span
from dormancy.survey.report.words import MEMORY_CAVEAT
from hypothesis import given, settings
from hypothesis import strategies as st
from support.command import flat
from support.surveys import WEED, epoisses, grid

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")

NUMBER = r"(?:over |under )?(-?[\d,.]+)"


PATTERNS = {
    "share": r"(-?[\d.]+)%",
    "lower limit": r"at least (-?[\d.]+) years",
    "chance": rf"{NUMBER}% \({NUMBER}% to {NUMBER}%\)",
    "span": rf"{NUMBER} years \({NUMBER} to {NUMBER}\)",
}


def check_words(text):
    """Check every figure in a summary, and return the kinds of figure that it has."""
    found = {
        kind: [[float(n.replace(",", "")) for n in m.groups()] for m in re.finditer(pattern, text)]
        for kind, pattern in PATTERNS.items()
    }
    assert all(0 <= share <= 100 for (share,) in found["share"])
    assert all(years >= 1 for (years,) in found["lower limit"])
    assert all(lower <= estimate <= upper for estimate, lower, upper in found["chance"])
    assert all(1 <= lower <= estimate <= upper <= 1000 for estimate, lower, upper in found["span"])
    # No interval escapes the patterns, and a summary without one says why.
    intervals = re.findall(r"(?:%| years) \([^()]*\d%? to [^()]*\d%?\)", text)
    assert len(intervals) == len(found["chance"]) + len(found["span"])
    assert intervals or re.search(f"{NOT_DETERMINED}|not shown", text)
    assert not re.search(r"\b(nan|inf|None)\b", text.partition("Coefficients on")[0])
    return {kind for kind, figures in found.items() if figures}


def test_the_patterns_match_what_a_summary_says():
    fit = dm.AbundanceModel(neighbours=dm.within(70)).fit(dm.example().survey)
    open_ended = span({"estimate": 5e6, "lower": 14.2, "upper": np.inf})
    assert check_words(f"{flat(fit)} {open_ended}") == set(PATTERNS)


@pytest.mark.parametrize(
    "wrong",
    ["101%", "at least 0 years", "5% (6% to 9%)", "3 years (4 to 9)", "5% (about 1% to 9%)"],
)
def test_an_impossible_or_unreadable_figure_fails_the_check(wrong):
    check_words("50% (40% to 62%)")
    with pytest.raises(AssertionError):
        check_words(f"50% (40% to 62%), {wrong}")


def check_rates(rates):
    for rate, *figures in rates.select("rate", "lower", "estimate", "upper").iter_rows():
        least, most = (1, np.inf) if rate in ("lifetime", "years_to_empty") else (0, 1)
        known = [least, *(figure for figure in figures if figure is not None), most]
        assert known == sorted(known), rate


@st.composite
def odd_surveys(draw):
    """Small, and sparse, full, frozen, flickering or patchy."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    shape = draw(st.integers(3, 14)), draw(st.integers(3, 9))
    top, share = draw(st.integers(1, 4)), draw(st.sampled_from([0.05, 0.3, 0.7, 0.97]))
    varies = draw(st.sampled_from([shape, (shape[0], 1), (1, shape[1])]))
    classes = (rng.random(varies) < share) * rng.integers(1, top + 1, shape)
    classes[rng.random(shape) < draw(st.sampled_from([0, 0.3]))] = -1
    classes[0, :2] = top, 0
    return dm.Survey.from_array(classes, n_classes=top + 1, coords=grid(shape[0]))


@settings(max_examples=16)
@given(odd_surveys(), st.booleans())
def test_a_fit_to_an_odd_survey_states_nothing_impossible(survey, occupancy):
    if occupancy:
        survey = dm.Survey.from_array(np.minimum(survey.classes, 1))
    fit = (dm.OccupancyModel if occupancy else dm.AbundanceModel)().fit(survey, starts=8)
    check_words(flat(fit))
    check_rates(fit.rates())


@settings(max_examples=6)
@given(odd_surveys())
def test_an_analysis_of_an_odd_survey_states_nothing_impossible(survey):
    found = dm.analyse(survey, sensitivity=False)
    check_words(flat(found))
    check_rates(found.published)
    check_rates(found.verdicts)


def simulated(**changed):
    return dm.AbundanceModel().simulate(WEED | changed, patches=30, times=25).survey


def test_neighbours_that_lower_the_chance_show_no_gain():
    fit = dm.AbundanceModel().fit(simulated(seed_rain=3.0, colonisation=-14.0, emergence=-1.5))
    assert fit.params["colonisation"] < -5
    check_words(flat(fit))
    assert "Occupied neighbours show no gain. That can happen" in flat(fit)
    assert f"from outside the survey alone: {NOT_DETERMINED}" in flat(fit)


def test_a_survival_that_runs_off_is_not_determined_and_is_doubtful_in_a_community():
    classes = np.random.default_rng(0).binomial(4, 0.4, (20, 15)) * (np.arange(20) < 8)[:, None]
    survey, model = dm.Survey.from_array(classes), dm.AbundanceModel(colonisation=None)
    assert f"lasts a year without new seeds: {NOT_DETERMINED}" in flat(model.fit(survey))
    assert dm.fit_many(model, {"a": survey}).table()["doubtful"].to_list() == [True]


def test_a_species_that_is_never_absent_gets_no_figure_about_an_empty_bank():
    survey = dm.Survey.from_array(np.random.default_rng(0).integers(1, 5, (20, 12)))
    fit = dm.AbundanceModel().fit(survey)
    assert "too few absences: 0" in flat(fit)
    assert fit.rates().drop_nulls("estimate")["rate"].to_list() == ["germination"]


def test_the_years_until_empty_are_those_of_the_fitted_table(field_data):
    model = dm.AbundanceModel(neighbours=dm.within(70), transition="maximum")
    fit = model.fit(epoisses(field_data, "POLCO"))
    assert fit.rates().filter(rate="years_to_empty")["estimate"][0] < 170  # the fullest: 165


def test_no_lifetime_is_under_a_year(field_data):
    model = dm.AbundanceModel(neighbours=dm.within(70), formula="~ crop")
    rates = model.fit(epoisses(field_data, "SOLNI")).rates()
    check_rates(rates)
    assert rates.filter(rate="lifetime", crop="winter").row(0)[2:4] == (1, 1)


@pytest.mark.slow
def test_the_limits_of_a_rate_hardly_move_with_the_seed(field_data):
    fit = dm.AbundanceModel(neighbours=dm.within(70)).fit(epoisses(field_data, "ALOMY"))
    rates = pl.concat(fit.rates(seed=seed) for seed in range(12))
    check_rates(rates)
    assert np.ptp(rates.filter(rate="survival")["lower"].to_numpy()) <= 0.02


def test_a_fit_says_what_else_could_pass_for_dormancy():
    survey = simulated()
    assert MEMORY_CAVEAT in flat(dm.AbundanceModel().fit(survey, starts=2))
    assert MEMORY_CAVEAT not in flat(dm.AbundanceModel(survival=None).fit(survey, starts=2))

"""Comebacks, returns, and the rule that turns them and the model's test into an answer."""

import re

import dormancy as dm
import numpy as np
import pytest
from dormancy.inference.carry_over import CarryOver
from dormancy.survey.verdicts.answers import Evidence, SignTest
from dormancy.survey.verdicts.comebacks import Turnover, failed_years
from dormancy.survey.verdicts.study import scarcity
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays


def exact(probability, converged=True):
    """A test with no Monte Carlo error."""
    return SignTest(probability, 0, probability, probability, converged)


def with_counts(counts, patches=100):
    """Plants in so many patches each year, which move about; None for a year with no survey."""
    rng = np.random.default_rng(0)
    years = [np.full(patches, -1) if n is None else rng.permutation(patches) < n for n in counts]
    return dm.Survey.from_array(np.transpose(years).astype(int), n_classes=2)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([40, 2, 10], {2: True}),
        ([40, 3, 10], {}),
        ([40, 2, 9], {2: False}),
        ([10, 0, 5], {2: True}),
        ([10, 0, 4], {2: False}),
        ([9, 0, 9], {}),
        ([40, 0, None, 40], {2: False}),
        ([40, None, 40], {}),
        ([40, 0, 0, 20, 0], {2: False, 3: True, 5: False}),
        ([80, 5, 5, None, 5, 5, 0, 20], {7: True}),
        ([80, 5, 5, 5, 5, 5, 0, 20], {}),
    ],
)
def test_a_year_fails_and_comes_back_at_exactly_the_stated_limits(counts, expected):
    assert {y.time: y.came_back for y in failed_years(with_counts(counts))} == expected


def test_a_year_with_few_patches_surveyed_cannot_fail():
    classes = np.array(with_counts([40, 0, 40]).classes)
    classes[24:, 1] = -1
    assert failed_years(dm.Survey.from_array(classes)) == []


@given(
    arrays(np.int8, st.tuples(st.integers(1, 5), st.integers(1, 8)), elements=st.integers(-1, 1))
)
def test_returns_equal_a_count_in_each_patchs_own_visits(classes):
    classes[0, 0] = max(classes[0, 0], 0)
    visits = ["".join(str(c) for c in row if c >= 0) for row in classes]
    counts = [sum(len(re.findall(p, v)) for v in visits) for p in ("1(?=.)", "10", "10+(?=1)")]
    assert Turnover.of(dm.Survey.from_array(classes, n_classes=2)) == Turnover(*counts)


@pytest.mark.parametrize("passed", [False, True])
@pytest.mark.parametrize("back", [False, True])
@pytest.mark.parametrize("whole", [False, True])
def test_a_yes_needs_the_test_and_a_second_ground(passed, back, whole):
    evidence = Evidence(with_counts([40, 30, 1 if back else 30, 25, 40]), whole, False, "")
    verdict = evidence.verdict("dormancy", exact(0.975 if passed else 0.974))
    expected = (
        "yes" if passed and (back or whole) else "possible" if passed or back else "not shown"
    )
    assert verdict.answer == expected
    assert ("3, from 1 of 100 patches to 25 of 100" in verdict.reason) == back
    assert ("burial=" in verdict.reason) == (expected == "possible")
    assert ("missed or weeded out" in verdict.reason) == (passed and whole and not back)
    assert evidence.verdict("colonisation", exact(0.975)).answer == "yes"


@pytest.mark.parametrize("question", ["dormancy", "colonisation"])
@pytest.mark.parametrize(
    ("test", "answer", "words"),
    [
        (SignTest(0.985, 0.003, 0.97, 0.99, True), "yes", "about 98%"),
        (SignTest(0.978, 0.003, 0.97, 0.99, True), "possible", "borderline"),
        (SignTest(0.970, 0.003, 0.96, 0.98, True), "possible", "borderline"),
        (SignTest(0.965, 0.003, 0.95, 0.98, True), "not shown", "about 96%"),
        (SignTest(0.713, 0.02, 0.6, 0.8, True), "not shown", "about 70%"),
        (SignTest(1.0, 0.001, 1.0, 1.0, False), "yes", "over 99%"),
        (SignTest(1.0, 0.04, 1.0, 1.0, False), "possible", "borderline"),
        (SignTest(0.7, 0.05, 0.2, 1.0, False), "possible", "borderline"),
        (SignTest(0.5, 0.05, 0.2, 0.8, False), "not shown", "could not judge"),
    ],
)
def test_an_answer_knows_its_monte_carlo_error(question, test, answer, words):
    verdict = Evidence(with_counts([40] * 5), True, False, "").verdict(question, test)
    assert (verdict.answer, words in verdict.reason) == (answer, True)
    assert verdict.borderline == ("borderline" in verdict.reason)
    assert test.converged or "does not find" not in verdict.reason


def test_seeds_seldom_give_a_firm_answer_that_is_wrong_on_the_line():
    runs = np.random.default_rng(0).normal(1.96, 1, (500, 4, 500))  # 97.5% lie above 0
    tests = [SignTest.of(draws, True) for draws in runs]
    assert np.mean([test.borderline for test in tests]) > 0.97


@pytest.mark.parametrize(
    ("limits", "lift", "sowing", "back", "answer", "words"),
    [
        ((0.05, 0.3), 1.0, False, False, "yes", "10% (5% to 30%)"),
        ((0.05, 0.3), 1.0, True, False, "yes", "sown plots"),
        ((0.01, 0.049), 0.9, False, False, "no", "another cause"),
        ((0.01, 0.049), 1.0, False, True, "possible", "the two disagree"),
        ((0.01, 0.049), 1.0, True, False, "possible", "look dead"),
        ((0.01, 0.2), 1.0, False, True, "yes", "either side"),
        ((0.05, 0.3), 0.8, False, False, "possible", "followed for a year"),
    ],
)
def test_buried_seeds_settle_dormancy_and_nothing_else(limits, lift, sowing, back, answer, words):
    survey = with_counts([40, 30, 1 if back else 30, 25, 40])
    buried = CarryOver(min(0.1, limits[1]), *limits, lift, sowing, 10)
    evidence = Evidence(survey, False, False, "", buried)
    verdict = evidence.verdict("dormancy", exact(1.0))
    assert (verdict.answer, words in verdict.reason) == (answer, True)
    assert "carry-over" in verdict.reason and "burial=" not in verdict.reason
    assert evidence.verdict("colonisation", exact(0.5)).answer == "not shown"


def test_plants_that_hardly_ever_vanish_and_return_show_nothing():
    classes = np.ones((30, 12), int)
    classes[:9, 5] = 0
    verdict = Evidence(dm.Survey.from_array(classes), True, False, "").verdict(
        "dormancy", exact(1.0)
    )
    assert verdict.answer == "not shown"
    assert "9 times" in verdict.reason and "--perennial" in verdict.reason


def test_a_scarce_species_is_judged_only_if_it_returns_or_if_asked():
    classes = np.zeros((400, 10), int)
    classes[:12, 3] = classes[12:24, 6] = 1
    once = dm.Survey.from_array(classes)
    assert "too scarce" in scarcity(once, 20) and "too scarce" in scarcity(once, 25)
    assert scarcity(once, 19) == ""
    classes[:12, 8] = 1
    assert scarcity(dm.Survey.from_array(classes), 20) == ""

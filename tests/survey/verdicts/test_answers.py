"""Comebacks, returns, and the rule that turns them and the model's test into an answer."""

import re

import dormancy as dm
import numpy as np
import pytest
from dormancy.survey.verdicts.answers import Grounds
from dormancy.survey.verdicts.comebacks import Turnover, failed_years
from dormancy.survey.verdicts.study import scarcity
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays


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
    grounds = Grounds(with_counts([40, 30, 1 if back else 30, 25, 40]), whole, False, "")
    verdict = grounds.verdict("dormancy", 0.975 if passed else 0.974, True)
    expected = (
        "yes" if passed and (back or whole) else "possible" if passed or back else "not shown"
    )
    assert verdict.answer == expected
    assert ("3, from 1 of 100 patches to 25 of 100" in verdict.reason) == back
    assert ("soil cores" in verdict.reason) == (expected == "possible")
    assert grounds.verdict("dormancy", 1.0, False).answer == ("possible" if back else "not shown")
    assert grounds.verdict("colonisation", 0.975, True).answer == "yes"


@pytest.mark.parametrize(("probability", "shown"), [(0.97475, "97.4%"), (0.0, "under 0.1%")])
def test_a_probability_is_never_rounded_up(probability, shown):
    grounds = Grounds(with_counts([40] * 5), True, False, "")
    assert f"the probability is {shown}," in grounds.verdict("dormancy", probability, True).reason


def test_plants_that_hardly_ever_vanish_and_return_show_nothing():
    classes = np.ones((30, 12), int)
    classes[:9, 5] = 0
    verdict = Grounds(dm.Survey.from_array(classes), True, False, "").verdict("dormancy", 1.0, True)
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

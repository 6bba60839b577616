import math

import numpy as np
import pytest
from dormancy.errors import DataError
from dormancy.survey.data.classes import Rule, classify
from hypothesis import assume, given
from hypothesis import strategies as st


@given(st.lists(st.floats(0.001, 1e6), min_size=1, max_size=20), st.integers(2, 16))
def test_log_classes_follow_the_formula(densities, size):
    width = math.log(1 + max(densities)) / (size - 1)
    steps = [math.log(1 + density) / width for density in densities]
    assume(all(abs(s - round(s)) > 1e-9 or not 0.5 < s < size - 1.5 for s in steps))
    classes, found, _ = classify(np.array([0, *densities]), Rule.parse(f"log:{size}"))
    assert classes.tolist() == [0, *(min(size - 1, 1 + math.floor(step)) for step in steps)]
    assert found == size


@pytest.mark.parametrize("base", range(2, 12))
def test_a_count_on_a_bound_is_in_the_upper_class(base):
    counts = np.array([base**power - 1.0 for power in range(5)])
    assert classify(counts, Rule.parse("log:5"))[0].tolist() == [0, 2, 3, 4, 4]


def test_barralis():
    densities = np.array([0, 0.09, 0.1, 1, 3, 10, 20, 49, 50, np.nan])
    classes, size, scale = classify(densities, Rule.parse("Barralis"))
    assert (classes.tolist(), size) == ([0, 1, 2, 3, 4, 5, 6, 6, 7, -1], 8)
    assert "7 from 50" in scale.description


@pytest.mark.parametrize("bounds", ["2, 5", "[2,5]", np.array([2, 5]), (0, 2, 5, math.inf)])
def test_forms_of_bounds(bounds):
    assert Rule.parse(bounds).bounds == (2, 5)


@pytest.mark.parametrize(
    "rule", ["log:1", "log:17", "log:x", "lg", "", [5, 2], [-1], [math.nan], range(1, 16), 5, None]
)
def test_bad_rules(rule):
    with pytest.raises(DataError, match="--classes"):
        Rule.parse(rule)

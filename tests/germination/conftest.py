import warnings

import dormancy as dm
import numpy as np
import pytest


@pytest.fixture(scope="session")
def truth():
    return {
        "viability": 0.8,
        "steepness": -3.7,
        "midpoint": 280.0,
        "growth": 2.7,
        "mortality": -2.8,
        "hardening": -5.8,
        "stage_mode_2": 5.5,
        "stage_mode_3": 6.1,
        "stage_variance_1": 8.0,
        "stage_variance_2": 8.3,
        "stage_variance_3": 8.8,
    }


@pytest.fixture(scope="session")
def design():
    return {"days": [8, 14, 19, 25, 32, 40, 50, 62], "degree_days": 10.0 * np.arange(63)}


@pytest.fixture(scope="session")
def quietly():
    """Call something whose warnings the test reads from its result."""

    def call(function, *arguments, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dm.DormancyWarning)
            return function(*arguments, **options)

    return call

import gc
import math
import os
import signal
from pathlib import Path

import dormancy as dm
import pytest
from dormancy import progress
from dormancy.cli.simulate import survey_table
from dormancy.display import page
from dormancy.survey.results import long_run, rate_draws, rates_with_effects
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A slow machine must not add lines of progress to what a test reads.
progress.IN_LOG = (math.inf, math.inf)
# A shell starts its background jobs with Ctrl-C ignored, and some tests wait for one.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Workers that each start a thread on every core spend much of their time waiting on each other.
if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})


def pytest_collection_finish():
    gc.freeze()  # or else the collector walks every test again and again
    gc.set_threshold(20_000)


@pytest.fixture
def undrawn(monkeypatch):
    """Reports make their figures but do not paint them, where other tests paint the same."""
    monkeypatch.setattr(page, "png", lambda _: b"")


@pytest.fixture
def rough_rates(monkeypatch):
    """Rates come from fewer and shorter simulations, for tests of files, flags and pages."""
    monkeypatch.setattr(long_run, "_BURN_IN", 10)
    for name, value in {"_MAX_DRAWS": 32, "_MOST_LONG_RUNS": 1, "_SEEDS": 1}.items():
        monkeypatch.setattr(rate_draws, name, value)
    monkeypatch.setattr(rates_with_effects, "_MAX_RUNS", 80)


@pytest.fixture(scope="session")
def field_data():
    folder = os.environ.get("DORMANCY_FIELD_DATA")
    if not folder:
        pytest.skip("DORMANCY_FIELD_DATA does not name the folder of field data")
    return Path(folder)


@pytest.fixture(scope="session")
def weeds(tmp_path_factory):
    """The example survey, as a file."""
    path = tmp_path_factory.mktemp("example") / "weeds.csv"
    survey_table(dm.example().survey).write_csv(path)
    return path

import math
import os
import signal
from pathlib import Path

import dormancy as dm
import pytest
from dormancy import progress
from dormancy.cli.simulate import survey_table
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A slow machine must not add lines of progress to what a test reads.
progress.IN_LOG = (math.inf, math.inf)
# A shell starts its background jobs with Ctrl-C ignored, and some tests wait for one.
signal.signal(signal.SIGINT, signal.default_int_handler)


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

import os
import subprocess
import sys

import pytest

SCRIPT = """
import io, os, signal
import dormancy as dm, pytest
from dormancy import forks

def in_a_fork(work):
    if not (child := os.fork()):
        signal.alarm(60)
        work()
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0

def read():
    return dm.read_survey(io.StringIO("patch,time,class\\na,1,0\\na,2,1\\n"))

def refused():
    forks.PATIENCE_SECONDS = 0.3
    for call in CALLS:
        with pytest.raises(dm.ModelError, match="spawn"):
            call()

in_a_fork(read)  # polars has no threads yet, so it works
read()
community = dm.fit_many(dm.AbundanceModel(), {"a": dm.example().survey}, starts=2)
fit = community["a"]
CALLS = [
    fit.bank,
    fit.rates,
    fit.forecast,
    fit.summary,
    fit.survey.to_frame,
    read,
    community.groups,
]
in_a_fork(refused)
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows has no fork")
def test_a_forked_worker_gets_an_error_only_where_it_would_hang():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

"""Requests that would take gigabytes or minutes, in a process that is allowed neither."""

import subprocess
import sys

import pytest

CAPPED = """
import itertools, resource, string
import dormancy as dm, numpy as np, pytest
from dormancy.cli import main

resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
rng, many = np.random.default_rng(0), 20_000
classes, points = rng.integers(0, 3, (many, 4)), rng.random((many, 2))
factors = {name: rng.integers(0, 500, many).astype(str) for name in "ab"}
factors["x"] = rng.random(many)
survey = dm.Survey.from_array(classes, coords=points, covariates=factors)

for formula in (
    "~ a * b",
    "~ a : C(x * 1000 % 2 > 1) : bs(x, df=50)",
    "~ C(x * 2)",
    "~ poly(x, 1e9)",
    "~ (a+b+c+d+e+f+g+h)**9",
    "~ (a+b+c+d+e+f+g+h)**(8)",
    "~ ((a+b+c+d+e+f+g+h)**4)**4",
    "~ " + "*".join(string.ascii_lowercase),
):
    with pytest.raises(dm.ModelError, match="limit is"):
        dm.AbundanceModel(survival=formula).fit(survey)
with pytest.raises(dm.ModelError, match="limit"):
    dm.AbundanceModel(neighbours=dm.nearest(15_000)).fit(survey)
fit = dm.AbundanceModel().fit(dm.example().survey, starts=2)
for design in ({"patches": itertools.count(1)}, {"patches": range(1, 99), "replicates": 10**6}):
    with pytest.raises(dm.ModelError, match="limit"):
        dm.power(fit, times=5, **design)
with pytest.raises(dm.ModelError, match="to 1,000,000"):
    fit.coefficients(method="bootstrap", replicates=10**9)
for command in ("power", "compare none.csv", "fit none.csv --intervals bootstrap"):
    with pytest.raises(SystemExit):
        main([*command.split(), "--replicates", "1000000000"])

# Polars would abort the process, where Python raises an error.
with open("long.csv", "w") as file:
    file.write("plot,year,count\\n" + "1,2,3\\n" * 8_000_000)
for command in ("simulate --patches 300000 --times 50", "inspect long.csv"):
    with pytest.raises(SystemExit):
        main(command.split())

# These need no limit: patches that share a place, and one patch far from the rest.
crowded = dm.Survey.from_array(classes, coords=points.round())
assert len(dm.nearest(4).graphs(crowded)[0].sources) == 4 * many
points[0] = 1000
assert dm.lagged_correlation(dm.Survey.from_array(classes, coords=points))["upper"].max() < 0.1
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
def test_each_is_refused_at_once_or_made_small(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", CAPPED], capture_output=True, text=True, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("to 1,000,000; got 1000000000") == 3
    assert done.stderr.count("Raise the cap") == 2

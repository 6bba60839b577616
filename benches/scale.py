"""How a fit grows with the landscape, and how long the package takes to start."""

import subprocess
import sys
import time

import dormancy as dm
import numpy as np

from benches.harness import Row, best_times, in_fresh_process

PARAMS = {
    "initial": -1.0,
    "emergence": -3.0,
    "germination": 3.5,
    "seed_rain": -2.5,
    "survival": 4.0,
    "production": 3.0,
    "colonisation": 2.0,
}


def fit_scattered(patches):
    """Seconds for a default fit of 20 years, with about six neighbours a patch."""
    places = np.random.default_rng(0).random((patches, 2)) * np.sqrt(patches)
    model = dm.AbundanceModel(neighbours=dm.within(1.4))
    survey = model.simulate(PARAMS, patches=patches, times=20, coords=places).survey
    began = time.perf_counter()
    fit = model.fit(survey)
    assert fit.converged and abs(fit.params["survival"] - 4) < 0.1
    return time.perf_counter() - began


def python(*arguments):
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def run():
    (small, light), (large, heavy) = (
        in_fresh_process(fit_scattered, n) for n in (100_000, 1_000_000)
    )
    base, ours, command = best_times(
        python("-c", "import numpy, polars, scipy.optimize"),
        python("-c", "import dormancy"),
        python("-m", "dormancy", "--help"),
        rounds=5,
    )
    return [
        Row("A fit of a million patches by 20 years: peak MB", heavy, most=2000),
        Row(
            "The same, in time against 100,000 patches",
            large / small,
            f"{large:.1f} against {small:.1f} s",
            most=12,
        ),
        Row("The same, in memory against 100,000 patches", heavy / light, most=12),
        Row(
            "import dormancy, against numpy, polars and scipy.optimize",
            ours / base,
            f"{ours:.2f} against {base:.2f} s",
            most=1.5,
        ),
        Row("dormancy --help, against the same", command / base, f"{command:.2f} s", most=1.5),
    ]

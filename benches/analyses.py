"""``analyse`` beside the last release, and on ten times the patches."""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dormancy as dm
import numpy as np
import polars as pl
from support.worlds import COORDS, NEAR, Seeds

from benches.harness import Row, field_data
from benches.release import OURS, released


def timed(package, arguments, scratch):
    """The processor seconds that a command takes."""
    # Compiled Python is kept from one run to the next, as an installed package's is.
    environment = {
        **os.environ,
        "PYTHONPATH": str(package),
        "PYTHONPYCACHEPREFIX": str(scratch / "compiled"),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    command = [sys.executable, "-m", "dormancy", *arguments, "--out", tempfile.mkdtemp(dir=scratch)]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True, capture_output=True, env=environment)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])


def against_release(name, arguments, release, scratch, most):
    packages = OURS, release
    if not (scratch / "compiled").exists():
        for package in packages:
            timed(package, ["fit", *epoisses()], scratch)
    ours, theirs = (timed(package, arguments, scratch) for package in packages)
    detail = f"{ours:.1f} against {theirs:.1f} s"
    return Row(f"`dormancy {arguments[0]}`, {name}", ours / theirs, detail, most=most)


def epoisses():
    folder = field_data() / "epoisses"
    return [
        *(folder / "weeds.csv", "--where", "species=ALOMY", "--value", "density"),
        *("--distances", folder / "distances.csv", "--radius", "70"),
    ]


def portal(scratch):
    folder, places = field_data() / "portal", scratch / "quadrats.csv"
    every = pl.read_csv(folder / "Portal_UTMCoords.csv", infer_schema=False)
    every.filter(type="quadrat").select("plot", "east", "north", quadrat="number").write_csv(places)
    return [
        *(folder / "Portal_plant_quadrats.csv", "--value", "abundance"),
        *("--patch", "plot", "--patch", "quadrat", "--where", "season=winter"),
        *("--surveyed", folder / "Portal_plant_censuses.csv", "--coords", places),
        *("--duplicates", "sum", "--radius", "20"),
    ]


def commands(scratch):
    """Each case's arguments, and the most of the last release's time that it should take."""
    quick, desert = "--no-sensitivity", portal(scratch)
    grassland = field_data() / "mclaughlin" / "survey.csv", "--patch", "site", "--value", "quadrats"
    years = [f"--where=year={year}" for year in range(1989, 2003)]
    poppy = *desert, "--where", "species=esch mexi", *years
    return {
        "the README's command": ([*epoisses(), "--classes", "log:5", "--group", "field"], 1 / 3),
        "soft brome at McLaughlin": (
            [*grassland, "--classes", "as-is", "--where", "species=Bromus hordeaceus"],
            1 / 3,
        ),
        "a common Portal species": (
            [*desert, "--where", "species=eria diff", "--classes", "log:5", quick],
            1 / 3,
        ),
        "a scarce Portal species": ([*poppy, "--classes", "log:5", quick], 1 / 5),
        "its presence": ([*poppy, "--classes", "presence", quick], 1 / 5),
    }


def by_size(copies):
    """Processor seconds, on so many copies of the simulated world, far apart."""
    parts = [Seeds(carry=0.5).survey(seed) for seed in range(copies)]
    survey = dm.Survey.from_array(
        np.vstack([part.classes for part in parts]),
        coords=np.vstack([COORDS + np.array([0, 1000 * at]) for at in range(copies)]),
        covariates={"field": (np.arange(90 * copies) // 9).astype(str)},
    )
    began = time.process_time()
    str(dm.analyse(survey, neighbours=NEAR, sensitivity=False))
    return time.process_time() - began


def run():
    warnings.simplefilter("ignore", dm.DormancyWarning)
    with tempfile.TemporaryDirectory() as name:
        release = released(scratch := Path(name))
        for case, (arguments, most) in commands(scratch).items():
            yield against_release(case, ["analyse", *arguments], release, scratch, most)
    small, large = by_size(1), by_size(10)
    yield Row(
        "900 patches against 90, with no report",
        large / small,
        f"{large:.0f} against {small:.1f} s",
        most=15,
    )

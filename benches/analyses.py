"""``dormancy analyse`` on real surveys, and ``analyse`` on ten times the patches."""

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


def timed(name, arguments, scratch, turns):
    """The median seconds of the command with its report, over so many seeds."""
    walls, before = [], resource.getrusage(resource.RUSAGE_CHILDREN)
    for seed in range(turns):
        command = [sys.executable, "-m", "dormancy", "analyse", *arguments, "--seed", str(seed)]
        began = time.perf_counter()
        subprocess.run(
            [*command, "--out", tempfile.mkdtemp(dir=scratch)], check=True, capture_output=True
        )
        walls.append(time.perf_counter() - began)
    busy = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])
    return Row(f"{name} (s)", np.median(walls), f"{busy / sum(walls):.1f} cores busy")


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
    desert = *portal(scratch), "--classes", "log:5", "--no-sensitivity"
    grassland = field_data() / "mclaughlin" / "survey.csv", "--patch", "site", "--value", "quadrats"
    years = [f"--where=year={year}" for year in range(1989, 2003)]
    return {
        "The README's command": [*epoisses(), "--classes", "log:5", "--group", "field"],
        "Soft brome at McLaughlin": [
            *grassland,
            "--classes",
            "as-is",
            "--where",
            "species=Bromus hordeaceus",
        ],
        "A common Portal species": [*desert, "--where", "species=eria diff"],
        "A scarce Portal species": [*desert, "--where", "species=esch mexi", *years],
        "The Portal winter community": [*desert, "--by", "species"],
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
        for case, arguments in commands(Path(name)).items():
            yield timed(case, arguments, name, turns=1 if "--by" in arguments else 3)
    small, large = by_size(1), by_size(10)
    yield Row(
        "900 patches against 90, with no report",
        large / small,
        f"{large:.0f} against {small:.1f} s",
        most=15,
    )

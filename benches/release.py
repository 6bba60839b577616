"""This version beside the last release: the core's main jobs, and whole commands."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import dormancy as dm
import numpy as np
import polars as pl

from benches.harness import Row, field_data

RELEASE, OURS = "993feee", Path(dm.__file__).parents[1]
TURNS = 20


def released(scratch):
    """The folder that holds the released package: DORMANCY_RELEASED, or else one built here."""
    if given := os.environ.get("DORMANCY_RELEASED"):
        if not Path(given, "dormancy").is_dir():
            raise FileNotFoundError(f"DORMANCY_RELEASED names {given}, which holds no dormancy")
        return Path(given)
    source, built = scratch / "source", scratch / "released"
    try:
        for command in (
            ["git", "clone", "--quiet", "--no-checkout", Path(__file__).parents[1], source],
            ["git", "-C", source, "checkout", "--quiet", RELEASE],
            [sys.executable, "-m", "pip", "install", "--no-deps", "--target", built, source],
        ):
            subprocess.run(command, check=True, capture_output=True, text=True)
    except subprocess.CalledProcessError as error:
        raise FileNotFoundError(
            f"commit {RELEASE} could not be built, and DORMANCY_RELEASED does not name a folder "
            f"with that package: {error.stderr.strip()[-200:]}"
        ) from None
    return built


def timed(package, arguments, scratch):
    """The seconds that a command takes, on the clock and on the processors."""
    # Compiled Python is kept from one run to the next, as an installed package's is.
    environment = {
        **os.environ,
        "PYTHONPATH": str(package),
        "PYTHONPYCACHEPREFIX": str(scratch / "compiled"),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    command = [sys.executable, "-m", "dormancy", *arguments, "--out", tempfile.mkdtemp(dir=scratch)]
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=environment)
    clock, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    return clock, sum(after[:2]) - sum(before[:2])


def against_release(name, arguments, release, scratch, most, rounds=1):
    packages = OURS, release
    if not (scratch / "compiled").exists():
        for package in packages:
            timed(package, ["fit", *epoisses()], scratch)
    runs = [[timed(package, arguments, scratch) for package in packages] for _ in range(rounds)]
    (ours, our_work), (theirs, their_work) = np.min(runs, axis=0)
    return Row(
        f"`dormancy {arguments[0]}`, {name}",
        our_work / their_work,
        f"{our_work:.1f} against {their_work:.1f} s; on the clock, {ours:.1f} against {theirs:.1f}",
        most=most,
    )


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


def jobs_by_turns(release):
    """The versions run in a process each, and take turns, so that they share any slow spell."""
    command = [sys.executable, Path(__file__).with_name("release_jobs.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        both = [
            stack.enter_context(
                subprocess.Popen(command, env={**os.environ, "PYTHONPATH": str(package)}, **pipes)
            )
            for package in (OURS, release)
        ]

        def seconds(process, job):
            print(job, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        jobs, _ = (process.stdout.readline().strip().split("|") for process in both)
        for job in jobs:
            ours, theirs = np.transpose([[seconds(p, job) for p in both] for _ in range(TURNS)])
            yield Row(
                job,
                np.median(ours / theirs),
                f"{1e3 * np.median(ours):.3g} against {1e3 * np.median(theirs):.3g} ms",
                most=1.1,
            )


def run():
    with tempfile.TemporaryDirectory() as name:
        release = released(scratch := Path(name))
        yield from jobs_by_turns(release)
        species = ["fit", *epoisses()]
        yield against_release("an Epoisses species", species, release, scratch, 1.1, rounds=3)
        community = ["fit", *portal(scratch), "--by", "species", "--classes", "log:5"]
        yield against_release("the Portal winter community", community, release, scratch, 1.1)

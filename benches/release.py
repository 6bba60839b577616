"""This version beside the last release, on the core's main jobs."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import dormancy as dm
import numpy as np

from benches.harness import Row

RELEASE, OURS = "965c40c", Path(dm.__file__).parents[1]
TURNS = 10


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
        yield from jobs_by_turns(released(Path(name)))

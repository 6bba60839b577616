"""Time read_survey against polars' read_csv plus a sort, on simulated long tables.

Each measurement is the best of a few fresh processes, so that peak memory is the reader's own.
Usage: python benches/reading.py [REPEATS]
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from dormancy.data.reading import read_survey

YEARS = 100
SIZES = (1_000_000, 10_000_000)
TARGET = 3.0


def write_survey(path, rows, form):
    """Numbered patches in order are the easiest case for polars: it has nothing to sort."""
    rng = np.random.default_rng(0)
    frame = pl.DataFrame(
        {
            "patch": np.repeat(np.arange(1, rows // YEARS + 1), YEARS),
            "year": np.tile(np.arange(1921, 1921 + YEARS), rows // YEARS),
            "density": np.round(rng.exponential(5, rows) * (rng.random(rows) < 0.4), 2),
        }
    )
    if "named" in form:
        frame = frame.with_columns(patch=pl.format("P{}", "patch"))
    if "crop" in form:
        frame = frame.with_columns(crop=pl.Series(["wheat", "maize"])[rng.integers(2, size=rows)])
    if "shuffled" in form:
        frame = frame.sample(fraction=1, shuffle=True, seed=0)
    frame.write_csv(path)


def peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # unlike getrusage, this does not count the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure_here(reader, path):
    before, start = peak_bytes(), time.perf_counter()
    if reader == "polars":
        density = pl.read_csv(path).sort("patch", "year")["density"]
        seconds, occupied = time.perf_counter() - start, (density > 0).sum()
    else:
        survey = read_survey(path)
        seconds, occupied = time.perf_counter() - start, sum(survey.class_counts[1:])
    print(json.dumps([seconds, peak_bytes() - before, occupied]))


def measure(reader, path, repeats):
    command = [sys.executable, __file__, reader, str(path)]
    return min(json.loads(subprocess.check_output(command)) for _ in range(repeats))


def main(repeats):
    print(f"{'table':24}{'rows':>12}{'polars s':>10}{'dormancy s':>12}{'ratio':>7}{'MB':>7}")
    for form in ("numbered, in order", "numbered, shuffled", "named, crop, shuffled"):
        results = []
        for rows in SIZES:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "survey.csv"
                write_survey(path, rows, form)
                base, _, expected = measure("polars", path, repeats)
                seconds, memory, occupied = measure("dormancy", path, repeats)
            if occupied != expected:
                sys.exit(f"The readers disagree: {occupied} and {expected} occupied cells.")
            results.append((seconds, memory))
            print(
                f"{form:24}{rows:12,}{base:10.2f}{seconds:12.2f}"
                f"{seconds / base:7.2f}{memory / 1e6:7.0f}"
            )
        slower, larger = np.divide(results[1], results[0])
        verdict = "met" if seconds <= TARGET * base else "MISSED"
        print(
            f"  10 times the rows: {slower:.1f} times the time, {larger:.1f} times the memory; "
            f"target of {TARGET:g} times polars {verdict}"
        )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure_here(*sys.argv[1:])
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 3)

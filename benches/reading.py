"""read_survey against polars' read_csv plus a sort, on simulated long tables."""

import gzip
import tempfile
import time
from pathlib import Path

import dormancy as dm
import numpy as np
import polars as pl

from benches.harness import Row, in_fresh_process

YEARS = 100
SIZES = (1_000_000, 10_000_000)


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


def with_polars(path):
    start = time.perf_counter()
    density = pl.read_csv(path).sort("patch", "year")["density"]
    return time.perf_counter() - start, (density > 0).sum()


def with_dormancy(path):
    start = time.perf_counter()
    survey = dm.read_survey(path)
    return time.perf_counter() - start, sum(survey.class_counts[1:])


def packed_against_plain():
    with tempfile.TemporaryDirectory() as folder:
        plain, packed = Path(folder) / "survey.csv", Path(folder) / "survey.csv.gz"
        write_survey(plain, SIZES[0], "named, crop, shuffled")
        packed.write_bytes(gzip.compress(plain.read_bytes(), 6))
        (base, expected), _ = min(in_fresh_process(with_dormancy, str(plain)) for _ in range(2))
        (seconds, occupied), _ = min(in_fresh_process(with_dormancy, str(packed)) for _ in range(2))
    assert occupied == expected
    return Row(
        "Reading 1 million rows from gzip, against plain CSV",
        seconds / base,
        f"{seconds:.2f} against {base:.2f} s",
        most=2,
    )


def run():
    yield packed_against_plain()
    for form in ("numbered, in order", "named, crop, shuffled"):
        results = []
        for rows in SIZES:
            with tempfile.TemporaryDirectory() as folder:
                path = str(Path(folder) / "survey.csv")
                write_survey(path, rows, form)
                (base, expected), _ = min(in_fresh_process(with_polars, path) for _ in range(2))
                (seconds, occupied), peak = min(
                    in_fresh_process(with_dormancy, path) for _ in range(2)
                )
            assert occupied == expected
            results.append((seconds, peak))
        slower, larger = np.divide(results[1], results[0])
        yield Row(
            f"Reading 10 million rows ({form}), against polars",
            seconds / base,
            f"{seconds:.2f} against {base:.2f} s",
            most=3,
        )
        yield Row(
            "The same, in time against 1 million rows",
            slower,
            f"peak memory {larger:.1f} times",
            most=12,
        )

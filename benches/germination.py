"""The exact pass over the micro-garden totals, against importance sampling of the same sets."""

import time
import warnings
from dataclasses import replace

import dormancy as dm
import numpy as np
from dormancy.germination.model.design import TrialDesign
from dormancy.germination.model.likelihood import GerminationLikelihood, SamplingPlan

from benches.harness import Row, best_times, field_data


def run() -> list[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dm.DormancyWarning)
        folder = field_data() / "seedlings"
        gardens = dm.read_trial(folder / "microgarden_2022_counts.csv", sown=10)
        chamber = dm.read_trial(
            folder / "climate_chamber_pheno_stages_seeds.csv",
            where={"Genus": "Abies"},
            exclude={"Position_chamber": "absolut"},
        )
        formula = "~ Garden_ID + ID"
        model = dm.GerminationModel(viability=formula, midpoint=formula, mortality=formula)
        start = time.perf_counter()
        fit = model.fit(gardens, threads=1)
        middle = time.perf_counter()
        dm.GerminationModel(formula="~ Provenance").fit(chamber, threads=1)
        end = time.perf_counter()
    return [
        *_against_sampling(model, gardens, fit.theta),
        Row(
            "Micro-gardens, a whole fit (s)",
            middle - start,
            f"{fit.n_parameters} parameters, one thread",
        ),
        Row("Fir in the chamber, a whole fit (s)", end - middle, "by provenance, one thread"),
    ]


def _against_sampling(model: dm.GerminationModel, trial: dm.Trial, theta: np.ndarray) -> list[Row]:
    """Both compute identical sets once, and neither samples a set that never had a seedling."""
    exact = model.likelihood(trial, threads=1)
    again, first = best_times(
        lambda: exact(theta), lambda: model.likelihood(trial, threads=1)(theta), rounds=3
    )
    sampler = GerminationLikelihood(TrialDesign(model, trial), threads=1, exact_sums=False)
    anchor = SamplingPlan(theta, seed=0, effective_size=2000, most=2_000_000, batch=20_000)
    sampler.anchored(replace(anchor, most=1))(theta)  # its preparation is not timed
    sampled = sampler.anchored(anchor)
    start = time.perf_counter()
    sample = sampled.sample
    seconds = time.perf_counter() - start
    value, truth = sampled(theta)[0], exact(theta)[0]
    return [
        Row(
            "Micro-garden totals: sampler's time over the exact pass's",
            seconds / again,
            f"{seconds:.1f} s for {sample.samples.sum():,.0f} samples, least effective size "
            f"{sample.effective_sizes.min():,.0f}; {1000 * again:.1f} ms with the gradient, or "
            f"{1000 * first:.0f} ms with the preparation that a fit does once",
            least=100,
        ),
        Row(
            "Their difference, in Monte Carlo errors",
            abs(value - truth) / sample.error,
            f"exact {truth:.3f}, sampled {value:.3f} with an error of {sample.error:.3f}",
            most=3,
        ),
    ]

"""Coupled chains on simulated grids: bias, coverage, selection, and unsurveyed neighbours."""

import time
from dataclasses import replace
from functools import cache

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.inference.fitting import STARTS, Options, estimate
from dormancy.inference.objective import Objective
from dormancy.survey.fitting.coupled import methods
from dormancy.survey.model.coupled import ROUGH_SWEEPS
from dormancy.survey.model.simulation import grid_survey

GRID = grid_survey(100, 30, 5)
DESIGN = "a grid of 100 patches with four neighbours, 30 years and 5 classes"
LOCAL = dm.AbundanceModel(neighbours=dm.within(1.1), colonisation=None)
MODELS = {
    "colonisation": LOCAL.replace(colonisation=True),
    "migration": LOCAL.replace(migration=True, persistence=True, survival=None),
    "spillover": LOCAL.replace(spillover=True, survival=None),
    "drift": LOCAL.replace(drift=True),
}
DORMANT = {"initial": -0.5, "emergence": -3.7, "germination": 6.5, "seed_rain": -2.8}
DORMANT |= {"survival": 3.0, "production": 1.0}
FLEETING = {"initial": -0.5, "emergence": -3.0, "germination": 4.0, "seed_rain": -1.5}
TRUTHS = {
    "colonisation": {**DORMANT, "colonisation": 3.0},
    "migration": {
        **FLEETING,
        "production": 2.0,
        "persistence": 1.0,
        "migration": 3.0,
        "initial_plants": -1.0,
        "initial_production": 2.0,
    },
    "spillover": {**FLEETING, "production": 4.0, "spillover": 3.0},
    "drift": {**DORMANT, "drift": 3.0},
}
COUPLED = ("spillover", "drift")
SURVEYS, FEW = 40, 8


@cache
def survey_of(structure, seed):
    return MODELS[structure].simulate(TRUTHS[structure], like=GRID, seed=seed).survey


@cache
def fit_of(structure, seed):
    return estimate(MODELS[structure], survey_of(structure, seed), Options(seed=seed, threads=1))


def searched(model, survey, method, seed):
    """The likelihood and where a fit's search ends, without the cost of standard errors."""
    chains = model.likelihood(survey, threads=1)
    objective = Objective(chains, {}, 0.0)
    points = methods.uncoupled_maxima(objective, chains, STARTS, seed)
    run = methods.search(
        objective, chains, method, points, methods.default_iterations(method), seed
    )
    return chains, objective.theta(run.point), run.converged


def with_error(values):
    return f"{np.mean(values):+.3f} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.3f}"


def test_saem_recovers_the_dispersal(record):
    rows, misses = [], []
    for name in COUPLED:
        fits = [fit_of(name, seed) for seed in range(SURVEYS)]
        errors = np.array([[f.params[n] - TRUTHS[name][n] for n in f.names] for f in fits])
        stated = np.array([fit.curvature.errors for fit in fits])
        covered, at = np.abs(errors) < 1.96 * stated, fits[0].names.index(name)
        misses.append(abs(errors[:, at].mean()) / TRUTHS[name][name])
        rows.append(
            {
                "process": name,
                "mean error": with_error(errors[:, at]),
                "spread of estimates": errors[:, at].std(ddof=1),
                "mean standard error": np.nanmean(stated[:, at]),
                "coverage": covered[:, at].mean(),
                "coverage, all parameters": covered.mean(),
                "converged": sum(fit.converged for fit in fits),
                "mean loglik_error": np.mean([fit.loglik_error for fit in fits]),
            }
        )
    text = (
        f"SAEM on {SURVEYS} surveys per structure, each of {DESIGN}. The true coefficient is 3. "
        "A missing interval counts as a miss."
    )
    record(70, "Coupled chains: recovery", text, pl.DataFrame(rows))
    assert max(misses) < 0.1
    assert min(row["coverage"] for row in rows) >= 0.9


def test_bias_and_cost_of_each_method(record):
    rows = []
    for name in COUPLED:
        for method in methods.METHODS:
            start = time.process_time()
            ends = [searched(MODELS[name], survey_of(name, s), method, s) for s in range(FEW)]
            seconds, at = (time.process_time() - start) / FEW, ends[0][0].names.index(name)
            thetas = np.array([theta for _, theta, _ in ends])
            fits = [fit_of(name, seed) for seed in range(FEW)]
            apart = thetas - [fit.theta for fit in fits]
            distances = np.nanmax(np.abs(apart) / [fit.curvature.errors for fit in fits], axis=1)
            rows.append(
                {
                    "process": name,
                    "method": method,
                    "mean error": with_error(thetas[:, at] - TRUTHS[name][name]),
                    "less SAEM's": with_error(apart[:, at]),
                    "farthest parameter": distances.mean(),
                    "converged": sum(converged for *_, converged in ends),
                    "seconds": f"{seconds:.1f}",
                }
            )
    text = (
        f"The first {FEW} of those surveys. The difference from SAEM on the same surveys shows a "
        'method\'s own bias better than its error does. "Farthest parameter" is the mean of the '
        "largest such difference, in standard errors. Seconds are those of one thread, for the "
        "search alone."
    )
    record(71, "Coupled chains: bias and cost of each method", text, pl.DataFrame(rows))
    assert all(r["farthest parameter"] < 0.5 for r in rows if r["method"] in ("sem", "mcem"))


def aic_of(structure, candidate, seed):
    if candidate == structure:
        return fit_of(structure, seed).aic
    model, survey = MODELS[candidate], survey_of(structure, seed)
    if candidate not in COUPLED:
        return estimate(model, survey, Options(seed=seed, threads=1)).aic
    chains, theta, _ = searched(model, survey, "saem", seed)
    return 2 * len(theta) - 2 * chains.loglik_with_error(theta, seed, 2 * ROUGH_SWEEPS)[0]


def test_selection_finds_the_structure(record):
    rows = []
    for name in MODELS:
        aic = np.array([[aic_of(name, other, seed) for other in MODELS] for seed in range(FEW)])
        own = list(MODELS).index(name)
        lead = np.delete(aic, own, axis=1).min(axis=1) - aic[:, own]
        chosen = np.bincount(aic.argmin(axis=1), minlength=len(MODELS)).tolist()
        counts = dict(zip(MODELS, chosen, strict=True))
        rows.append({"true structure": name, **counts, "median lead": f"{np.median(lead):.1f}"})
    text = (
        f"How often AIC chose each structure, in {FEW} surveys from each, on the same grid and "
        "with a dispersal coefficient of 3. The lead is that of the true structure over its best "
        "rival, in AIC."
    )
    record(72, "The four structures of dispersal: selection", text, pl.DataFrame(rows))
    assert all(row[row["true structure"]] > FEW / 2 for row in rows)


@pytest.mark.filterwarnings("ignore::dormancy.errors.DormancyWarning")
def test_unsurveyed_neighbours(record):
    model, truth, rows = MODELS["colonisation"], TRUTHS["colonisation"], []

    def thinned(seed, share):
        gaps = np.random.default_rng(seed).random(GRID.classes.shape) < share
        survey = survey_of("colonisation", seed)
        return replace(survey, classes=np.where(gaps, -1, survey.classes).astype(np.int8))

    def skipped(seed, share):
        options = Options(starts=truth, threads=1)
        return estimate(model, thinned(seed, share), options).params["colonisation"]

    def hidden(seed, share):
        exact = model.replace(unsurveyed="hidden")
        chains, theta, _ = searched(exact, thinned(seed, share), "saem", seed)
        return theta[chains.names.index("colonisation")]

    whole, shifts = np.array([skipped(seed, 0) for seed in range(200)]), {}
    for share in (0.1, 0.3):
        for rule, count in ((skipped, len(whole)), (hidden, SURVEYS)):
            found = np.array([rule(seed, share) for seed in range(count)])
            shifts[share, rule] = found - whole[:count]
            rows.append(
                {
                    "missing": f"{share:.0%}",
                    "unsurveyed": rule.__name__,
                    "surveys": count,
                    "mean error": with_error(found - truth["colonisation"]),
                    "less the whole survey's": with_error(shifts[share, rule]),
                }
            )
    text = (
        f"`colonisation`, whose true value is 3, on {DESIGN}, with cells left out at random. The "
        "last column is the change from the estimate on the same survey with no gaps."
    )
    record(73, "Unsurveyed neighbours", text, pl.DataFrame(rows))
    for share in (0.1, 0.3):
        shift = shifts[share, hidden]
        assert abs(shift.mean()) < 3 * shift.std(ddof=1) / np.sqrt(len(shift))
    assert shifts[0.3, skipped].mean() < shifts[0.1, skipped].mean() < 0

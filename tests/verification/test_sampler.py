"""Simulation-based calibration (Talts and others 2018) of the model that ``analyse`` fits."""

import dormancy as dm
import numpy as np
import polars as pl
from dormancy.survey.verdicts.model import AnalysisOptions, build_model
from scipy.stats import chisquare, truncnorm
from support.studies import repeated
from support.worlds import COORDS, FIELD, NEAR

SURVEYS, PATCHES, YEARS, CLASSES, THINNED = 500, 45, 10, 4, 99
#: The priors as the manual states them: mean, standard deviation and lower bound.
PRIORS = {
    "initial": (-0.5, 3, -np.inf),
    "emergence": (-3, 3, -np.inf),
    "germination": (4, 3, 0),
    "excess_zeros": (-1.5, 2, -np.inf),
    "seed_rain": (-2.5, 3, -np.inf),
    "survival": (0, 3, -np.inf),
    "production": (0, 3, -np.inf),
    "colonisation": (0, 3, -np.inf),
    "emergence:sd(time)": (0, 1.5, 0),
    "emergence:sd(field)": (0, 0.06, 0),
    "emergence:sd(field:time)": (0, 1.5, 0),
    "emergence:sd(patch)": (0, 0.06, 0),
    "seed_rain:sd(field)": (0, 1.5, 0),
    "seed_rain:sd(patch)": (0, 1.5, 0),
    "production:sd(patch)": (0, 1.5, 0),
}


def test_sampler_calibration(record):
    place = {"coords": COORDS[:PATCHES], "covariates": {"field": FIELD[:PATCHES].astype(str)}}
    blank = dm.Survey.from_array(np.eye(PATCHES, YEARS, dtype=int), n_classes=CLASSES, **place)
    model = build_model(AnalysisOptions(NEAR, "field", (), False, 0.95, 0, 1), blank)[0]

    def ranks(seed):
        rng = np.random.default_rng(seed)
        truth = {
            name: truncnorm.rvs((bound - mean) / sd, np.inf, mean, sd, random_state=rng)
            for name, (mean, sd, bound) in PRIORS.items()
        }
        survey = model.simulate(truth, like=blank, seed=seed).survey
        try:
            fit = model.fit(survey, seed=seed, threads=1)
        except dm.DataError:  # one class throughout; leaving out by the data biases no rank
            return [np.nan] * (len(PRIORS) + 1)
        pooled = fit.draws.reshape(-1, len(PRIORS))
        thinned = pooled[np.arange(THINNED) * len(pooled) // THINNED]
        below = (thinned < [truth[name] for name in fit.names]).sum(axis=0)
        return [*(below[fit.names.index(name)] for name in PRIORS), fit.converged]

    found = repeated(ranks, SURVEYS)
    found = found[~np.isnan(found[:, 0])].astype(int)
    table = pl.DataFrame(
        {
            "parameter": [f"`{name}`" for name in PRIORS],
            "truth in the lowest 5%": (found[:, :-1] < 5).mean(axis=0),
            "in the highest 5%": (found[:, :-1] >= 95).mean(axis=0),
            "p of even ranks": [
                chisquare(np.bincount(own // 10, minlength=10)).pvalue for own in found.T[:-1]
            ],
        }
    )
    text = f"""
        This is simulation-based calibration (Talts et al. 2018) of the model that `analyse` fits.
        Each of {SURVEYS} surveys was simulated from parameters drawn from the priors, with
        {PATCHES} patches in five fields, {YEARS} years and {CLASSES} classes. {len(found)} had
        enough plants to fit, and the sampler settled on {found[:, -1].mean():.1%} of those. All of
        them count. If the sampler is right, the truth's rank among {THINNED} evenly spaced draws is
        uniform. Each share should then be 0.05, with a standard error of
        {np.sqrt(0.05 * 0.95 / len(found)):.3f}. The p-value is that of a chi-squared test on ten
        bins.
    """
    record(14, "Calibration of the sampler", text, table)
    assert table["p of even ranks"].min() > 0.01 / len(PRIORS)

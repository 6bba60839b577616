"""Goodness of fit: residuals, and summary statistics against their simulated distribution.

A "cell" is a patch in a year.
"""

from itertools import islice

import numpy as np
import polars as pl
from scipy.special import ndtri

from dormancy.display.statements import Row
from dormancy.errors import MisfitWarning, Remedy, whole
from dormancy.inference.bootstrap import MAX_REPLICATES
from dormancy.inference.estimate import Estimate
from dormancy.inference.intervals import checked_level
from dormancy.inference.seeds import child_seed
from dormancy.progress import progress
from dormancy.survey.data.neighbours import nearest
from dormancy.survey.data.survey import cell_labels
from dormancy.survey.model.design import Design
from dormancy.survey.results.check_statistics import Links, statistics
from dormancy.survey.results.fitted import draws_for, hmm_of, mean_over

#: Statistics are computed on batches of simulated surveys, of about this many cells in all.
_BATCH_CELLS = 100_000
#: The most patch-years, over all replicates, that a report's check aims to simulate.
_CELL_BUDGET = 30_000_000
#: The statistics that rise when patches share their soil or their weather.
_CLUSTERING = [
    "spatial correlation",
    "spread of the yearly means",
    "change in the mean from year to year",
]


def residuals(fit: Estimate, seed: int, most_draws: int | None = None) -> pl.DataFrame:
    """One-step-ahead randomised quantile residuals (Dunn and Smyth 1996), for surveyed cells."""
    hmm = hmm_of(fit)
    survey, laws = (hmm.data, mean_over(draws_for(fit, most_draws), hmm.predictions))
    seen = np.maximum(survey.classes, 0)[:, :, None]
    mass = np.take_along_axis(laws, seen, axis=2)[:, :, 0]
    cdf = np.take_along_axis(laws.cumsum(axis=2), seen, axis=2)[:, :, 0]
    # A separate stream, since a user's default_rng(seed) may have chosen the survey's gaps.
    jitter = np.random.default_rng(child_seed(seed, 0)).random(mass.shape)
    uniform = np.clip(cdf - jitter * mass, 1e-16, 1 - 1e-16).ravel()
    frame = cell_labels(survey.patches, survey.times).with_columns(
        observed=survey.classes.ravel().astype(np.int64),
        expected=(laws @ np.arange(survey.n_classes)).ravel(),
        uniform=uniform,
        normal=ndtri(uniform),
    )
    return frame.filter(pl.col("observed") >= 0)


def affordable(fit: Estimate) -> int:
    """The replicates of a report's check, which stays quick by doing fewer on a large survey."""
    return int(max(39, min(499, _CELL_BUDGET // fit.data.classes.size)))


def statistic_rows(fit: Estimate, replicates: int, level: float, seed: int) -> list[Row]:
    """Each statistic of the survey, beside its range over surveys simulated from the fit."""
    hmm, level = hmm_of(fit), checked_level(level)
    count = whole("replicates", replicates, 19, MAX_REPLICATES)
    # Simulate from any posterior draws, with new random effects: fitted ones would always match.
    thetas = (
        fit.theta[None] if fit.posterior is None else fit.parameter_draws(min(count, 2000), seed)
    )
    links = _links(hmm.design)
    survey, parts = hmm.data, []
    observed = statistics(survey.classes[None], survey.n_classes, links)
    size = max(1, _BATCH_CELLS // survey.classes.size)
    indices = progress(range(count), "Simulated surveys", count)
    while batch := [
        hmm.simulate(thetas[r % len(thetas)], child_seed(seed, r)).classes
        for r in islice(indices, size)
    ]:
        parts.append(list(statistics(np.array(batch), survey.n_classes, links).values()))
    values, simulated = np.concatenate(list(observed.values())), np.hstack(parts).T
    lower, middle, upper = np.quantile(simulated, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    as_extreme = np.minimum((simulated >= values).sum(axis=0), (simulated <= values).sum(axis=0))
    columns = {
        "statistic": np.array(list(observed)),
        "observed": values,
        "simulated": middle,
        "lower": lower,
        "upper": upper,
        "p_value": np.minimum(1, 2 * (1 + as_extreme) / (1 + count)),
        "flagged": (values < lower) | (values > upper),
    }
    return [{name: v[at].item() for name, v in columns.items()} for at in range(len(values))]


def clearly_missed(rows: list[Row]) -> list[Row]:
    """The statistics with p at most 0.01; or at most 0.05, if they lie far outside their range.

    Fewer than 199 simulations cannot give a p of 0.01, hence the second rule. "Far" is half the
    width of the range beyond its end: about four standard deviations. Both rules are our own.
    """

    def far(row: Row) -> bool:
        return bool(
            abs(row["observed"] - (row["lower"] + row["upper"]) / 2) > row["upper"] - row["lower"]
        )

    return [row for row in rows if row["p_value"] <= (0.05 if far(row) else 0.01)]


def misfit(missed: list[Row], *remedies: Remedy) -> MisfitWarning:
    return MisfitWarning(
        "Surveys simulated from this fit rarely match the real one in: "
        f"{', '.join(row['statistic'] for row in missed)}. The model misses something there, so "
        "its intervals may be too narrow. The report shows the checks.",
        *remedies,
    )


def shows_shared_conditions(rows: list[Row]) -> bool:
    """Whether nearby patches, or those of a year, are clearly more alike than the fit allows."""
    above = [row for row in clearly_missed(rows) if row["observed"] > row["simulated"]]
    return any(row["statistic"] in _CLUSTERING for row in above)


def _links(design: Design) -> Links:
    """Pairs of nearby patches: each one's four nearest, or else the model's own neighbours."""
    survey, graph = design.survey, design.graphs[0]
    if survey.space is not None and len(survey.patches) > 4:
        graph = nearest(4).graphs(survey)[0]
    if graph is None:
        return None
    return np.repeat(np.arange(len(survey.patches)), np.diff(graph.starts)), graph.sources

"""Does the model describe the survey? Residuals, and statistics set against simulations."""

import numpy as np
import polars as pl
from scipy.special import ndtri

from dormancy.analysis.intervals import checked_level
from dormancy.analysis.surveyed import chains_of
from dormancy.data.arrays import Classes, Integers
from dormancy.data.neighbours import nearest
from dormancy.data.survey import cell_labels
from dormancy.errors import whole
from dormancy.estimation.estimate import Estimate
from dormancy.models.base import checked_seed, child_seed
from dormancy.models.system import System
from dormancy.progress import progress

LONG_ABSENCE = 5


def residuals(fit: Estimate, seed: int) -> pl.DataFrame:
    """Randomised one-step-ahead residuals, for the surveyed cells."""
    chains = chains_of(fit, "residuals")
    survey, laws = chains.data, chains.predictions(fit.theta)
    seen = np.maximum(survey.classes, 0)[:, :, None]
    at = np.take_along_axis(laws, seen, axis=2)[:, :, 0]
    up_to = np.take_along_axis(laws.cumsum(axis=2), seen, axis=2)[:, :, 0]
    jitter = np.random.default_rng(checked_seed(seed)).random(at.shape)
    uniform = np.clip(up_to - jitter * at, 1e-16, 1 - 1e-16).ravel()
    frame = cell_labels(survey.patches, survey.times).with_columns(
        observed=survey.classes.ravel().astype(np.int64),
        expected=(laws @ np.arange(survey.n_classes)).ravel(),
        uniform=uniform,
        normal=ndtri(uniform),
    )
    return frame.filter(pl.col("observed") >= 0)


def check(fit: Estimate, replicates: int, level: float, seed: int) -> pl.DataFrame:
    """Each statistic of the survey, beside its range over surveys simulated from the fit."""
    chains, level = chains_of(fit, "checks"), checked_level(level)
    count = whole("replicates", replicates, 19)
    links = _links(chains.system)
    observed = _statistics(chains.data.classes, chains.data.n_classes, links)
    simulated = np.array(
        [
            list(
                _statistics(
                    chains.simulate(fit.theta, child_seed(seed, r)).classes,
                    chains.data.n_classes,
                    links,
                ).values()
            )
            for r in progress(range(count), "Simulated surveys", count)
        ]
    )
    values = np.array(list(observed.values()))
    lower, middle, upper = np.quantile(simulated, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    beyond = np.minimum((simulated >= values).sum(axis=0), (simulated <= values).sum(axis=0))
    return pl.DataFrame(
        {
            "statistic": list(observed),
            "observed": values,
            "simulated": middle,
            "lower": lower,
            "upper": upper,
            "p_value": np.minimum(1, 2 * (1 + beyond) / (1 + count)),
            "flagged": (values < lower) | (values > upper),
        }
    )


def _links(system: System) -> tuple[Integers, Integers] | None:
    """Pairs of nearby patches: each one's four nearest, or else the model's own neighbours."""
    survey, graph = system.survey, system.graphs[0]
    if survey.space is not None and len(survey.patches) > 4:
        graph = nearest(4).graphs(survey)[0]
    if graph is None:
        return None
    return np.repeat(np.arange(len(survey.patches)), np.diff(graph.starts)), graph.sources


def _statistics(
    classes: Classes, n_classes: int, links: tuple[Integers, Integers] | None
) -> dict[str, float]:
    surveyed = classes >= 0
    shares = np.bincount(classes[surveyed], minlength=n_classes) / surveyed.sum()
    runs = _absences(classes)
    yearly = (classes * surveyed).sum(axis=0)[surveyed.any(axis=0)] / surveyed.sum(axis=0)[
        surveyed.any(axis=0)
    ]
    found = {
        **{f"share of class {c}": float(share) for c, share in enumerate(shares)},
        "mean run of absence": float(runs.sum() / max(len(runs), 1)),
        f"share of absences of {LONG_ABSENCE} years or more": float(
            (runs >= LONG_ABSENCE).sum() / max(len(runs), 1)
        ),
        "year-to-year correlation": _correlation(classes[:, :-1], classes[:, 1:]),
        "spread of the yearly means": float(yearly.std()),
    }
    if links is not None:
        found["spatial correlation"] = _correlation(classes[links[0]], classes[links[1]])
    return found


def _absences(classes: Classes) -> Integers:
    """The lengths of the runs of class 0. A gap ends a run."""
    edges = np.flatnonzero(np.diff(np.pad(classes == 0, ((0, 0), (1, 1))).ravel()))
    return edges[1::2] - edges[::2]


def _correlation(first: Classes, second: Classes) -> float:
    """Over the cells where both were surveyed; 0 if either never varies."""
    both = (first >= 0) & (second >= 0)
    a, b = first[both], second[both]
    return float(np.corrcoef(a, b)[0, 1]) if a.size and np.ptp(a) and np.ptp(b) else 0.0

"""Laboratory germination tests, against the same likelihood in NumPy with SciPy's optimiser."""

import warnings
from functools import partial

import dormancy as dm
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, gammaln

from benches.harness import Row, best_times, field_data

LAW = "log-logistic"


def run() -> list[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dm.DormancyWarning)
        return [*_alfalfa(), *_barley()]


def _depth(theta: np.ndarray, logs: np.ndarray, new: np.ndarray, rest: np.ndarray) -> float:
    viability, steepness, midpoint = theta.reshape(3, -1, 1)
    up = expit(viability) * expit(np.exp(steepness) * (logs - midpoint))
    chances = np.maximum(np.diff(up, axis=1, prepend=0), 1e-300)
    return -((new * np.log(chances)).sum() + rest @ np.log1p(-up[:, -1]))


def _top(logs: np.ndarray, new: np.ndarray, rest: np.ndarray, method: str | None = None) -> float:
    """The maximum for counts pooled as [treatment, visit], from a start at their moments."""
    seeds = new.sum(axis=1)
    mean = new @ logs / seeds
    spread = np.sqrt(new @ logs**2 / seeds - mean**2)
    start = np.r_[np.log(seeds / rest), np.log(1.8 / spread), mean]
    return -minimize(_depth, start, (logs, new, rest), method=method).fun


def _alfalfa() -> list[Row]:
    trial = dm.read_trial(field_data() / "dishes" / "alfalfaSG.csv", counted="new")
    model = dm.GerminationModel(timing=LAW, formula="~ C(Temp)")
    heat, never = trial.covariates["Temp"].values.ravel(), trial.sown - trial.totals[:, -1]
    members = np.unique(heat)[:, None] == heat
    logs, new, rest = np.log(trial.days[0]), members @ trial.changes, members @ never
    constant = gammaln(trial.sown + 1).sum() - gammaln(np.c_[trial.changes, never] + 1).sum()

    def singly() -> float:
        return sum(_top(logs, new[[at]], rest[[at]], "L-BFGS-B") for at in range(len(new)))

    jobs = (
        lambda: model.fit(trial, threads=1).loglik - constant,
        partial(_top, logs, new, rest),
        singly,
    )
    (ours, default, tuned), tops = best_times(*jobs, rounds=15), [job() for job in jobs]
    return [
        Row(
            "Alfalfa by temperature: SciPy's time over ours",
            default / ours,
            f"{1000 * default:.0f} ms with `minimize` as it comes, for the maximum alone; "
            f"{1000 * ours:.1f} ms for a whole fit, with standard errors and checks",
            least=10,
        ),
        Row(
            "The same against L-BFGS-B on each temperature singly",
            tuned / ours,
            f"{1000 * tuned:.0f} ms",
        ),
        Row("The widest gap between those maxima", np.ptp(tops), f"{tops[0]:.3f}", most=0.001),
    ]


def _barley() -> list[Row]:
    file, waters = field_data() / "dishes" / "hordeum.csv", ["-1.5", "-1.2", "-0.9", "-0.6"]
    model = dm.GerminationModel(timing=LAW, formula="~ C(temp) * C(water)")
    parts = ({"water": waters[:2]}, {"water": waters}, None)
    jobs = [partial(model.fit, dm.read_trial(file, where=part), threads=1) for part in parts]
    times = best_times(*jobs, rounds=15)
    shown = ", ".join(f"{1000 * seconds:.0f}" for seconds in times)
    return [
        Row(
            "Barley: time for each of 36 treatments, over that for each of 12",
            times[2] / times[0] / 3,
            f"{shown} ms for 12, 24 and 36 treatments",
            most=1,
        )
    ]

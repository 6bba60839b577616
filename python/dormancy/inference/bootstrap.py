"""The parametric bootstrap: refits to data simulated from a fit."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import whole
from dormancy.inference.ascent import Ends, ascend
from dormancy.inference.estimate import Estimate
from dormancy.inference.likelihood import Likelihood
from dormancy.inference.search import relabel
from dormancy.inference.seeds import child_seed
from dormancy.inference.tasks import Runner

MAX_REPLICATES = 1_000_000
#: Replicates are refitted in batches: the most replicates in one, and the most observations.
_BATCH, _BATCH_OBSERVATIONS = 50, 2_000_000


def checked_replicates(replicates: object) -> int:
    return whole("replicates", replicates, 2, MAX_REPLICATES)


def batches(fit: Estimate, replicates: int) -> list[range]:
    count = checked_replicates(replicates)
    size = int(np.clip(_BATCH_OBSERVATIONS // fit.likelihood.observations, 1, _BATCH))
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def refit(fit: Estimate, likelihoods: Sequence[Likelihood], starts: Floats) -> Ends:
    """Maximise each likelihood from every start, and keep the highest maximum of each."""
    objective, n_starts = fit.objective, len(starts)

    def evaluate(points: Floats, lanes: Integers) -> tuple[Floats, Floats]:
        # A lane is one start of one replicate. Evaluate each replicate's run of lanes together.
        thetas, replicate = objective.theta(points), lanes // n_starts
        edges = np.flatnonzero(np.diff(replicate, prepend=-1, append=-1)).tolist()
        parts = [likelihoods[replicate[a]].evaluate(thetas[a:b]) for a, b in pairwise(edges)]
        values, gradients = zip(*parts, strict=True)
        return objective.penalised(thetas, np.concatenate(values), np.concatenate(gradients))

    points = np.tile(objective.whiten(starts), (len(likelihoods), 1))
    ends = ascend(evaluate, points, 10 * objective.tolerance, fit.whitened_covariance())
    best_start = ends.values.reshape(-1, n_starts).argmax(axis=1)
    return ends.take(best_start + np.arange(0, len(points), n_starts))


def estimates(fit: Estimate, replicates: int, seed: int, runner: Runner) -> tuple[Floats, int]:
    """The estimates from each replicate, and how many of them did not converge."""
    task = partial(_batch, fit.for_tasks(), seed)
    parts = runner.map(task, batches(fit, replicates), "Bootstrap batches")
    return np.concatenate([part[0] for part in parts]), sum(part[1] for part in parts)


def _batch(fit: Estimate, seed: int, replicates: range) -> tuple[Floats, int]:
    source = fit.likelihood
    likelihoods = [source.on(source.simulate(fit.theta, child_seed(seed, r))) for r in replicates]
    # Start also from up to two other maxima within 5 log-likelihood units of the best.
    starts = np.array([fit.theta, *(m.theta for m in fit.maxima[1:3] if fit.loglik - m.loglik < 5)])
    ends = refit(fit, likelihoods, starts)
    points = relabel(fit.objective, ends.points)  # undo any label switching
    return fit.objective.theta(points), int((~ends.converged).sum())

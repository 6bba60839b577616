"""The Gibbs sampler for emission and transition tables (Le Coz 2019, 2.3.3.6 to 2.3.3.10).

It draws the hidden paths, then each row of a table from its Dirichlet posterior under a flat
prior. The other parameters, such as ``initial``, take Metropolis steps under a logistic prior,
which is flat for a probability. A ``point`` is the free part of ``theta``, in the optimiser's
scale.
"""

import numpy as np

from dormancy import _core
from dormancy.arrays import Floats
from dormancy.errors import ModelError
from dormancy.inference.curvature import differences
from dormancy.inference.fitting import Fields, Options, summarised
from dormancy.inference.mixing import MAX_R_HAT, mixing
from dormancy.inference.objective import Objective
from dormancy.inference.seeds import child_seed
from dormancy.progress import progress
from dormancy.survey.fitting.em import EM, log_odds
from dormancy.survey.model.chains import IndependentChains

_CHAINS, _DRAWS, _METROPOLIS_STEPS = 4, 1000, 3
#: The most draws of a chain, and the most numbers that all the chains store.
_MOST_DRAWS, _MOST_KEPT = 1_000_000, 20_000_000


def by_gibbs(hmm: IndependentChains, objective: Objective, options: Options) -> Fields:
    starts, em = options.points(objective, _CHAINS), EM(objective, hmm)
    limit = min(_MOST_DRAWS, _MOST_KEPT // (len(starts) * len(hmm.names)))
    count = options.iteration_cap(_DRAWS, 8, max(limit, _DRAWS))
    if not em.tables:
        raise ModelError('method="gibbs" needs emission="table" or transition="table".')
    if any(
        (objective.free[indices] != em.closed_form[indices]).any() for indices in em.tables.values()
    ):
        raise ModelError('With method="gibbs", fixed= must hold whole rows of a table, or none.')
    runs = [_chain(em, start, count, child_seed(options.seed, i)) for i, start in enumerate(starts)]
    fields = summarised(objective, np.array(runs))
    converged = not (mixing(fields["draws"])[0] > MAX_R_HAT).any()
    return {"method": "gibbs", "loglik": hmm(fields["theta"])[0], "converged": converged, **fields}


def _chain(em: EM, point: Floats, draws: int, seed: int) -> Floats:
    """One MCMC chain, after a warm-up of the same length. ``em`` gives the complete-data terms."""
    objective, core, rng = em.objective, em.core, np.random.default_rng(seed)
    theta, kept, root = objective.theta(point), [], np.zeros((0, 0))
    for draw in progress(range(2 * draws), "Gibbs draws", 2 * draws):
        counts = core.draw(theta, seed, draw)[2]
        for role, indices in em.tables.items():
            odds = log_odds(rng.gamma(1 + core.tally(counts, theta, role)))
            theta[indices] = np.where(em.closed_form[indices], odds, theta[indices])
        if em.numerical.any():
            point = objective.whiten(theta)
            if draw in (0, draws // 2):  # the proposal is tuned in the warm-up only
                root = _proposal(em, counts, point)
            theta = objective.theta(_metropolis(em, counts, point, root, rng))
        kept.append(theta.copy())
    return np.array(kept[draws:])


def _proposal(em: EM, counts: _core.Counts, point: Floats) -> Floats:
    """A square root of the covariance of a random-walk proposal.

    The scale, 2.4 over the root of the dimension, is from Gelman, Roberts and Gilks (1996). The 0.3
    is our own, and about the precision of the logistic prior.
    """

    def gradients(parts: Floats) -> Floats:
        points = np.tile(point, (len(parts), 1))
        points[:, em.numerical] = parts
        return np.array([em.complete(counts, each)[1][em.numerical] for each in points])

    information = -differences(gradients, point[em.numerical])
    eigenvalues, directions = np.linalg.eigh((information + information.T) / 2)
    return np.asarray(2.4 * directions / np.sqrt(len(eigenvalues) * (np.abs(eigenvalues) + 0.3)))


def _metropolis(
    em: EM, counts: _core.Counts, point: Floats, root: Floats, rng: np.random.Generator
) -> Floats:
    def log_density(at: Floats) -> float:
        prior = -2 * np.logaddexp(at[em.numerical] / 2, -at[em.numerical] / 2).sum()
        return float(em.complete(counts, at)[0] + prior)

    current = log_density(point)
    for _ in range(_METROPOLIS_STEPS):
        proposal = point.copy()
        proposal[em.numerical] += root @ rng.normal(size=len(root))
        proposed = log_density(proposal)
        if np.log(rng.random()) < proposed - current:
            point, current = proposal, proposed
    return point

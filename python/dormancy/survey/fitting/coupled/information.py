"""The gradient and observed information of coupled hidden chains, from Gibbs sampler sweeps.

The identity of Louis (1982) would give the information as a small difference of two large, noisy
terms. Here it comes from finite differences of the sampled gradient, with common random numbers.
A ``point`` is the free part of ``theta``, whitened. The constants are our own choices.
"""

from dataclasses import replace

import numpy as np

from dormancy.arrays import Floats
from dormancy.inference.curvature import Curvature, from_information
from dormancy.inference.objective import Objective
from dormancy.progress import progress
from dormancy.survey.fitting.coupled.approximations import PlugIn
from dormancy.survey.model.coupled import CoupledChains, Sweeps

#: The step of the central differences, in standard errors.
_STEP = 0.3
#: A cap on the standard error that sets a step, since the likelihood is not quadratic far out.
_MAX_SE = 1.5
_SWEEPS = 40
_MOST_ROUNDS = 4
#: The relative Monte Carlo error of a standard error that is good enough.
_PRECISION = 0.06


def sweep_gradients(objective: Objective, sweeps: Sweeps, point: Floats, count: int) -> Floats:
    """Each sweep's estimate of the objective's gradient."""
    theta = objective.theta(point)
    scores = sweeps.series(theta, count, "score")
    return objective.penalised(theta, np.zeros(count), scores)[1]


def sampled(objective: Objective, hmm: CoupledChains, theta: Floats, seed: int) -> Curvature:
    """The curvature of the objective. Directions that are flat within the noise count as flat."""
    point = objective.whiten(theta)
    if not len(point):
        return from_information(objective, np.zeros((0, 0)))
    sweeps, rounds = hmm.sweeps(theta, seed), []
    root = PlugIn(objective, hmm, point).root(point)
    root, eigenvalues = rough_eigenbasis(objective, sweeps, point, root, count=8)
    root = root / np.maximum(np.sqrt(eigenvalues), np.linalg.norm(root, axis=0) / _MAX_SE)
    for _ in range(_MOST_ROUNDS):
        rounds.append(_differences(objective, sweeps, point, root, _STEP, _SWEEPS))
        matrix = np.mean(rounds, axis=0)
        # The true matrix is symmetric, so its asymmetry measures the Monte Carlo error.
        noise = np.sqrt(((matrix - matrix.T) ** 2).sum(axis=1) / (2 * max(len(point) - 1, 1)))
        eigenvalues, directions = np.linalg.eigh((matrix + matrix.T) / 2)
        errors = np.sqrt(noise**2 @ directions**2)
        if (errors < 2 * _PRECISION * eigenvalues).all():
            break
    significant = np.where(eigenvalues > 2 * errors, eigenvalues, 0)
    axes = np.linalg.inv(root).T @ directions
    curvature = from_information(objective, (axes * significant) @ axes.T)
    # Only an eigenvalue that is negative well beyond its noise shows a saddle point.
    return replace(curvature, saddle=bool((eigenvalues < -0.1 - 5 * errors).any()))


def rough_eigenbasis(
    objective: Objective, sweeps: Sweeps, point: Floats, root: Floats, count: int
) -> tuple[Floats, Floats]:
    """``root`` rotated to the eigenvectors of the information, and its rough eigenvalues."""
    matrix = _differences(objective, sweeps.copy(), point, root, size=0.5, count=count)
    eigenvalues, directions = np.linalg.eigh((matrix + matrix.T) / 2)
    return root @ directions, np.abs(eigenvalues)


def _differences(
    objective: Objective, sweeps: Sweeps, point: Floats, root: Floats, size: float, count: int
) -> Floats:
    """The information by central differences of step ``size``, with ``count`` sweeps at each end,
    in the basis ``root``: a rough square root of the estimates' covariance."""
    columns = []
    for step in progress(size * root.T, "Curvature", len(point)):
        ends = []
        for sampler, end in ((sweeps.copy(), point - step), (sweeps, point + step)):
            sampler.skip(objective.theta(end), count // 4 + 1)
            ends.append(sweep_gradients(objective, sampler, end, count).mean(axis=0))
        columns.append((ends[0] - ends[1]) @ root / (2 * size))
    return np.array(columns)

"""The observed information at a maximum, and the directions in which it is zero."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dormancy.arrays import Flags, Floats
from dormancy.inference.objective import Objective

#: The step of finite differences, on the link scale.
STEP = 1e-4
#: Information below this counts as zero: a standard error above 20. Our own choice.
FLAT = 2.5e-3
#: A parameter is undetermined if flat directions have more than this share of its squared loadings.
_MAX_FLAT_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Curvature:
    """The uncertainty of the parameters.

    ``covariance`` is the inverse information in the identified directions. ``flat`` holds
    the other directions as rows, each of unit length on the link scale, and ``undetermined`` marks
    the parameters that move along them. ``saddle`` says that the point is no maximum.
    """

    covariance: Floats
    flat: Floats
    undetermined: Flags
    saddle: bool = False

    @property
    def errors(self) -> Floats:
        """Standard errors, with NaN for parameters that are fixed or undetermined."""
        variances = np.diag(self.covariance)
        return np.sqrt(np.where(self.undetermined | (variances <= 0), np.nan, variances))

    def draws(self, theta: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Antithetic draws from the normal approximation, with no spread along flat directions."""
        size = np.sqrt(np.maximum(np.diag(self.covariance), 1e-300))
        eigenvalues, directions = np.linalg.eigh(self.covariance / np.outer(size, size))
        root = (directions * np.sqrt(np.maximum(eigenvalues, 0))) @ directions.T
        half = rng.normal(size=((count + 1) // 2, len(theta))) @ root * size
        return np.asarray(theta + np.concatenate([half, -half])[:count])


def differences(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Central differences of a function that takes a batch of points, by coordinate."""
    steps = STEP * np.eye(len(point))
    values = function(np.concatenate([point + steps, point - steps]))
    return (values[: len(point)] - values[len(point) :]) / (2 * STEP)


def observed(objective: Objective, theta: Floats) -> Curvature:
    """The curvature of the objective, from differences of its exact gradient."""
    hessian = differences(lambda points: objective(points)[1], objective.whiten(theta))
    return from_information(objective, -hessian)


def from_information(objective: Objective, information: Floats) -> Curvature:
    """The curvature for an information matrix in the objective's coordinates."""
    eigenvalues, directions = np.linalg.eigh((information + information.T) / 2)
    threshold = max(FLAT, 1e-9 * eigenvalues.max(initial=0))
    directions, identified = objective.basis @ directions, eigenvalues > threshold
    loadings, shares = directions[:, identified], directions**2
    return Curvature(
        covariance=(loadings / eigenvalues[identified]) @ loadings.T,
        flat=directions[:, ~identified].T,
        undetermined=shares[:, ~identified].sum(axis=1) > _MAX_FLAT_SHARE * shares.sum(axis=1),
        saddle=bool(eigenvalues.min(initial=0) < -10 * threshold),
    )


def curvature_at(objective: Objective, theta: Floats, seed: int) -> Curvature:
    """The curvature of any objective: exact where its likelihood is, and otherwise sampled."""
    if not objective.likelihood.inexact:
        return observed(objective, theta)
    sampled: Curvature = objective.likelihood.sampled_curvature(objective, theta, seed)
    return sampled

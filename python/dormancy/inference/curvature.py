"""The observed information at a maximum, and the directions in which it is nil."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dormancy.arrays import Flags, Floats
from dormancy.inference.objective import Objective

STEP = 1e-4
#: Information below this is a standard error above 20 on the link scale: no knowledge at all.
FLAT = 2.5e-3
#: A parameter is undetermined if more than this share of it lies along flat directions.
_INVOLVED = 1e-3


@dataclass(frozen=True, eq=False)
class Curvature:
    """The uncertainty of the parameters.

    ``covariance`` is the inverse information within the directions that have any. ``flat`` holds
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
        """Antithetic draws from the normal approximation, which stay put along flat directions."""
        size = np.sqrt(np.maximum(np.diag(self.covariance), 1e-300))
        strengths, directions = np.linalg.eigh(self.covariance / np.outer(size, size))
        root = (directions * np.sqrt(np.maximum(strengths, 0))) @ directions.T
        half = rng.normal(size=((count + 1) // 2, len(theta))) @ root * size
        return np.asarray(theta + np.concatenate([half, -half])[:count])


def differences(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Central differences of a function that takes a batch of points, by coordinate."""
    steps = STEP * np.eye(len(point))
    values = function(np.concatenate([point + steps, point - steps]))
    return (values[: len(point)] - values[len(point) :]) / (2 * STEP)


def observed(objective: Objective, theta: Floats) -> Curvature:
    """The curvature of the objective, from differences of its exact gradient."""
    hessian = differences(lambda points: objective(points)[1], objective.point(theta))
    return from_information(objective, -hessian)


def from_information(objective: Objective, information: Floats) -> Curvature:
    """The curvature for an information matrix in the objective's coordinates."""
    strengths, directions = np.linalg.eigh((information + information.T) / 2)
    nil = max(FLAT, 1e-9 * strengths.max(initial=0))
    directions, firm = objective.basis @ directions, strengths > nil
    shares = directions**2
    return Curvature(
        covariance=(directions[:, firm] / strengths[firm]) @ directions[:, firm].T,
        flat=directions[:, ~firm].T,
        undetermined=shares[:, ~firm].sum(axis=1) > _INVOLVED * shares.sum(axis=1),
        saddle=bool(strengths.min(initial=0) < -10 * nil),
    )


def curvature_at(objective: Objective, theta: Floats, seed: int) -> Curvature:
    """The curvature of any objective: exact where its likelihood is, and otherwise sampled."""
    if not objective.likelihood.inexact:
        return observed(objective, theta)
    sampled: Curvature = objective.likelihood.sampled_curvature(objective, theta, seed)
    return sampled

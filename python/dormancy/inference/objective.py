"""The function that a fit maximises, in whitened coordinates."""

from collections.abc import Mapping

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import ModelError
from dormancy.inference.likelihood import Likelihood

#: Each start holds an inverse Hessian, whose size is the square of the number of parameters.
MAX_PARAMETERS = 5000


def check_parameter_count(count: int) -> None:
    if count > MAX_PARAMETERS:
        raise ModelError(
            f"The model has {count:,} parameters, and the limit is {MAX_PARAMETERS:,}. Give the "
            "formula to fewer processes, or use fewer levels or classes."
        )


class Objective:
    """The penalised log-likelihood over the free parameters.

    A point ``z`` stands for ``theta = offset + basis @ z``. One unit of ``z`` moves a linear
    predictor by about one, whatever the units of its covariates.
    """

    def __init__(self, likelihood: Likelihood, fixed: Mapping[str, float], penalty: float) -> None:
        self.likelihood, self._fixed, self._penalty = likelihood, fixed, penalty
        self.free = np.array([name not in fixed for name in likelihood.names])
        check_parameter_count(int(self.free.sum()))
        self.offset = np.array([fixed.get(name, 0.0) for name in likelihood.names])
        self.ridge = penalty * likelihood.penalised
        self._factor = np.linalg.cholesky(likelihood.gram[np.ix_(self.free, self.free)])
        self.basis = np.zeros((len(self.free), len(self._factor)))
        self.basis[self.free] = np.linalg.inv(self._factor).T
        #: The gradient that counts as zero. It grows as the square root of the sample size.
        self.tolerance = 1e-4 * max(1.0, likelihood.observations / 1000) ** 0.5

    def on(self, likelihood: Likelihood) -> "Objective":
        """This objective for other data with the same parameters."""
        return Objective(likelihood, self._fixed, self._penalty)

    def holding(self, more: Mapping[str, float]) -> "Objective":
        """This objective with more parameters fixed."""
        return Objective(self.likelihood, {**self._fixed, **more}, self._penalty)

    def theta(self, z: Floats) -> Floats:
        return np.asarray(self.offset + z @ self.basis.T)

    def whiten(self, theta: Floats) -> Floats:
        return theta[..., self.free] @ self._factor

    def penalised(self, thetas: Floats, values: Floats, gradients: Floats) -> tuple[Floats, Floats]:
        """From a log-likelihood and its gradient in theta, to the objective and its gradient."""
        pull = self.ridge * thetas
        return values - (pull * thetas).sum(axis=-1), (gradients - 2 * pull) @ self.basis

    def __call__(self, points: Floats, starts: object = None) -> tuple[Floats, Floats]:
        """Values and gradients by row. ``starts``, the search that each row is from, is ignored."""
        thetas = self.theta(points)
        return self.penalised(thetas, *self.likelihood.evaluate(thetas))

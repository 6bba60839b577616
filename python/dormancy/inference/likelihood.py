"""``Likelihood``: the interface through which fitting and intervals use any model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import DormancyWarning, ModelError, listing


class Likelihood(ABC):
    """A model prepared for one data set. Call it with parameters in the order of ``names``."""

    names: list[str]
    #: The sample size, for AICc, BIC and the tolerance of the search.
    observations: int
    #: X'X / n for the design columns behind the parameters. The search works in the
    #: coordinates that make this the identity, so a covariate's units do not matter.
    gram: Floats
    #: Which parameters a ridge penalty acts on.
    penalised: Flags
    data: Any
    threads: int
    #: Why the value is known only by Monte Carlo, too roughly to maximise or profile; empty if not.
    inexact = ""
    #: The fitting methods that only approximate maximum likelihood, such as "variational".
    approximate: tuple[str, ...] = ()

    def __call__(self, theta: Any) -> tuple[Any, Floats]:
        """Return the log-likelihood and its gradient; for a 2-d ``theta``, one of each per row."""
        try:
            array = np.asarray(theta, dtype=np.float64)
        except (TypeError, ValueError):
            raise ModelError(f"theta must be numbers for {listing(self.names)}.") from None
        if array.ndim not in (1, 2) or array.shape[-1] != len(self.names):
            raise ModelError(
                f"theta has shape {array.shape}, but the model has {len(self.names)} parameters: "
                f"{listing(self.names)}."
            )
        values, gradients = self.evaluate(np.atleast_2d(array))
        return (float(values[0]), gradients[0]) if array.ndim == 1 else (values, gradients)

    @abstractmethod
    def evaluate(self, thetas: Floats) -> tuple[Floats, Floats]:
        """Log-likelihoods and gradients, by row; -inf and zeros where the data are impossible."""

    @abstractmethod
    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        """Starting values, spread widely."""

    @abstractmethod
    def simulate(self, theta: Floats, seed: int) -> Any:
        """New data with the same design and the same gaps."""

    @abstractmethod
    def on(self, data: Any) -> Self:
        """This likelihood for other data with the same design."""

    @abstractmethod
    def pointwise(self, theta: Floats) -> Floats:
        """Each record's log-probability given the earlier ones. They sum to the log-likelihood."""

    @abstractmethod
    def groups(self, names: Sequence[str]) -> Integers:
        """For each record of ``pointwise``, a number for its combination of these columns."""

    @abstractmethod
    def fingerprint(self) -> str:
        """A digest of the observations: fits can be compared only if theirs are equal."""

    def methods(self) -> dict[str, Callable[..., dict[str, Any]]]:
        """The fitting methods by name, each a ``fitting.Method``. If empty, BFGS is used."""
        return {}

    def refusal(self, intervals: str) -> str:
        """Why intervals of this kind are unavailable; empty if they are available."""
        if intervals == "complete":
            return "exists only where the hidden chains are independent."
        if self.inexact and intervals != "wald":
            return f'needs an exact likelihood, and {self.inexact}. Use method="wald".'
        return ""

    def complete(self, theta: Floats) -> Callable[[Floats], tuple[float, Floats]]:
        """EM's Q function: the complete-data log-likelihood expected at ``theta``, and gradient."""
        raise ModelError(f"A complete-data likelihood {self.refusal('complete')}")

    def diagnoses(self, fit: Any) -> Iterator[tuple[list[str], DormancyWarning]]:
        """Model-specific warnings on an ``Estimate``, each with the parameters that it concerns."""
        yield from ()

    def sampled_curvature(self, objective: Any, theta: Floats, seed: int) -> Any:
        """The ``Curvature`` of an ``Objective``, which an inexact likelihood must provide."""
        raise NotImplementedError

    def with_importance_samples(self, theta: Floats, seed: int) -> Self:
        """This likelihood with any importance samples drawn at ``theta``, and then kept fixed."""
        return self

    def loglik_with_error(self, theta: Floats, seed: int) -> tuple[float, float]:
        """The log-likelihood and its Monte Carlo error, which is 0 where it is exact."""
        return self(theta)[0], 0.0

    def check_estimable(self) -> None:  # noqa: B027
        """Raise a DataError if no fit could mean anything."""

    def unused(self) -> dict[str, float]:
        """Parameters that no record can inform, with the values to hold them at."""
        return {}

    def pilot(self) -> Self | None:
        """For very large data, the likelihood of a subsample, on which the search starts."""
        return None

    def admissible(self, thetas: Floats) -> Flags:
        """Which parameter vectors meet the model's constraints. The search keeps to those."""
        return np.ones(len(thetas), dtype=bool)

    def edge(self) -> list[str]:
        """The parameters that are 0 on the boundary of the admissible region."""
        return []

    def canonical(self, thetas: Floats) -> Floats:
        """Each vector with its hidden states in the standard order, to undo label switching."""
        return thetas

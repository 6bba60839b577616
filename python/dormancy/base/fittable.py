"""``Fittable``, the base class of every public model."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from dormancy.base.fit import Fit
from dormancy.errors import warn
from dormancy.inference import fitting
from dormancy.inference.diagnosis import fit_and_diagnose
from dormancy.inference.estimate import Estimate
from dormancy.inference.likelihood import Likelihood
from dormancy.inference.model import Model
from dormancy.inference.parameters import vector
from dormancy.inference.search import Starts
from dormancy.inference.tasks import thread_count

F = TypeVar("F", bound=Fit)


class Fittable(Model, Generic[F]):
    """A model with the public methods for fitting. ``F`` is the class of its fits."""

    _fit_type: type[F]

    def fit(
        self,
        data: Any,
        *,
        method: str = "auto",
        starts: Starts | None = None,
        fixed: Mapping[str, float] | None = None,
        iterations: int | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> F:
        """Return the fit at the highest maximum found, or a sample of the posterior.

        Any warnings are raised, and also kept in ``fit.warnings``.

        Args:
            data: The survey, trial or burial.
            method: "auto" picks one that suits the model, and "direct" is BFGS. Surveys also have
                "em", "nuts" and "gibbs"; or, with coupled chains, "exact", "saem", "mcem", "sem",
                "plug-in" and "variational".
            starts: The number of random starting points, or the points themselves as dictionaries
                of parameters. For "nuts" and "gibbs", each start is a chain.
            fixed: Parameters to hold at given values, by name.
            iterations: The most iterations from each start. For a sampler, the draws of each chain.
            seed: The seed of the random numbers.
            threads: The number of threads. By default, one on each core.
        """
        options = fitting.Options(method, starts, fixed, iterations, seed, threads)
        fit = self._fit_type(self.fit_quietly(data, options))
        for warning in fit.warnings:
            warn(warning)
        return fit

    def fit_quietly(self, data: Any, options: fitting.Options) -> Estimate:
        """``fit`` for the package's own use: it keeps the warnings, and does not raise them."""
        return fit_and_diagnose(self, data, options)

    def at(self, data: Any, params: Mapping[str, float], *, threads: int | None = None) -> F:
        """Return a fit at given values, without optimising.

        Args:
            data: The survey, trial or burial.
            params: Every parameter by name, on the link scale.
            threads: The number of threads. By default, one on each core.
        """
        return self._fit_type(fitting.at(self, data, params, threads))

    def loglik(
        self, data: Any, params: Mapping[str, float], *, threads: int | None = None
    ) -> float:
        """Return the log-likelihood, without any penalty.

        Args:
            data, params, threads: As for ``at``.
        """
        likelihood = self.likelihood(data, threads=threads)
        return float(likelihood(vector(params, likelihood.names))[0])

    def __dir__(self) -> list[str]:
        """List only the public interface. The other attributes are internal, and may change."""
        return ["at", "fit", "likelihood", "loglik", "replace", "settings", "simulate"]

    def likelihood(self, data: Any, *, threads: int | None = None) -> Likelihood:
        """Return the likelihood, prepared once, for any optimiser or sampler.

        Called with values in the order of its ``names``, it returns the log-likelihood and its
        gradient, without any penalty. A 2-d argument is a batch.

        Args:
            data, threads: As for ``at``.
        """
        return self.prepare(data, thread_count(threads))

"""What every model can do."""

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
        """Return the fit at the highest maximum found.

        ``starts`` is a number of spread starts, or the starts themselves; ``fixed`` holds some
        parameters at given values; ``iterations`` caps each search. For ``method="nuts"`` and
        ``"gibbs"`` the starts are chains and the iterations are draws. Doubts are raised as
        warnings, and kept in ``fit.warnings``.
        """
        options = fitting.Options(method, starts, fixed, iterations, seed, threads)
        fit = self._fit_type(self._estimated(data, options))
        for warning in fit.warnings:
            warn(warning)
        return fit

    def _estimated(self, data: Any, options: fitting.Options) -> Estimate:
        return fit_and_diagnose(self, data, options)

    def at(self, data: Any, params: Mapping[str, float], *, threads: int | None = None) -> F:
        """Return a fit at given values, without optimising."""
        return self._fit_type(fitting.at(self, data, params, threads))

    def loglik(
        self, data: Any, params: Mapping[str, float], *, threads: int | None = None
    ) -> float:
        """Return the log-likelihood at ``params``, which are on the link scale."""
        likelihood = self.likelihood(data, threads=threads)
        return float(likelihood(vector(params, likelihood.names))[0])

    def __dir__(self) -> list[str]:
        """The public interface. The rest serves the layers below, and may change."""
        return ["at", "fit", "likelihood", "loglik", "replace", "settings", "simulate"]

    def likelihood(self, data: Any, *, threads: int | None = None) -> Likelihood:
        """Return the likelihood, prepared once, for any optimiser or sampler.

        Called with values in the order of its ``names``, it returns the log-likelihood and its
        gradient, without any penalty. A 2-d argument is a batch.
        """
        return self.prepare(data, thread_count(threads))

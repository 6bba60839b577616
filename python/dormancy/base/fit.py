"""``Fit``, the base class of every fitted model."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import polars as pl

from dormancy.arrays import Floats
from dormancy.display.findings import FitFindings
from dormancy.errors import DormancyWarning, choice
from dormancy.forks import refuse_if_forked
from dormancy.inference import intervals, profile
from dormancy.inference.estimate import Estimate
from dormancy.inference.likelihood import Likelihood
from dormancy.inference.model import Model
from dormancy.inference.saved import estimate_to_dict, file_text
from dormancy.inference.tasks import Runner
from dormancy.tables.files import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
#: The columns that define the clusters of a robust interval.
Groups = str | Sequence[str] | None


class _FromEstimate(Generic[T]):
    """An attribute of a fit, read from the estimate that it holds."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, fit: "Fit | None", owner: type | None = None) -> T:
        return cast(T, self if fit is None else getattr(fit._estimate, self.name))

    def __set__(self, fit: "Fit", value: T) -> None:
        setattr(fit._estimate, self.name, value)


class Fit(ABC):
    """A fitted model. ``print(fit)`` sums it up.

    It has ``params`` (on the link scale), ``loglik``, ``aic``, ``aicc``, ``bic``, ``converged``,
    ``warnings``, ``method``, ``trace``, ``fixed``, ``model`` and ``data``.
    """

    model = _FromEstimate[Model]("The model that was fitted.")
    data = _FromEstimate[Any]("The survey or trial that it was fitted to.")
    names = _FromEstimate[list[str]]("The names of the parameters.")
    theta = _FromEstimate[Floats]("The parameters as a vector, in the order of ``names``.")
    params = _FromEstimate[dict[str, float]]("Every parameter, on the link scale.")
    fixed = _FromEstimate[dict[str, float]]("The parameters that were held at a value.")
    n_parameters = _FromEstimate[int]("The number of parameters that were free.")
    likelihood = _FromEstimate[Likelihood]("What ``model.likelihood(data)`` returns.")
    loglik = _FromEstimate[float]("The log-likelihood at ``params``.")
    loglik_error = _FromEstimate[float]("The Monte Carlo error of ``loglik``; 0 where it is exact.")
    aic = _FromEstimate[float]("Akaike's information criterion.")
    aicc = _FromEstimate[float]("AIC corrected for a small sample.")
    bic = _FromEstimate[float]("The Bayesian information criterion.")
    method = _FromEstimate[str]('The method that ran; "given" if not fitted to these data.')
    converged = _FromEstimate[bool]("Whether the search reached a maximum, or the chains mixed.")
    warnings = _FromEstimate[list[DormancyWarning]]("Every warning that the fit raised.")
    trace = _FromEstimate[list[float]](
        "The objective after each iteration, for methods that iterate."
    )
    draws = _FromEstimate[Floats | None]("Any posterior draws, as ``[chain, draw, parameter]``.")
    seed = _FromEstimate[int]("The seed of the random numbers.")
    provenance = _FromEstimate[dict[str, str]]("The versions of the software that made the fit.")

    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate

    def _request(
        self, level: float, method: str, groups: Groups, replicates: int, seed: int, executor: Any
    ) -> intervals.Request:
        runner = Runner(executor, self._estimate.threads)
        return intervals.Request(level, method, groups, replicates, seed, runner)

    @abstractmethod
    def _findings(self, request: intervals.Request) -> FitFindings:
        """The fit's tables and the sections of its summary, with the requested intervals."""

    @abstractmethod
    def _plots(self) -> dict[str, Callable[..., "Figure"]]: ...

    def coefficients(
        self,
        *,
        level: float = 0.95,
        method: str = "wald",
        groups: Groups = None,
        replicates: int = 1000,
        seed: int = 0,
        executor: Any = None,
    ) -> pl.DataFrame:
        """Return ``parameter``, ``estimate``, ``std_error``, ``lower`` and ``upper``.

        A parameter that is fixed, or that the data do not determine, has nulls.

        Args:
            level: The confidence level of the intervals.
            method: "wald" (observed information), "profile" (profile likelihood), "bootstrap"
                (parametric), "robust" (cluster-robust sandwich) or "complete" (complete-data
                information, whose intervals are too narrow). A sampled fit gives credible
                intervals.
            groups: For "robust", the columns that define the clusters, such as "field".
            replicates: For "bootstrap", the number of simulated data sets.
            seed: The seed of the random numbers.
            executor: A Dask client or a ``concurrent.futures.Executor``, to use in place of
                threads.

        >>> import dormancy as dm
        >>> fit = dm.AbundanceModel(neighbours=dm.within(70)).fit(dm.example().survey)
        >>> fit.coefficients(method="robust", groups="field").shape
        (7, 5)
        """
        request = self._request(level, method, groups, replicates, seed, executor)
        return self._findings(request).coefficients

    def profile(self, parameters: str | Sequence[str] | None = None) -> pl.DataFrame:
        """Return the profile likelihood, as ``parameter``, ``value`` and ``deviance``.

        Args:
            parameters: The names of the parameters to profile. By default, every free parameter.
        """
        refuse_if_forked()
        intervals.check_applies(self._estimate, "profile")
        return profile.curves(self._estimate, parameters)

    @property
    def maxima(self) -> pl.DataFrame:
        """The distinct maxima found: ``loglik``, the ``starts`` that reached it, and its values."""
        schema = {"loglik": pl.Float64, "starts": pl.Int64, **dict.fromkeys(self.names, pl.Float64)}
        rows = [(m.loglik, m.starts, *m.theta) for m in self._estimate.maxima]
        return pl.DataFrame(rows, schema, orient="row")

    def plot(self, kind: str, **options: Any) -> "Figure":
        """Return a matplotlib figure.

        Args:
            kind: Which plot, such as "coefficients" or "rates". An unknown one lists the choices.
            options: Passed to the method that gives its table, such as ``level`` for ``rates``.
        """
        from dormancy.display.plots import estimates

        def profiles(*, parameters: Sequence[str] | None = None, level: float = 0.95) -> "Figure":
            return estimates.profiles(self.profile(parameters), intervals.checked_level(level))

        plots: dict[str, Callable[..., Figure]] = {
            "coefficients": lambda **options: estimates.coefficients(self.coefficients(**options)),
            "profiles": profiles,
            **self._plots(),
        }
        return plots[choice("kind", kind, plots)](**options)

    def summary(self, *, level: float = 0.95, method: str = "wald", groups: Groups = None) -> str:
        """Return the text that ``print(fit)`` shows, with other intervals if asked.

        Args:
            level, method, groups: The intervals, as for ``coefficients``.
        """
        refuse_if_forked()
        return self._findings(intervals.Request(level, method, groups)).text()

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        level: float = 0.95,
        method: str = "wald",
        groups: Groups = None,
    ) -> Path:
        """Write the report as one offline HTML file, and return its path.

        Args:
            path: The file to write.
            level, method, groups: The intervals, as for ``coefficients``.
        """
        refuse_if_forked()
        return write_whole(path, self._findings(intervals.Request(level, method, groups)).html())

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the fit and its data as JSON, for ``dormancy.load``, and return the path.

        Args:
            path: The file to write.
        """
        return write_whole(path, file_text(estimate_to_dict(self._estimate)))

    def __str__(self) -> str:
        return self.summary()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        refuse_if_forked()
        return self._findings(intervals.Request()).notebook()


def estimate_of(fit: Fit) -> Estimate:
    """The estimate that a fit holds, for the package's own use."""
    return fit._estimate

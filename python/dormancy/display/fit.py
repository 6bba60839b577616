"""What every fit can do."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self

import polars as pl

from dormancy.analysis import intervals, profile
from dormancy.analysis.tasks import Runner
from dormancy.data.files import write_whole
from dormancy.errors import choice
from dormancy.estimation.estimate import Estimate
from dormancy.estimation.stored import estimate_to_dict, file_text
from dormancy.report.page import Page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: What the layers below use of a fit. It is no part of the public interface, and may change.
_INTERNAL = {
    "curvature",
    "for_tasks",
    "found",
    "known_curvature",
    "objective",
    "parameter_draws",
    "reference",
    "search_covariance",
    "threads",
}


class Findings(Protocol):
    """What is shown of a fit."""

    request: intervals.Request

    @property
    def coefficients(self) -> pl.DataFrame: ...
    @property
    def rates(self) -> pl.DataFrame: ...
    def text(self) -> str: ...
    def brief(self) -> Page: ...
    def page(self) -> Page: ...
    def tables(self) -> dict[str, pl.DataFrame]: ...


class Fit(Estimate, ABC):
    """A fitted model. ``print(fit)`` sums it up.

    It has ``params`` (on the link scale), ``loglik``, ``aic``, ``aicc``, ``bic``, ``converged``,
    ``warnings``, ``method``, ``trace``, ``fixed``, ``model`` and ``data``.
    """

    @classmethod
    def _of(cls, estimate: Estimate) -> Self:
        fit = cls.__new__(cls)
        vars(fit).update(vars(estimate))
        return fit

    @abstractmethod
    def _findings(self, request: intervals.Request) -> Findings: ...

    @abstractmethod
    def _plots(self) -> dict[str, Callable[..., "Figure"]]: ...

    def coefficients(
        self,
        *,
        level: float = 0.95,
        method: str = "wald",
        groups: str | Sequence[str] | None = None,
        replicates: int = 1000,
        seed: int = 0,
        executor: Any = None,
    ) -> pl.DataFrame:
        """Return ``parameter``, ``estimate``, ``std_error``, ``lower`` and ``upper``.

        ``method`` is "wald", "profile", "bootstrap" (with ``replicates``), "robust" (with
        ``groups``), or "complete", whose intervals are too narrow. A parameter that is fixed, or
        that the data do not determine, has nulls.

        >>> import dormancy as dm
        >>> fit = dm.AbundanceModel(neighbours=dm.within(70)).fit(dm.example().survey)
        >>> fit.coefficients(method="robust", groups="field").shape
        (7, 5)
        """
        request = intervals.Request(
            level, method, groups, replicates, seed, Runner(executor, self.threads)
        )
        return intervals.coefficients(self, request)

    def profile(self, parameters: str | Sequence[str] | None = None) -> pl.DataFrame:
        """Return the profile likelihood, as ``parameter``, ``value`` and ``deviance``."""
        intervals.check_applies(self, "profile")
        return profile.curves(self, parameters)

    @property
    def maxima(self) -> pl.DataFrame:
        """The distinct maxima found: ``loglik``, the ``starts`` that reached it, and its values."""
        schema = {"loglik": pl.Float64, "starts": pl.Int64, **dict.fromkeys(self.names, pl.Float64)}
        return pl.DataFrame(
            [(m.loglik, m.starts, *m.theta) for m in self.found], schema, orient="row"
        )

    def plot(self, kind: str, **options: Any) -> "Figure":
        """Return a matplotlib figure. An unknown ``kind`` lists those that this fit has."""
        plots = {
            "coefficients": self._plot_coefficients,
            "profiles": self._plot_profiles,
            **self._plots(),
        }
        return plots[choice("kind", kind, plots)](**options)

    def summary(
        self,
        *,
        level: float = 0.95,
        method: str = "wald",
        groups: str | Sequence[str] | None = None,
    ) -> str:
        """Return the text that ``print(fit)`` shows, with other intervals if asked."""
        return self._findings(intervals.Request(level, method, groups)).text()

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        level: float = 0.95,
        method: str = "wald",
        groups: str | Sequence[str] | None = None,
    ) -> Path:
        """Write the report as one offline HTML file, and return its path."""
        return write_whole(
            path, self._findings(intervals.Request(level, method, groups)).page().html()
        )

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the fit and its data as JSON, for ``dormancy.load``, and return the path."""
        return write_whole(path, file_text(estimate_to_dict(self)))

    def _plot_coefficients(self, **options: Any) -> "Figure":
        from dormancy.report.plots import estimates

        return estimates.coefficients(self.coefficients(**options))

    def _plot_profiles(
        self, *, parameters: Sequence[str] | None = None, level: float = 0.95
    ) -> "Figure":
        from dormancy.report.plots import estimates

        return estimates.profiles(self.profile(parameters), intervals.checked_level(level))

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in _INTERNAL]

    def __str__(self) -> str:
        return self.summary()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self._findings(intervals.Request()).brief().html(whole=False)

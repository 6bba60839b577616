"""The model of germination trials, and its fit."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import polars as pl

from dormancy.analysis import intervals
from dormancy.analysis.tasks import Runner
from dormancy.analysis.trials import curves, doubts, fitting, rates
from dormancy.analysis.trials.classes import By, likelihood_of
from dormancy.api.fit import Fit
from dormancy.api.model import Fittable
from dormancy.data.trial import Trial
from dormancy.errors import ModelError, choice, warn, whole
from dormancy.estimation.estimate import Estimate
from dormancy.estimation.fitting import Options
from dormancy.estimation.search import Starts
from dormancy.models.base import Likelihood, checked_seed, thread_count, vector
from dormancy.models.germination.design import Design
from dormancy.models.germination.likelihood import SimulatedTrial, TrialLikelihood
from dormancy.models.germination.statement import Germination
from dormancy.report.trial_fit import TrialFindings, blanked

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GerminationFit(Fit):
    """The fit of a ``GerminationModel``.

    ``params`` has a number for every parameter, so that it can be simulated from. Those named in
    ``unidentified`` are not estimates, and are null in every table.
    """

    @classmethod
    def _of(cls, estimate: Estimate) -> Self:
        fit = super()._of(estimate)
        if likelihood_of(fit).anchor is None:
            fit.likelihood = fit._anchored(fit.likelihood)
        return fit

    @cached_property
    def likelihood(self) -> Likelihood:
        return self._anchored(super().likelihood)

    def _anchored(self, likelihood: Likelihood) -> Likelihood:
        assert isinstance(likelihood, TrialLikelihood)
        return likelihood.anchored(likelihood.anchor_at(self.theta, self.seed))

    @property
    def trial(self) -> Trial:
        """The trial that the fit describes."""
        return likelihood_of(self).data

    @property
    def unidentified(self) -> list[str]:
        """The parameters that the data do not identify. The warnings say why."""
        return doubts.unidentified(self)

    def coefficients(self, **options: Any) -> pl.DataFrame:
        """Return the table of ``Fit.coefficients``, with no estimate for what is unidentified."""
        return blanked(self, super().coefficients(**options))

    def rates(
        self,
        *,
        by: By = None,
        day: int | None = None,
        level: float = 0.95,
        method: str = "wald",
        groups: str | Sequence[str] | None = None,
        replicates: int = 1000,
        seed: int = 0,
        executor: Any = None,
    ) -> pl.DataFrame:
        """Return ``rate``, ``estimate``, ``lower`` and ``upper``; nulls where the data cannot tell.

        There is a set of rows for each level of the factors in the formulas, or of those in
        ``by``. Survival is to ``day`` days after germination, by default 30.
        """
        request = intervals.Request(
            level, method, groups, replicates, seed, Runner(executor, self.threads)
        )
        return rates.rates(self, request, by, day)

    def curves(self, *, by: By = None) -> pl.DataFrame:
        """Return the ``observed`` and ``fitted`` share of ``seeds`` at each ``stage`` and
        ``day``.
        """
        return curves.curves(self, by)

    def events(self, *, level: float = 0.95) -> pl.DataFrame:
        """Return each tracked seed's median day of ``germination`` and of ``death``, with limits.

        They are null for a seed that never showed, and for a seedling still alive.
        """
        return curves.events(self, level)

    def _findings(
        self, request: intervals.Request, by: By = None, day: int | None = None
    ) -> TrialFindings:
        return TrialFindings(self, request, by, day)

    def _plots(self) -> dict[str, Callable[..., "Figure"]]:
        from dormancy.report.plots import trials

        return {
            "emergence": lambda by=None: trials.emergence(self.curves(by=by)),
            "stages": lambda by=(): trials.stages(self.curves(by=by)),
            "rates": lambda **options: trials.rates(self.rates(**options)),
        }


class GerminationModel(Germination, Fittable[GerminationFit]):
    """Seeds that germinate as warmth builds up, and seedlings that develop and may die.

    Each process takes a formula such as ``"~ provenance"``, or ``True`` for the shared
    ``formula``; ``mortality`` and ``hardening`` may be ``None``. ``stages`` is by default as many
    as the trial has, and the mode of ``reference_stage`` is 100. A set too large for an exact sum
    is sampled up to ``effective_size``, with at most ``max_samples`` draws.

    >>> import numpy as np
    >>> params = {"viability": 1.0, "steepness": -3.5, "midpoint": 250.0, "growth": 2.5,
    ...           "mortality": -3.5, "hardening": -5.5, "stage_mode_2": 5.5, "stage_mode_3": 6.1,
    ...           "stage_variance_1": 8.0, "stage_variance_2": 8.3, "stage_variance_3": 8.8}
    >>> model = GerminationModel(stages=3)
    >>> trial = model.simulate(
    ...     params, days=range(5, 61, 5), degree_days=10 * np.arange(61), sets=2000
    ... ).trial
    >>> model.fit(trial).rates()["rate"].to_list()[-2:]
    ['days_to_stage_3', 'survival_to_day_30']
    """

    _fit_type = GerminationFit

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
    ) -> GerminationFit:
        """Return the fit at the highest maximum found.

        ``starts`` is a number of spread starts, or the starts themselves; ``fixed`` holds some
        parameters at given values; ``iterations`` caps each search. Doubts are raised as
        warnings, and kept in ``fit.warnings``.
        """
        options = Options(method, starts, fixed, iterations, seed, threads)
        fit = GerminationFit._of(fitting.fit_trial(self, data, options))
        for warning in fit.warnings:
            warn(warning)
        return fit

    def at(
        self, data: Any, params: Mapping[str, float], *, threads: int | None = None
    ) -> GerminationFit:
        """Return a fit at given values, with the ``loglik_error`` of any sampling."""
        fit = super().at(data, params, threads=threads)
        fit.loglik_error = likelihood_of(fit).sample.error
        return fit

    def simulate(
        self,
        params: Mapping[str, float],
        *,
        days: Any = None,
        degree_days: Any = None,
        sets: int | None = None,
        sown: Any = None,
        record: str | None = None,
        covariates: Mapping[str, Any] | None = None,
        like: Trial | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> SimulatedTrial:
        """Return a simulated ``trial``, with each seed's day of ``germination`` and of ``death``.

        Give the design, or take that of the trial ``like``. Without ``sown``, ``sets`` counts
        tracked seeds. With it, ``record`` is "stages" (the default) or "totals".
        """
        if like is None:
            like = self._blank(days, degree_days, sets, sown, record, covariates)
        elif any(part is not None for part in (days, degree_days, sets, sown, record, covariates)):
            raise ModelError("like= gives the whole design, so give no other part of it.")
        elif not isinstance(like, Trial):
            raise ModelError(f"like= must be a Trial; got {type(like).__name__}.")
        model = self.replace(stages=self.stages or self._stages_in(params))
        likelihood = TrialLikelihood(Design(model, like), thread_count(threads), exact_sums=False)
        return likelihood.simulated(vector(params, likelihood.names), checked_seed(seed))

    @staticmethod
    def _stages_in(params: Any) -> int:
        names = params if isinstance(params, Mapping) else ()
        return max(1, sum(str(name).startswith("stage_variance_") for name in names))

    @staticmethod
    def _blank(
        days: Any, degree_days: Any, sets: Any, sown: Any, record: str | None, covariates: Any
    ) -> Trial:
        if days is None or degree_days is None or sets is None:
            raise ModelError("Give days=, degree_days= and sets=, or else a trial in like=.")
        shape = whole("sets", sets, 1, 10**7), np.atleast_1d(days).shape[-1]
        kinds = ("tracked",) if sown is None else ("stages", "totals")
        kind = choice("record", record or kinds[0], kinds)
        seen = {"stages" if sown is None else "counts": np.zeros(shape + (1,) * (kind == "stages"))}
        return Trial.from_arrays(days, degree_days, sown=sown, covariates=covariates, **seen)  # type: ignore[arg-type]

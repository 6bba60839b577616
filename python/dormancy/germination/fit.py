"""``GerminationFit``: the public tables and plots of a fitted germination trial."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import polars as pl

from dormancy.base.fit import Fit, Groups
from dormancy.forks import refuse_if_forked
from dormancy.germination.data.trial import Trial
from dormancy.germination.fitting.search import fit_each
from dormancy.germination.report.findings import GerminationFindings
from dormancy.germination.results import curves, diagnosis, rates
from dormancy.germination.results.levels import By, design_of, likelihood_of
from dormancy.inference import intervals, selection
from dormancy.inference.fitting import Options

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GerminationFit(Fit):
    """The fit of a ``GerminationModel``.

    ``params`` has a number for every parameter, so that it can be simulated from. Those named in
    ``unidentified`` are not estimates, and are null in every table.
    """

    @property
    def trial(self) -> Trial:
        """The trial that the fit describes."""
        return likelihood_of(self._estimate).data

    @property
    def unidentified(self) -> list[str]:
        """The parameters that the data do not identify. The warnings say why."""
        return diagnosis.unidentified(self._estimate)

    def rates(
        self,
        *,
        by: By = None,
        day: int | None = None,
        level: float = 0.95,
        method: str = "wald",
        groups: Groups = None,
        replicates: int = 1000,
        seed: int = 0,
        executor: Any = None,
    ) -> pl.DataFrame:
        """Return ``rate``, ``estimate``, ``lower`` and ``upper``; nulls where the data cannot tell.

        Args:
            by: The factors that get a set of rows for each level: by default, those in the
                formulas.
            day: The days after germination to which survival is given. Default: 30.
            level, method, groups, replicates, seed, executor: As for ``coefficients``.
        """
        request = self._request(level, method, groups, replicates, seed, executor)
        return rates.table_of_rates(self._estimate, request, by, day)

    def curves(self, *, by: By = None) -> pl.DataFrame:
        """Return the ``observed`` and ``fitted`` share of ``seeds`` at each ``stage`` and ``day``.

        The column ``day`` is named ``hour`` or ``week`` if that is the trial's unit of time.

        Args:
            by: As for ``rates``.
        """
        return curves.curves(self._estimate, by)

    def events(self, *, level: float = 0.95) -> pl.DataFrame:
        """Return each tracked seed's median day of ``germination`` and of ``death``, with limits.

        They are null for a seed that never showed, and for a seedling still alive.

        Args:
            level: The probability between the limits.
        """
        refuse_if_forked()
        return curves.events(self._estimate, level)

    def timings(self) -> pl.DataFrame:
        """Return this model under each applicable timing law, best first, as ``compare`` does."""
        fit = self._estimate
        user_fixed = {n: value for n, value in fit.fixed.items() if n not in self.unidentified}
        options = Options(fixed=user_fixed, seed=fit.seed, threads=fit.threads)
        return selection.compare(fit_each(design_of(fit).model, fit.data, options), "aic")

    def _findings(
        self, request: intervals.Request, by: By = None, day: int | None = None
    ) -> GerminationFindings:
        return GerminationFindings(self._estimate, request, by, day)

    def _plots(self) -> dict[str, Callable[..., "Figure"]]:
        from dormancy.germination.report import plots

        return {
            "emergence": lambda by=None: plots.emergence(self.curves(by=by)),
            "stages": lambda by=(): plots.stages(self.curves(by=by)),
            "rates": lambda **options: plots.rates(self.rates(**options)),
        }

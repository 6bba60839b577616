"""``Outlook``: the forecasts under several scenarios, as ``fit.scenarios`` returns them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import polars as pl

from dormancy.display.findings import Presentable
from dormancy.errors import ModelError, choice
from dormancy.forks import refuse_if_forked
from dormancy.survey.report.futures import ScenarioFindings
from dormancy.survey.results.scenarios import Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Outlook(Presentable):
    """What each scenario leads to. ``print(outlook)`` sums it up, and says what was assumed.

    In each table, the bank is the one left after the year ``time``. That is the bank of the next
    year, ``bank_time``, in ``fit.bank()`` and ``fit.forecast(of="bank")``.

    Attributes:
        summary: A row per scenario and year. It has the share of patches with plants
            (``occupancy``) and with seeds (``bank_occupancy``), and the ``mean_class`` and
            ``bank_mean_class``, each with a prediction interval. ``bank_gone`` is the chance
            that no patch has seeds.
        patches: The same for each patch, and ``seeds_if_empty``: the chance that the patch held
            seeds in the year, given that no plants came up in it.
        groups: The columns of ``summary`` for each level of ``by``; None without ``by``.
    """

    summary: pl.DataFrame
    patches: pl.DataFrame
    groups: pl.DataFrame | None
    _comparison: Comparison

    @property
    def contrasts(self) -> pl.DataFrame:
        """Each ``scenario`` less the first, by ``time`` and ``quantity``.

        ``lower`` and ``upper`` bound the expected ``difference``, and not that of single futures.
        ``probability`` is the chance that it is above 0, or 0.5 if the two cannot differ. All three
        are null if there were too few simulations to tell.
        """
        refuse_if_forked()
        return self._comparison.contrasts

    def plot(self, kind: str = "fans") -> "Figure":
        """Return a matplotlib figure.

        Args:
            kind: "fans" for each scenario's futures, "contrasts" for each against the first, or
                "groups" for the last year in each level of ``by``.
        """
        from dormancy.survey.report.plots import futures

        compared = self._comparison
        if choice("kind", kind, ("fans", "contrasts", "groups")) == "fans":
            return futures.fans(self.summary, compared.fit.data)
        if kind == "contrasts" and len(compared.scenarios) > 1:
            return futures.contrasts(self.contrasts, next(iter(compared.scenarios)))
        if kind == "groups" and self.groups is not None and compared.by is not None:
            return futures.groups(self.groups, compared.by)
        needed = "by=" if kind == "groups" else "two scenarios or more"
        raise ModelError(f'The plot "{kind}" needs {needed} in fit.scenarios.')

    def _findings(self) -> ScenarioFindings:
        refuse_if_forked()
        return ScenarioFindings(self._comparison)

"""The fit of a burial experiment."""

from collections.abc import Callable, Sequence
from typing import Any

import polars as pl

from dormancy.base.fit import Fit
from dormancy.burial import rates
from dormancy.burial.findings import BurialFindings
from dormancy.burial.species import carry_over
from dormancy.errors import choice
from dormancy.inference.carry_over import CarryOver
from dormancy.inference.intervals import Request

Groups = str | Sequence[str] | None


class BurialFit(Fit):
    """The fit of a ``BurialModel``. Its tables have rows for each level of the formula, and mark
    as ``extrapolated`` a figure that lies past that level's last lift (the digging up of bags).
    """

    def rates(
        self, *, level: float = 0.95, method: str = "profile", groups: Groups = None
    ) -> pl.DataFrame:
        """Return ``rate``, ``estimate``, ``lower`` and ``upper``, for the ``carry_over``,
        ``half_life``, ``years_to_1_percent``, and any ``emergence`` or ``viability`` at burial.

        Args:
            level: The coverage of the intervals.
            method: "profile", or "robust" to widen those intervals for rows that are alike.
            groups: For "robust", the columns that those rows share, such as a place or a bag.
        """
        return self._findings(_request(level, method, groups)).rates

    def years_to_clear(self, *, plants: float, risk: float = 0.05, **options: Any) -> pl.DataFrame:
        """Return the ``years`` to go on visiting a patch where no plant may seed, with ``lower``
        and ``upper``, for each ``decay`` that the lifts determine. Take the longer.

        Args:
            plants: The plants that now come up in the patch each year.
            risk: The chance that you accept of any plant after those years.
            options: ``level``, ``method`` and ``groups``, as for ``rates``.
        """
        return self._findings(_request(**options), plants, risk).years_to_clear

    def curves(self) -> pl.DataFrame:
        """Return the ``observed`` and ``fitted`` share of the ``seeds`` buried, at each ``age``."""
        return rates.curves(self._estimate)

    def decays(self) -> pl.DataFrame:
        """Return this model under each decay that the lifts determine, as ``compare`` does."""
        return self._findings(Request()).decays

    def _carry_over(
        self, species: str | None, level: float, *, among_many: bool = False
    ) -> CarryOver | None:
        return carry_over(self._estimate, species, level, among_many)

    def _findings(self, request: Request, *clearing: float) -> BurialFindings:
        return BurialFindings(self._estimate, request, *clearing)

    def _plots(self) -> dict[str, Callable[..., Any]]:
        from dormancy.burial import plots

        return {
            "decay": lambda **given: plots.decay(self._findings(_request(**given)).regions),
            "rates": lambda **given: plots.carry_overs(self._findings(_request(**given)).region),
        }


def _request(level: float = 0.95, method: str = "profile", groups: Groups = None) -> Request:
    choice("method", method, ("profile", "robust"))
    return Request(level, "robust" if groups else method, groups)

"""The model of buried seeds, its fit, and the warnings on that fit.

The "carry-over" is the share of seeds still alive and ungerminated after one year. The
"correlation" is between the fates of two seeds in one bag or plot, and sets the overdispersion.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from dormancy import errors
from dormancy.base.fit import Fit, Groups
from dormancy.base.fittable import Fittable
from dormancy.burial.data import ARRAYS, Burial
from dormancy.burial.findings import BurialFindings
from dormancy.burial.likelihood import DECAYS, MOST_CORRELATION, BurialLikelihood, correlation
from dormancy.burial.profiles import Levels
from dormancy.burial.species import carry_over
from dormancy.inference import saved_arrays
from dormancy.inference.carry_over import CarryOver
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.formula import CONSTANT, normalised
from dormancy.inference.intervals import Request

#: The likelihood is close to concave, so few starts are needed.
_STARTS = 4


class BurialFit(Fit):
    """The fit of a ``BurialModel``. Its tables have rows for each level of the formula. A figure is
    ``extrapolated`` if it refers to an age past that level's last lift (the digging up of bags).
    """

    def rates(
        self, *, level: float = 0.95, method: str = "profile", groups: Groups = None
    ) -> pl.DataFrame:
        """Return ``rate``, ``estimate``, ``lower`` and ``upper``, for the ``carry_over``,
        ``half_life``, ``years_to_1_percent``, and any ``emergence`` or ``viability`` at burial.

        Args:
            level: The coverage of the intervals.
            method: "profile", or "robust" to widen those intervals for clustered rows.
            groups: For "robust", the columns that define the clusters, such as a place or a bag.
        """
        return self._findings(_request(level, method, groups)).rates

    def years_to_clear(self, *, plants: float, risk: float = 0.05, **options: Any) -> pl.DataFrame:
        """Return the ``years`` to go on weeding a patch, so that no plant seeds, with ``lower``
        and ``upper``, for each ``decay`` that the lifts determine. Use the longer wait.

        Args:
            plants: The plants that now come up in the patch each year.
            risk: The chance that you accept of any plant after those years.
            options: ``level``, ``method`` and ``groups``, as for ``rates``.
        """
        return self._findings(_request(**options), plants, risk).years_to_clear

    def curves(self) -> pl.DataFrame:
        """Return the ``observed`` and ``fitted`` share of the ``seeds`` buried, at each ``age``."""
        return self._findings(Request()).curves

    def decays(self) -> pl.DataFrame:
        """Return this model under each decay that the lifts determine, as ``compare`` does."""
        return self._findings(Request()).decays

    def _carry_over(
        self, species: str | None, level: float, *, in_community: bool = False
    ) -> CarryOver | None:
        return carry_over(self._estimate, species, level, in_community)

    def _findings(self, request: Request, *plants_and_risk: float) -> BurialFindings:
        return BurialFindings(self._estimate, request, *plants_and_risk)

    def _plots(self) -> dict[str, Callable[..., Any]]:
        from dormancy.burial import plots

        return {
            "decay": lambda **given: plots.decay(self._findings(_request(**given)).regions),
            "rates": lambda **given: plots.carry_overs(self._findings(_request(**given)).region),
        }


class BurialModel(Fittable[BurialFit]):
    """The share S(t) of buried seeds that are alive and have not germinated after t years.

    Args:
        decay: "exponential" for exp(-rate * t), or "weibull" for exp(-(rate * t)**shape).
        formula: What the log of the rate depends on, such as ``"~ species"``. A sowing's emergence
            follows it too, and so does the viability at burial if each level has bags of age 0.

    >>> import dormancy as dm
    >>> import polars as pl
    >>> table = pl.DataFrame({"age": [1, 1, 1, 2, 2, 2], "alive": [31, 19, 26, 8, 17, 12]})
    >>> fit = dm.BurialModel().fit(dm.read_burial(table, buried=50, age="age", alive="alive"))
    >>> round(fit.rates().filter(rate="carry_over")["estimate"].item(), 2)
    0.5
    """

    kind, penalty, _fit_type = "burial", 0.0, BurialFit

    def __init__(self, *, decay: str = "exponential", formula: str = CONSTANT) -> None:
        formula = normalised("the decay", formula)
        self.settings = {"decay": errors.choice("decay", decay, DECAYS), "formula": formula}

    def prepare(self, data: Any, threads: int, reference: Any = None) -> BurialLikelihood:
        if not isinstance(data, Burial):
            raise errors.ModelError(f"Give the data from read_burial; got {type(data).__name__}.")
        return BurialLikelihood(data, **self.settings)

    def fit_quietly(self, data: Any, options: Options) -> Estimate:
        starts = _STARTS if options.starts is None else options.starts
        fit = estimate(self, data, replace(options, starts=starts))
        fit.warnings += _warnings(fit)
        return fit

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name != "simulate"]

    def describe(self) -> str:
        decay, formula = self.settings["decay"].capitalize(), self.settings["formula"]
        return f"{decay} decay" if formula == CONSTANT else f'{decay} decay, with "{formula}"'

    def data_to_dict(self, data: Burial) -> dict[str, Any]:
        saved = {name: saved_arrays.array_to_dict(getattr(data, name)) for name in ARRAYS}
        covariates = saved_arrays.covariates_to_dict(data.covariates)
        return {**saved, "covariates": covariates, "notes": data.notes}

    def data_from_dict(self, saved: dict[str, Any]) -> Burial:
        arrays = {name: saved_arrays.array_from_dict(saved[name]) for name in ARRAYS}
        covariates = saved_arrays.covariates_from_dict(saved["covariates"])
        return Burial(**arrays, covariates=covariates, notes=tuple(saved["notes"]))


def _request(level: float = 0.95, method: str = "profile", groups: Groups = None) -> Request:
    errors.choice("method", method, ("profile", "robust"))
    return Request(level, "robust" if groups else method, groups)


def _warnings(fit: Estimate) -> Iterator[errors.DormancyWarning]:
    """The fit's warnings. A correlation of 0 or a viability of 100% is ordinary, and gets none."""
    levels, unit = Levels(fit), fit.data.unit

    def where(which: Any) -> str:
        return f" for {errors.listing(np.array(levels.names)[which])}" if levels.labels else ""

    if not fit.converged:
        cause = "The search stopped before it reached a maximum, so the results are unreliable."
        yield errors.ConvergenceWarning(cause, "Raise iterations= or starts=.")
    none = "No seedling came up after the first year" if fit.data.sowing else "No seed survived"
    for side, seen, limit in ((1, none, "upper"), (-1, "No loss of seeds shows", "lower")):
        if (which := levels.boundary == side).any():
            cause = f"{seen}{where(which)}, so the carry-over is on its boundary."
            yield errors.BoundaryWarning(cause, f"Quote only {limit} limits, for the years too.")
    undetermined = np.array(fit.names)[fit.curvature.undetermined]
    if names := [name for name in undetermined if name.startswith(("shape", "emergence"))]:
        cause = f"These {unit}s do not determine {errors.listing(names)}."
        yield errors.IdentifiabilityWarning(cause, "Quote the rates' limits, not their estimates.")
    if not levels.boundary.all() and correlation(fit.theta) > 0.99 * MOST_CORRELATION:
        cause = f"The {unit}s differ more than the model allows, so intervals may be too narrow."
        yield errors.MisfitWarning(cause, "Put any species or treatment in the formula.")
    # Adding 10 keeps small counts from causing a warning.
    ratios = (levels.total(fit.data.counts) + 10) / (levels.expected + 10)
    if levels.labels and (which := np.abs(np.log(ratios)) > np.log(1.5)).any():
        cause = f"The fit is far from the counts{where(which)}, since all levels share one spread."
        yield errors.MisfitWarning(cause, "Fit such a level alone, with where= (--where).")

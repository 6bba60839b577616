"""Management scenarios side by side: their futures, their differences, and what they assume."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from dormancy.arrays import Floats, Integers
from dormancy.errors import DormancyWarning, MisfitWarning, ModelError, listing, suggestion
from dormancy.inference.coding import spelt_as
from dormancy.inference.estimate import Estimate
from dormancy.inference.intervals import checked_level
from dormancy.survey.data.survey import Survey, cell_labels
from dormancy.survey.model.effects import grouping_columns
from dormancy.survey.results import forecast
from dormancy.survey.results.fitted import chains_of, design_of, lowers
from dormancy.survey.results.forecast import Futures, Scenario, Settings

#: Means over patches, in the order of ``Futures.totals``.
QUANTITIES = ("occupancy", "mean_class", "bank_occupancy", "bank_mean_class")
#: An interval over fewer parameter draws than this would mean little.
_FEWEST_DRAWS = 20
#: The most futures, times years, times groups that are held in memory.
_MOST_TOTALS = 20_000_000
SEED_RAIN_FLOOR = (
    "Plants are removed on open ground, where seeds keep arriving from outside the survey. That "
    "seed rain sets a floor below which the bank cannot fall. If none can arrive, give "
    "closed=True (--closed)."
)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The futures of named scenarios. Each table is computed when it is first needed."""

    fit: Estimate
    scenarios: dict[str, Scenario]
    settings: Settings
    level: float
    #: The column that groups the patches, if one does.
    by: str | None = None

    def __post_init__(self) -> None:
        checked_level(self.level)
        count = self.settings.simulations * self.settings.steps * len(self._groups[0])
        if self.by is not None and count > _MOST_TOTALS:
            raise ModelError(
                f'"{self.by}" makes {len(self._groups[0]):,} groups, which is too many for so many '
                "simulations and years. Take fewer simulations, or read each patch in .patches."
            )

    @property
    def times(self) -> list[int]:
        return [self.fit.data.times[-1] + step for step in range(1, self.settings.steps + 1)]

    @cached_property
    def futures(self) -> list[Futures]:
        given = list(self.scenarios.values())
        return forecast.simulate(self.fit, given, self.settings, self._groups[1])

    @cached_property
    def summary(self) -> pl.DataFrame:
        patches = len(self.fit.data.patches)
        return self._named([self._figures(_pooled(f.totals), patches) for f in self.futures])

    @cached_property
    def groups(self) -> pl.DataFrame | None:
        if self.by is None:
            return None
        names, numbers = self._groups
        if self.by in self.summary.columns:
            raise ModelError(f'Rename the covariate "{self.by}": the table has such a column.')
        return self._named(
            [
                pl.concat(
                    self._figures(found.totals[:, :, at], size).insert_column(
                        0, pl.lit(names[at]).alias(self.by)
                    )
                    for at, size in enumerate(np.bincount(numbers))
                )
                for found in self.futures
            ]
        )

    @cached_property
    def patches(self) -> pl.DataFrame:
        cells = cell_labels(self.fit.data.patches, self.times)
        return self._named(
            [
                cells.with_columns(
                    occupancy=1 - found.plants[:, :, 0].ravel(),
                    mean_class=_mean_class(found.plants),
                    bank_gone=found.bank[:, :, 0].ravel(),
                    seeds_if_empty=(found.hidden / found.plants[:, :, 0].clip(1e-300)).ravel(),
                    bank_mean_class=_mean_class(found.bank),
                    bank_time=pl.col("time") + 1,
                )
                for found in self.futures
            ]
        )

    @cached_property
    def contrasts(self) -> pl.DataFrame:
        """Each difference is averaged over the futures of one draw of the parameters and the bank,
        and its interval is taken over the draws. So it is that of the expected difference."""
        drawn = self.futures
        if len(drawn) > 1:
            settings = replace(self.settings, uncertainty=True, same_bank=True)
            drawn = replace(self, settings=settings, by=None).futures
        patches = len(self.fit.data.patches)
        means = [_pooled(found.totals)[..., :4].mean(axis=0) / patches for found in self.futures]
        first, parts = drawn[0].expected, []
        for mean, found in zip(means, drawn, strict=True):
            difference, draws = (mean - means[0]).ravel(), (found.expected - first).round(12)
            lower, upper = np.quantile(draws, self._tails, axis=0).reshape(2, -1)
            uncertain = {
                "lower": np.minimum(lower, difference),
                "upper": np.maximum(upper, difference),
                "probability": (0.5 + np.sign(draws).mean(axis=0) / 2).ravel(),
            }
            if len(draws) < _FEWEST_DRAWS:
                uncertain = dict.fromkeys(uncertain, np.full(len(difference), np.nan))
            labels = {
                "time": np.repeat(self.times, len(QUANTITIES)),
                "quantity": QUANTITIES * len(self.times),
            }
            parts.append(pl.DataFrame({**labels, "difference": difference, **uncertain}))
        return self._named(parts).slice(len(parts[0])).fill_nan(None)

    @cached_property
    def warnings(self) -> list[DormancyWarning]:
        texts = dict.fromkeys(
            t
            for s in self.scenarios.values()
            for t in scenario_warnings(self.fit, s, self.settings.steps)
        )
        found = (
            forecast.undetermined_warning(self.fit, s, self.settings.steps)
            for s in self.scenarios.values()
        )
        undetermined = next(filter(None, found), None)
        return [*map(MisfitWarning, texts), *filter(None, [undetermined])]

    @cached_property
    def _groups(self) -> tuple[list[str], Integers]:
        if self.by is None:
            return [""], np.zeros(len(self.fit.data.patches), np.int64)
        return _patch_groups(self.fit.data, self.by)

    @property
    def _tails(self) -> tuple[float, float]:
        return (1 - self.level) / 2, (1 + self.level) / 2

    def _named(self, parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
        return pl.concat(
            part.select(pl.lit(name).alias("scenario"), pl.all())
            for name, part in zip(self.scenarios, parts, strict=True)
        )

    def _figures(self, totals: Floats, patches: int) -> pl.DataFrame:
        """A row per year, from ``totals[future, step, 5]`` summed over ``patches`` patches."""
        columns: dict[str, Floats] = {}
        for at, name in enumerate(QUANTITIES):
            values = totals[:, :, at] / patches
            lower, upper = np.quantile(values, self._tails, axis=0)
            columns |= {name: values.mean(axis=0), f"{name}_lower": lower, f"{name}_upper": upper}
            if name == "bank_occupancy":  # a simulation cannot resolve chances below 1e-6
                columns["bank_gone"] = totals[:, :, 4].mean(axis=0).round(6)
        table = pl.DataFrame({"time": self.times, **columns})
        return table.with_columns(bank_time=pl.col("time") + 1)


def named(given: object) -> dict[str, Scenario]:
    if (
        not isinstance(given, Mapping)
        or not all(isinstance(scenario, Scenario) for scenario in given.values())
        or not 0 < len(set(map(str, given))) == len(given)
    ):
        raise ModelError('Give scenarios by name, as in {"as now": dm.Scenario(), ...}.')
    return {str(name): scenario for name, scenario in given.items()}


def most_at_risk_first(groups: pl.DataFrame) -> pl.DataFrame:
    """By the chance of no seeds, to the nearest percent, and then by the share with seeds."""
    return groups.sort(-pl.col("bank_gone").round(2), "bank_occupancy", maintain_order=True)


def _pooled(totals: Floats) -> Floats:
    """The totals of all groups together. Counts add up, and the chances of no seeds multiply."""
    return np.dstack([totals[..., :4].sum(axis=2), totals[..., 4].prod(axis=2)])


def _mean_class(laws: Floats) -> Floats:
    return np.asarray(laws @ np.arange(laws.shape[2])).ravel()


def _patch_groups(survey: Survey, by: str) -> tuple[list[str], Integers]:
    """The labels of a column that is constant within patches, and each patch's number in them."""
    known = {**survey.covariates, "patch": grouping_columns(survey)["patch"]}
    if not isinstance(by, str) or by not in (known := spelt_as([by], known)):
        raise ModelError(f"by={by!r} is not a column of the survey. {suggestion(by, known)}")
    low, high = (end.reduce(known[by].labels.values, axis=1) for end in (np.fmin, np.fmax))
    if (unclear := np.broadcast_to(low != high, len(survey.patches))).any():
        raise ModelError(
            f'by="{by}" must give each patch one group, but it is missing or changes in patch '
            f'"{survey.patches[np.argmax(unclear)]}". Name a column such as the site.'
        )
    values, numbers = np.unique(np.broadcast_to(low, len(survey.patches)), return_inverse=True)
    levels = known[by].labels.levels
    return [levels[int(v)] if levels else f"{v:.15g}" for v in values], numbers


def scenario_warnings(fit: Estimate, scenario: Scenario, steps: int) -> Iterator[str]:
    design = design_of(fit, "forecasts")
    if scenario.remove is not None and lowers(fit, "production"):
        cure = (
            ""
            if design.groupings
            else " Good and bad years cause this, and analyse allows for them."
        )
        yield (
            "Production is negative in this fit: plants use up more of the bank than they return. "
            "The model cannot part the two, so it will claim that removing plants enlarges the "
            f"bank. Do not rely on the scenarios that remove plants.{cure}"
        )
    if scenario.remove is not None and not scenario.closed:
        yield SEED_RAIN_FLOOR
    if scenario.closed and not design.model.gated:
        yield "With gated=False, plants come up from an empty bank, even on closed ground."
    future = forecast.future_for(chains_of(fit, "forecasts"), scenario, steps)
    for name in future.given:
        past, coming = design.survey.covariates.get(name), future.survey.covariates[name].values
        if past is not None and past.levels is None:
            low, high = np.nanmin(past.values), np.nanmax(past.values)
            if (coming < low).any() or (coming > high).any():
                span = f'The survey has "{name}" from {low:g} to {high:g}.'
                yield f"{span} A future beyond that is an extrapolation."
    used = {name.casefold() for name in forecast.covariates_needed(design)}
    arrays = scenario.covariates if isinstance(scenario.covariates, Mapping) else {}
    cycles = scenario.rotation if isinstance(scenario.rotation, Mapping) else {}
    if idle := [name for name in {**arrays, **cycles} if str(name).casefold() not in used]:
        yield f"No formula of this model holds {listing(idle)}, so changing it changes nothing."

"""Summaries of simulated futures: scenarios side by side, and the chance that plants return."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
import polars as pl

from dormancy.arrays import Floats, Integers
from dormancy.errors import DormancyWarning, MisfitWarning, ModelError, listing, suggestion
from dormancy.inference.coding import with_aliases
from dormancy.inference.estimate import Estimate
from dormancy.inference.intervals import checked_level, tails
from dormancy.survey.data.survey import NEVER_SEEN, Survey, blank_years, cell_labels
from dormancy.survey.model.effects import grouping_columns
from dormancy.survey.results import forecast
from dormancy.survey.results.fitted import design_of, hmm_of, lowers
from dormancy.survey.results.forecast import Futures, Scenario, Settings

#: Means over patches. ``Futures.totals`` has their sums, then the chance that no patch has seeds.
QUANTITIES = ("occupancy", "mean_class", "bank_occupancy", "bank_mean_class")
#: An interval over fewer parameter draws than this would mean little.
_FEWEST_DRAWS = 20
#: The most futures, times years, times groups that are held in memory.
_MOST_TOTALS = 20_000_000
#: Simulations for the chance that plants return. It needs fewer than a forecast does, since it is
#: exact given the simulated neighbours and random effects.
RETURN_SIMULATIONS = 1000


@dataclass(eq=False)
class Comparison:
    """The simulated futures of named scenarios. Each table is computed when it is first needed."""

    fit: Estimate
    scenarios: Mapping[str, Scenario]
    settings: Settings
    level: float
    #: The column that groups the patches, if one does.
    by: str | None = None

    def __post_init__(self) -> None:
        given = self.scenarios if isinstance(self.scenarios, Mapping) else {}
        self.scenarios = {str(name): s for name, s in given.items() if isinstance(s, Scenario)}
        if not 0 < len(self.scenarios) == len(given):
            raise ModelError('Give scenarios by name, as in {"as now": dm.Scenario(), ...}.')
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
        tables = [self._figures(_pooled(f.totals), len(f.plants)) for f in self.futures]
        return _stacked("scenario", self.scenarios, tables)

    @cached_property
    def groups(self) -> pl.DataFrame | None:
        if self.by is None:
            return None
        names, numbers = self._groups
        if self.by in self.summary.columns:
            raise ModelError(f'Rename the covariate "{self.by}": the table has such a column.')
        tables, sizes = [], np.bincount(numbers)
        for future in self.futures:
            parts = [self._figures(future.totals[:, :, at], size) for at, size in enumerate(sizes)]
            tables.append(_stacked(self.by, names, parts))
        return _stacked("scenario", self.scenarios, tables)

    @cached_property
    def patches(self) -> pl.DataFrame:
        tables = (
            cell_labels(self.fit.data.patches, self.times).with_columns(
                occupancy=1 - future.plants[:, :, 0].ravel(),
                mean_class=(future.plants @ np.arange(future.plants.shape[2])).ravel(),
                bank_gone=future.bank[:, :, 0].ravel(),
                seeds_if_empty=(future.unseen_seeds / future.plants[:, :, 0].clip(1e-300)).ravel(),
                bank_mean_class=(future.bank @ np.arange(future.bank.shape[2])).ravel(),
                bank_time=pl.col("time") + 1,  # the bank at a year's end gives next year's plants
            )
            for future in self.futures
        )
        return _stacked("scenario", self.scenarios, tables)

    @cached_property
    def contrasts(self) -> pl.DataFrame:
        """Each scenario less the first. A difference is averaged over the futures of one draw of
        the parameters and the bank, so its interval over the draws is that of its expectation."""
        drawn = self.futures
        if len(drawn) > 1:
            settings = replace(self.settings, uncertainty=True, same_bank=True)
            drawn = replace(self, settings=settings, by=None).futures
        patches = len(self.fit.data.patches)
        means = [_pooled(future.totals)[..., :4].mean(axis=0) / patches for future in self.futures]
        first, parts, times = drawn[0].expected, [], np.repeat(self.times, len(QUANTITIES))
        labels = {"time": times, "quantity": QUANTITIES * len(self.times)}
        for mean, future in zip(means, drawn, strict=True):
            difference, draws = (mean - means[0]).ravel(), (future.expected - first).round(12)
            lower, upper = np.quantile(draws, tails(self.level), axis=0).reshape(2, -1)
            uncertain = {
                "lower": np.minimum(lower, difference),
                "upper": np.maximum(upper, difference),
                "probability": (0.5 + np.sign(draws).mean(axis=0) / 2).ravel(),
            }
            if len(draws) < _FEWEST_DRAWS:
                uncertain = dict.fromkeys(uncertain, np.full(len(difference), np.nan))
            parts.append(pl.DataFrame({**labels, "difference": difference, **uncertain}))
        return _stacked("scenario", self.scenarios, parts).slice(len(parts[0])).fill_nan(None)

    @cached_property
    def warnings(self) -> list[DormancyWarning]:
        fit, steps, scenarios = self.fit, self.settings.steps, self.scenarios.values()
        texts = dict.fromkeys(text for s in scenarios for text in scenario_warnings(fit, s, steps))
        undetermined = (forecast.undetermined_warning(fit, s, steps) for s in scenarios)
        return [*map(MisfitWarning, texts), *islice(filter(None, undetermined), 1)]

    @cached_property
    def _groups(self) -> tuple[list[str], Integers]:
        """The groups' labels, and each patch's group number."""
        if self.by is None:
            return [""], np.zeros(len(self.fit.data.patches), np.int64)
        return _patch_groups(self.fit.data, self.by)

    def _figures(self, totals: Floats, patches: int) -> pl.DataFrame:
        """A row per year, from ``totals[future, step, 5]`` summed over ``patches`` patches."""
        columns: dict[str, Floats] = {}
        for at, name in enumerate(QUANTITIES):
            values = totals[:, :, at] / patches
            lower, upper = np.quantile(values, tails(self.level), axis=0)
            columns |= {name: values.mean(axis=0), f"{name}_lower": lower, f"{name}_upper": upper}
            if name == "bank_occupancy":  # a simulation cannot resolve chances below 1e-6
                columns["bank_gone"] = totals[:, :, 4].mean(axis=0).round(6)
        table = pl.DataFrame({"time": self.times, **columns})
        return table.with_columns(bank_time=pl.col("time") + 1)


def most_at_risk_first(groups: pl.DataFrame) -> pl.DataFrame:
    """By the chance of no seeds, to the nearest percent, and then by the share with seeds."""
    return groups.sort(-pl.col("bank_gone").round(2), "bank_occupancy", maintain_order=True)


def _stacked(column: str, labels: Iterable[str], tables: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """The tables one below another, each with its label in a new first column."""
    pairs = zip(labels, tables, strict=True)
    return pl.concat(table.select(pl.lit(label).alias(column), pl.all()) for label, table in pairs)


def _pooled(totals: Floats) -> Floats:
    """The totals of all groups together. Counts add up, and the chances of no seeds multiply."""
    return np.dstack([totals[..., :4].sum(axis=2), totals[..., 4].prod(axis=2)])


def _patch_groups(survey: Survey, by: str) -> tuple[list[str], Integers]:
    """The labels of a column that is constant within patches, and each patch's number in them."""
    known = {**survey.covariates, "patch": grouping_columns(survey)["patch"]}
    if not isinstance(by, str) or by not in (known := with_aliases([by], known)):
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
    design = design_of(fit)
    if scenario.remove is not None and lowers(fit, "production"):
        text = (
            "Production is negative in this fit: plants use up more of the bank than they return. "
            "The model cannot part the two, so it will claim that removing plants enlarges the "
            "bank. Do not rely on the scenarios that remove plants."
        )
        cure = " Good and bad years cause this, and analyse allows for them."
        yield text if design.groupings else text + cure
    if scenario.remove is not None and not scenario.closed:
        yield (
            "Plants are removed on open ground, where seeds keep arriving from outside the survey. "
            "That seed rain sets a floor below which the bank cannot fall. If none can arrive, "
            "give closed=True (--closed)."
        )
    if scenario.closed and not design.model.gated:
        yield "With gated=False, plants come up from an empty bank, even on closed ground."
    future = forecast.future_for(hmm_of(fit), scenario, steps)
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
    if unused := [name for name in {**arrays, **cycles} if str(name).casefold() not in used]:
        yield f"No formula of this model holds {listing(unused)}, so changing it changes nothing."


def chance_of_return(fit: Estimate, scenario: Scenario, settings: Settings) -> pl.DataFrame:
    """Each patch's visits since it last had plants, and its chance of any in the coming years."""
    (future,) = forecast.simulate(fit, [scenario], settings, never_plants=True)
    so_far = pl.Series(blank_years(fit.data.classes)[:, -1]).replace(NEVER_SEEN, None)
    chances = np.clip(1 - future.never_plants, 0, 1)
    return pl.DataFrame({"patch": fit.data.patches, "blank_years": so_far, "chance": chances})

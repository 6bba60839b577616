"""Forecasts of plants and bank, and management scenarios side by side."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from dormancy.arrays import Flags, Floats
from dormancy.errors import (
    IdentifiabilityWarning,
    MisfitWarning,
    ModelError,
    choice,
    keep_as_ints,
    listing,
    warn,
    whole,
)
from dormancy.inference.estimate import Estimate
from dormancy.inference.intervals import checked_level
from dormancy.inference.seeds import child_seed
from dormancy.progress import progress
from dormancy.survey.data.survey import Survey, cell_labels, positions
from dormancy.survey.fitting import sampling
from dormancy.survey.model.chains import Chains, SurveyLikelihood
from dormancy.survey.model.design import Design
from dormancy.survey.model.effects import Carrier
from dormancy.survey.results.fitted import (
    as_good,
    chains_of,
    design_of,
    draws_for,
    lowers,
    mean_over,
    probability_columns,
)
from dormancy.survey.results.future_covariates import future_survey, joined

SIMULATIONS = 2000
#: Futures per parameter draw, and the most patch-years simulated between two looks at Ctrl-C.
_PER_DRAW, _BATCH_CELLS = 10, 10_000_000
_LATER = ("emission", "transition")
#: A forecast is not determined if a chance in it can move this much at no cost in likelihood.
_LOOSE, _DOUBT_SIMULATIONS = 0.1, 200


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A way to manage the coming years.

    ``covariates`` and ``rotation`` are as for ``Fit.forecast``. ``remove`` names the patches
    whose plants are taken out before they seed, or is "all"; ``remove_times`` limits that to
    some years.

    >>> import dormancy as dm
    >>> dm.Scenario(rotation={"crop": ["winter", "summer"]}, remove=["12", "13"]).remove
    ['12', '13']
    """

    covariates: Any = None
    rotation: Mapping[str, Sequence[Any]] | None = None
    remove: Iterable[object] | str | None = None
    remove_times: Iterable[int] | None = None


@dataclass(frozen=True)
class Settings:
    steps: int = 1
    simulations: int = SIMULATIONS
    uncertainty: bool = False
    seed: int = 0
    #: For a rough forecast from a sampled fit.
    most_draws: int | None = None

    def __post_init__(self) -> None:
        keep_as_ints(self, "steps", "simulations", "seed")
        whole("steps", self.steps, 1, 10_000)
        whole("simulations", self.simulations, 1, 10_000_000)


@dataclass(frozen=True)
class Futures:
    """Laws as [patch, step, class], and the whole landscape's summaries as [future, step, 4].

    ``bank`` is the bank that each year leaves. ``hidden[patch, step]`` is the chance that there
    are seeds and yet no plants.
    """

    plants: Floats
    bank: Floats
    hidden: Floats
    landscape: Floats


def laws(fit: Estimate, of: str, scenario: Scenario, settings: Settings) -> Floats:
    """The law of the plants of each coming year, or of the bank that they come from."""
    chains, steps = chains_of(fit, "forecasts"), settings.steps
    if choice("of", of, ("plants", "bank")) == "bank":
        now = mean_over(_thetas(fit, settings), lambda theta: chains.posterior(theta)[:, -1:])
        return (
            now if steps == 1 else np.hstack([now, simulate(fit, scenario, settings).bank[:, :-1]])
        )
    if not isinstance(chains, Chains):
        return simulate(fit, scenario, settings).plants
    future = _future(chains, scenario, steps, ("emission",) if steps == 1 else _LATER)
    longer = Chains(
        chains.design.on(joined(chains.data, future), same_covariates=False), chains.threads
    )
    carrier = Carrier(fit.names, chains.design.groupings, longer.design.groupings)
    thetas = carrier.drawn(_thetas(fit, settings), np.random.default_rng(settings.seed))
    exact = mean_over(thetas, lambda theta: longer.predictions(theta)[:, -1:])
    return (
        exact if steps == 1 else np.hstack([exact, simulate(fit, scenario, settings).plants[:, 1:]])
    )


def doubt(fit: Estimate, scenario: Scenario, steps: int) -> IdentifiabilityWarning | None:
    """A warning if parameters that fit as well as the estimate give another forecast."""
    chains = chains_of(fit, "forecasts")
    stated = fit.method == "given" and fit.reference is None  # by the user, and not by any data
    if stated or chains.inexact or not len(others := as_good(fit)):
        return None
    settings = Settings(min(steps, 5), _DOUBT_SIMULATIONS)
    shares = []
    for theta in (fit.theta, *others):
        other = replace(fit, theta=theta)
        other.likelihood = chains
        shares.append(1 - laws(other, "plants", scenario, settings)[:, :, 0])
    if (reach := np.ptp(shares, axis=0).max()) < _LOOSE:
        return None
    samples = isinstance(chains, Chains) and not sampling.refusal(chains)
    return IdentifiabilityWarning(
        "The forecast is not determined by these data. It depends on a coefficient that they do "
        f"not fix: other values fit as well, and move a patch's chance of plants by {reach:.0%}. "
        "Merge the level that it belongs to with another"
        + (', or fit with method="nuts".' if samples else ".")
    )


def table(survey: Survey, found: Floats) -> pl.DataFrame:
    times = range(survey.times[-1] + 1, survey.times[-1] + 1 + found.shape[1])
    return cell_labels(survey.patches, times).with_columns(
        mode=found.argmax(axis=2).ravel(), **probability_columns(found)
    )


def simulate(fit: Estimate, scenario: Scenario, settings: Settings) -> Futures:
    """Run the landscape on from the posterior bank. The random numbers depend on the seed alone."""
    chains = chains_of(fit, "forecasts")
    design, survey = chains.design, chains.data
    future = _future(chains, scenario, settings.steps, _LATER)
    world, removed = design.world_of(future, _LATER), _removed(future, scenario)
    carrier, thetas = design.carrier(future, _LATER), _thetas(fit, settings)
    size = max(4, _BATCH_CELLS // removed.size)
    if settings.uncertainty or fit.posterior is not None:
        size = _PER_DRAW
    firsts = range(0, settings.simulations, size)
    sums, landscape = [np.zeros(1)] * 3, []
    for batch, first in enumerate(progress(firsts, "Batches of futures", len(firsts))):
        theta = thetas[batch % len(thetas)]
        count = min(size, settings.simulations - first)
        bank, plants = chains.last_states(theta, count, child_seed(settings.seed, batch, 0))
        neighbours = design.world.neighbours(theta, survey.classes, chains.threads)[-1]
        runs = [(carrier(theta, 0.0), slice(None), child_seed(settings.seed, batch, 1))]
        if carrier.new.any():  # each future has good and bad years of its own
            rng = np.random.default_rng(child_seed(settings.seed, batch, 2))
            runs = [
                (own, slice(at, at + 1), int(rng.integers(2**63)))
                for at, own in enumerate(carrier.drawn(np.tile(theta, (count, 1)), rng))
            ]
        for own, part, seed in runs:
            start = bank[part], plants[part], neighbours, removed
            *parts, whole_landscape = world.forecast(own, start, seed, chains.threads)
            sums = [total + each for total, each in zip(sums, parts, strict=True)]
            landscape.append(whole_landscape)
    shown, left, hidden = (total / settings.simulations for total in sums)
    return Futures(shown, left, hidden, np.concatenate(landscape))


@dataclass(frozen=True)
class Outlook:
    """What each scenario leads to. Every figure of a bank is for the one left after that year.

    ``summary`` has a row per scenario and year: the share of patches with plants (``occupancy``),
    their ``mean_class`` and the share of patches with seeds (``bank_occupancy``), each with the
    range of single futures, and the chance that no patch has seeds (``bank_gone``). ``patches``
    has the same per patch, and ``seeds_if_empty``: the chance that the patch held seeds in the
    year, given that no plants came up in it.
    """

    summary: pl.DataFrame
    patches: pl.DataFrame


def scenarios(
    fit: Estimate, given: Mapping[str, Scenario], settings: Settings, level: float
) -> Outlook:
    chains, level = chains_of(fit, "forecasts"), checked_level(level)
    if (
        not isinstance(given, Mapping)
        or not given
        or not all(isinstance(s, Scenario) for s in given.values())
    ):
        raise ModelError('Give scenarios by name, as in {"as now": dm.Scenario(), ...}.')
    survey = chains.data
    times = list(range(survey.times[-1] + 1, survey.times[-1] + 1 + settings.steps))
    for text in dict.fromkeys(d for scenario in given.values() for d in _doubts(fit, scenario)):
        warn(MisfitWarning(text))
    summaries, patches = [], []
    for name, scenario in given.items():
        found, label = simulate(fit, scenario, settings), pl.lit(str(name)).alias("scenario")
        columns: dict[str, Floats] = {}
        for index, quantity in enumerate(("occupancy", "mean_class", "bank_occupancy")):
            values = found.landscape[:, :, index]
            lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
            columns |= {
                quantity: values.mean(axis=0),
                f"{quantity}_lower": lower,
                f"{quantity}_upper": upper,
            }
        gone = found.landscape[:, :, 3].mean(axis=0).round(6)  # less is beyond a simulation
        summaries.append(
            pl.DataFrame({"time": times, **columns, "bank_gone": gone}).select(label, pl.all())
        )
        by_patch = cell_labels(survey.patches, times).with_columns(
            occupancy=1 - found.plants[:, :, 0].ravel(),
            mean_class=(found.plants @ np.arange(survey.n_classes)).ravel(),
            bank_gone=found.bank[:, :, 0].ravel(),
            seeds_if_empty=(found.hidden / np.maximum(found.plants[:, :, 0], 1e-300)).ravel(),
        )
        patches.append(by_patch.select(label, pl.all()))
    return Outlook(pl.concat(summaries), pl.concat(patches))


def _doubts(fit: Estimate, scenario: Scenario) -> Iterator[str]:
    if scenario.remove is not None and lowers(fit, "production"):
        yield (
            "Production is negative in this fit: plants use up more of the bank than they return. "
            "The model cannot part the two, so it will claim that removing plants enlarges the "
            "bank. Do not rely on the scenarios that remove plants."
            + " Good and bad years cause this, and analyse allows for them."
            * (not design_of(fit, "forecasts").groupings)
        )
    used = {name.casefold() for name in _needs(design_of(fit, "forecasts"), _LATER)}
    arrays = scenario.covariates if isinstance(scenario.covariates, Mapping) else {}
    cycles = scenario.rotation if isinstance(scenario.rotation, Mapping) else {}
    if idle := [name for name in {**arrays, **cycles} if str(name).casefold() not in used]:
        yield f"No formula of this model holds {listing(idle)}, so changing it changes nothing."


def _thetas(fit: Estimate, settings: Settings) -> Floats:
    if fit.posterior is not None:
        return draws_for(fit, settings.most_draws)
    if not settings.uncertainty:
        return fit.theta[None]
    return fit.parameter_draws(min(200, -(-settings.simulations // _PER_DRAW)), settings.seed)


def _needs(design: Design, roles: Sequence[str]) -> list[str]:
    return [*design.variables(*roles), *design.groups(*roles)]


def _future(
    chains: SurveyLikelihood, scenario: Scenario, steps: int, roles: Sequence[str]
) -> Survey:
    matter = _needs(chains.design, roles)
    needed = {name: name in matter for name in _needs(chains.design, _LATER)}
    return future_survey(chains.data, steps, scenario.covariates, scenario.rotation, needed)


def _removed(future: Survey, scenario: Scenario) -> Flags:
    removed = np.zeros(future.classes.shape, dtype=bool)
    if scenario.remove is None:
        if scenario.remove_times is not None:
            raise ModelError('remove_times= needs remove=, with some patches or "all".')
        return removed
    everywhere = isinstance(scenario.remove, str) and scenario.remove == "all"
    rows = positions("patch", None if everywhere else scenario.remove, future.patches)
    removed[np.ix_(rows, positions("coming year", scenario.remove_times, future.times))] = True
    return removed

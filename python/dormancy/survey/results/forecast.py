"""Forecasts of the plants and the bank, from simulated futures of the whole landscape.

A "future" is one simulated path of all patches after the survey, and a "step" is one of its years.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import IdentifiabilityWarning, ModelError, choice, keep_as_ints, whole
from dormancy.inference.estimate import Estimate
from dormancy.inference.seeds import child_seed
from dormancy.progress import progress
from dormancy.survey.data.survey import Survey, cell_labels, positions
from dormancy.survey.fitting import sampling
from dormancy.survey.model.chains import IndependentChains, SurveyLikelihood
from dormancy.survey.model.design import Design
from dormancy.survey.results import fitted
from dormancy.survey.results.future_covariates import FutureCovariates, future_of

SIMULATIONS = 2000
#: The futures in a batch, which share a draw of the parameters, and the most draws that are used.
_PER_DRAW, _MOST_DRAWS = 10, 200
#: The most patch-years that are simulated between two checks for Ctrl-C.
_BATCH_CELLS = 10_000_000
#: The model's distributions that act in the years after the survey.
YEARLY_LAWS = ("emission", "transition")
#: A forecast is not determined if a chance in it can move this much at no cost in likelihood.
#: The second number is how many futures are simulated for that check.
_UNDETERMINED_RANGE, _PROBE_SIMULATIONS = 0.1, 200


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A way to manage the coming years.

    Args:
        covariates: Their future values: a table or file with a column ``patch``, a column
            ``time``, or both; or names mapped to arrays ``future[patch, step]``.
        rotation: Names mapped to values that start next year, repeat, and hold in every patch.
        remove: The patches whose plants are taken out before they seed, or "all".
        remove_times: The years in which they are removed; by default, every year.
        closed: Whether no seed arrives from outside the survey. A bank then grows only if its
            own plants or its neighbours feed it.
        resample: Whether covariates that are not given come from past years. Each coming year
            takes all of them, in all patches, from one past year drawn at random.

    >>> import dormancy as dm
    >>> dm.Scenario(rotation={"crop": ["winter", "summer"]}, remove=["12", "13"]).remove
    ['12', '13']
    """

    covariates: Any = None
    rotation: Mapping[str, Sequence[Any]] | None = None
    remove: Iterable[object] | str | None = None
    remove_times: Iterable[int] | None = None
    closed: bool = False
    resample: bool = False

    def __post_init__(self) -> None:
        for name in ("remove", "remove_times"):  # a generator can be read only once
            if isinstance(given := getattr(self, name), Iterator):
                object.__setattr__(self, name, list(given))
        for name in ("closed", "resample"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise ModelError(f"{name} must be True or False; got {value!r}.")


@dataclass(frozen=True)
class Settings:
    # The first four are as in ``SurveyFit.forecast``.
    steps: int = 1
    simulations: int = SIMULATIONS
    uncertainty: bool = False
    seed: int = 0
    #: A cap on the posterior draws that are used, for a quick, rough forecast.
    most_draws: int | None = None
    #: Whether the futures of one parameter draw all start from one draw of the bank.
    same_bank: bool = False

    def __post_init__(self) -> None:
        keep_as_ints(self, "steps", "simulations", "seed")
        whole("steps", self.steps, 1, 10_000)
        whole("simulations", self.simulations, 1, 10_000_000)


@dataclass(frozen=True)
class Futures:
    """The simulated futures of one scenario."""

    #: Distributions as [patch, step, class]. The bank is the one at the end of each year.
    plants: Floats
    bank: Floats
    #: The chance of seeds and yet no plants, as [patch, step].
    unseen_seeds: Floats
    #: Each patch's chance of no plants in any of the years, if that was asked for.
    never_plants: Floats
    #: As [future, step, group, 5]: the patches with plants, the sum of the plant classes, the
    #: patches with seeds, the sum of the bank classes, and the chance that no patch has seeds.
    totals: Floats
    #: The parameter vectors that were used.
    thetas: Floats
    #: The first four totals as means over all patches, as [vector, step, 4]. They come from the
    #: distributions that the classes were drawn from, which is less noisy than counting the draws.
    expected: Floats


def laws(fit: Estimate, of: str, scenario: Scenario, settings: Settings) -> Floats:
    """The distribution of the plants of each coming year, or of the bank that they come from."""
    hmm = fitted.hmm_of(fit)
    if choice("of", of, ("plants", "bank")) == "bank":
        first = fitted.mean_over(_thetas(fit, settings), lambda t: hmm.posterior(t)[:, -1:])
    elif isinstance(hmm, IndependentChains):
        first = _next_plants(fit, hmm, scenario, settings)
    else:
        return simulate(fit, [scenario], settings)[0].plants
    if settings.steps == 1:
        return first
    (later,) = simulate(fit, [scenario], settings)
    return np.hstack([first, later.bank[:, :-1] if of == "bank" else later.plants[:, 1:]])


def _next_plants(
    fit: Estimate, hmm: IndependentChains, scenario: Scenario, settings: Settings
) -> Floats:
    """Next year's plants need no simulation: their distribution is a sum over the last states."""
    roles = ("emission",) if settings.steps == 1 else YEARLY_LAWS
    future, thetas = future_for(hmm, scenario, settings.steps, roles), _thetas(fit, settings)
    design, patches = hmm.design, len(hmm.data.patches)
    # As in the fit, a patch that was never visited may lack covariates.
    visited = np.minimum(hmm.data.classes.max(axis=1, keepdims=True), 0)
    coming = replace(future.survey, classes=np.broadcast_to(visited, future.survey.classes.shape))
    simulator = design.simulator_of(coming, YEARLY_LAWS)
    rng = np.random.default_rng(settings.seed)
    # Each theta with the random effects of the coming years; those of new levels are drawn.
    vectors = design.effect_map(future.survey, YEARLY_LAWS).drawn(thetas, rng)
    # Pair draws with the ``variants`` (past years that may stand in for the next), equally often.
    pairs = range(-(-len(thetas) // future.variants) * future.variants)
    # No plants are removed, seeds arrive from outside, and all patches form one group.
    unmanaged = np.zeros((patches, 1), bool), False, np.zeros(patches, np.uint32)
    total = np.zeros((patches, 1, hmm.data.n_classes))
    for pair in progress(pairs, "Draws", len(pairs)):
        theta, with_effects = thetas[pair % len(thetas)], vectors[None, pair % len(thetas)]
        joint, neighbours = hmm.last_joint(theta), hmm.last_neighbours(theta)
        conditions = np.full((1, 1), pair % future.variants, np.uint32), *unmanaged
        for plants, bank in np.argwhere(joint.any(axis=0)):
            banks, before = (np.full((1, patches), state, np.int8) for state in (bank, plants))
            start = banks, before, neighbours, np.zeros(0)
            law = simulator.forecast(with_effects, start, conditions, 0, 1)[0]
            total += joint[:, plants, bank, None, None] * law
    return total / len(pairs)


def undetermined_warning(
    fit: Estimate, scenario: Scenario, steps: int
) -> IdentifiabilityWarning | None:
    """A warning if parameters that fit as well as the estimate give another forecast."""
    hmm = fitted.hmm_of(fit)
    by_user = fit.method == "given" and fit.reference is None  # so no data were fitted
    if by_user or hmm.inexact or not len(others := fitted.equally_good(fit)):
        return None
    settings, shares = Settings(min(steps, 5), _PROBE_SIMULATIONS), []
    for theta in (fit.theta, *others):
        other = replace(fit, theta=theta)
        other.likelihood = hmm
        shares.append(1 - laws(other, "plants", scenario, settings)[:, :, 0])
    if (spread := np.ptp(shares, axis=0).max()) < _UNDETERMINED_RANGE:
        return None
    samples = isinstance(hmm, IndependentChains) and not sampling.refusal(hmm)
    return IdentifiabilityWarning(
        "The forecast is not determined by these data. It depends on a coefficient that they do "
        f"not fix: other values fit as well, and move a patch's chance of plants by {spread:.0%}. "
        "Merge the level that it belongs to with another"
        + (', or fit with method="nuts".' if samples else ".")
    )


def table(survey: Survey, predicted: Floats) -> pl.DataFrame:
    times = range(survey.times[-1] + 1, survey.times[-1] + 1 + predicted.shape[1])
    cells = cell_labels(survey.patches, times)
    return cells.with_columns(
        mode=predicted.argmax(axis=2).ravel(), **fitted.probability_columns(predicted)
    )


def simulate(
    fit: Estimate,
    scenarios: Sequence[Scenario],
    settings: Settings,
    groups: Integers | None = None,
    never_plants: bool = False,
) -> list[Futures]:
    """Simulate forward from the posterior bank, with the same random numbers in each scenario.

    ``groups`` numbers the group of each patch. ``never_plants`` asks for that field of ``Futures``.
    """
    hmm, seed = fitted.hmm_of(fit), settings.seed
    design, survey = hmm.design, hmm.data
    numbers = np.asarray(np.zeros(len(survey.patches)) if groups is None else groups, np.uint32)
    futures = [future_for(hmm, scenario, settings.steps) for scenario in scenarios]
    simulators = [design.simulator_of(future.survey, YEARLY_LAWS) for future in futures]
    effect_maps = [design.effect_map(future.survey, YEARLY_LAWS) for future in futures]
    removed = list(map(_removed, futures, scenarios))
    thetas, size = _batches(fit, settings)
    draw = np.arange(settings.simulations) // size % len(thetas)
    sums = [[np.zeros(1)] * 4 for _ in scenarios]  # of the first four fields of ``Futures``
    totals: list[list[Floats]] = [[] for _ in scenarios]
    expected = np.zeros((len(scenarios), draw.max() + 1, settings.steps, 4))
    firsts = range(0, settings.simulations, size)
    for batch, first in enumerate(progress(firsts, "Batches of futures", len(firsts))):
        theta, count = thetas[draw[first]], min(size, settings.simulations - first)
        states, stream = (1, int(draw[first])) if settings.same_bank else (count, batch)
        *drawn, joint = hmm.last_states(theta, states, child_seed(seed, stream, 0))
        bank, plants = (np.repeat(each, count // states, axis=0) for each in drawn)
        last_joint = joint.ravel() if never_plants else np.zeros(0)
        start = bank, plants, hmm.last_neighbours(theta), last_joint
        path_seed, effect_seed = child_seed(seed, batch, 1), child_seed(seed, batch, 2)
        for at, (simulator, effect_map) in enumerate(zip(simulators, effect_maps, strict=True)):
            rng = np.random.default_rng(effect_seed)
            year_variants = futures[at].columns(count, rng).astype(np.uint32)
            # With random effects, each future has good and bad years of its own.
            copies = count if effect_map.new.any() else 1
            vectors = effect_map.drawn(np.tile(theta, (copies, 1)), rng)
            conditions = year_variants, removed[at], bool(scenarios[at].closed), numbers
            *parts, total = simulator.forecast(vectors, start, conditions, path_seed, hmm.threads)
            sums[at] = [so_far + part for so_far, part in zip(sums[at], parts, strict=True)]
            totals[at].append(total)
            expected[at, draw[first]] += np.hstack([_presence_and_class(p) for p in parts[:2]])
    results, expected = [], expected / np.bincount(draw)[:, None, None]
    for summed, batches, means in zip(sums, totals, expected, strict=True):
        plant_laws, bank_laws, unseen, never = (each / settings.simulations for each in summed)
        total, used = np.concatenate(batches), thetas[: len(means)]
        results.append(Futures(plant_laws, bank_laws, unseen, never, total, used, means))
    return results


def _presence_and_class(laws: Floats) -> Floats:
    """From [patch, step, class] to [step, 2]: the mass above class 0, and the mean class."""
    pooled = laws.mean(axis=0)
    return np.column_stack([pooled[:, 1:].sum(axis=1), pooled @ np.arange(pooled.shape[1])])


def _batches(fit: Estimate, settings: Settings) -> tuple[Floats, int]:
    """The parameter vectors that the batches take in turn, and the futures in a batch."""
    if fit.posterior is None:
        most = max(4, _BATCH_CELLS // (len(fit.data.patches) * settings.steps))
        return _thetas(fit, settings), _PER_DRAW if settings.uncertainty else most
    # A systematic sample with a random start: every draw is as likely, however few are taken.
    size = int(np.clip(2 * settings.simulations // _MOST_DRAWS, 1, _PER_DRAW))
    count = min(-(-settings.simulations // size), _MOST_DRAWS)
    thetas = fit.joint_draws(settings.most_draws or 2 * _MOST_DRAWS)
    indices = np.arange(count) + np.random.default_rng(child_seed(settings.seed, 0)).random()
    return thetas[(indices * len(thetas) / count).astype(np.int64)], size


def _thetas(fit: Estimate, settings: Settings) -> Floats:
    if fit.posterior is not None:
        return fitted.draws_for(fit, settings.most_draws)
    if not settings.uncertainty:
        return fit.theta[None]
    count = min(_MOST_DRAWS, -(-settings.simulations // _PER_DRAW))
    return fit.parameter_draws(count, settings.seed)


def covariates_needed(design: Design, roles: Sequence[str] = YEARLY_LAWS) -> list[str]:
    return [*design.variables(*roles), *design.groups(*roles)]


def future_for(
    hmm: SurveyLikelihood, scenario: Scenario, steps: int, roles: Sequence[str] = YEARLY_LAWS
) -> FutureCovariates:
    """The coming covariates, for a result that depends on the laws in ``roles``."""
    matter = covariates_needed(hmm.design, roles)
    needed = {name: name in matter for name in covariates_needed(hmm.design)}
    given = scenario.covariates, scenario.rotation
    return future_of(hmm.data, steps, *given, scenario.resample, needed)


def _removed(future: FutureCovariates, scenario: Scenario) -> Flags:
    """Where the scenario removes the plants, as [patch, step]."""
    patches = future.survey.patches
    removed = np.zeros((len(patches), len(future.times)), dtype=bool)
    if scenario.remove is None:
        if scenario.remove_times is not None:
            raise ModelError('remove_times= needs remove=, with some patches or "all".')
        return removed
    everywhere = isinstance(scenario.remove, str) and scenario.remove == "all"
    rows = positions("patch", None if everywhere else scenario.remove, patches)
    removed[np.ix_(rows, positions("coming year", scenario.remove_times, future.times))] = True
    return removed

"""Running the sampler: pilot runs that choose its coordinates, then rounds of draws until there are
enough. ``rust/core/src/posterior/nuts.rs`` makes the draws themselves."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from dormancy.arrays import Flags, Floats
from dormancy.inference.mixing import MAX_R_HAT, TARGET_R_HAT, Mixing, is_patch_sd, modes
from dormancy.inference.pilot import Metric
from dormancy.inference.posterior import Posterior, draws_to_keep, evenly, rounded
from dormancy.inference.seeds import child_seed
from dormancy.progress import progress

if TYPE_CHECKING:
    from dormancy._core.posterior import Chains, Density


@dataclass(frozen=True)
class Tuning:
    """The settings of one phase of sampling."""

    #: The draws that only tune the step size, and the mean acceptance that they aim for.
    warm_up: int
    acceptance: float
    #: The greatest tree depth.
    depth: int
    #: One draw in this many is a no-U-turn draw. The others take short trajectories.
    nuts_every: int = 1


CHAINS = 4
#: The draws of each chain in the first round, and the most that it makes unless told to.
FIRST_DRAWS, MOST_DRAWS = 300, 5000
#: The most draws, of all chains together, that are made because an answer is undecided.
DRAWS_TO_DECIDE = 8000
#: The burn-in, and then each pilot run with the number of draws that it keeps.
_BURN_IN = Tuning(12, 0.75, 3)
_PILOTS = (Tuning(12, 0.75, 4, 2), 20), (Tuning(10, 0.75, 4, 8), 35)
_MAIN, _SMALL_STEPS = Tuning(20, 0.75, 7, 8), Tuning(100, 0.97, 9)
#: Above this share of divergent draws, the chains start again with smaller steps.
FEW_DIVERGENCES = 0.005
#: After ``_TRIED`` draws, give up if the diagnostics suggest that over ``_HOPELESS`` are needed.
_TRIED, _HOPELESS = 1000, 4 * MOST_DRAWS
#: Chains that need more draws than this may be skirting another mode, so new starts look for one.
_SLOW = 1200
#: Chains seldom cross between modes. So with two, a third of the effective size is accepted.
_SHORTFALL_WITH_TWO_MODES = 3
#: The most draws from which the coordinates are chosen again.
_MOST_FOR_METRIC = 400
#: The step size that tuning starts from.
_STEP = 0.8
#: The seconds that the core is given at a time, between two checks for Ctrl-C.
_SLICE = 0.2


@dataclass(frozen=True)
class Target:
    """A posterior. A position holds ``head`` coordinates for the parameters, then the effects'."""

    density: "Density"
    #: The same posterior, in the coordinates that suit some draws of its parameter vector.
    reparameterised: Callable[[Floats], "Density"]
    #: Gives starting positions for a number of chains.
    starts: Callable[[int, np.random.Generator], Floats]
    head: int
    #: The coordinates that stay at their starts during the burn-in.
    held: Flags
    #: The parameters that lead each parameter vector, and the number of effects that follow them.
    names: Sequence[str]
    levels: int
    #: Whether Monte Carlo error could still change an answer that rests on these draws.
    undecided: Callable[[Floats], bool] | None = None


@dataclass(frozen=True)
class Round:
    """Arrays are by chain, then draw. ``positions`` holds only one draw in every few."""

    draws: Floats
    positions: Floats
    step_sizes: Floats
    gradient_calls: int
    divergences: int
    cut_off: int  # the draws that reached the greatest tree depth before a U-turn


@dataclass(frozen=True)
class Sampler:
    """A density with its metric, and the position of each chain."""

    density: "Density"
    metric: Metric
    positions: Floats
    threads: int

    def chains(self, step: float, tuning: Tuning, adapt: bool, seed: int) -> "Chains":
        metric, starts = self.metric, self.metric.coordinates(self.positions)
        settings = step, tuning.acceptance if adapt else None, tuning.depth, tuning.nuts_every
        return self.density.chains((metric.directions, metric.scales), starts, settings, seed)

    def tuned(self, tuning: Tuning, kept: int, seed: int, label: str) -> Round:
        """Draws that go on tuning the step size, with the positions of the last ``kept``."""
        chains = self.chains(_STEP, tuning, True, seed)
        found = self.advance(chains, tuning.warm_up + kept, 0, 1, label)
        return replace(found, positions=found.positions[:, tuning.warm_up :])

    def warmed(self, tuning: Tuning, seed: int) -> "Chains":
        """Chains that share the step size that a warm-up has found."""
        warm = self.tuned(tuning, 1, child_seed(seed, 0), "Warm-up draws")
        step = np.exp(np.log(warm.step_sizes[:, tuning.warm_up // 3 :]).mean())
        sampler = replace(self, positions=warm.positions[:, -1])
        return sampler.chains(step, tuning, False, child_seed(seed, 1))

    def advance(self, chains: "Chains", draws: int, leading: int, every: int, label: str) -> Round:
        """One more round. It keeps the ``leading`` parameters of each draw, and the position of one
        in ``every``. How it is sliced in time changes no draw."""
        parts = []

        def ticks() -> Iterator[int]:
            done, size = 0, 4
            while size := min(size, draws - done):
                began = time.monotonic()
                parts.append(chains.advance(size, leading, every, self.threads))
                yield from range(done, done := done + size)
                size = int(np.clip(size * _SLICE / (time.monotonic() - began + 1e-6), 1, 8 * size))

        for _ in progress(ticks(), label, draws):
            pass
        kept, positions, figures = map(np.hstack, zip(*parts, strict=True))
        step_sizes, *counts = np.moveaxis(figures.reshape(len(kept), draws, 4), 2, 0)
        return Round(
            kept.reshape(len(kept), draws, leading),
            positions.reshape(len(kept), -1, self.density.dimension),
            step_sizes,
            *(int(count.sum()) for count in counts),
        )

    def adapted(self, target: Target, positions: Floats, effects_follow: bool) -> Self:
        """The sampler in the coordinates that suit ``positions[chain, draw]``, at the last ones."""
        pooled = positions.reshape(-1, positions.shape[2])
        density = target.reparameterised(self.density.thetas(pooled))
        pooled = self.density.moved(pooled, density)
        metric = Metric.of(density, pooled, target.head, effects_follow, self.threads)
        return type(self)(density, metric, pooled.reshape(positions.shape)[:, -1], self.threads)

    def without_stragglers(self, positions: Floats) -> Floats:
        """``positions[chain, draw]``, with each chain that lies far below the best replaced by one
        that does not. A wide start can leave a chain on a local peak of negligible mass."""
        latest = positions[:, -4:].reshape(-1, size := positions.shape[2])
        heights = self.density.at(latest, self.threads)[:, 0].reshape(len(positions), -1).mean(1)
        # Among the draws of a normal posterior, the log density has a variance of size / 2.
        kept = heights >= heights.max() - 20 - 4 * np.sqrt(size / 2)
        chosen = np.arange(len(kept))
        chosen[~kept] = np.resize(chosen[kept], (~kept).sum())
        return positions[chosen]

    def lies_outside(self, draws: Floats) -> bool:
        """Whether any chain is far from ``draws``: its squared Mahalanobis distance is over five
        standard deviations above the mean of a chi-squared variable."""
        pooled = draws.reshape(-1, size := draws.shape[2])
        gaps = self.density.thetas(self.positions)[:, :size] - pooled.mean(axis=0)
        squares = (gaps @ np.linalg.pinv(np.atleast_2d(np.cov(pooled.T))) * gaps).sum(axis=1)
        return bool(squares.max() > size + 5 * np.sqrt(2 * size))


def _piloted(target: Target, count: int, seed: int, threads: int) -> Sampler:
    """A sampler whose chains have come from new starts to the posterior."""
    starts = target.starts(count, np.random.default_rng(child_seed(seed, 0)))
    # Until a pilot has run, a steep gradient is the only sign of a narrow posterior.
    steepness = np.abs(target.density.at(starts, threads)[:, 1:]).mean(axis=0)
    scales = 1 / np.sqrt(1 + np.nan_to_num(steepness))
    holding = Metric.diagonal(scales * np.where(target.held, 1e-6, 1))
    sampler = Sampler(target.density, holding, starts, threads)
    starts = sampler.tuned(_BURN_IN, 1, child_seed(seed, 1), "Pilot draws").positions[:, 0]
    sampler = Sampler(target.density, Metric.diagonal(scales), starts, threads)
    for turn, (tuning, kept) in enumerate(_PILOTS):
        pilot = sampler.tuned(tuning, kept, child_seed(seed, 2, turn), "Pilot draws")
        sampler = sampler.adapted(target, sampler.without_stragglers(pilot.positions), turn > 0)
    return sampler


class _Run:
    """Chains that share their tuning, and all that they have drawn since their first warm-up."""

    def __init__(self, target: Target, sampler: Sampler, tuning: Tuning, every: int, seed: int):
        self.target, self.sampler, self.tuning = target, sampler, tuning
        self.every, self.seed = every, seed
        self.chains = sampler.warmed(tuning, child_seed(seed, 0))
        self.draws = np.zeros((len(sampler.positions), 0, len(target.names)))
        #: The effects of one draw in ``every``, and those draws' positions in the latest round.
        self.effects = np.zeros((len(sampler.positions), 0, target.levels), dtype=np.int16)
        self.positions = sampler.positions[:, None]
        self.divergences = self.cut_off = 0

    def draw(self, more: int) -> None:
        size, density = len(self.target.names), self.sampler.density
        found = self.sampler.advance(self.chains, more, size, self.every, "Draws")
        effects = np.array([rounded(density.thetas(own)[:, size:]) for own in found.positions])
        self.draws = np.hstack([self.draws, found.draws])
        self.effects, self.positions = np.hstack([self.effects, effects]), found.positions
        self.divergences += found.divergences
        self.cut_off += found.cut_off

    def retune(self) -> None:
        """Choose the coordinates and the step size again, from the latest round."""
        latest = evenly(self.positions.shape[1], _MOST_FOR_METRIC // len(self.positions))
        self.sampler = self.sampler.adapted(self.target, self.positions[:, -1 - latest[::-1]], True)
        self.chains = self.sampler.warmed(self.tuning, child_seed(self.seed, self.draws.shape[1]))


def sample(
    target: Target, chains: int | None, draws: int | None, seed: int, threads: int
) -> tuple[Floats, Posterior]:
    """Run ``chains`` chains of ``draws`` draws. None leaves either number to the diagnostics."""
    count, first = chains or CHAINS, draws or FIRST_DRAWS
    wanted = draws_to_keep(target.levels)
    every = int(np.clip(count * first // wanted, 1, first))
    samplers = [_piloted(target, count, child_seed(seed, 0), threads)]
    for attempt, tuning in enumerate((_MAIN, _SMALL_STEPS), 1):
        runs = [
            _Run(target, sampler, tuning, every, child_seed(seed, attempt, number))
            for number, sampler in enumerate(samplers)
        ]
        for run in runs:
            run.draw(draws or first + -first % every)
        if draws is None:
            _draw_until_enough(runs, may_add_chains=chains is None)
        found = np.vstack([run.draws for run in runs])
        divergences = sum(run.divergences for run in runs)
        if divergences <= FEW_DIVERGENCES * found[:, :, 0].size:
            break
        # Each chain goes on from where it is, so a mode that has been found is not lost.
        samplers = [replace(run.sampler, positions=run.positions[:, -1]) for run in runs]
    count, length, _ = found.shape
    indices = (np.arange(count)[:, None] * length + np.arange(every - 1, length, every)).ravel()
    chosen = evenly(len(indices), wanted)
    effects = np.vstack([run.effects for run in runs]).reshape(len(indices), target.levels)
    cut_off = sum(run.cut_off for run in runs)
    return found, Posterior(indices[chosen], effects[chosen], divergences, cut_off)


def _draw_until_enough(runs: list[_Run], may_add_chains: bool) -> None:
    """Adds rounds to the runs, and a second run if another mode may exist. No draw is discarded."""
    target, tuning, every, seed = runs[0].target, runs[0].tuning, runs[0].every, runs[0].seed
    fresh = None
    while True:
        draws = np.vstack([run.draws for run in runs])
        count, length, _ = draws.shape
        divergences = sum(run.divergences for run in runs)
        if tuning != _SMALL_STEPS and divergences > 3 * FEW_DIVERGENCES * count * length:
            return
        mixed = Mixing.of(draws)
        shortfall = mixed.shortfall(target.names)  # the factor by which the draws must grow
        two_modes = shortfall > 1 and len(modes(draws)) > 1
        # R-hat - 1 falls as 1 / length. Above ``high``, even MOST_DRAWS would miss the target.
        high = max(MAX_R_HAT, 1 + (TARGET_R_HAT - 1) * MOST_DRAWS / length)
        disagree = two_modes or (mixed.r_hat[~is_patch_sd(target.names)] > high).any()
        if may_add_chains and len(runs) == 1 and (disagree or shortfall * length > _SLOW):
            fresh = fresh or _piloted(target, count, child_seed(seed, 1), runs[0].sampler.threads)
            if disagree or fresh.lies_outside(draws):
                runs.append(_Run(target, fresh, tuning, every, child_seed(seed, 2)))
                runs[1].draw(length)
                continue
        needed = shortfall / (_SHORTFALL_WITH_TWO_MODES if two_modes else 1)
        if needed > 1:
            # The shortfall is the largest of many noisy figures, so it overstates what is needed.
            more = int(np.clip((np.sqrt(needed) - 1) * length, max(every, length // 5), length))
        elif target.undecided and target.undecided(draws):
            more = min(length, DRAWS_TO_DECIDE // count - length)
        else:
            return
        more = min(more, MOST_DRAWS - length) // every * every
        if more <= 0 or (length >= _TRIED and shortfall * length > _HOPELESS):
            return
        for run in runs:
            if needed >= 3:  # far from enough, so retune from these draws, which beat the pilots'
                run.retune()
            run.draw(more)

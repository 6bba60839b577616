"""Running the no-U-turn sampler: two pilots, a warm-up, then draws until there are enough."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from dormancy.arrays import Floats
from dormancy.inference.mixing import Mixing
from dormancy.inference.pilot import Metric
from dormancy.inference.posterior import Posterior, draws_to_keep, evenly, rounded
from dormancy.inference.seeds import child_seed
from dormancy.progress import progress

if TYPE_CHECKING:
    from dormancy._core.posterior import Chains, Density


@dataclass(frozen=True)
class Tuning:
    """Draws that tune the step and are not kept, the share to accept, and a path's doublings."""

    warm_up: int
    acceptance: float
    depth: int


CHAINS = 4
#: The draws in each chain after the first round, and the most that it takes unless told to.
FIRST_DRAWS, MOST_DRAWS = 200, 5000
#: The most draws, of all chains together, that are made because an answer is undecided.
DRAWS_TO_DECIDE = 4000
#: Each pilot, and the draws that it keeps.
_PILOTS = (Tuning(25, 0.75, 4), 20), (Tuning(10, 0.75, 5), 40)
_MAIN, _CAREFUL = Tuning(30, 0.75, 7), Tuning(100, 0.97, 9)
#: Above this share of divergent draws, the chains start again with shorter steps.
FEW_DIVERGENCES = 0.005
#: Chains that have made this many draws, and would need this many, are not run on to the most.
_TRIED, _HOPELESS = 1500, 8 * MOST_DRAWS
#: The most draws from which the coordinates are chosen again.
_MOST_ROUNDING = 400
#: The first step in round coordinates.
_STEP = 0.8
#: The seconds that the core is given at a time, between two looks at Ctrl-C.
_SLICE = 0.2


@dataclass(frozen=True)
class Target:
    """A posterior. Its positions start with ``head`` numbers for the parameters."""

    density: "Density"
    #: The same posterior, in the coordinates that suit some draws of its parameter vector.
    refined: Callable[[Floats], "Density"]
    head: int
    #: The parameters that lead each vector, and the effects that follow them.
    parameters: int
    levels: int
    #: See ``Options.undecided``.
    undecided: Callable[[Floats], bool] | None = None


@dataclass(frozen=True)
class Round:
    """Arrays are by chain, then draw. ``positions`` holds only one draw in every few."""

    draws: Floats
    positions: Floats
    steps: Floats
    gradients: int
    divergences: int
    cut_off: int


@dataclass(frozen=True)
class Sampler:
    """A density in round coordinates, and where its chains are."""

    density: "Density"
    metric: Metric
    positions: Floats
    threads: int

    def chains(self, step: float, acceptance: float | None, depth: int, seed: int) -> "Chains":
        metric, starts = self.metric, self.metric.coordinates(self.positions)
        return self.density.chains(
            (metric.directions, metric.scales), starts, (step, acceptance, depth), seed
        )

    def tuned(self, tuning: Tuning, kept: int, seed: int, label: str) -> Round:
        """Draws that go on tuning the step, with the positions of the last ``kept``."""
        chains = self.chains(_STEP, tuning.acceptance, tuning.depth, seed)
        found = self.advance(chains, tuning.warm_up + kept, 0, 1, label)
        return replace(found, positions=found.positions[:, tuning.warm_up :])

    def warmed(self, tuning: Tuning, seed: int) -> "Chains":
        """Chains that share the step that a warm-up has found."""
        warm = self.tuned(tuning, 1, child_seed(seed, 0), "Warm-up draws")
        step = np.exp(np.log(warm.steps[:, tuning.warm_up // 3 :]).mean())
        sampler = replace(self, positions=warm.positions[:, -1])
        return sampler.chains(step, None, tuning.depth, child_seed(seed, 1))

    def advance(self, chains: "Chains", draws: int, leading: int, every: int, label: str) -> Round:
        """One more round. How it is sliced changes no draw."""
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
        steps, *counts = np.moveaxis(figures.reshape(len(kept), draws, 4), 2, 0)
        return Round(
            kept.reshape(len(kept), draws, leading),
            positions.reshape(len(kept), -1, self.density.dimension),
            steps,
            *(int(count.sum()) for count in counts),
        )


def sample(
    target: Target, starts: Floats, draws: int | None, seed: int, threads: int
) -> tuple[Floats, Posterior]:
    """A chain from each start, of so many ``draws``; by default, of as many as it takes."""
    # Until a pilot has run, a steep slope is the only sign of a narrow posterior.
    steepness = np.abs(target.density.at(starts, threads)[:, 1:]).mean(axis=0)
    scales = 1 / np.sqrt(1 + np.nan_to_num(steepness))
    sampler = Sampler(target.density, Metric.diagonal(scales), starts, threads)
    for turn, (tuning, kept) in enumerate(_PILOTS):
        pilot = sampler.tuned(tuning, kept, child_seed(seed, 0, turn), "Pilot draws")
        sampler = _rounded(target, sampler, pilot.positions, follow=turn > 0)
    for attempt, tuning in enumerate((_MAIN, _CAREFUL), 1):
        found = _enough(target, sampler, tuning, draws, child_seed(seed, attempt))
        if found[1].divergences <= FEW_DIVERGENCES * found[0][:, :, 0].size:
            break
    return found


def _rounded(target: Target, sampler: Sampler, positions: Floats, follow: bool) -> Sampler:
    """The sampler in the coordinates that these draws suggest, at the last of them."""
    pooled = positions.reshape(-1, positions.shape[2])
    density = target.refined(sampler.density.thetas(pooled))
    pooled = sampler.density.moved(pooled, density)
    metric = Metric.of(density, pooled, target.head, follow, sampler.threads)
    return Sampler(density, metric, pooled.reshape(positions.shape)[:, -1], sampler.threads)


def _enough(
    target: Target, sampler: Sampler, tuning: Tuning, asked: int | None, seed: int
) -> tuple[Floats, Posterior]:
    count, size, more = len(sampler.positions), target.parameters, asked or FIRST_DRAWS
    wanted = draws_to_keep(target.levels)
    every = int(np.clip(count * more // wanted, 1, more))
    more += 0 if asked else -more % every
    draws, effects, divergences, cut_off = np.zeros((count, 0, size)), [], 0, 0
    chains = sampler.warmed(tuning, child_seed(seed, 0))
    while True:
        found = sampler.advance(chains, more, size, every, "Draws")
        effects.append([rounded(sampler.density.thetas(p)[:, size:]) for p in found.positions])
        draws = np.hstack([draws, found.draws])
        divergences, cut_off = divergences + found.divergences, cut_off + found.cut_off
        length = draws.shape[1]
        in_vain = tuning != _CAREFUL and divergences > 3 * FEW_DIVERGENCES * count * length
        if asked or in_vain:
            break
        if (short := Mixing.of(draws).shortfall) <= 1:
            more = min(length, DRAWS_TO_DECIDE // count - length) // every * every
            if more > 0 and target.undecided and target.undecided(draws):
                continue
            break
        more = int(np.clip((1.05 * short - 1) * length, max(every, length // 6), length))
        more = min(more, MOST_DRAWS - length) // every * every
        if not more or (length >= _TRIED and short * length > _HOPELESS):
            break
        if short >= 2:  # these draws know the posterior better than the pilots did
            latest = evenly(found.positions.shape[1], _MOST_ROUNDING // count)
            sampler = _rounded(target, sampler, found.positions[:, ::-1][:, latest[::-1]], True)
            chains = sampler.warmed(tuning, child_seed(seed, length))
    places = (np.arange(count)[:, None] * length + np.arange(every - 1, length, every)).ravel()
    chosen = evenly(len(places), wanted)
    steps = np.hstack(effects).reshape(len(places), target.levels)[chosen]
    return draws, Posterior(places[chosen], steps, divergences, cut_off)

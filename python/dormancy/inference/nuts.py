"""Running the no-U-turn sampler: a pilot, a warm-up, then draws until there are enough."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dormancy.arrays import Floats
from dormancy.inference.mixing import Mixing
from dormancy.inference.posterior import Posterior, draws_to_keep, evenly, rounded
from dormancy.inference.seeds import child_seed
from dormancy.progress import check_stopped, progress

if TYPE_CHECKING:
    from dormancy._core.posterior import Chains, Density

CHAINS = 4
#: The draws in each chain after the first round, and the most that it takes unless told to.
FIRST_DRAWS, MOST_DRAWS = 200, 5000
#: Each tuning is the draws of warm-up, the share of steps accepted, and the depth of a path.
_PILOT, _MAIN, _CAREFUL = (40, 0.7, 5), (100, 0.8, 8), (200, 0.97, 10)
_PILOT_DRAWS = 30
#: Above this share of divergent draws, the chains start again with shorter steps.
FEW_DIVERGENCES = 0.005


@dataclass(frozen=True)
class Target:
    """A posterior. Its positions start with ``head`` numbers that the mixing matrix acts on."""

    density: Callable[[Floats], "Density"]
    head: int
    #: The parameters that lead each vector, and the effects that follow them.
    parameters: int
    levels: int


@dataclass(frozen=True)
class Round:
    """Arrays are by chain, then draw. All but ``draws`` hold only one draw in every few."""

    draws: Floats
    thetas: Floats
    positions: Floats
    divergences: int


def sample(
    target: Target, starts: Floats, draws: int | None, seed: int, threads: int
) -> tuple[Floats, Posterior]:
    """A chain from each start, of so many ``draws``; by default, of as many as it takes."""
    mixing, starts = _pilot(target, starts, child_seed(seed, 0), threads)
    density = target.density(mixing)
    for attempt, tuning in enumerate((_MAIN, _CAREFUL), 1):
        with running(density, starts, tuning, child_seed(seed, attempt), threads) as chains:
            found = _enough(target, chains, len(starts), tuning, draws)
        if found[1].divergences <= FEW_DIVERGENCES * found[0][:, :, 0].size:
            break
    return found


@contextmanager
def running(
    density: "Density",
    starts: Sequence[Floats] | Floats,
    tuning: tuple[int, float, int],
    seed: int,
    threads: int,
) -> Iterator["Chains"]:
    chains = density.chains(list(starts), tuning, seed, threads)
    try:
        yield chains
    finally:
        chains.stop()


def advance(
    chains: "Chains", draws: int, leading: int, every: int, label: str, total: int
) -> Round:
    """One more round, which makes ``total`` draws over all chains and with any warm-up."""
    chains.order(draws, leading, every)
    found = []

    def ticks() -> Iterator[int]:
        done = 0
        while (ended := chains.wait()) is None:
            check_stopped()
            yield from range(done, done := chains.done())
        found.extend(ended)

    for _ in progress(ticks(), label, total):
        pass
    kept, thetas, positions, divergences = zip(*found, strict=True)
    shape = len(found), draws // every, -1
    return Round(
        np.reshape(kept, (len(found), draws, leading)),
        np.reshape(thetas, shape),
        np.reshape(positions, shape),
        sum(divergences),
    )


def _pilot(target: Target, starts: Floats, seed: int, threads: int) -> tuple[Floats, Floats]:
    """A mixing matrix that undoes the correlations of the head, and starts for use with it."""
    size, total = target.head, len(starts) * (_PILOT[0] + _PILOT_DRAWS)
    density = target.density(np.eye(size))
    with running(density, starts, _PILOT, seed, threads) as chains:
        positions = advance(chains, _PILOT_DRAWS, 0, 1, "Pilot draws", total).positions
    slopes = np.array([[density.at(at)[1][:size] for at in chain] for chain in positions])
    # A normal posterior has the covariance of its draws, and the inverse of that of its slopes.
    # The geometric mean of the two needs far fewer draws than either (as in Seyboldt's nutpie).
    spread, steepness = _covariance(positions[:, :, :size]), _covariance(slopes)
    root, inverse = _power(steepness, 0.5), _power(steepness, -0.5)
    mixing = _power(inverse @ _power(root @ spread @ root, 0.5) @ inverse, 0.5)
    ends = positions[:, -1].copy()
    ends[:, :size] = np.linalg.solve(mixing, ends[:, :size].T).T
    return mixing, ends


def _covariance(values: Floats) -> Floats:
    """Of ``values[chain, draw, number]``, drawn towards its diagonal where draws are few."""
    size = values.shape[2]
    rows = values.reshape(values.shape[0] * values.shape[1], size)
    rows = rows - rows.mean(axis=0)
    found, share = rows.T @ rows / len(rows), size**2 / (size**2 + len(rows) ** 2)
    return np.asarray((1 - share) * found + np.diag(share * np.diag(found) + 1e-8))


def _power(matrix: Floats, exponent: float) -> Floats:
    strengths, directions = np.linalg.eigh(matrix)
    return np.asarray((directions * np.maximum(strengths, 1e-12) ** exponent) @ directions.T)


def _enough(
    target: Target, chains: "Chains", count: int, tuning: tuple[int, float, int], asked: int | None
) -> tuple[Floats, Posterior]:
    size, more, warm_up = target.parameters, asked or FIRST_DRAWS, tuning[0]
    wanted = draws_to_keep(target.levels)
    every = int(np.clip(count * more // wanted, 1, more))
    draws, steps, divergences = np.zeros((count, 0, size)), [], 0
    kept: list[int] = []
    while more:
        found = advance(chains, more, size, every, "Draws", count * (warm_up + more))
        kept += range(draws.shape[1] + every - 1, draws.shape[1] + more, every)
        steps.append(rounded(found.thetas[:, :, size:]))
        draws, warm_up = np.hstack([draws, found.draws]), 0
        divergences, length = divergences + found.divergences, draws.shape[1]
        in_vain = tuning != _CAREFUL and divergences > 3 * FEW_DIVERGENCES * count * length
        if asked or in_vain or (short := Mixing.of(draws).shortfall) <= 1:
            break
        more = int(np.clip((1.05 * short - 1) * length, max(every, length // 6), length))
        more = min(more, MOST_DRAWS - length) // every * every
    places = (np.arange(count)[:, None] * draws.shape[1] + kept).ravel()
    chosen = evenly(len(places), wanted)
    effects = np.hstack(steps).reshape(len(places), target.levels)
    return draws, Posterior(places[chosen], effects[chosen], divergences)

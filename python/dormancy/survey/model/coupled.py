"""The likelihood of a survey whose hidden chains are coupled, and their Gibbs sampler.

Each patch has a hidden chain: its seed bank over the years. Chains are coupled if a bank acts on
its neighbours' banks (drift) or plants (spillover), or if an unsurveyed patch acts on them. A
"sweep" of the sampler redraws every patch's path once. The sweep counts are our own choice.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from dormancy import _core
from dormancy.arrays import Classes, Floats, Integers
from dormancy.errors import ModelError
from dormancy.progress import progress
from dormancy.survey.model.chains import SurveyLikelihood
from dormancy.survey.model.design import Design

if TYPE_CHECKING:
    from dormancy._core.coupled import Sampler

BURN_IN = 50
#: Sweeps at each node of path sampling: for a reported log-likelihood, and for ranking starts.
FULL_SWEEPS, ROUGH_SWEEPS = 40, 8
#: Sweeps between two draws of the whole bank.
_THINNING = 5
_MAX_MODE_SWEEPS = 30
#: The budget for one posterior mean. A sweep costs (patches + pairs of neighbours) * years.
_SUMMARY_WORK = 20_000_000

EXACT_LIMIT = (
    f"at most {_core.Coupled.MOST_STATES:,} combinations of bank classes (4 patches with 5 "
    "classes, 6 with 3, 10 with 2), and 10^9 products in a pass over the years and their gaps"
)
#: The most ``Sweeps.work`` that is done between two checks for Ctrl-C.
_BATCH_WORK = 2_000_000
#: Gauss-Legendre nodes of the path-sampling integral.
_NODES = 12
#: Sweeps discarded at each node.
_NODE_BURN_IN = 4


class CoupledChains(SurveyLikelihood):
    """Exact on a few patches. On more, all that it returns is estimated by a Gibbs sampler."""

    def __init__(self, design: Design, threads: int) -> None:
        super().__init__(design, threads)
        model, graph, classes = design.model, design.graphs[0], self.data.classes
        if model.has_kernel:
            raise ModelError(
                "A kernel's scale cannot be estimated with drift, spillover or "
                'unsurveyed="hidden". Give the weights exp(-distance / scale) as a matrix in '
                "neighbours=, and compare a few scales."
            )
        self.hides_neighbours = model.hides_neighbours(self.data)
        self.core = _core.Coupled(design.simulator, classes, self.hides_neighbours, threads)
        #: The multiplications in an exact forward pass, or None where that is not feasible.
        self.exact_work = self.core.exact_work()
        if self.exact_work is None:
            self.inexact = "with coupled chains on this many patches it is estimated by Monte Carlo"
        patches = len(classes)
        # There is a graph for each band of distance; None links all pairs of patches.
        links = sum(patches**2 if g is None else len(g.sources) for g in design.graphs)
        self._work = (patches + links) * classes.shape[1]
        self._has_isolated_patch = graph is not None and not np.diff(graph.starts).all()
        self._last_posterior: tuple[bytes, Floats] | None = None

    def __call__(self, theta: Any) -> tuple[Any, Floats]:
        if self.exact_work is None:
            raise ModelError(
                f"The hidden chains are coupled, so the likelihood is exact only with "
                f"{EXACT_LIMIT}. model.at(survey, params) holds an estimate, as loglik and "
                "loglik_error."
            )
        return super().__call__(theta)

    def evaluate(self, thetas: Floats) -> tuple[Floats, Floats]:
        """Beyond the exact limit these are Monte Carlo estimates, too noisy to maximise."""
        if self.exact_work is None:
            results = [self._rough(theta) for theta in progress(thetas, "Likelihoods", len(thetas))]
        else:
            results = [
                each[:2]  # the log-likelihood and its gradient
                for first in range(0, len(thetas), self.threads)
                for each in self.core.exact(thetas[first : first + self.threads].tolist())
            ]
        gradients = np.array([gradient for _, gradient in results]).reshape(thetas.shape)
        return np.array([value for value, _ in results]), gradients

    def loglik_with_error(
        self, theta: Floats, seed: int, effort: int = FULL_SWEEPS
    ) -> tuple[float, float]:
        if self.exact_work is not None:
            return self(theta)[0], 0.0
        return path_sampling(self.core, self.sweeps(theta, seed), theta, effort)

    def sweeps(self, theta: Floats, seed: int) -> "Sweeps":
        """A Gibbs sampler after its burn-in."""
        sweeps = Sweeps(self.core.sampler(seed), self._work)
        sweeps.skip(theta, BURN_IN)
        return sweeps

    def posterior(self, theta: Floats) -> Floats:
        if self._last_posterior is None or self._last_posterior[0] != theta.tobytes():
            if self.exact_work is None:
                bank = self.sweeps(theta, 0).mean(theta, self._sweeps_per_run(1), "bank")
            else:
                bank = self._exact(theta)[0]
            self._last_posterior = theta.tobytes(), bank
        return self._last_posterior[1].copy()

    def viterbi(self, theta: Floats) -> Integers:
        """A local mode of the joint posterior, by iterated conditional modes (Besag 1986)."""
        sampler = self.sweeps(theta, 0).core
        for _ in range(_MAX_MODE_SWEEPS):
            before = sampler.state()[0]
            sampler.run(theta, 1, "mode")
            if np.array_equal(before, sampler.state()[0]):
                break
        return sampler.state()[0]

    def predictions(self, theta: Floats) -> Floats:
        if self.exact_work is not None:
            return self._exact(theta)[1]
        # Going backwards, condition on ever fewer years and predict the one that follows them.
        sweeps, times, laws = self.sweeps(theta, 0), len(self.data.times), []
        for time in progress(range(times - 1, -1, -1), "Years predicted", times):
            sweeps.core.keep_first_years(time)
            sweeps.skip(theta, 2 * _THINNING)
            laws.append(sweeps.mean(theta, self._sweeps_per_run(times // 2 + 1), "coming"))
        return np.stack(laws[::-1], axis=1)

    def paths(self, theta: Floats, count: int, seed: int) -> Classes:
        return np.array([bank for bank, _ in self._draws(theta, count, seed, _THINNING)], np.int8)

    def last_states(self, theta: Floats, count: int, seed: int) -> tuple[Classes, Classes, Floats]:
        states = np.empty((2, count, len(self.data.patches)), np.int8)
        for draw, (bank, plants) in enumerate(self._draws(theta, count, seed, 1)):
            states[:, draw] = bank[:, -1], plants[:, -1]
        joint = np.zeros((states.shape[2], self.data.n_classes, self.design.banks))
        np.add.at(joint, (np.arange(len(joint)), states[1], states[0]), 1 / count)
        return states[0], states[1], joint

    def pointwise(self, theta: Floats) -> Floats:
        raise ModelError(
            "With coupled chains the likelihood does not split into one term per record, which "
            'robust intervals need. Use method="wald".'
        )

    def canonical(self, thetas: Floats) -> Floats:
        # Reversing the bank classes (see ``mirrored``) changes the likelihood if neighbours' banks
        # matter and a patch has no neighbours: its neighbour term is 0 under either numbering.
        asymmetric = self._has_isolated_patch and self.design.model.has_moving_bank
        return thetas if asymmetric else super().canonical(thetas)

    def _rough(self, theta: Floats) -> tuple[float, Floats]:
        """Monte Carlo estimates of the log-likelihood and its gradient, from a few sweeps."""
        try:
            sweeps = self.sweeps(theta, 0)
            gradient = sweeps.series(theta, 2 * ROUGH_SWEEPS, "score").mean(axis=0)
            return path_sampling(self.core, sweeps, theta, ROUGH_SWEEPS)[0], gradient
        except ModelError:  # the survey is impossible
            return -np.inf, np.zeros_like(theta)

    def _exact(self, theta: Floats) -> tuple[Floats, Floats]:
        """The exact results of ``posterior`` and of ``predictions``."""
        loglik, _, bank, plants = self.core.exact([theta.tolist()])[0]
        if not np.isfinite(loglik):
            raise ModelError("The survey has probability zero at these parameters.")
        return bank, plants

    def _sweeps_per_run(self, runs: int) -> int:
        """The sweeps in each run, when ``runs`` runs share the budget ``_SUMMARY_WORK``."""
        return int(np.clip(_SUMMARY_WORK // (runs * self._work), 100, 500))

    def _draws(
        self, theta: Floats, count: int, seed: int, thinning: int
    ) -> Iterator[tuple[Integers, Integers]]:
        sweeps = self.sweeps(theta, seed)
        for _ in progress(range(count), "Draws of the bank", count):
            sweeps.skip(theta, thinning)
            yield sweeps.core.state()


@dataclass(frozen=True)
class Sweeps:
    """A Gibbs sampler run in batches. ``work`` is a sweep's cost: (patches + links) * years."""

    core: "Sampler"
    work: int

    def copy(self) -> Self:
        """A sampler in the same state, which will take the same random numbers."""
        return replace(self, core=self.core.copy())

    def skip(self, theta: Floats, count: int) -> None:
        for size in progress(self._batches(count), "Sweeps"):
            self.core.run(theta, size, "nothing")

    def series(
        self, theta: Floats, count: int, record: Literal["score", "bridge"], share: float = 1.0
    ) -> Floats:
        """A row per sweep: its "score", or ("bridge") the path-sampling integrand at ``share``."""
        sizes = progress(self._batches(count), "Sweeps")
        return np.concatenate([self.core.run(theta, size, record, share) for size in sizes])

    def mean(self, theta: Floats, count: int, record: Literal["bank", "coming"]) -> Floats:
        """The mean distribution of the "bank", or of the "coming" year's plants, over sweeps."""
        sizes = progress(self._batches(count), "Sweeps")
        return np.asarray(sum(self.core.run(theta, size, record) for size in sizes) / count)

    def _batches(self, count: int) -> list[int]:
        size = max(1, _BATCH_WORK // self.work)
        return [min(size, count - first) for first in range(0, count, size)]


def variance_of_mean(series: Floats) -> float:
    """The variance of the sum of the means of independent, autocorrelated ``series[run, draw]``."""
    length = series.shape[1]
    spectrum = np.fft.rfft(series - series.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2).sum(axis=0)[:length] / length
    # The initial monotone sequence estimator of Geyer (1992).
    pairs = np.minimum.accumulate(covariances[0 : length - 1 : 2] + covariances[1:length:2])
    lags = 4 * np.count_nonzero(pairs > 0) - 1
    total = max(2 * pairs[pairs > 0].sum() - covariances[0], covariances[0])
    # Centring biases each summed autocovariance down by the variance of the mean; this undoes it.
    return float(total / max(length - lags, length / 4))


def path_sampling(
    core: _core.Coupled, sweeps: Sweeps, theta: Floats, per_node: int
) -> tuple[float, float]:
    """The log-likelihood and its standard error, by path sampling (Gelman and Meng 1998).

    The path starts from independent chains, whose likelihood is exact: those with the neighbours'
    banks held near their posterior mean. Along it, each patch-year's distribution is a mixture
    that gives the coupled model a ``share`` of the weight, rising from 0 to 1.
    """
    anchors = sweeps.core.anchor(core.mean_banks(sweeps.mean(theta, per_node, "bank")))
    start = core.plug_in(theta, anchors)[0]
    if not np.isfinite(start):
        raise ModelError("The data have probability zero at these parameters.")
    # The integrand is steepest at the ends, so the nodes crowd there.
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    angles = np.pi / 2 * (nodes + 1)
    shares, weights = (1 - np.cos(angles)) / 2, weights * np.pi / 4 * np.sin(angles)
    # Running the path in both directions cancels most of the bias from slow mixing.
    order = [*range(_NODES - 1, -1, -1), *range(_NODES)]
    series = np.empty((len(order), per_node))
    for row, at in enumerate(progress(order, "Log-likelihood", len(order))):
        values = sweeps.series(theta, _NODE_BURN_IN + per_node, "bridge", shares[at])
        series[row] = values[_NODE_BURN_IN:] * (weights[at] / 2)
    return start + float(series.mean(axis=1).sum()), variance_of_mean(series) ** 0.5

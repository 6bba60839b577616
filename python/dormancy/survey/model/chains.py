"""The likelihood of a survey, and the smoothing, decoding and sampling of its hidden bank.

Each patch has a hidden Markov chain: the abundance class of its seed bank in each year. A "ring" is
its neighbours in one band of distance, and an "aggregate" summarises their classes, as by the mean.
A model ``starts_from_plants`` if its plants depend on last year's.
"""

import hashlib
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from dormancy import _core
from dormancy.arrays import Classes, Flags, Floats, Integers
from dormancy.errors import DataError, ModelError
from dormancy.inference.coding import group_numbers
from dormancy.inference.likelihood import Likelihood
from dormancy.limits import MAX_LEVELS
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.design import LOG_SCALE, Design
from dormancy.survey.model.effects import grouping_columns

#: Patch-years in the subsample on which a very large survey is first fitted. Our own choice.
PILOT_CELLS = 50_000
#: The size of the cache of ``last_joint``, in floats (32 MB).
_CACHE_SIZE = 4_000_000


class SurveyLikelihood(Likelihood):
    """What every likelihood of a survey offers, whether or not its chains are independent."""

    data: Survey
    _neighbours: Floats | None = None

    def __init__(self, design: Design, threads: int) -> None:
        self.design, self.threads = design, threads
        self.data, self.names, self.gram = design.survey, design.names, design.gram
        self.observations = self.data.surveyed
        self.penalised = np.array([name != LOG_SCALE for name in self.names])

    @abstractmethod
    def posterior(self, theta: Floats) -> Floats:
        """The distribution of the bank given the whole survey, as [patch, time + 1, class]."""

    @abstractmethod
    def viterbi(self, theta: Floats) -> Integers:
        """The likeliest path of the bank, as [patch, time + 1]."""

    @abstractmethod
    def predictions(self, theta: Floats) -> Floats:
        """The distribution of the plants given all earlier years, as [patch, time, class]."""

    @abstractmethod
    def paths(self, theta: Floats, count: int, seed: int) -> Classes:
        """Draws of the whole bank given the survey, as [draw, patch, time + 1]."""

    @abstractmethod
    def last_states(self, theta: Floats, count: int, seed: int) -> tuple[Classes, Classes, Floats]:
        """Draws of the bank left after the survey and of the last plants, as [draw, patch]; and
        their joint distribution, as [patch, plant class, bank class]."""

    def last_neighbours(self, theta: Floats) -> Floats:
        """The aggregates of the neighbours' last plants, as [patch, ring]."""
        if self.design.model.has_kernel or self._neighbours is None:  # kernel weights vary by theta
            history = self.design.simulator.neighbours(theta, self.data.classes, self.threads)
            self._neighbours = latest = np.array(history[-1])
            return latest
        return self._neighbours

    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        return self.design.starts(count, rng)

    def simulate(self, theta: Floats, seed: int) -> Survey:
        theta = self.design.with_new_effects(theta, seed)
        plants, _ = self.design.simulator.simulate(theta, seed, self.threads)
        plants[self.data.classes < 0] = -1
        return replace(self.data, classes=plants)

    def on(self, data: Survey) -> Self:
        return type(self)(self.design.on(data), self.threads)

    def pointwise(self, theta: Floats) -> Floats:
        surveyed = self.data.classes >= 0
        laws = self.predictions(theta)[surveyed]
        return np.log(laws[np.arange(len(laws)), self.data.classes[surveyed]])

    def groups(self, names: Sequence[str]) -> Integers:
        return group_numbers(names, grouping_columns(self.data), self.data.classes >= 0)

    def fingerprint(self) -> str:
        survey = self.data
        labels = repr((survey.n_classes, survey.patches, survey.times)).encode()
        return hashlib.sha256(labels + survey.classes.tobytes()).hexdigest()

    def check_estimable(self) -> None:
        classes = self.data.classes
        if np.count_nonzero((classes >= 0).any(axis=0)) < 2:
            raise DataError(
                "The survey has a single year, or none. A bank shows only in the change from "
                "year to year: give at least two, and preferably seven or more."
            )
        if not (classes > 0).any():
            raise DataError(
                "The species was never seen in this survey, so there is nothing to fit."
            )

    def unused(self) -> dict[str, float]:
        if self.design.model.needs_sampler:
            return {}
        return dict.fromkeys(self.design.unidentified_directions, 0.0)

    def admissible(self, thetas: Floats) -> Flags:
        return ~_is_reversed(self.design, thetas)

    def canonical(self, thetas: Floats) -> Floats:
        return mirrored(self.design, thetas)

    def edge(self) -> list[str]:
        """The parameters of germination, which is constrained not to be negative."""
        return self.names[self.design.slices.get("germination", slice(0))]


class IndependentChains(SurveyLikelihood):
    """The exact likelihood where the hidden chains are independent given the plants."""

    def __init__(self, design: Design, threads: int) -> None:
        super().__init__(design, threads)
        self._last_joints: dict[bytes, Floats] = {}
        if design.levels <= MAX_LEVELS:  # more random effects are refused later: allocate nothing
            _ = self.core

    @cached_property
    def core(self) -> _core.Likelihood:
        return _core.Likelihood(self.design.simulator, self.data.classes, self.threads)

    def __call__(self, theta: Any) -> tuple[Any, Floats]:
        if self.design.groupings:
            raise ModelError(
                "With random terms the likelihood is an integral over all their effects, which is "
                "sampled and never computed. Use fit, or at for given parameters."
            )
        return super().__call__(theta)

    def evaluate(self, thetas: Floats) -> tuple[Floats, Floats]:
        """Any random effects follow the parameters, here and in every method below."""
        return self.core.evaluate(thetas)

    def loglik_with_error(self, theta: Floats, seed: int) -> tuple[float, float]:
        return float(self.evaluate(theta[None])[0][0]), 0.0

    def posterior(self, theta: Floats) -> Floats:
        smoothed = self.core.posterior(theta)
        if not self.design.model.starts_from_plants:
            self._cache(theta, smoothed[:, None, -1])
        return smoothed

    def viterbi(self, theta: Floats) -> Integers:
        return self.core.viterbi(theta)

    def predictions(self, theta: Floats) -> Floats:
        return self.core.predict(theta)[0]

    def paths(self, theta: Floats, count: int, seed: int) -> Classes:
        return np.array([self.core.draw(theta, seed, draw)[0] for draw in range(count)], np.int8)

    def last_joint(self, theta: Floats) -> Floats:
        """The distribution of the last plants and the bank left, as [patch, plant class, bank].

        If plants do not depend on last year's plants, all the mass is at plant class 0.
        """
        joint = self._last_joints.get(theta.tobytes())
        if joint is None and self.design.model.starts_from_plants:
            joint = self._cache(theta, self.core.predict(theta)[1])
        elif joint is None:  # by the same pass as the bank's table, so that the two agree exactly
            joint = self.posterior(theta)[:, None, -1]
        return np.pad(joint, ((0, 0), (0, self.data.n_classes - joint.shape[1]), (0, 0)))

    def _cache(self, theta: Floats, joint: Floats) -> Floats:
        """Cache ``joint``, since several results ask for it at the same parameters."""
        if (len(self._last_joints) + 1) * (joint.size + theta.size) <= _CACHE_SIZE:
            self._last_joints[theta.tobytes()] = joint.copy()
        return joint

    def last_states(self, theta: Floats, count: int, seed: int) -> tuple[Classes, Classes, Floats]:
        joint = self.last_joint(theta)
        cdf = joint.reshape(len(joint), -1).cumsum(axis=1)
        uniform = np.random.default_rng(seed).random((count, len(joint))) * cdf[:, -1]
        state = np.zeros(uniform.shape, dtype=np.uint8)
        for edge in cdf.T[:-1]:
            state += edge <= uniform
        plants, bank = np.divmod(state, self.design.banks)
        return bank.astype(np.int8), plants.astype(np.int8), joint

    def refusal(self, intervals: str) -> str:
        return ""  # no reason to refuse any kind of interval

    def complete(self, theta: Floats) -> Callable[[Floats], tuple[float, Floats]]:
        return partial(self.core.complete, self.core.expected_counts(theta)[1])

    def pilot(self) -> Self | None:
        """A subsample of a very large survey, unless it has too few patches or too few plants."""
        if self.observations < 8 * PILOT_CELLS or len(self.data.times) > PILOT_CELLS // 100:
            return None
        part = self.design.subsample(PILOT_CELLS // len(self.data.times))
        informative = np.count_nonzero(part.survey.classes > 0) > PILOT_CELLS // 20
        return type(self)(part, self.threads) if informative else None

    def tables(self) -> dict[str, Integers]:
        """The parameter indices of an emission or transition "table", as [row, outcome - 1]."""
        design, tables = self.design, {}
        for role, outcomes in (("emission", self.data.n_classes), ("transition", design.banks)):
            if indices := [design.slices[coef.name].start for coef in design.coefs_of(role)]:
                tables[role] = np.array(indices).reshape(-1, outcomes - 1)
        return tables

    def unused(self) -> dict[str, float]:
        """Also the parameters of table rows whose conditions never arise in the survey."""
        if not (tables := self.tables()):
            return super().unused()
        neutral = np.zeros(len(self.names))
        counts = self.core.expected_counts(neutral)[1]
        return super().unused() | {
            self.names[index]: 0.0
            for role, indices in tables.items()
            for index in indices[self.core.tally(counts, neutral, role).sum(axis=1) == 0].ravel()
        }


def mirrored(design: Design, thetas: Floats) -> Floats:
    """The parameter vectors, each relabelled so that germination is positive, if possible.

    This is label switching in the ungated model, where even an empty bank gives plants. Numbering
    its bank classes backwards leaves the likelihood as it is, and negates germination.
    """
    model, slices = design.model, design.slices
    if model.gated or model.transition != "binomial" or "germination" not in slices:
        return thetas
    coefs = {coef.name: coef for coef in design.coefs}
    top = (design.banks - 1) / design.banks  # the highest class, as it enters a predictor
    relabelled = thetas.copy()
    # Spillover and drift are the slopes in the neighbours' banks.
    baselines = dict.fromkeys(["germination", "spillover"], "emergence")
    baselines |= dict.fromkeys(["survival", "drift"], "seed_rain")
    for name, baseline in baselines.items():
        if name in slices:
            columns, in_baseline = (design.coding(coefs[n]).columns for n in (name, baseline))
            if not set(columns) <= set(in_baseline):
                return thetas  # the baseline's formula cannot absorb the shift, so no symmetry
            at = [slices[baseline].start + in_baseline.index(column) for column in columns]
            relabelled[:, at] += top * thetas[:, slices[name]]
            relabelled[:, slices[name]] *= -1
    for coef in design.coefs:
        if coef.role in ("initial", "transition"):
            relabelled[:, slices[coef.name]] *= -1
    return np.where(_is_reversed(design, thetas)[:, None], relabelled, thetas)


def _is_reversed(design: Design, thetas: Floats) -> Flags:
    """Whether a fuller bank gives fewer plants, on average over the survey."""
    if design.model.kind != "abundance" or not (coefs := design.coefs_of("germination")):
        return np.zeros(len(thetas), dtype=bool)
    return design.average(coefs[0], thetas) < -1e-9

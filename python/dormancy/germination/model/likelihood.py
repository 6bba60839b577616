"""The likelihood of a germination trial, and its simulator.

A "set" is a dish or a tracked seed. Sets with the same covariates and degree days form a "class".
The "daily law" gives each seed a daily chance of germinating, which rises with degree days. The
sums over hidden days of germination and death run in Rust, which is called the "core".
"""

import copy
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from dormancy import _core
from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import DataError, ModelError
from dormancy.germination.data.times import Times, moment
from dormancy.germination.data.trial import Trial
from dormancy.germination.model import curve
from dormancy.germination.model.design import TrialDesign
from dormancy.germination.model.starts import EmergenceSummary, starts
from dormancy.inference.coding import INTERCEPT, group_numbers
from dormancy.inference.likelihood import Likelihood
from dormancy.tables.covariates import Covariate

if TYPE_CHECKING:
    from dormancy._core.germination import Dishes

#: Parameter vectors per call of the core, which bounds memory and the wait for Ctrl-C.
_BATCH = 16


@dataclass(frozen=True, eq=False)
class SamplingPlan:
    """The parameters at which importance samples are drawn, and how many are drawn."""

    theta: Floats
    seed: int
    effective_size: int
    most: int  # the cap on the number of samples
    batch: int = 100


@dataclass(frozen=True, eq=False)
class ImportanceSample:
    """Importance samples, held in ``core``. For each distinct series of counts that was sampled,
    the arrays give the sets that share it, its number of samples, and their effective size."""

    core: _core.Germination
    sets: Floats
    samples: Floats
    effective_sizes: Floats

    @property
    def error(self) -> float:
        """The Monte Carlo standard error of the log-likelihood, where the samples were drawn."""
        variances = 1 / np.maximum(self.effective_sizes, 1) - 1 / np.maximum(self.samples, 1)
        return float(np.sqrt(self.sets**2 @ np.maximum(variances, 0)))


@dataclass(frozen=True, eq=False)
class SimulatedTrial:
    """A simulated ``trial``, with each seed's true times in the order of the sets; -1 is never."""

    trial: Trial
    germination: Times
    death: Times


class GerminationLikelihood(Likelihood):
    """The exact likelihood of each set where that is feasible, and otherwise importance sampling.

    Samples are redrawn at each parameter vector from the same random numbers, unless the likelihood
    is ``anchored``.

    Without stages or deaths each set is a multinomial, whatever its size.
    """

    data: Trial

    def __init__(self, design: TrialDesign, threads: int, exact_sums: bool = True) -> None:
        self.design, self.threads = design, threads
        self.data, self.names = design.trial, design.names
        self.observations = int(self.data.sown.sum())
        self.anchor: SamplingPlan | None = None
        self._exact_sums = exact_sums
        self._only_germination = design.stages_seen == 1 and not design.deaths_seen
        # Files of format version 1 hold a daily law's sampled likelihood.
        saved_by_sampling = self.data._first_format and design.is_daily_law
        self._may_be_multinomial = self._only_germination and exact_sums and not saved_by_sampling
        #: The scale of each parameter: 1, except for the daily law's midpoint, in degree days.
        self.scales = np.ones(len(self.names))
        if design.is_daily_law:
            self.scales[design.slices["midpoint"]] = self.summary.width
        gram = np.eye(len(self.names))  # X'X / n, with a block for each formula's design matrix
        for process, span in design.slices.items():
            gram[span, span] = design.codings[process].gram
        self.gram = gram / np.outer(self.scales, self.scales)
        # Intercepts in days or degree days are not penalised: zero is no natural value for them.
        weights = np.zeros(len(self.names))
        for process, span in design.slices.items():
            natural_zero = process in ("viability", "mortality")
            weights[span] = [
                natural_zero or c != INTERCEPT for c in design.codings[process].columns
            ]
        self.penalised = cast(Flags, weights / self.scales**2)

    @cached_property
    def summary(self) -> EmergenceSummary:
        return EmergenceSummary.of(self.design)

    @cached_property
    def core(self) -> _core.Germination:
        return self._discrete_time(deaths=True)

    @cached_property
    def _core_without_deaths(self) -> _core.Germination:
        return self._discrete_time(deaths=False)

    def _discrete_time(self, deaths: bool) -> _core.Germination:
        design = self.design
        classes, sown, counts = (
            a.astype(np.uint32) for a in (design.classes, self.data.sown, design.counts)
        )
        sets = classes, sown, design.clock.steps(self.data.days).astype(np.int64), counts
        return _core.Germination(
            design.model.timing, design.clocks, sets, self._exact_sums, deaths, self.threads
        )

    @cached_property
    def dishes(self) -> "Dishes":
        return curve.dishes(self.design, self.design.classes, self.design.model.timing)

    def multinomial(self, thetas: Floats) -> bool:
        """Whether the counts show only germination, at all of these parameters."""
        return self._may_be_multinomial and self.design.deathless(np.atleast_2d(thetas))

    def is_time_to_event(self, thetas: Floats) -> bool:
        """Whether the counts are ``multinomial`` and the timing is a curve in continuous time."""
        return not self.design.is_daily_law and self.multinomial(thetas)

    def exact(self, thetas: Floats) -> bool:
        return self.multinomial(thetas) or self.core.exact

    def anchor_at(self, theta: Floats, seed: int = 0) -> SamplingPlan:
        model = self.design.model
        return SamplingPlan(theta, seed, model.effective_size, model.max_samples)

    def anchored(self, anchor: SamplingPlan) -> Self:
        """A likelihood with fixed importance samples: smooth, and accurate near the anchor."""
        other = copy.copy(self)
        other.anchor = anchor
        if not self.multinomial(anchor.theta):
            other.core = self.core
        vars(other).pop("sample", None)
        return other

    def with_importance_samples(self, theta: Floats, seed: int) -> Self:
        return self.anchored(self.anchor_at(theta, seed))

    def loglik_with_error(self, theta: Floats, seed: int) -> tuple[float, float]:
        """The log-likelihood and its Monte Carlo error."""
        return self(theta)[0], 0.0 if self.exact(theta) else self.sample.error

    @cached_property
    def sample(self) -> ImportanceSample:
        assert self.anchor is not None
        return self._drawn(self.anchor)

    def _drawn(self, anchor: SamplingPlan) -> ImportanceSample:
        effort = anchor.batch, anchor.effective_size, anchor.most
        values = self.design.values(anchor.theta[None])
        core, rows = self.core.drawn(values, effort, anchor.seed, self.threads)
        return ImportanceSample(core, *rows.T)

    def _run(self, thetas: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Log-likelihoods, in all and by set; and gradients in each part of ``design.values``."""
        if self.is_time_to_event(thetas):
            values = curve.curve_parameters(self.design, thetas)
            sets, by_class, _ = self.dishes.evaluate(values, self.threads)
            return sets.sum(axis=1), sets, by_class, np.zeros((len(thetas), 0, 3))
        core = self._core_without_deaths if self.multinomial(thetas) else self.core
        if not core.exact:
            core = (self.sample if self.anchor else self._drawn(self.anchor_at(thetas[0]))).core
        return core.evaluate(self.design.values(thetas), self.threads)

    def evaluate(self, thetas: Floats) -> tuple[Floats, Floats]:
        values, gradients = np.zeros(len(thetas)), np.zeros(thetas.shape)
        size = _BATCH if self.anchor or self.exact(thetas) else 1
        with np.errstate(all="ignore"):
            for first in range(0, len(thetas), size):
                part = slice(first, first + size)
                values[part], _, by_class, by_stage = self._run(thetas[part])
                gradients[part] = self.design.gradients(thetas[part], by_class, by_stage)
        possible = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
        return np.where(possible, values, -np.inf), np.where(possible[:, None], gradients, 0.0)

    def pointwise(self, theta: Floats) -> Floats:
        return np.asarray(self._run(theta[None])[1][0])

    def groups(self, names: Sequence[str]) -> Integers:
        index = Covariate(np.arange(len(self.data.sets), dtype=np.float64)[:, None])
        every = np.ones(index.values.shape, dtype=bool)
        return group_numbers(names, {"set": index, **self.data.covariates}, every)

    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        return starts(self.design, self.summary, count, rng)

    def simulated(self, theta: Floats, seed: int) -> SimulatedTrial:
        trial, design = self.data, self.design
        if not design.is_daily_law and design.stages_seen == 1 and design.deathless(theta[None]):
            counts, born = curve.simulated(design, theta, seed)
            died = np.full(len(born), -1)
        else:
            seen, events = self.core.simulate(design.values(theta[None]), seed, self.threads)
            counts = np.zeros(design.counts.shape, dtype=np.int64)
            counts[trial.visited] = seen
            born, died = np.where(events < 0, -1, design.clock.times(events)).T
        notes = ("These data are simulated.",)
        return SimulatedTrial(replace(trial, counts=counts, notes=notes), born, died)

    def simulate(self, theta: Floats, seed: int) -> Trial:
        return self.simulated(theta, seed).trial

    def on(self, data: Any) -> Self:
        design = TrialDesign(self.design.model, data, self.design.reference)
        other = type(self)(design, self.threads)
        other.anchor = self.anchor
        return other

    def fingerprint(self) -> str:
        counts = self.design.counts
        used = counts[:, :, counts.any(axis=(0, 1))]
        arrays = (used.shape, used, self.data.days, self.data.sown)
        content = b"".join(np.asarray(array, dtype=np.float64).tobytes() for array in arrays)
        return hashlib.sha256(content).hexdigest()

    def check_estimable(self) -> None:
        trial = self.data
        if not trial.counts.any():
            raise DataError("No seedling was seen at any visit, so there is nothing to fit.")
        self.design.clock.check_advances()
        if trial.time_unit is None and not self._only_germination:
            raise DataError(
                "Growth and deaths go by the day, and the unit of the trial's times is not known. "
                "Give time_unit= (--time-unit)."
            )
        if "mortality" not in self.design.slices and self.design.deaths_seen:
            at, visit = np.argwhere(trial.changes < 0)[0]
            raise ModelError(
                f'"{trial.sets[at]}" lost a seedling by '
                f"{moment(trial.days[at, visit], trial.time_unit)}, which cannot happen without "
                "mortality. Turn it back on."
            )

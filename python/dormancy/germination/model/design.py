"""A germination model's design matrices and parameter names on one trial.

The "clock" is the scale on which seeds germinate: time, or degree days. The "daily law" gives each
seed a daily chance of germinating. "Hardening" is how fast a seedling's risk falls with its size.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import digamma, gammaln

from dormancy import _core
from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import ModelError
from dormancy.germination.data.trial import Trial
from dormancy.germination.model.clock import Clock
from dormancy.germination.model.one_factor import OneFactor
from dormancy.germination.model.processes import DAILY, PROCESSES, Germination
from dormancy.inference.coding import Coding, distinct_rows, needed, parameter_names, with_aliases
from dormancy.inference.formula import variables
from dormancy.tables.covariates import Covariate

#: The modal size of the reference stage, which fixes the otherwise arbitrary unit of size.
REFERENCE_MODE = 100.0
#: A logit of mortality at which no seedling dies.
NO_DEATH = -30.0


class TrialDesign:
    """A "set" is a dish or a tracked seed. Sets with the same covariates and degree days form a
    "class", whose probabilities are computed once. A "process", such as viability, is a linear
    predictor with its own formula. Formulas are coded as on ``reference``, if that is given."""

    def __init__(self, model: Germination, trial: Trial, reference: Trial | None = None) -> None:
        named = [name for formula in model.formulas.values() for name in variables(formula)]
        self.model = model
        self.trial, self.reference = (
            replace(each, covariates=with_aliases(named, each.covariates))
            for each in (trial, reference or trial)
        )
        #: Whether the timing is the daily law, and not a curve in continuous time.
        self.is_daily_law = model.timing == DAILY
        self.stages = model.stages or self.reference.counts.shape[2]
        #: The number of stages that the counts tell apart: 1 for totals.
        self.stages_seen = 1 if trial.kind == "totals" else self.stages
        self.counts = self._counts()
        self.clock = Clock.chosen(model, self.trial, self.reference)
        self.formulas = self._formulas()
        #: The seedlings that each visit proves to be new, as [set, visit].
        self.new_seedlings = np.maximum(changes := trial.changes, 0)
        #: Whether any count fell, which proves a death.
        self.deaths_seen = bool((changes < 0).any())
        self._classify(own_reference=reference is None)
        self.names: list[str] = []
        #: Where each process has its coefficients in the parameter vector.
        self.slices: dict[str, slice] = {}
        for process, coding in self.codings.items():
            self.slices[process] = self._add(parameter_names(process, coding.columns))
        stages = range(1, self.stages + 1) if self.stages > 1 else ()
        # Each stage has a gamma density of size, with a log mode and a log variance.
        self.free_modes = np.array([s != model.reference_stage for s in stages], dtype=bool)
        self.modes = self._add([f"stage_mode_{s}" for s in stages if s != model.reference_stage])
        self.variances = self._add([f"stage_variance_{s}" for s in stages])

    def _add(self, names: list[str]) -> slice:
        self.names += names
        return slice(len(self.names) - len(names), len(self.names))

    def names_of(self, process: str) -> list[str]:
        """The names of a process's coefficients; none if the process is off."""
        return self.names[self.slices.get(process, slice(0))]

    def _counts(self) -> Integers:
        counts, reference = self.trial.counts, self.model.reference_stage
        if reference > self.stages:
            raise ModelError(
                f"reference_stage is {reference}, and the stages stop at {self.stages}."
            )
        if self.stages_seen == 1:
            return np.asarray(counts.sum(axis=2, keepdims=True))
        if counts[:, :, self.stages_seen :].any():
            highest = np.flatnonzero(counts.any(axis=(0, 1)))[-1] + 1
            raise ModelError(
                f"The trial has seedlings at stage {highest}, and the model has stages="
                f"{self.stages}. Raise it, or give stages=1 to ignore the stages."
            )
        absent = max(0, self.stages_seen - counts.shape[2])
        return np.pad(counts[:, :, : self.stages_seen], ((0, 0), (0, 0), (0, absent)))

    def _formulas(self) -> dict[str, str]:
        """The model's formulas, less those of processes that such a trial cannot have."""
        formulas, counted = dict(self.model.formulas), self.reference.counted
        if counted != "alive":
            for name in ("mortality", "hardening"):
                if formulas.pop(name, None) and isinstance(self.model.settings[name], str):
                    raise ModelError(
                        f"{name} has a formula, and counts of germinants show no deaths. Omit it, "
                        'or for counts of living seedlings give counted="alive" (--counted).'
                    )
        size_unused = self.stages == 1 and "hardening" not in formulas
        # Under the daily law, growth is kept even if unused, since scripts and saved fits name it.
        if size_unused and (counted != "alive" or not self.is_daily_law):
            del formulas["growth"]
        return formulas

    def _classify(self, own_reference: bool) -> None:
        trial, formulas = self.trial, self.formulas

        def locate(at: int, _: int) -> str:
            return f'"{trial.sets[at]}"'

        # The row of degree days acts as one more covariate, under the key None.
        warmth = Covariate(self.clock.curves[:, None].astype(np.float64))
        used: dict[str | None, Covariate] = {None: warmth}
        codings: dict[str, Coding | OneFactor] = {}
        for formula in dict.fromkeys(formulas.values()):
            used.update(needed(formula, trial.covariates, locate).items())
            quick = OneFactor.of(formula, trial.covariates) if own_reference else None
            codings[formula] = quick or Coding(formula, self.reference.covariates, locate)
        rows, cells = distinct_rows(used)
        #: The class of each set.
        self.classes: Integers = cells.ravel()
        #: For each class, its row of ``trial.degree_days``, and the time of its last visit.
        self.degree_day_rows: Integers = rows.pop(None).values.astype(np.int64)
        self.n_classes = len(self.degree_day_rows)
        self.last_visits = np.zeros(self.n_classes, dtype=trial.days.dtype)
        np.maximum.at(self.last_visits, self.classes, trial.days.max(axis=1))
        #: The treatment of each class: classes that differ only in degree days share one.
        self.treatments: Integers = np.arange(self.n_classes)
        if self.degree_day_rows.any():
            self.treatments = np.broadcast_to(distinct_rows(rows)[1].ravel(), self.n_classes)
        self.codings = {process: codings[formula] for process, formula in formulas.items()}
        matrices = {text: coding.matrix(rows, self.n_classes) for text, coding in codings.items()}
        self.matrices = {process: matrices[formula] for process, formula in formulas.items()}

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.codings.values() for name in each.levels))

    @cached_property
    def saturated(self) -> bool:
        """Whether each treatment has a curve of its own, which the others do not inform."""
        count = self.treatments.max() + 1
        of_curve = PROCESSES[:3]  # viability, steepness and midpoint
        return all(self.matrices[name].shape[1] == count for name in of_curve)

    @cached_property
    def readings(self) -> Floats:
        """The clock as [set, visit], with 0 where there was no visit."""
        return self.clock.of_sets(np.maximum(self.trial.days, 0))

    @cached_property
    def clocks(self) -> list[Floats]:
        """For each class, the clock at each step up to its last visit."""
        return list(map(self.clock.by_step, self.degree_day_rows, self.last_visits))

    def linear(self, process: str, thetas: Floats, classes: slice = slice(None)) -> Floats:
        """A process on its link scale, as [theta, class]."""
        coefficients, matrix = thetas[:, self.slices[process]], self.matrices[process][classes]
        return np.asarray(np.einsum("tp,cp->tc", coefficients, matrix))

    def deathless(self, thetas: Floats) -> bool:
        """Whether no seedling can die at any of these parameters."""
        if "mortality" not in self.slices:
            return True
        return bool((self.linear("mortality", thetas) < NO_DEATH + 1e-3).all())

    @cached_property
    def germinated(self) -> Flags:
        """Which classes ever showed a seedling."""
        return np.bincount(self.classes, self.counts.any(axis=(1, 2))) > 0

    def values(self, thetas: Floats, classes: slice = slice(None)) -> tuple[Floats, Floats]:
        """The input of the Rust likelihood: processes [theta, class, 6], and for each stage the
        (a, b, c) of its gamma log density a + b log(size) - c size, as [theta, stage, 3]."""
        n_classes = len(self.degree_day_rows[classes])
        processes = np.full((len(thetas), n_classes, len(PROCESSES)), -np.inf)
        for name in self.slices:
            processes[:, :, PROCESSES.index(name)] = self.linear(name, thetas, classes)
        # Growth and the odds of death (columns 3 and 4) are per day; Rust takes them per step.
        processes[:, :, 3:5] -= np.log(self.clock.steps_per_day or 1)
        if self.stages_seen == 1:
            return processes, np.zeros((len(thetas), 0, 3))
        with np.errstate(all="ignore"):
            mode, _, rate = self._gammas(thetas)
            power = mode * rate
            constant = (1 + power) * np.log(rate) - gammaln(1 + power)
        return processes, np.stack([constant, power, rate], axis=2)

    def _gammas(self, thetas: Floats) -> tuple[Floats, Floats, Floats]:
        """The mode, variance and rate of each stage's gamma density."""
        mode = np.full((len(thetas), self.stages), REFERENCE_MODE)
        mode[:, self.free_modes] = np.exp(thetas[:, self.modes])
        variance = np.exp(thetas[:, self.variances])
        return mode, variance, (mode + np.sqrt(mode**2 + 4 * variance)) / (2 * variance)

    def gradients(self, thetas: Floats, by_class: Floats, by_stage: Floats) -> Floats:
        """The gradient in the parameters, by the chain rule from those in the two ``values``."""
        gradient = np.zeros(thetas.shape)
        for name, slopes in zip(PROCESSES, np.moveaxis(by_class, 2, 0), strict=False):
            if name in self.slices:
                gradient[:, self.slices[name]] = np.einsum("tc,cp->tp", slopes, self.matrices[name])
        if self.stages_seen > 1:
            mode, variance, rate = self._gammas(thetas)
            by_a, by_b, by_c = np.moveaxis(by_stage, 2, 0)
            by_power = by_b + by_a * (np.log(rate) - digamma(1 + mode * rate))
            by_rate = by_c + by_a * (1 / rate + mode) + by_power * mode
            # The rate solves variance * rate**2 = 1 + mode * rate.
            along = by_rate * rate / np.sqrt(mode**2 + 4 * variance)
            gradient[:, self.modes] = (mode * (by_power * rate + along))[:, self.free_modes]
            gradient[:, self.variances] = -along * rate * variance
        return gradient

    def laws(self, thetas: Floats, which: int, steps: int = 0) -> tuple[Floats, Floats, Floats]:
        """For a class: the log chance of germinating as [theta, step], the chance (not its log) of
        being alive as [theta, age], and the log chance of each stage as [theta, age, stage].

        Ages run at least to ``steps``; the steps of germination stop at the class's last visit.
        """
        clock = self.clocks[which]
        longer = np.pad(clock, (0, max(0, steps + 1 - len(clock))), mode="edge")
        born, alive, shown = _core.Germination.laws(
            self.model.timing, self.values(thetas, slice(which, which + 1)), longer
        )
        return born[:, : len(clock)], alive, shown

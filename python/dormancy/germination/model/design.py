"""A germination model laid over a trial: classes of seeds, and parameters to their processes."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import digamma, gammaln

from dormancy import _core
from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import ModelError
from dormancy.germination.data.trial import Trial
from dormancy.germination.model.processes import PROCESSES, Germination
from dormancy.inference.coding import Coding, distinct_rows, needed, parameter_names, spelt_as
from dormancy.inference.formula import variables
from dormancy.tables.covariates import Covariate

REFERENCE_MODE = 100.0


class Design:
    """Sets with the same covariates and degree days form a class, whose laws are built once."""

    def __init__(self, model: Germination, trial: Trial, reference: Trial | None = None) -> None:
        named = [name for formula in model.formulas.values() for name in variables(formula)]
        self.model = model
        self.trial, self.reference = (
            replace(each, covariates=spelt_as(named, each.covariates))
            for each in (trial, reference or trial)
        )
        self.stages = model.stages or self.reference.counts.shape[2]
        #: The stages that the likelihood tells apart.
        self.shown = 1 if trial.kind == "totals" else self.stages
        self.counts = self._counts()
        self._classify()
        self.names: list[str] = []
        self.places: dict[str, slice] = {}
        for process, coding in self.codings.items():
            self.places[process] = self._add(parameter_names(process, coding.columns))
        stages = range(1, self.stages + 1) if self.stages > 1 else ()
        self._free_modes = np.array([s != model.reference_stage for s in stages], dtype=bool)
        self.modes = self._add([f"stage_mode_{s}" for s in stages if s != model.reference_stage])
        self.variances = self._add([f"stage_variance_{s}" for s in stages])

    def _add(self, names: list[str]) -> slice:
        self.names += names
        return slice(len(self.names) - len(names), len(self.names))

    def _counts(self) -> Integers:
        counts, reference = self.trial.counts, self.model.reference_stage
        if reference > self.stages:
            raise ModelError(
                f"reference_stage is {reference}, and the stages stop at {self.stages}."
            )
        if self.shown == 1:
            return np.asarray(counts.sum(axis=2, keepdims=True))
        if counts[:, :, self.shown :].any():
            highest = np.flatnonzero(counts.any(axis=(0, 1)))[-1] + 1
            raise ModelError(
                f"The trial has seedlings at stage {highest}, and the model has stages="
                f"{self.stages}. Raise it, or give stages=1 to ignore the stages."
            )
        return np.pad(
            counts[:, :, : self.shown], ((0, 0), (0, 0), (0, max(0, self.shown - counts.shape[2])))
        )

    def _classify(self) -> None:
        trial, formulas = self.trial, self.model.formulas

        def locate(at: int, _: int) -> str:
            return f'"{trial.sets[at]}"'

        used: dict[str | None, Covariate] = {
            None: Covariate(trial.curves[:, None].astype(np.float64))
        }
        codings = {}
        for formula in dict.fromkeys(formulas.values()):
            used.update(needed(formula, trial.covariates, locate).items())
            codings[formula] = Coding(formula, self.reference.covariates, locate)
        rows, cells = distinct_rows(used)
        #: The class of each set.
        self.classes: Integers = cells.ravel()
        curves = rows.pop(None).values.astype(np.intp)
        last = np.zeros(len(curves), dtype=np.int64)
        np.maximum.at(last, self.classes, trial.days.max(axis=1))
        #: For each class, up to its last visit.
        self.degree_days = [
            np.nan_to_num(trial.degree_days[c, : day + 1])
            for c, day in zip(curves, last, strict=True)
        ]
        self.codings = {process: codings[formula] for process, formula in formulas.items()}
        matrices = {
            formula: coding.matrix(rows, len(curves)) for formula, coding in codings.items()
        }
        self.matrices = {process: matrices[formula] for process, formula in formulas.items()}

    @property
    def factors(self) -> list[str]:
        return list(
            dict.fromkeys(name for coding in self.codings.values() for name in coding.levels)
        )

    @cached_property
    def germinated(self) -> Flags:
        """Which classes ever showed a seedling."""
        return np.bincount(self.classes, self.counts.any(axis=(1, 2))) > 0

    def values(self, thetas: Floats, classes: slice = slice(None)) -> tuple[Floats, Floats]:
        """What the core takes: processes [theta, class, 6] and stage curves [theta, stage, 3]."""
        count = len(self.degree_days[classes])
        processes = np.full((len(thetas), count, len(PROCESSES)), -np.inf)
        for name, place in self.places.items():
            matrix = self.matrices[name][classes]
            processes[:, :, PROCESSES.index(name)] = np.einsum(
                "tp,cp->tc", thetas[:, place], matrix
            )
        if self.shown == 1:
            return processes, np.zeros((len(thetas), 0, 3))
        with np.errstate(all="ignore"):
            mode, _, rate = self._gammas(thetas)
            power = mode * rate
            return processes, np.stack(
                [(1 + power) * np.log(rate) - gammaln(1 + power), power, rate], axis=2
            )

    def _gammas(self, thetas: Floats) -> tuple[Floats, Floats, Floats]:
        """The mode, variance and rate of each stage's gamma density."""
        mode = np.full((len(thetas), self.stages), REFERENCE_MODE)
        mode[:, self._free_modes] = np.exp(thetas[:, self.modes])
        variance = np.exp(thetas[:, self.variances])
        return mode, variance, (mode + np.sqrt(mode**2 + 4 * variance)) / (2 * variance)

    def gradients(self, thetas: Floats, by_class: Floats, by_curve: Floats) -> Floats:
        """From the core's gradients to those by the parameters."""
        found = np.zeros(thetas.shape)
        for name, place in self.places.items():
            found[:, place] = np.einsum(
                "tc,cp->tp", by_class[:, :, PROCESSES.index(name)], self.matrices[name]
            )
        if self.shown > 1:
            mode, variance, rate = self._gammas(thetas)
            offset, power, own = np.moveaxis(by_curve, 2, 0)
            by_power = power + offset * (np.log(rate) - digamma(1 + mode * rate))
            by_rate = own + offset * (1 / rate + mode) + by_power * mode
            # The rate solves variance * rate**2 = 1 + mode * rate.
            along = by_rate * rate / np.sqrt(mode**2 + 4 * variance)
            found[:, self.modes] = (mode * (by_power * rate + along))[:, self._free_modes]
            found[:, self.variances] = -along * rate * variance
        return found

    def laws(self, thetas: Floats, which: int, days: int = 0) -> tuple[Floats, Floats, Floats]:
        """For a class: the log chance of germinating by [theta, day], of being alive by
        [theta, age], and the log chance of each stage by [theta, age, stage].

        Ages run at least to ``days``; the days of germination stop at the class's last visit.
        """
        heat = self.degree_days[which]
        longer = np.pad(heat, (0, max(0, days + 1 - len(heat))), mode="edge")
        born, alive, shown = _core.Germination.laws(
            self.values(thetas, slice(which, which + 1)), longer
        )
        return born[:, : len(heat)], alive, shown

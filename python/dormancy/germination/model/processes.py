"""The germination model's arguments, and the form in which a saved fit holds its trial."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from dormancy.errors import ModelError, Remedy, choice, whole
from dormancy.germination.data.trial import KINDS, Trial, check_options
from dormancy.inference import saved_arrays
from dormancy.inference.formula import CONSTANT, Switch
from dormancy.inference.model import Model
from dormancy.inference.parameters import checked_penalty
from dormancy.inference.random_terms import split
from dormancy.limits import MAX_CLASSES

#: The linear predictors, each with its own formula, in the order in which Rust takes them.
PROCESSES = ("viability", "steepness", "midpoint", "growth", "mortality", "hardening")
#: The law in which each seed has a daily chance of germinating, which rises with degree days.
DAILY = "daily"
#: The laws that give the share germinated as a curve in continuous time.
CURVES = ("log-logistic", "weibull", "log-normal")
TIMINGS = (DAILY, *CURVES)
TIME, DEGREE_DAYS = CLOCKS = ("time", "degree-days")


class Germination(Model):
    """The base of ``GerminationModel``, whose docstring explains each argument."""

    kind = "germination"

    def __init__(
        self,
        *,
        timing: str = DAILY,
        clock: str | None = None,
        stages: int | None = None,
        reference_stage: int = 1,
        formula: str = CONSTANT,
        viability: Switch = True,
        steepness: Switch = True,
        midpoint: Switch = True,
        growth: Switch = True,
        mortality: Switch = True,
        hardening: Switch = True,
        penalty: float = 0.0,
        effective_size: int = 1000,
        max_samples: int = 20_000,
    ) -> None:
        self.timing = choice("timing", timing, TIMINGS)
        self.clock = None if clock is None else choice("clock", clock, CLOCKS)
        if (self.timing, self.clock) == (DAILY, TIME):
            raise ModelError(
                'The daily law runs on degree days. For clock="time", give timing="log-logistic" '
                "(--timing log-logistic)."
            )
        self.stages = None if stages is None else whole("stages", stages, 1, MAX_CLASSES)
        highest = self.stages or MAX_CLASSES
        self.reference_stage = whole("reference_stage", reference_stage, 1, highest)
        self.penalty = checked_penalty(penalty)
        self.effective_size = whole("effective_size", effective_size, 10, 10**7)
        self.max_samples = whole("max_samples", max_samples, 10, 10**8)
        given = (viability, steepness, midpoint, growth, mortality, hardening)
        switches = dict(zip(PROCESSES, given, strict=True))
        shared = _checked_formula("formula", formula)
        self.formulas = {
            name: shared if switch is True else _checked_formula(name, switch)
            for name, switch in switches.items()
            if switch is not None and switch is not False
        }
        if absent := [name for name in PROCESSES[:4] if name not in self.formulas]:
            raise ModelError(f"{absent[0]} cannot be turned off. Hold it at a value with fixed=.")
        if "mortality" not in self.formulas:
            self.formulas.pop("hardening", None)
        numeric = ("stages", "reference_stage", "penalty", "effective_size", "max_samples")
        self.settings = {name: getattr(self, name) for name in ("timing", "clock", *numeric)}
        self.settings |= {"formula": formula, **switches}

    @property
    def nesting_settings(self) -> tuple[str, ...]:
        return (*super().nesting_settings, "timing", "clock")

    def describe(self) -> str:
        timing = "" if self.timing == DAILY else f" ({self.timing} timing)"
        return f"Germination model{timing}{mortality_in_words(self.formulas)}"

    def data_to_dict(self, data: Trial) -> dict[str, Any]:
        # A set is a dish or a tracked seed, and ``curves`` gives each its row of ``degree_days``.
        arrays = {
            name: getattr(data, name).astype(np.int64) for name in ("sown", "counts", "curves")
        }
        arrays |= {"days": data.days, "degree_days": data.degree_days}
        return {
            "kind": data.kind,
            "sets": data.sets,
            **{name: saved_arrays.array_to_dict(array) for name, array in arrays.items()},
            "covariates": saved_arrays.covariates_to_dict(data.covariates),
            "notes": data.notes,
            **({} if data._first_format else {"counted": data.counted}),
            "time_unit": data.time_unit,
        }

    def data_from_dict(self, saved: dict[str, Any]) -> Trial:
        sown, days, counts, curves, degree_days = (
            saved_arrays.array_from_dict(saved[name])
            for name in ("sown", "days", "counts", "curves", "degree_days")
        )
        trial = Trial.from_arrays(
            days,
            degree_days[curves] if degree_days.size else None,
            counts=np.where(days[:, :, None] < 0, -1, counts),
            sown=sown,
            covariates=saved_arrays.covariates_from_dict(saved["covariates"]),
            sets=saved["sets"],
            time_unit=saved.get("time_unit", "days"),
        )
        if saved["kind"] not in KINDS:
            raise ValueError(f"{saved['kind']!r:.60} is no kind of trial")
        counted = saved.get("counted", "alive")
        check_options(counted, trial.time_unit)
        kind, notes = saved["kind"], tuple(saved["notes"])
        trial = replace(trial, kind=kind, notes=notes, counted=counted)
        # The first version of the file format is the one without the key "counted".
        return replace(trial, _first_format="counted" not in saved).checked()


def _checked_formula(process: str, formula: object) -> str:
    """The formula, which must not have a random term."""
    text, groups = split(process, formula)
    if groups:
        raise ModelError(
            f'The formula "{formula}" has a random term, and a germination model takes none.',
            Remedy(
                'Take it out. To allow for differences between dishes, give method="robust" with '
                'groups="set" (--groups set), or name another column that groups the seeds.',
                {"method": "robust", "groups": "set"},
            ),
        )
    return text


def mortality_in_words(processes: Collection[str]) -> str:
    if "mortality" not in processes:
        return " without mortality"
    return "" if "hardening" in processes else " with constant mortality"

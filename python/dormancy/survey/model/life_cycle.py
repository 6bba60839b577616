"""What the abundance and occupancy models share: their processes, formulas and neighbours.

A "law" is a conditional distribution, such as the emission (of the plants) or the transition (of
the seed bank). A "process", such as survival, is a term of a law's linear predictor.
"""

from dataclasses import dataclass
from typing import Any

from dormancy.errors import ModelError
from dormancy.inference.formula import CONSTANT
from dormancy.inference.model import Model
from dormancy.inference.parameters import checked_penalty
from dormancy.inference.priors import checked_priors
from dormancy.inference.random_terms import RandomTerm, split
from dormancy.survey.data.neighbours import Kernel, Neighbours, as_neighbours
from dormancy.survey.data.saved import survey_from_dict, survey_to_dict
from dormancy.survey.data.survey import Survey

#: Endings of the errors that refuse random terms or priors, which need MCMC, in some models.
TABLE = "cannot go with a table law, whose free probabilities have no coefficients to act on."
COUPLED = (
    'cannot go with drift, spillover or unsurveyed="hidden": those couple the patches, so that the '
    "sampler cannot sum out each one's bank exactly."
)
PENALTY = "cannot go with penalty=, since priors do that work. Leave it out, and narrow priors=."
#: Processes that only one law has, outside its linear predictor: extra zeros among the plants, and
#: the bank's loss to germination under the "maximum" transition.
_OF_ONE_LAW = ("excess_zeros", "depletion")
#: The two hypotheses that the package tests, each with the process that it is about.
QUESTIONS = {"dormancy": "survival", "colonisation": "colonisation"}


class LifeCycle(Model):
    """A model in which plants come up from a hidden seed bank, and add seeds to it."""

    # These settings are explained in ``AbundanceModel``.
    bank_classes: int | None = None
    gated = True  # the gate: no plants come up while every source of plants is empty
    reach = 1  # the most classes that a bank moves in a year, under the "sparse" law
    unsurveyed = "skipped"
    emission: str
    transition: str
    neighbours: Neighbours
    aggregate: str
    #: The formula of each process that is on.
    formulas: dict[str, str]

    def _set_up(self, arguments: dict[str, Any]) -> None:
        """Check and keep the arguments of ``__init__``, which are given as its ``locals()``."""
        priors = arguments["priors"]
        self.settings = {k: v for k, v in arguments.items() if k not in ("self", "priors")}
        self.penalty = checked_penalty(arguments["penalty"])
        self.neighbours = as_neighbours(arguments["neighbours"])
        shared = split("formula", arguments["formula"])
        self.formulas, self._groups = {}, {}
        switches = {k: v for k, v in arguments.items() if k in (*PROCESSES, *_OF_ONE_LAW)}
        for name, switch in switches.items():
            if switch is True:
                default = (CONSTANT, []) if name == "initial" else shared
                self.formulas[name], self._groups[name] = default
            elif switch is not None and switch is not False:
                self.formulas[name], self._groups[name] = split(name, switch)
        self.priors = checked_priors(priors)
        self.settings.update(penalty=self.penalty, neighbours=self.neighbours.setting())
        if priors is not None:
            self.settings["priors"] = self.priors

    @property
    def random_terms(self) -> list[RandomTerm]:
        return [RandomTerm(name, g) for name in self.formulas for g in self._groups.get(name, ())]

    @property
    def needs_sampler(self) -> bool:
        return bool(self.random_terms or self.priors)

    @property
    def nesting_settings(self) -> tuple[str, ...]:
        laws = ("bank_classes", "gated", "emission", "transition", "penalty")
        return (*laws, "neighbours", "aggregate", "unsurveyed") if self.has_neighbours else laws

    def differs_at_zero(self, simpler: Model) -> str:
        added = isinstance(simpler, LifeCycle) and "spillover" not in simpler.formulas
        if added and self.gated and "spillover" in self.formulas:
            return "under the gate, spillover at 0 still lets a neighbour's bank give plants"
        return ""

    def data_to_dict(self, data: Survey) -> dict[str, Any]:
        return survey_to_dict(data)

    def data_from_dict(self, saved: dict[str, Any]) -> Survey:
        return survey_from_dict(saved)

    def terms(self, role: str) -> list[str]:
        """The terms of a law's predictor that are switched on."""
        on = [PROCESSES[name] for name in self.formulas if name in PROCESSES]
        return [process.term for process in on if process.role == role]

    def start(self, process: str) -> tuple[float, float]:
        """The range of a process's starting values, on the link scale."""
        return PROCESSES[process].start

    @property
    def starts_from_plants(self) -> bool:
        """Whether plants depend on last year's, so that the first year has laws of its own."""
        return "persistence" in self.formulas or "migration" in self.formulas

    @property
    def has_neighbours(self) -> bool:
        return self.has_moving_plants or self.has_moving_bank

    @property
    def has_moving_bank(self) -> bool:
        """Whether banks act on their neighbours, which couples the hidden chains."""
        return "drift" in self.formulas or "spillover" in self.formulas

    @property
    def has_moving_plants(self) -> bool:
        return "colonisation" in self.formulas or "migration" in self.formulas

    def hides_neighbours(self, survey: Survey) -> bool:
        """Whether unsurveyed plants act on their neighbours, which couples the chains too."""
        gaps = survey.surveyed < survey.classes.size
        return self.unsurveyed == "hidden" and self.has_moving_plants and gaps

    @property
    def has_kernel(self) -> bool:
        return self.has_neighbours and isinstance(self.neighbours, Kernel)

    def banks(self, survey: Survey) -> int:
        """The number of bank classes on this survey."""
        return self.bank_classes or survey.n_classes

    def _check_sampling(self) -> None:
        if not self.needs_sampler:
            return
        asked = "A random term" if self.random_terms else "priors="
        if "table" in (self.emission, self.transition):
            raise ModelError(f"{asked} {TABLE} Use another law.")
        if self.has_moving_bank or self.unsurveyed == "hidden":
            raise ModelError(f"{asked} {COUPLED} Leave out one or the other.")
        if self.penalty:
            raise ModelError(f"{asked} {PENALTY}")

    def _require(self, *processes: str) -> None:
        for name in processes:
            if name not in self.formulas:
                raise ModelError(
                    f"{name} cannot be turned off: it is a baseline, and 0 on its scale is a "
                    f'chance of one half. To hold it at a value, fit with fixed={{"{name}": ...}}.'
                )


@dataclass(frozen=True)
class Process:
    """A term of one law's predictor, and the range that its starting values are spread over."""

    #: Which law it belongs to, and what its coefficient multiplies.
    role: str
    term: str
    start: tuple[float, float]


PROCESSES = {
    "initial": Process("initial", "intercept", (-2, 1)),
    "initial_production": Process("initial", "plants", (0, 4)),
    "initial_colonisation": Process("initial", "neighbours", (0, 2)),
    "initial_plants": Process("first_plants", "intercept", (-2, 0)),
    "emergence": Process("emission", "intercept", (-4, -1)),
    "germination": Process("emission", "bank", (1, 15)),
    "persistence": Process("emission", "plants", (0, 4)),
    "migration": Process("emission", "neighbours", (0, 3)),
    "spillover": Process("emission", "neighbour_bank", (0, 3)),
    "seed_rain": Process("transition", "intercept", (-3.5, -0.5)),
    "survival": Process("transition", "bank", (1, 8)),
    "production": Process("transition", "plants", (-4, 5)),
    "colonisation": Process("transition", "neighbours", (0, 3)),
    "drift": Process("transition", "neighbour_bank", (0, 3)),
}


def reduced(model: LifeCycle) -> dict[str, LifeCycle]:
    """For each question, the null model: this one without the process that is tested.

    Under the sparse law a bank lasts with or without ``survival``, so that is no test of dormancy.
    """
    return {
        question: model.replace(**{process: None})
        for question, process in QUESTIONS.items()
        if process in model.formulas and (process, model.transition) != ("survival", "sparse")
    }

"""What every model of a patch's hidden bank and visible plants says: which processes act."""

from typing import Any

from dormancy.errors import ModelError
from dormancy.inference.formula import CONSTANT, Switch, normalised
from dormancy.inference.model import Model
from dormancy.inference.parameters import checked_penalty
from dormancy.survey.data.neighbours import Kernel, Neighbours, as_neighbours
from dormancy.survey.data.saved import survey_from_dict, survey_to_dict
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.processes import PROCESSES


class LifeCycle(Model):
    """What the abundance and occupancy models share."""

    bank_classes: int | None = None
    gated = True
    reach = 1
    unsurveyed = "skipped"
    emission: str
    transition: str
    neighbours: Neighbours
    aggregate: str
    #: The formula of each process that is on.
    formulas: dict[str, str]

    def __init__(self, arguments: dict[str, Any], switches: dict[str, Switch]) -> None:
        self.penalty = checked_penalty(arguments["penalty"])
        self.neighbours = as_neighbours(arguments["neighbours"])
        shared = normalised("formula", arguments["formula"])
        self.formulas = {}
        for name, switch in switches.items():
            if switch is True:
                self.formulas[name] = CONSTANT if name == "initial" else shared
            elif switch is not None and switch is not False:
                self.formulas[name] = normalised(name, switch)
        rule = "all" if self.neighbours == Neighbours() else self.neighbours.to_dict()
        self.settings = {**arguments, **switches, "penalty": self.penalty, "neighbours": rule}

    @property
    def shape(self) -> tuple[str, ...]:
        laws = ("bank_classes", "gated", "emission", "transition", "penalty")
        return laws + ("neighbours", "aggregate", "unsurveyed") * self.has_neighbours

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
        return PROCESSES[process].start

    @property
    def has_first_year(self) -> bool:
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

    def _require(self, *processes: str) -> None:
        for name in processes:
            if name not in self.formulas:
                raise ModelError(
                    f"{name} cannot be turned off: it is a baseline, and 0 on its scale is a "
                    f'chance of one half. To hold it at a value, fit with fixed={{"{name}": ...}}.'
                )

"""The arguments of the occupancy model."""

from types import EllipsisType
from typing import Any

from dormancy.errors import DataError, ModelError
from dormancy.inference.formula import CONSTANT, Switch
from dormancy.inference.priors import Priors
from dormancy.survey.data.neighbours import Kernel, Neighbours, as_neighbours
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.life_cycle import LifeCycle


class Occupancy(LifeCycle):
    kind = "occupancy"
    emission = transition = "occupancy"
    aggregate = "count"

    def __init__(
        self,
        *,
        neighbours: Any = "all",
        penalty: float = 0.0,
        priors: Priors | None = None,
        formula: str = CONSTANT,
        initial: Switch = True,
        germination: Switch = True,
        seed_rain: Switch = True,
        survival: Switch = True,
        colonisation: Switch | EllipsisType = ...,
    ) -> None:
        if colonisation is ...:  # naming neighbours would otherwise do nothing
            colonisation = True if as_neighbours(neighbours) != Neighbours() else None
        switches = {
            "initial": initial,
            "germination": germination,
            "seed_rain": seed_rain,
            "survival": survival,
            "colonisation": colonisation,
        }
        super().__init__(
            {"neighbours": neighbours, "penalty": penalty, "formula": formula}, switches, priors
        )
        self._require("initial", "germination")
        self._check_sampling()
        if isinstance(self.neighbours, Kernel):
            raise ModelError(
                "The occupancy model counts occupied neighbours, so it has no kernel. "
                "Use rings(...) to let colonisation fall with distance."
            )

    def describe(self) -> str:
        return "Occupancy model"

    def start(self, process: str) -> tuple[float, float]:
        return {"seed_rain": (-4.0, 0.0), "colonisation": (-6.0, -2.0)}.get(process, (-2.0, 2.5))

    def banks(self, survey: Survey) -> int:
        if survey.n_classes != 2:
            raise DataError(
                f"The occupancy model needs presence and absence, but the survey has "
                f'{survey.n_classes} classes. Read it with classes="presence".'
            )
        return 2

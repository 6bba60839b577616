"""Models of a patch's hidden bank and visible plants: which processes act, and by which laws."""

from dataclasses import dataclass
from types import EllipsisType
from typing import Any

from dormancy import _core
from dormancy.data.limits import MAX_CLASSES
from dormancy.data.neighbours import Kernel, Neighbours, Rings, Weights, as_neighbours
from dormancy.data.stored import survey_from_dict, survey_to_dict
from dormancy.data.survey import Survey
from dormancy.errors import DataError, ModelError, choice, whole
from dormancy.models.base import Likelihood, Model, checked_penalty
from dormancy.models.formula import CONSTANT, normalised

AGGREGATES = ("mean", "floor", "round", "alphabetic")
UNSURVEYED = ("skipped", "hidden")
EMISSIONS, TRANSITIONS = ([n for n in names if n != "occupancy"] for names in _core.law_names())

#: A formula; True for the model's shared formula; None or False for a process that is off.
Switch = str | bool | None


@dataclass(frozen=True)
class Process:
    """A term of one law's predictor, and the range that its starting values are spread over."""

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

    def prepare(self, data: Any, threads: int, reference: Any = None) -> Likelihood:
        from dormancy.models.chains import Chains
        from dormancy.models.coupled import CoupledChains
        from dormancy.models.system import System

        system = System(self, data, reference)
        coupled = self.has_moving_bank or self.hides_neighbours(data)
        return (CoupledChains if coupled else Chains)(system, threads)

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


class Abundance(LifeCycle):
    kind = "abundance"

    def __init__(
        self,
        *,
        bank_classes: int | None = None,
        gated: bool = True,
        emission: str = "binomial",
        transition: str = "binomial",
        reach: int | None = None,
        neighbours: Any = "all",
        aggregate: str | None = None,
        unsurveyed: str = "skipped",
        penalty: float = 0.0,
        formula: str = CONSTANT,
        initial: Switch = True,
        emergence: Switch = True,
        germination: Switch = True,
        seed_rain: Switch = True,
        survival: Switch = True,
        production: Switch = True,
        colonisation: Switch = True,
        persistence: Switch = None,
        migration: Switch = None,
        spillover: Switch = None,
        drift: Switch = None,
        excess_zeros: Switch = True,
        depletion: Switch = True,
        initial_plants: str = CONSTANT,
        initial_production: Switch = CONSTANT,
        initial_colonisation: Switch = CONSTANT,
    ) -> None:
        if not isinstance(gated, bool):
            raise ModelError(f"gated must be True or False; got {gated!r}.")
        self.gated = gated
        self.emission = choice("emission", emission, EMISSIONS)
        self.transition = choice("transition", transition, TRANSITIONS)
        self.unsurveyed = choice("unsurveyed", unsurveyed, UNSURVEYED)
        if bank_classes is not None:
            self.bank_classes = whole("bank_classes", bank_classes, 2, MAX_CLASSES)
        if reach is not None:
            self.reach = whole("reach", reach, 1, MAX_CLASSES - 1)
        arguments = {
            "bank_classes": self.bank_classes,
            "gated": gated,
            "emission": emission,
            "transition": transition,
            "reach": reach and self.reach,
            "neighbours": neighbours,
            "aggregate": aggregate,
            "unsurveyed": unsurveyed,
            "penalty": penalty,
            "formula": formula,
        }
        switches = {
            "initial": initial,
            "emergence": emergence,
            "germination": germination,
            "seed_rain": seed_rain,
            "survival": survival,
            "production": production,
            "colonisation": colonisation,
            "persistence": persistence,
            "migration": migration,
            "spillover": spillover,
            "drift": drift,
            "excess_zeros": excess_zeros,
            "depletion": depletion,
            "initial_plants": initial_plants,
            "initial_production": initial_production,
            "initial_colonisation": initial_colonisation,
        }
        super().__init__(arguments, switches)
        self._require("initial", "emergence", "seed_rain", "initial_plants")
        self._keep_what_the_laws_have()
        default = "round" if self._tabulates_neighbours() else "mean"
        self.aggregate = choice(
            "aggregate", default if aggregate is None else aggregate, AGGREGATES
        )
        self._check_laws()
        self._check_neighbours()
        self._check_coupling()

    def describe(self) -> str:
        gate = "gated" if self.gated else "ungated"
        remarks = {
            "; banks act within the first ring": self.has_moving_bank and self.neighbours.rings > 1,
            "; unsurveyed neighbours are treated as hidden": self.unsurveyed == "hidden",
        }
        return (
            f"Abundance model, {gate}, with {self.emission} emission and {self.transition} "
            f"transition{''.join(text for text, holds in remarks.items() if holds)}"
        )

    def _keep_what_the_laws_have(self) -> None:
        on, first = self.formulas, self.has_first_year
        belongs = {
            "excess_zeros": (self.emission == "zero-inflated", 'emission="zero-inflated"'),
            "depletion": (
                self.transition == "maximum" and "survival" in on,
                'transition="maximum" and survival',
            ),
            "initial_plants": (first, "persistence or migration"),
            "initial_production": (
                first and "production" in on,
                "persistence or migration, and production",
            ),
            "initial_colonisation": (
                first and "colonisation" in on,
                "persistence or migration, and colonisation",
            ),
        }
        for name, (present, needs) in belongs.items():
            if (
                not present
                and on.pop(name, CONSTANT) != CONSTANT
                and self.settings[name] is not True
            ):
                raise ModelError(f"{name} has a formula, but it exists only with {needs}.")
        if self.emission == "zero-inflated" and "excess_zeros" not in on:
            raise ModelError(
                'Without excess_zeros the law is the binomial: use emission="binomial".'
            )
        if self.emission == "ordinal":
            on["threshold_gap"] = CONSTANT
        if self.transition == "sparse":
            on["move_gap"] = CONSTANT
        elif self.settings["reach"] is not None:
            raise ModelError('reach= belongs to transition="sparse".')
        for role in ("emission", "transition"):
            if getattr(self, role) == "table":
                on[role] = CONSTANT

    def _tabulates_neighbours(self) -> bool:
        return any(
            getattr(self, role) == "table" and "neighbours" in self.terms(role)
            for role in ("emission", "transition")
        )

    def _check_laws(self) -> None:
        if self.emission in ("per-class", "table") and self.settings["germination"] not in (
            True,
            CONSTANT,
        ):
            raise ModelError(
                f'emission="{self.emission}" gives each bank class its own probabilities, so '
                "germination can neither be turned off nor take a formula."
            )
        for name, formula in self.formulas.items():
            role = PROCESSES[name].role if name in PROCESSES else ""
            if role in self.formulas and role != "initial" and formula != CONSTANT:
                raise ModelError(
                    f'{role}="table" has free probabilities and no coefficients, so {name} cannot '
                    f'follow "{formula}". Use another law for covariates.'
                )
        if "table" in (self.emission, self.transition) and self.penalty:
            raise ModelError(
                'A table law has no coefficients for penalty= to shrink. method="gibbs" smooths '
                "its probabilities with a prior instead."
            )

    def _check_neighbours(self) -> None:
        weighted = isinstance(self.neighbours, Weights) and self.neighbours.graph.values is not None
        if self._tabulates_neighbours() and (
            self.aggregate not in ("floor", "round") or isinstance(self.neighbours, Rings | Kernel)
        ):
            raise ModelError(
                "A table law needs the neighbours as one whole class. Use one neighbourhood, "
                'with aggregate="round" or "floor".'
            )
        if isinstance(self.neighbours, Kernel) and self.aggregate != "mean":
            raise ModelError(
                f'A kernel needs aggregate="mean": "{self.aggregate}" moves in steps, so the '
                "scale could not be estimated."
            )
        if weighted and self.aggregate == "alphabetic":
            raise ModelError(
                'aggregate="alphabetic" ranks classes, so it cannot use unequal weights.'
            )

    def _check_coupling(self) -> None:
        coupled = self.has_moving_bank or self.unsurveyed == "hidden"
        if coupled and "table" in (self.emission, self.transition):
            raise ModelError(
                "A table law is fitted from the counts of independent chains, so it cannot go "
                'with drift, spillover or unsurveyed="hidden". Use another law.'
            )
        if self.has_moving_bank and self.neighbours.rings > 1 and not self.has_moving_plants:
            raise ModelError(
                "drift and spillover act within the first ring only, so the other rings would do "
                "nothing. Use within(...), or turn colonisation or migration on."
            )


class Occupancy(LifeCycle):
    kind = "occupancy"
    emission = transition = "occupancy"
    aggregate = "count"

    def __init__(
        self,
        *,
        neighbours: Any = "all",
        penalty: float = 0.0,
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
            {"neighbours": neighbours, "penalty": penalty, "formula": formula}, switches
        )
        self._require("initial", "germination")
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

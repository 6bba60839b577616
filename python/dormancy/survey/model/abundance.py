"""The arguments of the abundance model, and which of them go together."""

from typing import Any

from dormancy import _core
from dormancy.errors import ModelError, choice, whole
from dormancy.inference.formula import CONSTANT, Switch
from dormancy.inference.priors import Priors
from dormancy.limits import MAX_CLASSES
from dormancy.survey.data.neighbours import Kernel, Rings, Weights
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.model.processes import PROCESSES

AGGREGATES = ("mean", "floor", "round", "alphabetic")
UNSURVEYED = ("skipped", "hidden")
EMISSIONS, TRANSITIONS = ([n for n in names if n != "occupancy"] for names in _core.law_names())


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
        priors: Priors | None = None,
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
        super().__init__(arguments, switches, priors)
        self._require("initial", "emergence", "seed_rain", "initial_plants")
        self._keep_what_the_laws_have()
        default = "round" if self._tabulates_neighbours() else "mean"
        self.aggregate = choice(
            "aggregate", default if aggregate is None else aggregate, AGGREGATES
        )
        self._check_laws()
        self._check_neighbours()
        self._check_coupling()
        self._check_sampling()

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
        """Drop the processes that the chosen laws lack, and add the laws' own parameters."""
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
            if present:
                continue
            stated = on.pop(name, CONSTANT) != CONSTANT or self._groups.get(name)
            if stated and self.settings[name] is not True:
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

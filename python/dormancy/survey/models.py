"""``AbundanceModel`` and ``OccupancyModel``: their arguments, and which of those go together."""

from collections.abc import Mapping
from dataclasses import replace
from types import EllipsisType
from typing import Any

from dormancy import _core
from dormancy.base.fittable import Fittable
from dormancy.errors import DataError, ModelError, choice, whole
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.formula import CONSTANT, Switch
from dormancy.inference.likelihood import Likelihood
from dormancy.inference.parameters import vector
from dormancy.inference.priors import Priors
from dormancy.inference.tasks import thread_count
from dormancy.limits import MAX_CLASSES
from dormancy.survey.data.neighbours import Kernel, Neighbours, Rings, Weights, as_neighbours
from dormancy.survey.data.survey import Survey
from dormancy.survey.fit import SurveyFit
from dormancy.survey.fitting.coupled.methods import CoupledLikelihood
from dormancy.survey.fitting.methods import IndependentLikelihood
from dormancy.survey.model import simulation
from dormancy.survey.model.design import Design
from dormancy.survey.model.life_cycle import PROCESSES, LifeCycle

AGGREGATES = ("mean", "floor", "round", "alphabetic")
UNSURVEYED = ("skipped", "hidden")
EMISSIONS, TRANSITIONS = ([n for n in names if n != "occupancy"] for names in _core.law_names())


class SurveyModel(LifeCycle, Fittable[SurveyFit]):
    _fit_type = SurveyFit

    def prepare(self, data: Any, threads: int, reference: Any = None) -> Likelihood:
        design = Design(self, data, reference)
        coupled = self.has_moving_bank or self.hides_neighbours(data)
        return (CoupledLikelihood if coupled else IndependentLikelihood)(design, threads)

    def at(
        self, data: Any, params: Mapping[str, float], *, threads: int | None = None
    ) -> SurveyFit:
        """Return a fit at given values, without optimising. Any random effects are sampled.

        Args:
            data: The survey.
            params: Every parameter by name, on the link scale.
            threads: The number of threads. By default, one on each core.
        """
        if not self.random_terms:
            return super().at(data, params, threads=threads)
        vector(params, Design(self, data).names)  # raises unless every parameter is given
        sampled = estimate(self, data, Options(fixed=params, threads=threads))
        return SurveyFit(replace(sampled, method="given"))

    def simulate(
        self,
        params: Mapping[str, float],
        *,
        patches: int | None = None,
        times: int | None = None,
        n_classes: int | None = None,
        covariates: Mapping[str, Any] | None = None,
        distances: Any = None,
        coords: Any = None,
        like: Survey | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> simulation.Simulation:
        """Return a simulated ``survey``, with the ``bank`` behind it.

        Args:
            params: Every parameter by name, on the link scale.
            patches, times: The numbers of patches and of years.
            n_classes: The number of plant classes: by default 5, or 2 for occupancy.
            covariates, distances, coords: As for ``Survey.from_array``.
            like: A survey whose patches, years, covariates and gaps are used, in place of the
                above.
            seed: The seed of the random numbers.
            threads: The number of threads. By default, one on each core.
        """
        layout = {"covariates": covariates, "distances": distances, "coords": coords}
        if like is None:
            count = simulation.class_count(self.kind, n_classes)
            like = simulation.blank_survey(patches, times, count, **layout)
        elif any(value is not None for value in (patches, times, n_classes, *layout.values())):
            raise ModelError("like= gives the whole design, so give no other part of it.")
        return simulation.simulate(self, params, like, seed, thread_count(threads))


class AbundanceModel(SurveyModel):
    """A hidden seed bank and visible plants, each in abundance classes (Le Coz et al. 2019).

    The arguments from ``initial`` on are processes. Each takes a formula such as ``"~ crop"``,
    ``True`` for the shared ``formula``, or ``None`` to turn it off (but ``initial`` and the
    intercepts stay on). A formula may hold random terms, as in ``"~ crop + (1|field:time)"``; the
    posterior is then sampled.

    Args:
        bank_classes: The number of hidden classes, from 2 to 16. By default, as many as the plants
            have.
        gated: Whether no plants can come up while every source of plants is empty: for an annual,
            no plants without a bank. False lets even an empty bank give plants.
        emission: The law of the plants: "binomial", "zero-inflated", "ordinal" (cumulative logit),
            "per-class" (a baseline for each bank class) or "table" (free probabilities).
        transition: The law of next year's bank: "binomial", "poisson-binomial" (what stays plus
            what arrives), "maximum" (the larger of the two), "sparse" or "table".
        reach: For the sparse transition, the most classes that the bank moves in a year. Default:
            1.
        neighbours: The patches that send seeds: "all", ``within``, ``nearest``, ``rings``,
            ``kernel``, or a matrix whose row i holds the weights of those that send to patch i.
        aggregate: How the neighbours' classes become one number: "mean", "floor", "round" or
            "alphabetic" (the rank of their sorted list). Default: "mean", or "round" if a table law
            needs it.
        unsurveyed: Whether unsurveyed neighbours are "skipped", or summed over as "hidden" states,
            which couples the patches' hidden chains.
        penalty: A ridge penalty, which multiplies the sum of the squared coefficients.
        priors: By parameter, the mean and standard deviation of a normal prior; or the scale of a
            half-normal, for a name such as ``"emergence:sd(time)"``. The posterior is then sampled.
        formula: The formula of every process that is ``True``, except ``initial``.
        initial: The bank at the start.
        emergence: The intercept of the plants.
        germination: The effect of the bank on the plants.
        seed_rain: The intercept of next year's bank: seeds from outside the survey.
        survival: The effect of the bank on next year's bank: dormancy.
        production: The effect of the patch's plants on next year's bank.
        colonisation: The effect of the neighbours' plants on next year's bank.
        persistence: The effect of last year's plants on this year's, for a perennial.
        migration: The effect of the neighbours' plants last year on this year's plants.
        spillover: The effect of the neighbours' banks on the plants. It couples the hidden chains.
        drift: The effect of the neighbours' banks on next year's bank. It couples the chains too.
        excess_zeros: For the zero-inflated emission, the extra chance that nothing comes up.
        depletion: For the maximum transition, the effect of the plants on the seeds that stay.
        initial_plants: With persistence or migration, the intercept of the first year's plants.
        initial_production, initial_colonisation: In that case, the effects of the patch's own first
            plants, and of its neighbours', on the first bank.

    >>> import dormancy as dm
    >>> model = dm.AbundanceModel(neighbours=dm.within(70), emergence="~ crop")
    >>> list(model.fit(dm.example().survey).params)[:4]
    ['initial', 'emergence', 'emergence:crop[T.winter]', 'germination']
    """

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
        arguments = dict(locals())
        if not isinstance(gated, bool):
            raise ModelError(f"gated must be True or False; got {gated!r}.")
        self.gated = gated
        self.emission = choice("emission", emission, EMISSIONS)
        self.transition = choice("transition", transition, TRANSITIONS)
        self.unsurveyed = choice("unsurveyed", unsurveyed, UNSURVEYED)
        if bank_classes is not None:
            bank_classes = whole("bank_classes", bank_classes, 2, MAX_CLASSES)
            self.bank_classes = arguments["bank_classes"] = bank_classes
        if reach is not None:
            self.reach = arguments["reach"] = whole("reach", reach, 1, MAX_CLASSES - 1)
        self._set_up(arguments)
        self._require("initial", "emergence", "seed_rain", "initial_plants")
        self._match_processes_to_laws()
        default = "round" if self._tabulates_neighbours() else "mean"
        aggregate = default if aggregate is None else aggregate
        self.aggregate = choice("aggregate", aggregate, AGGREGATES)
        self._check_laws()
        self._check_neighbours()
        self._check_coupling()
        self._check_sampling()

    def describe(self) -> str:
        laws = f"{self.emission} emission and {self.transition} transition"
        text = f"Abundance model, {'gated' if self.gated else 'ungated'}, with {laws}"
        if self.has_moving_bank and self.neighbours.rings > 1:
            text += "; banks act within the first ring"
        if self.unsurveyed == "hidden":
            text += "; unsurveyed neighbours are treated as hidden"
        return text

    def _match_processes_to_laws(self) -> None:
        """Drop the processes that the emission and transition lack; add their extra parameters."""
        on, lagged = self.formulas, "persistence or migration"
        first = self.starts_from_plants  # with either, the first year needs laws of its own
        depletes = self.transition == "maximum" and "survival" in on
        for name, present, needs in (
            ("excess_zeros", self.emission == "zero-inflated", 'emission="zero-inflated"'),
            ("depletion", depletes, 'transition="maximum" and survival'),
            ("initial_plants", first, lagged),
            ("initial_production", first and "production" in on, f"{lagged}, and production"),
            ("initial_colonisation", first and "colonisation" in on, f"{lagged}, and colonisation"),
        ):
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
            on["threshold_gap"] = CONSTANT  # the log distances between the logit's thresholds
        if self.transition == "sparse":
            on["move_gap"] = CONSTANT  # the same, for a cumulative logit of the change of class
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
        germination = self.settings["germination"]
        if self.emission in ("per-class", "table") and germination not in (True, CONSTANT):
            raise ModelError(
                f'emission="{self.emission}" gives each bank class its own probabilities, so '
                "germination can neither be turned off nor take a formula."
            )
        for name, formula in self.formulas.items():
            role = PROCESSES[name].role if name in PROCESSES else ""
            # "emission" or "transition" is a key of ``formulas`` only if that law is a table.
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


class OccupancyModel(SurveyModel):
    """Presence and absence of a bank and of plants (Pluntz et al. 2018).

    Each parameter is the logit of a probability. Processes take formulas as in ``AbundanceModel``.

    Args:
        neighbours, penalty, priors, formula: As for ``AbundanceModel``, but with no ``kernel``.
        initial: The chance of a bank at the start.
        germination: The chance that a bank gives plants.
        seed_rain: The chance that seeds arrive from outside the survey.
        survival: The chance that a bank lasts a year.
        colonisation: The chance that seeds arrive from each neighbour that had plants. It is off,
            unless it is asked for or ``neighbours`` names some.

    >>> import dormancy as dm
    >>> params = {"initial": 0.0, "germination": 0.5, "seed_rain": -2.0, "survival": 1.0}
    >>> survey = dm.OccupancyModel().simulate(params, patches=200, times=20).survey
    >>> dm.OccupancyModel().fit(survey).converged
    True
    """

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
        self._set_up(dict(locals()))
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
        """The range of a process's starting values, on the logit scale."""
        return {"seed_rain": (-4.0, 0.0), "colonisation": (-6.0, -2.0)}.get(process, (-2.0, 2.5))

    def banks(self, survey: Survey) -> int:
        if survey.n_classes != 2:
            raise DataError(
                f"The occupancy model needs presence and absence, but the survey has "
                f'{survey.n_classes} classes. Read it with classes="presence".'
            )
        return 2

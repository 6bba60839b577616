"""The models of surveys."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dormancy.base.fittable import Fittable
from dormancy.errors import ModelError
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.likelihood import Likelihood
from dormancy.inference.parameters import vector
from dormancy.inference.tasks import thread_count
from dormancy.survey.data.survey import Survey
from dormancy.survey.fit import SurveyFit
from dormancy.survey.fitting.methods import likelihood_for
from dormancy.survey.model import simulation
from dormancy.survey.model.abundance import Abundance
from dormancy.survey.model.design import Design
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.model.occupancy import Occupancy


class SurveyModel(LifeCycle, Fittable[SurveyFit]):
    _fit_type = SurveyFit

    def prepare(self, data: Any, threads: int, reference: Any = None) -> Likelihood:
        return likelihood_for(Design(self, data, reference), threads)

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
        vector(params, Design(self, data).names)
        found = estimate(self, data, Options(fixed=params, threads=threads))
        return SurveyFit(replace(found, method="given"))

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
        place = {"covariates": covariates, "distances": distances, "coords": coords}
        if like is None:
            like = simulation.blank_survey(
                patches, times, simulation.class_count(self.kind, n_classes), **place
            )
        elif any(value is not None for value in (patches, times, n_classes, *place.values())):
            raise ModelError("like= gives the whole design, so give no other part of it.")
        return simulation.simulate(self, params, like, seed, thread_count(threads))


class AbundanceModel(Abundance, SurveyModel):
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


class OccupancyModel(Occupancy, SurveyModel):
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

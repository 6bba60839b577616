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
        """Return a fit at given values, without optimising. Any random effects are sampled."""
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

        Give the design, or take the patches, years, covariates and gaps of the survey ``like``.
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
    """A hidden bank and visible plants, each in abundance classes.

    Each process takes a formula such as ``"~ crop"``, ``True`` for the shared ``formula``, or
    ``None`` to turn it off. ``neighbours`` is "all", ``within``, ``nearest``, ``rings``,
    ``kernel`` or a matrix of the weight that each row gives each column. ``aggregate`` is "mean"
    unless a table law needs "round". ``penalty`` multiplies the sum of squared coefficients.
    ``drift``, ``spillover`` and ``unsurveyed="hidden"`` couple the hidden chains.

    A formula may hold random terms, as in ``"~ crop + (1|time) + (1|field:time)"``. The model is
    then sampled, under ``priors``: by name, a normal's mean and standard deviation, or the scale
    of a half-normal for a name such as ``"emergence:sd(time)"``.

    >>> import dormancy as dm
    >>> model = dm.AbundanceModel(neighbours=dm.within(70), emergence="~ crop")
    >>> list(model.fit(dm.example().survey).params)[:4]
    ['initial', 'emergence', 'emergence:crop[T.winter]', 'germination']
    """


class OccupancyModel(Occupancy, SurveyModel):
    """Presence and absence of a bank and of plants. Parameters are probabilities, as logits.

    ``colonisation`` is off, unless it is asked for or ``neighbours`` names some. Random
    terms and ``priors`` are as for ``AbundanceModel``.

    >>> import dormancy as dm
    >>> params = {"initial": 0.0, "germination": 0.5, "seed_rain": -2.0, "survival": 1.0}
    >>> survey = dm.OccupancyModel().simulate(params, patches=200, times=20).survey
    >>> dm.OccupancyModel().fit(survey).converged
    True
    """

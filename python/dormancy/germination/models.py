"""``GerminationModel``: the public model of germination trials, and its simulator.

A "set" is a group of seeds that are counted together, such as a dish, or one tracked seed.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dormancy.base.fittable import Fittable
from dormancy.errors import ModelError, choice, whole
from dormancy.germination.data.trial import Trial
from dormancy.germination.fit import GerminationFit
from dormancy.germination.fitting import search
from dormancy.germination.model.design import TrialDesign
from dormancy.germination.model.likelihood import GerminationLikelihood, SimulatedTrial
from dormancy.germination.model.processes import Germination
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options
from dormancy.inference.likelihood import Likelihood
from dormancy.inference.parameters import vector
from dormancy.inference.seeds import checked_seed
from dormancy.inference.tasks import thread_count


class GerminationModel(Germination, Fittable[GerminationFit]):
    """Seeds that germinate as time or warmth builds up, and seedlings that develop and may die.

    The arguments from ``viability`` to ``hardening`` are processes. Each takes a formula such as
    ``"~ provenance"``, or ``True`` for the shared ``formula``.

    Args:
        timing: The law of the time to germination: "daily" (a daily chance that rises with degree
            days), "log-logistic", "weibull" or "log-normal".
        clock: The time scale of the three curves: "time" or "degree-days". By default, degree days
            if the trial has them, unless some seeds germinated while none accrued.
        stages: The number of seedling stages; 1 ignores them. By default, as many as the trial has.
        reference_stage: The stage whose modal size is fixed at 100, which sets the scale of size.
        formula: The formula of every process that is ``True``.
        viability: The chance that a seed can germinate.
        steepness: The slope of the germination curve, or of the daily chance against degree days.
        midpoint: The location of the curve, or the degree days at which the daily chance is a half.
        growth: The size that a seedling gains in a day.
        mortality: The daily risk of death at size 0. ``None`` turns deaths off.
        hardening: How fast that risk falls with size. ``None`` keeps it constant.
        penalty: A ridge penalty, which multiplies the sum of the squared coefficients.
        effective_size: The effective sample size at which importance sampling stops, for a set that
            is too large for an exact sum.
        max_samples: The most importance samples of such a set.

    >>> import dormancy as dm
    >>> import numpy as np
    >>> params = {"viability": 1.0, "steepness": -3.5, "midpoint": 250.0, "growth": 2.5,
    ...           "mortality": -3.5, "hardening": -5.5, "stage_mode_2": 5.5, "stage_mode_3": 6.1,
    ...           "stage_variance_1": 8.0, "stage_variance_2": 8.3, "stage_variance_3": 8.8}
    >>> model = dm.GerminationModel(stages=3)
    >>> trial = model.simulate(
    ...     params, days=range(5, 61, 5), degree_days=10 * np.arange(61), sets=2000
    ... ).trial
    >>> model.fit(trial).rates()["rate"].to_list()[-2:]
    ['days_to_stage_3', 'survival_to_day_30']
    """

    _fit_type = GerminationFit

    def prepare(self, data: Any, threads: int, reference: Any = None) -> Likelihood:
        """The likelihood of a trial, with formulas coded as on the ``reference`` trial, if any."""
        if not isinstance(data, Trial):
            raise ModelError(
                "A GerminationModel needs a Trial, from read_trial or Trial.from_arrays; got "
                f"{type(data).__name__}."
            )
        return GerminationLikelihood(TrialDesign(self, data, reference), threads)

    def fit_quietly(self, data: Any, options: Options) -> Estimate:
        return search.fit_trial(self, data, options)

    def simulate(
        self,
        params: Mapping[str, float],
        *,
        days: Any = None,
        degree_days: Any = None,
        sets: int | None = None,
        sown: Any = None,
        record: str | None = None,
        covariates: Mapping[str, Any] | None = None,
        time_unit: str = "days",
        like: Trial | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> SimulatedTrial:
        """Return a simulated ``trial``, with each seed's time of ``germination`` and ``death``.

        Args:
            params: Every parameter by name, on the link scale.
            days, degree_days, covariates, time_unit: As for ``Trial.from_arrays``.
            sets: The number of sets; or of tracked seeds, if ``sown`` is not given.
            sown: The seeds in every set, or in each.
            record: What is counted in a set: "stages" (the default) or "totals".
            like: A trial whose design is used, in place of the above.
            seed: The seed of the random numbers.
            threads: The number of threads. By default, one on each core.
        """
        if like is None:  # make a trial of this design with every count 0, to simulate into
            if days is None or sets is None:
                raise ModelError("Give days= and sets=, or else a trial in like=.")
            shape = whole("sets", sets, 1, 10**7), np.atleast_1d(days).shape[-1]
            kinds = ("tracked",) if sown is None else ("stages", "totals")
            kind = choice("record", record or kinds[0], kinds)
            zeros = np.zeros((*shape, 1) if kind == "stages" else shape)
            observed: dict[str, Any] = {"stages" if sown is None else "counts": zeros}
            like = Trial.from_arrays(
                days, degree_days, sown=sown, covariates=covariates, time_unit=time_unit, **observed
            )
        elif any(part is not None for part in (days, degree_days, sets, sown, record, covariates)):
            raise ModelError("like= gives the whole design, so give no other part of it.")
        elif not isinstance(like, Trial):
            raise ModelError(f"like= must be a Trial; got {type(like).__name__}.")
        names = params if isinstance(params, Mapping) else ()
        stages = self.stages or max(1, sum(str(n).startswith("stage_variance_") for n in names))
        design = TrialDesign(self.replace(stages=stages), like)
        likelihood = GerminationLikelihood(design, thread_count(threads), exact_sums=False)
        return likelihood.simulated(vector(params, likelihood.names), checked_seed(seed))

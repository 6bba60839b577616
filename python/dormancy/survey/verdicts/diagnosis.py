"""The warnings of an analysis, each with only the remedies that ``analyse`` offers."""

from collections.abc import Iterator

import numpy as np

from dormancy.display.numbers import percent
from dormancy.display.statements import Row
from dormancy.errors import DataError, DormancyWarning, MisfitWarning, ModelError, Remedy
from dormancy.inference.estimate import Estimate
from dormancy.survey.data.survey import yearly_shares
from dormancy.survey.fitting.diagnosis import ORDINAL
from dormancy.survey.results import checks, forecast
from dormancy.survey.results.fitted import design_of
from dormancy.survey.verdicts.answers import PERENNIAL, Evidence
from dormancy.survey.verdicts.comebacks import RECENT

#: The surveys simulated in the predictive check: the fewest that can give a p-value of 0.01.
REPLICATES = 199
#: The options that a remedy may name. "classes" belongs to ``read_survey``.
_OFFERED = {"neighbours", "iterations", "seed", "emission", "perennial", "covariates", "classes"}
#: How far outside the recent years' shares a forecast may lie, and the draws that it is made from.
_MARGIN, _DRAWS = 0.1, 24
#: Warn if a survey starts with this many years without plants, then has them in this many patches.
_BARE_YEARS, _SUDDEN_PATCHES = 3, 10
_PERENNIAL = Remedy(f"If the plants live through the year, give {PERENNIAL}.", {"perennial": True})
_ADD_COVARIATE = Remedy(
    "If a column holds what has changed, name it in covariates= (--covariate).",
    {"covariates": None},
)


def warnings_of(fit: Estimate, evidence: Evidence, check_rows: list[Row]) -> list[DormancyWarning]:
    warnings = [*_seems_perennial(evidence), *_late_start(evidence), *fit.warnings]
    if not evidence.scarce:  # the species is common enough to judge
        warnings += [*_implausible_forecast(fit, evidence), *_misfit(fit, evidence, check_rows)]
    return [
        type(warning)(warning.cause, *(r for r in warning.remedies if r.options.keys() <= _OFFERED))
        for warning in warnings
    ]


def _seems_perennial(evidence: Evidence) -> Iterator[DormancyWarning]:
    turnover = evidence.turnover
    if turnover.seems_perennial and not evidence.perennial:
        yield MisfitWarning(
            f"The plants hardly ever vanish: they were gone at the next visit in "
            f"{turnover.vanished:,} of {turnover.followed:,} cases. Taken for annuals, plants that "
            "live on would pass for a bank.",
            _PERENNIAL,
        )


def _late_start(evidence: Evidence) -> Iterator[DormancyWarning]:
    survey = evidence.survey
    patches = (survey.classes > 0).sum(axis=0)
    first = int(np.argmax(patches > 0))
    bare = int((survey.classes[:, :first] == 0).any(axis=0).sum())
    if bare >= _BARE_YEARS and patches[first] >= _SUDDEN_PATCHES:
        yield MisfitWarning(
            f"There are no plants in the first {bare} surveyed years, and then plants in "
            f"{patches[first]:,} patches in year {survey.times[first]}. If the species was not "
            "recorded before that, those zeros are false: leave those years out."
        )


def _implausible_forecast(fit: Estimate, evidence: Evidence) -> Iterator[DormancyWarning]:
    """Warn if next year's forecast, at last year's covariates, is far from the recent years."""
    design, shares = design_of(fit), yearly_shares(evidence.survey)
    known, recent = design.survey.covariates, shares[~np.isnan(shares)][-RECENT:]
    names = [name for name in design.variables("emission") if name in known]
    held = {name: known[name].map(lambda values: values[:, -1:]) for name in names}
    try:
        settings = forecast.Settings(most_draws=_DRAWS)
        laws = forecast.laws(fit, "plants", forecast.Scenario(covariates=held), settings)
    except (DataError, ModelError):  # the summary says why there is no forecast
        return
    share = 1 - laws[:, 0, 0].mean()  # laws is [patch, coming year, class]
    if not recent.min() - _MARGIN <= share <= recent.max() + _MARGIN:
        low = share < recent.min()
        span = " to ".join(dict.fromkeys(map(percent, (recent.min(), recent.max()))))
        yield MisfitWarning(
            f"The forecast of next year's plants lies far {'below' if low else 'above'} the last "
            f"{len(recent)} surveyed years, which had them in {span} of "
            "patches. Do not rely on it: the model knows no trend.",
            _PERENNIAL if low and not evidence.perennial else "",
            _ADD_COVARIATE,
        )


def _misfit(fit: Estimate, evidence: Evidence, check_rows: list[Row]) -> Iterator[DormancyWarning]:
    if missed := checks.clearly_missed(check_rows):
        above = {row["statistic"] for row in missed if row["observed"] > row["simulated"]}
        remedies = []
        if "year-to-year correlation" in above and not evidence.perennial:
            remedies.append(_PERENNIAL)
        if evidence.survey.n_classes > 2 and fit.model.settings["emission"] != "ordinal":
            remedies.append(ORDINAL)
        yield checks.misfit(missed, *remedies)

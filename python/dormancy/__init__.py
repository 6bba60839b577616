"""Hidden Markov models for life stages that surveys cannot see, such as a seed bank.

Four calls take a table of yearly counts to a report::

    import dormancy as dm

    survey = dm.read_survey("weeds.csv")  # a row per patch and year; or dm.example().survey
    analysis = dm.analyse(survey)         # is there dormancy, and is there colonisation?
    print(analysis)                       # the verdicts, in words
    analysis.report("report.html")        # with plots, the restored bank and a forecast

To state a model of your own, see ``AbundanceModel`` and ``OccupancyModel``. For germination trials,
see ``read_trial`` and ``GerminationModel``; for buried seeds, ``read_burial`` and ``BurialModel``.
"""

from dormancy import _startup  # noqa: F401  (before the slow imports)
from dormancy._core import VERSION as __version__
from dormancy.base.fit import Fit
from dormancy.base.selection import compare, likelihood_ratio
from dormancy.burial.models import BurialModel
from dormancy.burial.reading import read_burial
from dormancy.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    DormancyWarning,
    IdentifiabilityWarning,
    MisfitWarning,
    ModelError,
    RivalMaximaWarning,
)
from dormancy.germination.data.trial import Trial
from dormancy.germination.models import GerminationModel
from dormancy.germination.reading.trials import read_trial
from dormancy.loading import load
from dormancy.survey.analyse import analyse
from dormancy.survey.average import average, ensemble
from dormancy.survey.community.fit_many import fit_many
from dormancy.survey.data.neighbours import kernel, nearest, rings, within
from dormancy.survey.data.survey import Survey
from dormancy.survey.example import example
from dormancy.survey.models import AbundanceModel, OccupancyModel
from dormancy.survey.power import power
from dormancy.survey.reading.surveys import read_survey, read_surveys
from dormancy.survey.results.correlation import lagged_correlation
from dormancy.survey.results.forecast import Scenario
from dormancy.survey.validation import cross_validate

__all__ = [
    "AbundanceModel",
    "BoundaryWarning",
    "BurialModel",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DormancyWarning",
    "Fit",
    "GerminationModel",
    "IdentifiabilityWarning",
    "MisfitWarning",
    "ModelError",
    "OccupancyModel",
    "RivalMaximaWarning",
    "Scenario",
    "Survey",
    "Trial",
    "__version__",
    "analyse",
    "average",
    "compare",
    "cross_validate",
    "ensemble",
    "example",
    "fit_many",
    "kernel",
    "lagged_correlation",
    "likelihood_ratio",
    "load",
    "nearest",
    "power",
    "read_burial",
    "read_survey",
    "read_surveys",
    "read_trial",
    "rings",
    "within",
]

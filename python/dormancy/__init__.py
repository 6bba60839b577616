"""Hidden Markov models for life stages that surveys cannot see."""

from dormancy._core import VERSION as __version__
from dormancy.analysis.correlation import lagged_correlation
from dormancy.analysis.forecast import Scenario
from dormancy.analysis.selection import compare, likelihood_ratio
from dormancy.api.average import average, cross_validate, ensemble
from dormancy.api.fit import Fit
from dormancy.api.germination import GerminationModel
from dormancy.api.loading import load
from dormancy.api.many import fit_many, power
from dormancy.api.survey_models import AbundanceModel, OccupancyModel
from dormancy.data.neighbours import kernel, nearest, rings, within
from dormancy.data.reading import read_survey, read_surveys
from dormancy.data.reading.trials import read_trial
from dormancy.data.survey import Survey
from dormancy.data.trial import Trial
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
from dormancy.models.example import example

__all__ = [
    "AbundanceModel",
    "BoundaryWarning",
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
    "read_survey",
    "read_surveys",
    "read_trial",
    "rings",
    "within",
]

"""Opening a saved fit."""

import math
import os
from typing import Any

import numpy as np

from dormancy.base.fittable import Fittable
from dormancy.burial.models import BurialModel
from dormancy.errors import DataError, MisfitWarning, ModelError, warn
from dormancy.germination.models import GerminationModel
from dormancy.inference.formula import without_redundant_powers
from dormancy.inference.saved import check_loglik, content_digest, estimate_from_dict, read_file
from dormancy.survey.average import AverageFit
from dormancy.survey.fit import SurveyFit
from dormancy.survey.models import AbundanceModel, OccupancyModel

_MODELS: dict[str, type[Fittable[Any]]] = {
    m.kind: m for m in (AbundanceModel, OccupancyModel, GerminationModel, BurialModel)
}


def load(path: str | os.PathLike[str]) -> Any:
    """Return the fit, or average of fits, that ``save`` wrote. No code in the file is run.

    A file that was edited is refused, since its log-likelihood and errors would no longer be
    those of its parameters. ``model.at(data, params)`` gives a fit at other values.

    Args:
        path: The JSON file.

    >>> import dormancy as dm, tempfile
    >>> fit = dm.AbundanceModel().fit(dm.example().survey)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dm.load(fit.save(f"{folder}/fit.json")).params == fit.params
    True
    """
    saved = read_file(path)
    try:
        with np.errstate(all="ignore"):
            fit = restored(saved, sample="digest" not in saved)
        if "digest" in saved and saved["digest"] != content_digest(saved):
            raise ValueError("it was edited after it was saved")
        return fit
    except (DataError, ModelError) as error:
        raise type(error)(f"{path}: {error}") from None
    except MemoryError:
        raise DataError(f"{path} needs more memory than there is, or is damaged.") from None
    except Exception as error:  # a wrong value may surface anywhere, as any kind
        reason = f"it lacks or misnames {error}" if isinstance(error, KeyError) else error
        raise DataError(
            f"{path} is damaged: {reason}. Fit the model again, or restore a copy."
        ) from None


def restored(saved: dict[str, Any], sample: bool = False) -> Any:
    """Rebuild a fit from its JSON. With ``sample``, a Monte Carlo log-likelihood is checked too."""
    if saved["kind"] == "average":
        return _average(saved, sample)
    model = _MODELS[saved["kind"]](**{k: _setting(v) for k, v in saved["model"].items()})
    estimate = estimate_from_dict(model, saved)
    check_loglik(estimate, sample)
    return model._fit_type(estimate)


def _average(saved: dict[str, Any], sample: bool) -> AverageFit:
    members = {name: restored(member, sample) for name, member in saved["members"].items()}
    weights = {name: float(saved["weights"][name]) for name in members}
    if not math.isclose(sum(weights.values()), 1, abs_tol=1e-6) or min(weights.values()) < 0:
        raise ValueError("its weights are not shares that sum to 1")
    if not all(isinstance(member, SurveyFit) for member in members.values()):
        raise ValueError("its members are not all fits of a survey")
    return AverageFit(members, weights)


def _setting(value: Any) -> Any:
    """A saved setting of a model. An older file may hold a formula such as ``~ z + z^2``, which
    models now refuse. That is read as what was in fact fitted, ``~ z``."""
    if not (isinstance(value, str) and value.startswith("~")) or "|" in value:
        return value  # no file holds both such a power and a random term
    if (fitted := without_redundant_powers(value)) != value:
        warn(MisfitWarning(f'"{value}" was fitted as "{fitted}". For a square, write I(x**2).'))
    return fitted

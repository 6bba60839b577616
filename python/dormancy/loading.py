"""Opening a saved fit."""

import os
import zlib
from typing import Any

from dormancy.display.fittable import Fittable
from dormancy.errors import DataError, ModelError
from dormancy.germination.models import GerminationModel
from dormancy.inference.saved import estimate_from_dict, read_file
from dormancy.survey.average import AverageFit
from dormancy.survey.models import AbundanceModel, OccupancyModel

_MODELS: dict[str, type[Fittable[Any]]] = {
    m.kind: m for m in (AbundanceModel, OccupancyModel, GerminationModel)
}


def load(path: str | os.PathLike[str]) -> Any:
    """Return the fit, or average of fits, that ``save`` wrote. No code in the file is run.

    >>> import dormancy as dm, tempfile
    >>> fit = dm.AbundanceModel().fit(dm.example().survey)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     load(fit.save(f"{folder}/fit.json")).params == fit.params
    True
    """
    saved = read_file(path)
    try:
        return restored(saved)
    except (DataError, ModelError) as error:
        raise type(error)(f"{path}: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, zlib.error) as error:
        reason = f"it lacks or misnames {error}" if isinstance(error, KeyError) else error
        raise DataError(
            f"{path} is damaged: {reason}. Fit the model again, or restore a copy."
        ) from None


def restored(saved: dict[str, Any]) -> Any:
    """The fit that a saved form stands for."""
    if saved["kind"] == "average":
        members = {name: restored(member) for name, member in saved["members"].items()}
        return AverageFit(members, {name: float(saved["weights"][name]) for name in members})
    model = _MODELS[saved["kind"]](**saved["model"])
    return model._fit_type(estimate_from_dict(model, saved))

"""Arrays and surveys in the plain form that a saved fit holds."""

import base64
import math
import zlib
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dormancy.data.covariates import Covariate
from dormancy.data.limits import MAX_CELLS
from dormancy.data.scale import Scale
from dormancy.data.space import Coordinates, Distances
from dormancy.data.survey import Survey

_TYPES = {"int8": "i1", "int64": "<i8", "float64": "<f8"}


def array_to_dict(array: NDArray[Any]) -> dict[str, Any]:
    """Little-endian bytes, deflated, in base 64: exact, and small for a large survey."""
    raw = np.ascontiguousarray(array, dtype=_TYPES[array.dtype.name]).tobytes()
    data = base64.b64encode(zlib.compress(raw, 1)).decode()
    return {"type": array.dtype.name, "shape": list(array.shape), "data": data}


def array_from_dict(saved: dict[str, Any]) -> NDArray[Any]:
    dtype, size = np.dtype(_TYPES[saved["type"]]), math.prod(saved["shape"])
    if not 0 <= size <= MAX_CELLS:
        raise ValueError(f"an array claims {size:,} entries")
    inflater = zlib.decompressobj()
    raw = inflater.decompress(base64.b64decode(saved["data"]), size * dtype.itemsize + 1)
    if not inflater.eof:
        raise ValueError("an array is cut short or overlong")
    return np.frombuffer(raw, dtype).reshape(saved["shape"]).astype(saved["type"])


def covariates_to_dict(covariates: dict[str, Covariate]) -> dict[str, Any]:
    return {
        name: {"values": array_to_dict(c.values), "levels": c.levels}
        for name, c in covariates.items()
    }


def covariates_from_dict(saved: dict[str, Any]) -> dict[str, Covariate]:
    return {
        name: Covariate(
            array_from_dict(c["values"]), None if c["levels"] is None else tuple(c["levels"])
        )
        for name, c in saved.items()
    }


def survey_to_dict(survey: Survey) -> dict[str, Any]:
    place: dict[str, Any] = {}
    if isinstance(survey.space, Coordinates):
        place = {"coords": array_to_dict(survey.space.points), "lonlat": survey.space.lonlat}
    if isinstance(survey.space, Distances):
        place = {"distances": array_to_dict(survey.space.matrix)}
    return {
        "patches": survey.patches,
        "times": survey.times,
        "n_classes": survey.n_classes,
        "classes": array_to_dict(survey.classes),
        "covariates": covariates_to_dict(survey.covariates),
        "scale": asdict(survey.scale),
        "notes": survey.notes,
        **place,
    }


def survey_from_dict(saved: dict[str, Any]) -> Survey:
    survey = Survey.from_array(
        array_from_dict(saved["classes"]),
        n_classes=saved["n_classes"],
        covariates=covariates_from_dict(saved["covariates"]),
        patches=saved["patches"],
        times=saved["times"],
        lonlat=saved.get("lonlat", False),
        **{key: array_from_dict(saved[key]) for key in ("coords", "distances") if key in saved},
    )
    scale = Scale(**{**saved["scale"], "bounds": tuple(saved["scale"]["bounds"])})
    return replace(survey, scale=scale, notes=tuple(saved["notes"]))


def plain(value: Any) -> Any:
    """For ``json.dumps``: NumPy's numbers as Python's."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be saved")

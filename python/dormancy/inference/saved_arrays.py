"""Arrays and covariates as dictionaries that JSON can hold, for a saved fit."""

import base64
import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dormancy.limits import MAX_CELLS
from dormancy.tables.covariates import Covariate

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
        | (covariates_to_dict({"text": c.text}) if c.text else {})
        for name, c in covariates.items()
    }


def covariates_from_dict(saved: dict[str, Any]) -> dict[str, Covariate]:
    return {
        name: Covariate(
            array_from_dict(c["values"]),
            None if c["levels"] is None else tuple(c["levels"]),
            covariates_from_dict({name: c["text"]})[name] if "text" in c else None,
        )
        for name, c in saved.items()
    }


def to_builtin(value: Any) -> Any:
    """Convert NumPy's numbers and arrays to Python's, as the ``default`` of ``json.dumps``."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be saved")

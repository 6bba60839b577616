"""The saved form of a fit: JSON with a format version, which holds data and never code."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from dormancy import errors
from dormancy.errors import DataError
from dormancy.inference.curvature import Curvature
from dormancy.inference.estimate import Estimate, Maximum
from dormancy.inference.model import Model
from dormancy.inference.parameters import named_values, vector
from dormancy.inference.saved_arrays import array_from_dict, array_to_dict, plain
from dormancy.inference.tasks import thread_count

FORMAT = "dormancy-fit"
VERSION = 1

_PLAIN = {
    "loglik": float,
    "loglik_error": float,
    "method": str,
    "converged": bool,
    "seed": int,
    "trace": list,
    "provenance": dict,
}
_WARNINGS = {kind.__name__: kind for kind in errors.DormancyWarning.__subclasses__()}


def file_text(content: dict[str, Any]) -> str:
    """One line per entry, with the version and the results ahead of the data."""
    entries = {"format": FORMAT, "version": VERSION, **content}
    lines = [
        f" {json.dumps(k)}: {json.dumps(v, allow_nan=False, default=plain)}"
        for k, v in entries.items()
    ]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise DataError(
            f"{path} is not a whole saved fit: it is cut short, damaged, or another kind of file."
        ) from None
    if (
        not isinstance(content, dict)
        or content.get("format") != FORMAT
        or not isinstance(content.get("version"), int)
    ):
        raise DataError(f"{path} is not a fit saved by dormancy.")
    if content["version"] > VERSION:
        raise DataError(
            f"{path} has format version {content['version']}, which is newer than this release "
            f"reads (up to {VERSION}). Upgrade dormancy."
        )
    return content


def estimate_to_dict(fit: Estimate) -> dict[str, Any]:
    curvature, store = fit.curvature, fit.model.data_to_dict
    return {
        "kind": fit.model.kind,
        "params": fit.params,
        "fixed": fit.fixed,
        **{name: getattr(fit, name) for name in _PLAIN},
        "warnings": [{"type": type(w).__name__, "message": str(w)} for w in fit.warnings],
        "model": fit.model.settings,
        "maxima": [asdict(maximum) for maximum in fit.found],
        "curvature": {
            "covariance": array_to_dict(curvature.covariance),
            "flat": array_to_dict(curvature.flat),
            "undetermined": curvature.undetermined.tolist(),
            "saddle": curvature.saddle,
        },
        "draws": None if fit.draws is None else array_to_dict(fit.draws),
        "data": store(fit.data),
        "reference": fit.reference and store(fit.reference),
    }


def estimate_from_dict(model: Model, saved: dict[str, Any]) -> Estimate:
    data, reference = (
        saved[key] and model.data_from_dict(saved[key]) for key in ("data", "reference")
    )
    likelihood = model.prepare(data, thread_count(None), reference)
    names, shape = likelihood.names, saved["curvature"]
    fit = Estimate(
        model=model,
        data=data,
        reference=reference,
        names=names,
        theta=vector(saved["params"], names),
        fixed=named_values("fixed", saved["fixed"], names),
        warnings=[_WARNINGS[w["type"]](w["message"]) for w in saved["warnings"]],
        found=[Maximum(**{**m, "theta": tuple(m["theta"])}) for m in saved["maxima"]],
        draws=saved["draws"] and array_from_dict(saved["draws"]),
        known_curvature=Curvature(
            array_from_dict(shape["covariance"]).reshape(len(names), len(names)),
            array_from_dict(shape["flat"]).reshape(-1, len(names)),
            np.array(shape["undetermined"], dtype=bool).reshape(len(names)),
            bool(shape["saddle"]),
        ),
        **{name: kind(saved[name]) for name, kind in _PLAIN.items()},
    )
    fit.likelihood = likelihood.settled(fit.theta, fit.seed)
    return fit

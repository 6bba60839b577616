"""The saved form of a fit: JSON with a format version, which holds data and never code."""

import hashlib
import json
import math
import os
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from dormancy import errors
from dormancy.errors import DataError
from dormancy.inference.curvature import Curvature
from dormancy.inference.estimate import Estimate, Maximum
from dormancy.inference.model import Model
from dormancy.inference.parameters import named_values, vector
from dormancy.inference.posterior import Posterior
from dormancy.inference.saved_arrays import array_from_dict, array_to_dict, to_builtin
from dormancy.inference.seeds import checked_seed
from dormancy.inference.tasks import thread_count
from dormancy.limits import MAX_FILE_BYTES, check_limit
from dormancy.tables.files import expanded

FORMAT = "dormancy-fit"
#: Version 2 adds "posterior", and settings that version 1 lacks. Their absence means the default.
VERSION = 2

#: The fields of an ``Estimate`` that JSON holds as they are, with their types.
_SIMPLE_FIELDS = {
    "loglik": float,
    "loglik_error": float,
    "method": str,
    "converged": bool,
    "seed": int,
    "trace": list,
    "provenance": dict,
}
_WARNINGS = {kind.__name__: kind for kind in errors.DormancyWarning.__subclasses__()}
_NOT_IN_DIGEST = ("format", "version", "digest", "provenance")


def file_text(content: dict[str, Any]) -> str:
    """One line per entry, with the version and the results ahead of the data."""
    entries = {"format": FORMAT, "version": VERSION, **content, "digest": content_digest(content)}
    dumps = partial(json.dumps, allow_nan=False, default=to_builtin)
    return "{\n" + ",\n".join(f" {dumps(k)}: {dumps(v)}" for k, v in entries.items()) + "\n}\n"


def content_digest(content: dict[str, Any]) -> str:
    """A hash that detects edits. Spacing, the order of keys, and 1 against 1.0 do not change it."""
    kept = {key: value for key, value in content.items() if key not in _NOT_IN_DIGEST}
    values = json.loads(json.dumps(kept, default=to_builtin), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def read_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        file = expanded(path)
        check_limit(str(path), file.stat().st_size, MAX_FILE_BYTES, "bytes")
        with file.open("rb") as stream:
            # A device or a pipe may never end, so read on only if the start could be JSON.
            start = stream.read(4096)
            data = start + stream.read() if b"{" in start else start
        content = json.loads(data, parse_float=_finite, parse_constant=_finite)
    except DataError:
        raise
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise DataError(
            f"{path} is not a whole saved fit: it is cut short, damaged, or another kind of file."
        ) from None
    ours = isinstance(content, dict) and content.get("format") == FORMAT
    if not ours or type(content.get("version")) is not int or content["version"] < 1:
        raise DataError(f"{path} is not a fit saved by dormancy.")
    if content["version"] > VERSION:
        raise DataError(
            f"{path} has format version {content['version']}, which is newer than this release "
            f"reads (up to {VERSION}). Upgrade dormancy."
        )
    return dict(content)


def estimate_to_dict(fit: Estimate) -> dict[str, Any]:
    """The entries of the file. "flat" is the directions in which the likelihood is flat, and
    "reference" the data that the parameters were fitted to, if those are not "data"."""
    curvature, store = fit.curvature, fit.model.data_to_dict
    return {
        "kind": fit.model.kind,
        "params": fit.params,
        "fixed": fit.fixed,
        **{name: getattr(fit, name) for name in _SIMPLE_FIELDS},
        "warnings": [{"type": type(w).__name__, "message": str(w)} for w in fit.warnings],
        "model": fit.model.settings,
        "maxima": [asdict(maximum) for maximum in fit.maxima],
        "curvature": {
            "covariance": array_to_dict(curvature.covariance),
            "flat": array_to_dict(curvature.flat),
            "undetermined": curvature.undetermined.tolist(),
            "saddle": curvature.saddle,
        },
        "draws": None if fit.draws is None else array_to_dict(fit.draws),
        "posterior": fit.posterior and fit.posterior.to_dict(),
        "data": store(fit.data),
        "reference": fit.reference and store(fit.reference),
    }


def estimate_from_dict(model: Model, saved: dict[str, Any]) -> Estimate:
    data = model.data_from_dict(saved["data"])
    reference = None if saved["reference"] is None else model.data_from_dict(saved["reference"])
    likelihood = model.prepare(data, thread_count(None), reference)
    names, curvature = likelihood.names, saved["curvature"]
    saved = _with_current_names(saved, names)
    for name, kind in _SIMPLE_FIELDS.items():
        if type(saved[name]) not in ((int, float) if kind is float else (kind,)):
            raise ValueError(f'"{name}" cannot be {saved[name]!r:.40}')
    fit = Estimate(
        model=model,
        data=data,
        reference=reference,
        names=names,
        theta=vector(saved["params"], names),
        fixed=named_values("fixed", saved["fixed"], names),
        warnings=[_WARNINGS[w["type"]](w["message"]) for w in saved["warnings"]],
        maxima=[_maximum(len(names), **m) for m in saved["maxima"]],
        draws=None if saved["draws"] is None else array_from_dict(saved["draws"]),
        posterior=Posterior.from_dict(saved["posterior"]) if saved.get("posterior") else None,
        known_curvature=Curvature(
            array_from_dict(curvature["covariance"]).reshape(len(names), len(names)),
            array_from_dict(curvature["flat"]).reshape(-1, len(names)),
            np.array(curvature["undetermined"], dtype=bool).reshape(len(names)),
            bool(curvature["saddle"]),
        ),
        **{name: kind(saved[name]) for name, kind in _SIMPLE_FIELDS.items()},
    )
    _check_form(fit)
    fit.likelihood = likelihood.with_importance_samples(fit.theta, checked_seed(fit.seed))
    return fit


def check_loglik(fit: Estimate, sample: bool) -> None:
    """Raise a ValueError unless the parameters give the log-likelihood that the fit states.

    A Monte Carlo estimate of it is slow to check, so that is done only if ``sample`` is true.
    """
    if fit.loglik_error and not sample:
        return
    value, error = fit.likelihood.loglik_with_error(fit.theta_and_effects, fit.seed)
    tolerance = 1e-6 + 1e-9 * abs(fit.loglik)
    if error or fit.likelihood.inexact:  # wide, since these errors are themselves estimates
        tolerance += 1 + 10 * math.hypot(error, fit.loglik_error)
    if not abs(value - fit.loglik) <= tolerance:
        raise ValueError(
            f"it states a log-likelihood of {fit.loglik:.10g}, but its parameters, model and data "
            f"give {value:.10g}, so one of them was edited"
        )


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _with_current_names(saved: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Rename parameters such as ``C(code)[T.2.0]``, from older files, to ``C(code)[T.2]``."""

    def renamed(name: str) -> str:
        return name if name in known or (new := name.replace(".0]", "]")) not in known else new

    known = set(names)
    return saved | {k: {renamed(n): v for n, v in saved[k].items()} for k in ("params", "fixed")}


# A maximum's ``value`` is its log-likelihood with any penalty.
def _maximum(size: int, value: float, loglik: float, starts: int, theta: list[float]) -> Maximum:
    if len(theta) != size or type(starts) is not int or not 0 < starts < 2**63:
        raise ValueError("one of its maxima is malformed")
    return Maximum(float(value), float(loglik), starts, tuple(map(float, theta)))


def _check_form(fit: Estimate) -> None:
    """Raise a ValueError if the parts of an opened fit are malformed, or disagree."""
    curvature, draws, params = fit.curvature, fit.draws, fit.params
    finite = np.isfinite(curvature.covariance).all() and np.isfinite(curvature.flat).all()
    if not finite or fit.loglik_error < 0:
        raise ValueError("its standard errors are not numbers")
    if draws is not None:
        shaped = draws.shape[2:] == fit.theta.shape and draws.size
        if not shaped or not np.isfinite(draws).all():
            raise ValueError("its draws are not draws of its parameters")
    count = 0 if draws is None else draws[..., 0].size
    if fit.posterior is not None and not np.isin(fit.posterior.kept, range(count)).all():
        raise ValueError("its random effects belong to no draws")
    for name, value in fit.fixed.items():
        if not math.isclose(params[name], value, rel_tol=1e-6, abs_tol=1e-9):
            raise ValueError("a fixed parameter was edited")
    if not all(isinstance(note, str) for note in getattr(fit.data, "notes", ())):
        raise ValueError("its notes are not text")
    if not all(isinstance(value, int | float) for value in fit.trace):
        raise ValueError("its trace is not numbers")

"""A trial in the plain form that a saved fit holds."""

from dataclasses import replace
from typing import Any

import numpy as np

from dormancy.germination.data.trial import KINDS, Trial, check_options
from dormancy.inference.saved_arrays import (
    array_from_dict,
    array_to_dict,
    covariates_from_dict,
    covariates_to_dict,
)


def trial_to_dict(trial: Trial) -> dict[str, Any]:
    arrays = {name: getattr(trial, name).astype(np.int64) for name in ("sown", "counts", "curves")}
    arrays |= {"days": trial.days, "degree_days": trial.degree_days}
    return {
        "kind": trial.kind,
        "sets": trial.sets,
        **{name: array_to_dict(array) for name, array in arrays.items()},
        "covariates": covariates_to_dict(trial.covariates),
        "notes": trial.notes,
        **({} if trial._first_format else {"counted": trial.counted}),
        "time_unit": trial.time_unit,
    }


def trial_from_dict(saved: dict[str, Any]) -> Trial:
    sown, days, counts, curves, degree_days = (
        array_from_dict(saved[name]) for name in ("sown", "days", "counts", "curves", "degree_days")
    )
    trial = Trial.from_arrays(
        days,
        degree_days[curves] if degree_days.size else None,
        counts=np.where(days[:, :, None] < 0, -1, counts),
        sown=sown,
        covariates=covariates_from_dict(saved["covariates"]),
        sets=saved["sets"],
        time_unit=saved.get("time_unit", "days"),
    )
    if saved["kind"] not in KINDS:
        raise ValueError(f"{saved['kind']!r:.60} is no kind of trial")
    counted = saved.get("counted", "alive")
    check_options(counted, trial.time_unit)
    kind, notes = saved["kind"], tuple(saved["notes"])
    first = "counted" not in saved
    return replace(trial, kind=kind, notes=notes, counted=counted, _first_format=first).checked()

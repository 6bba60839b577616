"""Converting a survey to and from the dictionary that a saved fit holds."""

from dataclasses import asdict, replace
from typing import Any
from weakref import WeakKeyDictionary

from dormancy.inference import saved_arrays
from dormancy.inference.saved_arrays import array_from_dict, array_to_dict
from dormancy.survey.data.classes import Scale
from dormancy.survey.data.space import Coordinates, Distances
from dormancy.survey.data.survey import Survey

#: A community's species share one matrix, so it is compressed once.
_SAVED_DISTANCES: WeakKeyDictionary[Distances, dict[str, Any]] = WeakKeyDictionary()


def survey_to_dict(survey: Survey) -> dict[str, Any]:
    space: dict[str, Any] = {}
    if isinstance(survey.space, Coordinates):
        space = {"coords": array_to_dict(survey.space.points), "lonlat": survey.space.lonlat}
    if isinstance(survey.space, Distances):
        if survey.space not in _SAVED_DISTANCES:
            _SAVED_DISTANCES[survey.space] = array_to_dict(survey.space.matrix)
        space = {"distances": _SAVED_DISTANCES[survey.space]}
    return {
        "patches": survey.patches,
        "times": survey.times,
        "n_classes": survey.n_classes,
        "classes": array_to_dict(survey.classes),
        "covariates": saved_arrays.covariates_to_dict(survey.covariates),
        "scale": asdict(survey.scale),
        "notes": survey.notes,
        **space,
        **({"species": survey.species} if survey.species else {}),
    }


def survey_from_dict(saved: dict[str, Any]) -> Survey:
    survey = Survey.from_array(
        array_from_dict(saved["classes"]),
        n_classes=saved["n_classes"],
        covariates=saved_arrays.covariates_from_dict(saved["covariates"]),
        patches=saved["patches"],
        times=saved["times"],
        lonlat=saved.get("lonlat", False),
        **{key: array_from_dict(saved[key]) for key in ("coords", "distances") if key in saved},
    )
    scale = Scale(**{**saved["scale"], "bounds": tuple(saved["scale"]["bounds"])})
    notes, species = tuple(saved["notes"]), saved.get("species", "")
    return replace(survey, scale=scale, notes=notes, species=species)

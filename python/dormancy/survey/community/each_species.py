"""Any piece of work done for each of many species, none of which can stop the others."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from dormancy.errors import DataError, ModelError, suggestion
from dormancy.inference.journal import Folder, Journal, Record, Worth, digest, resumable
from dormancy.inference.tasks import Runner
from dormancy.progress import progress
from dormancy.survey.data.saved import survey_to_dict
from dormancy.survey.data.survey import Survey


def for_each(
    work: Callable[[Survey], Record],
    surveys: Mapping[str, Survey | DataError],
    *,
    check: Callable[[Survey], object],
    settings: Mapping[str, Any],
    scarcity: Callable[[Survey], str],
    runner: Runner,
    folder: Folder,
    since: Collection[str] = (),
) -> dict[str, Record]:
    """A record per species, whose "row" has its ``status``, and its ``reason`` or its figures.

    ``work`` returns the figures under "row", the saved "fit", and whatever else JSON can hold.
    It runs as a task: on one thread, with no polars, and perhaps in another process.
    ``check`` is quick, and raises a ModelError if the options do not suit a survey. If they suit
    none, so does this, before any work. ``settings`` names all else that the records depend on,
    and ``since`` is as for a ``Journal``. ``scarcity`` says why a species is too rare, if it is.
    """
    if (
        not isinstance(surveys, Mapping)
        or not surveys
        or not all(isinstance(s, Survey | DataError) for s in surveys.values())
    ):
        raise DataError("Give the surveys by name, as read_surveys returns them.")
    tasks = list(surveys.values())
    _check_some(check, [s for s in tasks if isinstance(s, Survey) and not scarcity(s)])

    def journal() -> Journal:
        data = [
            (
                str(name),
                _fingerprint(survey_to_dict(survey)) if isinstance(survey, Survey) else None,
            )
            for name, survey in surveys.items()
        ]
        return Journal(settings, data, _status, lambda at, record: _is_of(tasks[at], record), since)

    run = partial(_record, work, scarcity)
    records = dict(resumable(run, tasks, "Species", runner, folder, journal, killed=_failed))
    return {str(name): records[index] for index, name in enumerate(surveys)}


def too_few(min_occupied: int, survey: Survey) -> str:
    if (occupied := _occupied(survey)) >= min_occupied:
        return ""
    plural = "s" * (occupied != 1)
    return f"Seen in {occupied} patch-year{plural}, where a fit needs {min_occupied}."


def fitted_record(records: Mapping[str, Record], name: str) -> Record:
    if name not in records:
        raise ModelError(f'There is no species "{name}". {suggestion(name, records)}')
    if records[name]["fit"] is None:
        raise ModelError(f'"{name}" has no fit. {records[name]["row"]["reason"]}')
    return records[name]


def _fingerprint(saved: dict[str, Any], covariates: Collection[str] | None = None) -> str:
    """Of a survey in saved form, or of it with only some covariates. Notes change no result."""
    own = saved["covariates"]
    if covariates is not None:
        own = {n: [own[n]["values"], own[n]["levels"]] for n in covariates if n in own}
    return digest({**saved, "covariates": own, "notes": None})


def _is_of(survey: Survey | DataError, record: Record) -> bool:
    """Whether a record holds this survey. A fit's may have gained a column of groups."""
    if isinstance(survey, DataError):
        return _status(record) == Worth.PASSING
    if not record.get("fit"):
        return bool(_counts(survey).items() <= record.get("row", {}).items())
    theirs, ours = record["fit"]["data"], survey_to_dict(survey)
    return _fingerprint(theirs, survey.covariates) == _fingerprint(ours, survey.covariates)


def _status(record: Record) -> Worth:
    """A failure may come of a lack of memory, or of a cell that is mended next, so none is kept."""
    worth = {"fitted": Worth.PRECIOUS, "too rare": Worth.CHEAP}
    return worth.get(record.get("row", {}).get("status"), Worth.PASSING)


def _check_some(check: Callable[[Survey], object], surveys: list[Survey]) -> None:
    faults = []
    for survey in progress(surveys, "Checking the options", len(surveys)):
        try:
            check(survey)
        except ModelError as error:
            faults.append(error)
        except Exception:  # a fault of this species, which its own row will give
            continue
        else:
            return
    if faults:
        raise faults[0]


def _record(
    work: Callable[[Survey], Record], scarcity: Callable[[Survey], str], survey: Survey | DataError
) -> Record:
    if isinstance(survey, DataError):  # it could not be read
        return _failed(survey, str(survey))
    if reason := scarcity(survey):
        return {"row": {**_counts(survey), "status": "too rare", "reason": reason}, "fit": None}
    try:
        record = work(survey)
    except (DataError, ModelError) as error:
        return _failed(survey, str(error))
    except Exception as error:  # such as a lack of memory
        cause = f"{type(error).__name__}: {error}".rstrip(":. ")
        return _failed(survey, f"{cause}. This may pass: run again to retry it.")
    return {**record, "row": {**_counts(survey), "status": "fitted", **record["row"]}}


def _failed(survey: Survey | DataError, reason: str) -> Record:
    counts = _counts(survey) if isinstance(survey, Survey) else {}
    return {"row": {**counts, "status": "failed", "reason": reason}, "fit": None}


def _counts(survey: Survey) -> dict[str, int]:
    return {"surveyed": survey.surveyed, "occupied": _occupied(survey), "classes": survey.n_classes}


def _occupied(survey: Survey) -> int:
    return int(np.count_nonzero(survey.classes > 0))

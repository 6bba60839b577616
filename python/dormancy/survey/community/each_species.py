"""Running the same work on each of many species, so that one failure does not stop the others."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from dormancy.errors import DataError, ModelError, suggestion
from dormancy.inference.journal import Folder, Journal, Record, TaskKey, digest, open_journal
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
    defaults: Collection[str] = (),
    scarcity: Callable[[Survey], str],
    reopen: Callable[[Record], object] = bool,
    runner: Runner,
    folder: Folder,
) -> dict[str, Record]:
    """A record per species, whose "row" has its ``status``, and its ``reason`` or its figures.

    ``work`` returns the figures under "row", the saved "fit", and whatever else JSON can hold.
    It runs as a task: on one thread, with no polars, and perhaps in another process.
    ``check`` is quick, and raises a ModelError if the options do not suit a survey. If they suit
    none, that error is raised at once. ``settings`` and ``defaults`` are as for ``open_journal``.
    ``scarcity`` says why a species is too rare, if it is. ``reopen`` raises an error if a record
    cannot be used; it checks the records of earlier releases, which have no digest.

    Fitted species are saved in a checkpoint (the "journal") in ``folder``. A failure is not saved:
    it may come from a lack of memory, so it is tried again.
    """
    values = list(surveys.values()) if isinstance(surveys, Mapping) else []
    if not values or not all(isinstance(survey, Survey | DataError) for survey in values):
        raise DataError("Give the surveys by name, as read_surveys returns them.")
    readable = {str(name): s for name, s in surveys.items() if isinstance(s, Survey)}
    common = {name: survey for name, survey in readable.items() if not scarcity(survey)}
    _check_options(check, list(common.values()))
    with open_journal(folder, settings, defaults) as journal:
        records: dict[str, Record] = {}
        if journal:
            keys = {name: (name, _fingerprint(survey_to_dict(s))) for name, s in readable.items()}
            records = {name: saved for name in readable if (saved := journal.load(keys[name]))}
            unsaved = {keys[name]: s for name, s in readable.items() if name not in records}
            records |= _numbered_records(journal, unsaved, reopen)
        pending = [name for name in _stratified_order(common) if name not in records]
        if journal and pending:
            journal.begin_work()
        tasks, run = [common[name] for name in pending], partial(_record, work)
        for index, record in runner.as_finished(run, tasks, "Species", killed=_failed):
            if journal and record["row"]["status"] == "fitted":
                record = journal.save(keys[pending[index]], record)
            records[pending[index]] = record
    return {str(n): records.get(str(n)) or _not_tried(s, scarcity) for n, s in surveys.items()}


def too_few(min_occupied: int, survey: Survey) -> str:
    """Why the species is too rare to fit; empty if it is not."""
    if (occupied := _occupied(survey)) >= min_occupied:
        return ""
    unit = "patch-year" if occupied == 1 else "patch-years"
    return f"Seen in {occupied} {unit}, where a fit needs {min_occupied}."


def fitted_record(records: Mapping[str, Record], name: str) -> Record:
    if name not in records:
        raise ModelError(f'There is no species "{name}". {suggestion(name, records)}')
    if records[name]["fit"] is None:
        raise ModelError(f'"{name}" has no fit. {records[name]["row"]["reason"]}')
    return records[name]


def _fingerprint(saved: dict[str, Any], covariates: Collection[str] | None = None) -> str:
    """A digest of a saved survey and its ``covariates`` (by default all). Its notes and its
    species' name are left out, since they change no result."""
    kept = saved["covariates"]
    if covariates is not None:
        kept = {n: [kept[n]["values"], kept[n]["levels"]] for n in covariates if n in kept}
    unnamed = {key: value for key, value in saved.items() if key != "species"}
    return digest({**unnamed, "covariates": kept, "notes": None})


def _numbered_records(
    journal: Journal, surveys: Mapping[TaskKey, Survey], reopen: Callable[[Record], object]
) -> dict[str, Record]:
    """The records that an earlier release saved for these surveys, by species.

    They do not name their species, so each is matched by the survey that its fit holds.
    A record's "stamp", if it has one, is a digest of its run's settings, its data and its number.
    """
    if not (journal.numbered and surveys):
        return {}
    # A fit's survey may have gained a column of groups, so only our covariates are compared.
    columns = {name for survey in surveys.values() for name in survey.covariates}
    current = {key: _fingerprint(survey_to_dict(s), columns) for key, s in surveys.items()}
    matched = {}
    for index, file in journal.numbered.items():
        record = journal.load_numbered(index)
        try:
            if record and record["row"]["status"] == "fitted":
                saved = _fingerprint(record["fit"]["data"], columns)
                for key in (key for key in current if current[key] == saved):
                    if journal.has_stamp_of(record, index, key):
                        reopen(record)
                        matched[key[0]] = record  # a key is (species, digest)
            elif record and journal.from_retired_model:  # it cannot be rerun, so keep failures
                for key, survey in surveys.items():
                    if _counts(survey).items() <= record["row"].items():
                        matched.setdefault(key[0], record)
        except Exception:  # a wrong value may surface anywhere, as any kind
            journal.damaged.append(file)
    return matched


def _stratified_order(surveys: Mapping[str, Survey]) -> list[str]:
    """The species in an order in which scarce and common ones alternate evenly.

    Scarce species take longest, and files often list them last. In this order the first few are a
    stratified sample, so their pace predicts the time left. Species are ranked by patch-years with
    plants, and the ranks are shuffled by the golden-ratio (low-discrepancy) sequence.
    """
    ranked = sorted(surveys, key=lambda name: _occupied(surveys[name]))
    return [ranked[rank] for rank in np.argsort(np.arange(len(ranked)) * (5**0.5 - 1) / 2 % 1)]


def _check_options(check: Callable[[Survey], object], surveys: list[Survey]) -> None:
    """Raise the first species' ModelError, unless the options suit some species."""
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


def _not_tried(survey: Survey | DataError, scarcity: Callable[[Survey], str]) -> Record:
    """The record of a species that could not be read, or is too rare."""
    if isinstance(survey, DataError):
        return _failed(survey, str(survey))
    row = {**_counts(survey), "status": "too rare", "reason": scarcity(survey)}
    return {"row": row, "fit": None}


def _record(work: Callable[[Survey], Record], survey: Survey) -> Record:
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

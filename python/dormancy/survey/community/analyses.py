"""``analyse`` for many species, and its result."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import polars as pl

from dormancy.errors import DataError, MisfitWarning, warn
from dormancy.forks import refuse_if_forked
from dormancy.inference.journal import Folder, Record, at_default
from dormancy.inference.tasks import Runner
from dormancy.survey.community.analyses_report import AnalysesFindings
from dormancy.survey.community.each_species import fitted_record, for_each
from dormancy.survey.data.survey import Survey
from dormancy.survey.results.questions import QUESTIONS
from dormancy.survey.verdicts.result import Analysis
from dormancy.survey.verdicts.study import Plan, Study, conduct, prepare, scarcity
from dormancy.survey.verdicts.tables import figures, rate_columns, typed
from dormancy.tables.files import write_whole

#: The warning for a folder from the first release of ``analyse``, whose records lack "scarce".
_EARLIER = (
    "These results were saved under an earlier model, which had every effect on emergence. It puts "
    "seeds where soil cores find none. The answers follow today's rules, but the rates and the "
    "bank are that model's. To analyse the species again, use another folder."
)


@dataclass(frozen=True, eq=False, repr=False)
class Analyses:
    """What ``analyse`` found for many species. ``analyses[name]`` is one species' analysis."""

    _records: dict[str, Record]
    _plan: Plan
    _doubts: list[str]

    def table(self) -> pl.DataFrame:
        """Return a row per species: its ``status`` and ``reason``, or its answers and rates."""
        refuse_if_forked()
        return _table(self._records)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the report as one offline HTML file, and return its path."""
        return write_whole(path, self._findings.page().html())

    def __getitem__(self, name: str) -> Analysis:
        return Analysis(Study.from_record(fitted_record(self._records, name)))

    @cached_property
    def _findings(self) -> AnalysesFindings:
        notes = [note for record in self._records.values() for note in record.get("notes", [])]
        tried = any(len(record.get("outcomes", ())) > 1 for record in self._records.values())
        plan, notes = self._plan, list(dict.fromkeys(notes))
        return AnalysesFindings(
            self.table(), notes, plan.level, tried, plan.perennial, self._doubts
        )

    def __repr__(self) -> str:
        return self._findings.text()

    def _repr_html_(self) -> str:
        return self._findings.page(whole=False).html(whole=False)


def analyse_all(
    plan: Plan, surveys: Mapping[str, Survey | DataError], runner: Runner, folder: Folder
) -> Analyses:
    plan = replace(plan, threads=1)
    records = for_each(
        partial(_record, plan),
        surveys,
        check=partial(_check, plan),
        settings={"command": "analyse", "model": "lasting effects on the seed rain", **vars(plan)},
        defaults=at_default(plan),
        reopen=Study.from_record,
        scarcity=partial(scarcity, min_occupied=plan.min_occupied),
        runner=runner,
        folder=folder,
    )
    earlier = [record for record in records.values() if record["fit"] and "scarce" not in record]
    for record in earlier:
        study = Study.from_record(record)
        study.fit.warnings.insert(0, MisfitWarning(_EARLIER))
        record |= {**study.to_record(), "row": record["row"] | _row(study)}
    if earlier:
        warn(MisfitWarning(_EARLIER))
    return Analyses(records, plan, [_EARLIER] if earlier else [])


def _check(plan: Plan, survey: Survey) -> None:
    model, grouped, _ = prepare(plan, survey)
    model.prepare(grouped, 1)


def _record(plan: Plan, survey: Survey) -> Record:
    study = conduct(plan, survey)
    return {"row": _row(study), **study.to_record()}


def _row(study: Study) -> Record:
    return {
        **figures(study),
        **{f"{q}_holds_throughout": study.holds(q) for q in QUESTIONS},
        **rate_columns(study.published, "published_"),
        **{f"{q}_reason": study.verdict(q).reason for q in QUESTIONS},
        "comebacks": len(study.grounds.comebacks),
        "warnings": " ".join(map(str, study.fit.warnings)),
    }


def _table(records: Mapping[str, Record]) -> pl.DataFrame:
    holds, reasons = ([f"{q}_{end}" for q in QUESTIONS] for end in ("holds_throughout", "reason"))
    columns = [
        *("species", "status", "reason", "surveyed", "occupied", "classes"),
        *(f"{question}{end}" for question in QUESTIONS for end in ("", "_probability")),
        *(*rate_columns(None, "rate_"), "converged", *holds, *rate_columns(None, "published_")),
        *("warnings", *reasons, "comebacks"),
    ]
    blank = dict.fromkeys(columns)
    found = typed([{**blank, "species": name, **record["row"]} for name, record in records.items()])
    return found.with_columns(
        pl.col("reason", "warnings", *QUESTIONS, *reasons).cast(pl.String),
        pl.col("converged", *holds).cast(pl.Boolean),
        pl.col("comebacks").cast(pl.Int64),
    )

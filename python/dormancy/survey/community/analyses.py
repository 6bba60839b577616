"""``analyse`` for many species, and its result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from dormancy.display.findings import Presentable
from dormancy.errors import DataError, MisfitWarning, ModelError, listing, warn
from dormancy.forks import refuse_if_forked
from dormancy.inference.carry_over import BurialEvidence, CarryOver
from dormancy.inference.journal import Folder, Record, fields_at_default
from dormancy.inference.tasks import Runner
from dormancy.survey.community.each_species import fitted_record, for_each
from dormancy.survey.community.findings import SPECIES, VerdictsBySpecies, unit_of
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.life_cycle import QUESTIONS
from dormancy.survey.verdicts.answers import Evidence
from dormancy.survey.verdicts.model import AnalysisOptions, build_model
from dormancy.survey.verdicts.result import Analysis
from dormancy.survey.verdicts.study import Study, run_analysis, scarcity
from dormancy.survey.verdicts.tables import figures, rate_columns, typed

#: The warning for a folder from the first release of ``analyse``, whose records lack "scarce".
_OLD_MODEL_WARNING = (
    "These results were saved under an earlier model, which had every effect on emergence. It puts "
    "seeds where soil cores find none. The answers follow today's rules, but the rates and the "
    "bank are that model's. To analyse the species again, use another folder."
)


@dataclass(frozen=True, eq=False, repr=False)
class Analyses(Presentable):
    """What ``analyse`` found for many species. ``analyses[name]`` is one species' analysis."""

    _records: dict[str, Record]
    _options: AnalysisOptions
    _warnings: list[str]
    _unit: str  # the column that tells the surveys apart
    _buried: dict[str, CarryOver]  # by species, the share of buried seeds that last a year

    def table(self) -> pl.DataFrame:
        """Return a row per species: its ``status`` and ``reason``, or its answers and rates."""
        refuse_if_forked()
        holds, reasons = ([f"{q}_{e}" for q in QUESTIONS] for e in ("holds_throughout", "reason"))
        columns = [
            *("species", "status", "reason", "surveyed", "occupied", "classes"),
            *(f"{question}{end}" for question in QUESTIONS for end in ("", "_probability")),
            *(*rate_columns(None, "rate_"), "converged", *holds, *rate_columns(None, "published_")),
            *("warnings", *reasons, "comebacks"),
        ]
        blank = dict.fromkeys(columns)
        rows = [blank | {"species": name} | record["row"] for name, record in self._records.items()]
        return typed(rows).with_columns(
            pl.col("reason", "warnings", *QUESTIONS, *reasons).cast(pl.String),
            pl.col("converged", *holds).cast(pl.Boolean),
            pl.col("comebacks").cast(pl.Int64),
        )

    def __getitem__(self, name: str) -> Analysis:
        study = Study.from_record(fitted_record(self._records, name))
        species = study.fit.data.species or (name if self._unit == SPECIES else "")
        study.fit.data = replace(study.fit.data, species=species)
        return Analysis(replace(study, buried=self._buried.get(name)))

    def _findings(self) -> VerdictsBySpecies:
        notes = [note for record in self._records.values() for note in record.get("notes", [])]
        # A sensitivity analysis adds an outcome for each other choice of classes or law.
        tried = any(len(record.get("outcomes", ())) > 1 for record in self._records.values())
        options, notes = self._options, list(dict.fromkeys(notes))
        if self._buried:
            notes.append(f"Buried seeds were matched by name to {listing(self._buried, 50)} alone.")
        return VerdictsBySpecies(
            self.table(), options.level, self._unit, notes, tried, options.perennial, self._warnings
        )


def analyse_all(
    options: AnalysisOptions,
    surveys: Mapping[str, Survey | DataError],
    burial: BurialEvidence | None,
    runner: Runner,
    folder: Folder,
) -> Analyses:
    surveys = {str(name): survey for name, survey in surveys.items()}
    options, unit = replace(options, threads=1), unit_of(surveys.values())
    buried = _carry_overs(burial, surveys, unit, options.level) if burial is not None else {}
    # A folder is resumed only under equal settings. The "model" text marks the model's version.
    settings = {"command": "analyse", "model": "lasting effects on the seed rain", **vars(options)}
    records = for_each(
        partial(_record, options),
        surveys,
        check=partial(_check, options),
        settings=settings,
        defaults=fields_at_default(options),
        reopen=Study.from_record,
        scarcity=partial(scarcity, min_occupied=options.min_occupied),
        runner=runner,
        folder=folder,
    )
    earlier = [record for record in records.values() if record["fit"] and "scarce" not in record]
    for record in earlier:
        study = Study.from_record(record)
        study.fit.warnings.insert(0, MisfitWarning(_OLD_MODEL_WARNING))
        record |= {**study.to_record(), "row": record["row"] | _row(study)}
    if earlier:
        warn(MisfitWarning(_OLD_MODEL_WARNING))
    for name, carry_over in buried.items():
        if records[name]["fit"]:
            row = _row(replace(Study.from_record(records[name]), buried=carry_over))
        else:  # buried seeds give a verdict without a fit
            survey = surveys[name]
            assert isinstance(survey, Survey)
            verdict = Evidence(survey, False, False, scarce="", buried=carry_over).from_burial()
            row = {"dormancy": verdict.answer, "dormancy_reason": verdict.reason} if verdict else {}
        records[name] = {**records[name], "row": records[name]["row"] | row}
    return Analyses(records, options, [_OLD_MODEL_WARNING] if earlier else [], unit, buried)


def _carry_overs(
    burial: BurialEvidence, surveys: Mapping[str, Survey | DataError], unit: str, level: float
) -> dict[str, CarryOver]:
    """The share of seeds that last a year, for each species that is in the burial experiment."""
    shares = {}
    for name, survey in surveys.items():
        if isinstance(survey, Survey):
            species = name if unit == SPECIES else survey.species or None
            if share := burial._carry_over(species, level, in_community=unit == SPECIES):
                shares[name] = share
    if not shares:
        raise ModelError(
            f"The buried seeds bear the name of none of {listing(surveys)}. Fit them with a "
            'formula such as "~ species", and spell each name as the survey does.'
        )
    return shares


def _check(options: AnalysisOptions, survey: Survey) -> None:
    model, grouped, _ = build_model(options, survey)
    model.prepare(grouped, 1)


def _record(options: AnalysisOptions, survey: Survey) -> Record:
    study = run_analysis(options, survey)
    return {"row": _row(study), **study.to_record()}


def _row(study: Study) -> Record:
    return {
        **figures(study),
        # Whether the answer is the same under every choice of the sensitivity analysis.
        **{f"{q}_holds_throughout": study.holds(q) for q in QUESTIONS},
        **rate_columns(study.published, "published_"),
        **{f"{q}_reason": study.verdict(q).reason for q in QUESTIONS},
        "comebacks": len(study.evidence.comebacks),
        "warnings": " ".join(map(str, study.fit.warnings)),
    }

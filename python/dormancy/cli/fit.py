"""dormancy fit: from a survey file to estimates, a restored bank and a forecast."""

from pathlib import Path
from typing import Annotated

from dormancy.cli import output
from dormancy.cli.by_species import SpeciesFlags, check_some_fitted
from dormancy.cli.flags import (
    BY_FORMULA,
    Folder,
    FutureFlags,
    IntervalFlags,
    Json,
    Scheduler,
    SearchFlags,
    grouped,
    option,
    running,
    value_lists,
)
from dormancy.cli.modelling import ModelFlags, read
from dormancy.cli.reading import SurveySource
from dormancy.display.findings import findings_of
from dormancy.errors import ModelError
from dormancy.inference.diagnosis import fit_and_diagnose
from dormancy.survey.community.fit_many import Community, SharedFitSettings, fit_all
from dormancy.survey.fit import SurveyFit
from dormancy.survey.report.findings import SurveyFindings


@grouped
def fit(
    source: SurveySource,
    stated: ModelFlags,
    search: SearchFlags,
    uncertainty: IntervalFlags,
    future: FutureFlags,
    species: SpeciesFlags,
    at: Annotated[
        list[str] | None, option("COL=X,Y", "Give the rates at these values. May be repeated.")
    ] = None,
    out: Folder = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
) -> None:
    """Fit a survey: estimates, the restored bank and next year's forecast."""
    output.check_folder(out, "fit" if species.by is None else "community")
    with running(scheduler, search.threads) as runner:
        request = uncertainty.request(search.seed, runner)
        if species.by is not None:
            if at:
                raise ModelError("--by gives one set of rates per species, so leave out --at.")
            surveys, richest = species.read(stated.reading(source), future, BY_FORMULA)
            plan = SharedFitSettings(
                stated.build(richest), search.options(), request, species.min_occupied
            )
            _show_many(fit_all(plan, surveys, runner, out), out, as_json)
            return
        survey = read(stated.reading(source))
        model = stated.build(survey)
        future.check(model, survey, BY_FORMULA)
        found = SurveyFit(fit_and_diagnose(model, survey, search.options()))
        findings = findings_of(found, request, future.scenario())
        findings.at = value_lists("--at", at)
        show(found, findings, out, as_json, stated.analyse_line(source, found.model))


def show(
    found: SurveyFit, findings: SurveyFindings, out: Path | None, as_json: bool, analyse: str = ""
) -> None:
    """Print a fit, and write its folder.

    If ``analyse`` is given, the fit is checked for clustering, and that command is then suggested.
    """
    if isinstance(findings.next_year, str):
        output.notice(f"There is no forecast. {findings.next_year}")
    if analyse:
        findings.check()
    if out is not None:
        output.write_fit(out, findings)
    if as_json:
        survey = found.survey
        counts = {
            "patches": len(survey.patches),
            "times": len(survey.times),
            "surveyed": survey.surveyed,
        }
        output.print_json({**output.fit_facts(findings), **counts})
    else:
        print(findings.text())
    if analyse and findings.clustered:
        output.notice(f"\nTo allow for shared soil and weather, run:\n  {analyse}")


def _show_many(found: Community, out: Path | None, as_json: bool) -> None:
    findings = findings_of(found)
    tables = {"species": findings.species, "groups": findings.groups}
    if out is not None:
        output.write_folder(out, tables, {"report.html": findings.html()})
    if as_json:
        output.print_json(tables)
    else:
        print(findings.text())
    check_some_fitted(findings.species)

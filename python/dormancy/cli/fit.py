"""dormancy fit: from a survey file to estimates, a restored bank and a forecast."""

from pathlib import Path
from typing import Annotated

from dormancy.cli import output
from dormancy.cli.flags import (
    Folder,
    FutureFlags,
    IntervalFlags,
    Json,
    Scheduler,
    SearchFlags,
    grouped,
    option,
    running,
)
from dormancy.cli.modelling import ModelFlags, read
from dormancy.cli.reading import SurveySource
from dormancy.errors import DataError, ModelError
from dormancy.inference.diagnosis import fit_and_diagnose
from dormancy.survey.analysis import community, species
from dormancy.survey.data.survey import Survey
from dormancy.survey.fit import SurveyFit
from dormancy.survey.many import Community
from dormancy.survey.report.findings import SurveyFindings


@grouped
def fit(
    source: SurveySource,
    stated: ModelFlags,
    search: SearchFlags,
    uncertainty: IntervalFlags,
    future: FutureFlags,
    by: Annotated[
        str | None, option("COL", "Fit each value of this column, such as species.")
    ] = None,
    min_occupied: Annotated[
        int, option("N", "With --by, the fewest patch-years with plants.")
    ] = species.MIN_OCCUPIED,
    out: Folder = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
) -> None:
    """Fit a survey: estimates, the restored bank and next year's forecast."""
    output.check_folder(out, "fit" if by is None else "community")
    with running(scheduler, search.threads) as runner:
        request = uncertainty.request(search.seed, runner)
        if by is not None:
            if future != FutureFlags():
                raise ModelError(
                    "--by makes no forecasts, so leave out --covariates and --rotation."
                )
            surveys = stated.reading(source).read_each(by)
            readable = [survey for survey in surveys.values() if isinstance(survey, Survey)]
            if not readable:
                raise DataError(f"No species could be read. {next(iter(surveys.values()), '')}")
            richest = max(readable, key=lambda survey: survey.n_classes)
            plan = community.Plan(stated.build(richest), search.options(), request, min_occupied)
            _show_many(Community(plan, community.fit_all(plan, surveys, runner, out)), out, as_json)
            return
        survey = read(stated.reading(source))
        found = SurveyFit(fit_and_diagnose(stated.build(survey), survey, search.options()))
        show(found, found._findings(request, future.scenario()), out, as_json)


def show(found: SurveyFit, findings: SurveyFindings, out: Path | None, as_json: bool) -> None:
    """Print a fit, and write its folder."""
    if isinstance(findings.next_year, str):
        output.notice(f"There is no forecast. {findings.next_year}")
    if out is not None:
        output.write_fit(out, found, findings)
    if as_json:
        survey = found.survey
        counts = {
            "patches": len(survey.patches),
            "times": len(survey.times),
            "surveyed": survey.surveyed,
        }
        output.print_json({**output.fit_facts(found, findings), **counts})
    else:
        print(findings.text())


def _show_many(found: Community, out: Path | None, as_json: bool) -> None:
    findings = found._findings
    tables = {"species": findings.species, "groups": findings.groups}
    if out is not None:
        output.write_folder(out, tables, {"report.html": findings.page().html()})
    if as_json:
        output.print_json(tables)
    else:
        print(found)
    failed = findings.species.filter(status="failed")
    if len(failed) and "fitted" not in findings.species["status"]:
        raise DataError(f'No species was fitted. "{failed["species"][0]}": {failed["reason"][0]}')

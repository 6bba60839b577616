"""dormancy fit: from a survey file to estimates, a restored bank and a forecast."""

from pathlib import Path

from dormancy.analysis.diagnosis import fit_and_diagnose
from dormancy.api.survey_fit import SurveyFit
from dormancy.cli import output
from dormancy.cli.flags import (
    Folder,
    FutureFlags,
    IntervalFlags,
    Json,
    Scheduler,
    SearchFlags,
    grouped,
    running,
)
from dormancy.cli.modelling import ModelFlags, read
from dormancy.cli.reading import SurveySource, reads_survey
from dormancy.report.survey_fit import SurveyFindings


@grouped
@reads_survey
def fit(
    source: SurveySource,
    stated: ModelFlags,
    search: SearchFlags,
    uncertainty: IntervalFlags,
    future: FutureFlags,
    out: Folder = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
) -> None:
    """Fit a survey: estimates, the restored bank and next year's forecast."""
    output.check_folder(out)
    with running(scheduler, search.threads) as runner:
        request = uncertainty.request(search.seed, runner)
        survey = read(stated.reading(source))
        found = SurveyFit._of(fit_and_diagnose(stated.build(survey), survey, search.options()))
        show(found, found._findings(request, future.scenario()), out, as_json)


def show(found: SurveyFit, findings: SurveyFindings, out: Path | None, as_json: bool) -> None:
    """Print a fit, and write its folder."""
    if isinstance(findings.next_year, str):
        output.notice(f"There is no forecast. {findings.next_year}")
    if out is not None:
        output.write_fit(out, found, findings)
        if isinstance(findings.next_year, str) and (out / "forecast.csv").exists():
            output.notice(f"Warning: {out / 'forecast.csv'} is from an earlier fit.")
    if as_json:
        survey = found.survey
        counts = {
            "patches": len(survey.patches),
            "times": len(survey.times),
            "surveyed": survey.surveyed,
        }
        output.print_json(
            {
                **output.fit_facts(found),
                **counts,
                "coefficients": findings.coefficients,
                "rates": findings.rates,
            }
        )
    else:
        print(findings.text())

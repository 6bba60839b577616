"""dormancy fit: from a survey file to estimates, a restored bank and a forecast."""

from typing import Annotated

from dormancy.cli import output
from dormancy.cli.flags import IntervalFlags, SearchFlags, Texts, flag_groups, option, value_lists
from dormancy.cli.output import OutputFlags, RunFlags
from dormancy.cli.reading import SurveySource, read_with_notices
from dormancy.cli.survey_flags import FORMULA_HINT, FutureFlags, ModelFlags, SpeciesFlags
from dormancy.display.findings import findings_of
from dormancy.errors import ModelError
from dormancy.inference.diagnosis import fit_and_diagnose
from dormancy.survey.community.fit_many import SharedFitSettings, fit_all
from dormancy.survey.fit import SurveyFit
from dormancy.survey.report.findings import SurveyFindings


@flag_groups
def fit(
    source: SurveySource,
    model_flags: ModelFlags,
    search: SearchFlags,
    uncertainty: IntervalFlags,
    future: FutureFlags,
    species: SpeciesFlags,
    run: RunFlags,
    at: Annotated[
        Texts, option("COL=X,Y", "Give the rates at these values. May be repeated.")
    ] = None,
) -> None:
    """Fit a survey: estimates, the restored bank and next year's forecast."""
    run.check("fit" if species.by is None else "community")
    with run.runner(search.threads) as runner:
        request = uncertainty.request(search.seed, runner)
        if species.by is not None:
            if at:
                raise ModelError("--by gives one set of rates per species, so leave out --at.")
            # All species share one model, built for the survey with the most classes.
            surveys, template = species.read(model_flags.reading(source), future, FORMULA_HINT)
            settings = SharedFitSettings(
                model_flags.build(template), search.options(), request, species.min_occupied
            )
            community = findings_of(fit_all(settings, surveys, runner, run.out))
            run.show_species(community, {"species": community.species, "groups": community.groups})
            return
        survey = read_with_notices(model_flags.reading(source).read)
        model = model_flags.build(survey)
        future.check(model, survey, FORMULA_HINT)
        fitted = SurveyFit(fit_and_diagnose(model, survey, search.options()))
        findings = findings_of(fitted, request, future.scenario())
        findings.at = value_lists("--at", at)
        show(findings, run, model_flags.analyse_line(source, fitted.model))


def show(findings: SurveyFindings, run: OutputFlags, analyse: str = "") -> None:
    """Print a fit, and write its folder.

    ``analyse`` is a "dormancy analyse" command line. If it is given, the fit is checked, and that
    line is suggested if patches or years are more alike than the model allows (``clustered``).
    """
    if isinstance(findings.next_year, str):  # the reason, in place of a forecast
        output.notice(f"There is no forecast. {findings.next_year}")
    if analyse:
        findings.check()
    run.write_fit(findings)
    if run.as_json:
        survey = findings.survey
        size = {"patches": len(survey.patches), "times": len(survey.times)}
        output.print_json({**output.fit_facts(findings), **size, "surveyed": survey.surveyed})
    else:
        print(findings.text())
    if analyse and findings.clustered:
        output.notice(f"\nTo allow for shared soil and weather, run:\n  {analyse}")

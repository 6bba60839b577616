"""The commands that look ahead from a saved fit: forecast, scenarios and returns."""

import shlex
import warnings
from dataclasses import dataclass, replace
from typing import Annotated, Any

import typer

from dormancy.base.fit import estimate_of
from dormancy.cli import output, targets
from dormancy.cli.flags import CsvFile, Seed, Texts, flag_groups, listed, option, pairs, switch
from dormancy.cli.output import OutputFlags
from dormancy.cli.saved import Saved, opened
from dormancy.cli.survey_flags import FutureFlags
from dormancy.display import page, terminal
from dormancy.display.findings import findings_of
from dormancy.errors import DormancyWarning, ModelError
from dormancy.survey.average import AverageFit
from dormancy.survey.fit import SurveyFit
from dormancy.survey.report.futures import assumptions, returns_section
from dormancy.survey.results.forecast import SIMULATIONS, Scenario
from dormancy.survey.results.scenarios import RETURN_SIMULATIONS
from dormancy.tables.files import expanded

Simulations = Annotated[int, option("N", "Simulated futures.")]
Uncertainty = Annotated[
    bool, switch("--uncertainty", "Allow for the uncertainty of the parameters.")
]
#: Notices that say which year's seed bank a table's rows hold.
_BANK_BEFORE = "Each row has the bank that the plants of its year come from."
_BANK_AFTER = (
    "Each row has the bank that is left after its year. That is the bank of the year bank_time in "
    "bank.csv and in --of bank."
)


@dataclass(frozen=True)
class ScenarioFlags(FutureFlags):
    heading = FutureFlags.heading

    resample: Annotated[
        bool, switch("--resample", "Take covariates that are not given from past years.")
    ] = False
    remove: Annotated[
        Texts, option("PATCH", 'Remove the plants of this patch, or of "all". May be repeated.')
    ] = None
    remove_times: Annotated[str | None, option("T1,T2", "Remove them only in these years.")] = None
    closed: Annotated[bool, switch("--closed", "No seed arrives from outside the survey.")] = False

    def scenario(self) -> Scenario:
        return replace(
            super().scenario(),
            resample=self.resample,
            remove="all" if self.remove == ["all"] else self.remove or None,
            remove_times=listed("--remove-times", self.remove_times) or None,
            closed=self.closed,
        )


@flag_groups
def forecast(
    saved: Saved,
    future: ScenarioFlags,
    steps: Annotated[int, option("N", "Years to forecast.")] = 1,
    of: Annotated[str, option("WHAT", "plants or bank.")] = "plants",
    summary: Annotated[
        bool,
        switch("--summary", "Give a row per year, not per patch. --remove and --closed imply it."),
    ] = False,
    uncertainty: Uncertainty = False,
    simulations: Simulations = SIMULATIONS,
    seed: Seed = 0,
    out: CsvFile = None,
) -> None:
    """Forecast plants or bank from a saved fit, as CSV. A removal is set beside no removal."""
    targets.check_targets([out])
    scenario = future.scenario()
    settings: dict[str, Any] = {"uncertainty": uncertainty, "simulations": simulations}
    if summary or scenario.remove or scenario.remove_times or scenario.closed:
        fit = opened(saved, SurveyFit, "--summary and --remove need one fit of a survey", future)
        named = {"no removal": replace(scenario, remove=None, remove_times=None)}
        if scenario.remove or scenario.remove_times:
            named["removal"] = scenario
        table = fit.scenarios(named, steps=steps, seed=seed, **settings).summary
        output.notice(_BANK_AFTER)
    else:
        fit = opened(saved, SurveyFit | AverageFit, "A forecast needs the fit of a survey", future)
        given = {name: getattr(scenario, name) for name in ("covariates", "rotation", "resample")}
        table = fit.forecast(steps, of=of, seed=seed, **given, **settings)
        if of == "bank":
            output.notice(_BANK_BEFORE)
    only = None if "scenario" in table.columns else of
    if isinstance(fit, SurveyFit) and (
        assumed := assumptions(estimate_of(fit), scenario, steps, only)
    ):
        output.notice(assumed)
    for warning in fit.warnings:
        output.notice(f"Warning: {warning}")
    output.write_table(table, out)


@flag_groups
def scenarios(
    saved: Saved,
    future: ScenarioFlags,
    run: OutputFlags,
    scenario: Annotated[
        Texts,
        option(
            '"NAME: FLAGS"',
            "A scenario, with its own flags from those of the years to come. Flags given outside "
            "it hold wherever it does not give its own. May be repeated: each is set against the "
            "first.",
        ),
    ] = None,
    steps: Annotated[int, option("N", "Years to look ahead.")] = 5,
    by: Annotated[str | None, option("COL", "Also give the future of each site or field.")] = None,
    level: Annotated[float, option("X", "Level of the intervals.")] = 0.95,
    uncertainty: Uncertainty = False,
    simulations: Simulations = SIMULATIONS,
    seed: Seed = 0,
) -> None:
    """Compare named scenarios from a saved fit, and write their tables, a figure and a page."""
    named = dict(_named_flags(text, future) for text in scenario or ["forecast:"])
    if len(named) < len(scenario or []):
        raise ModelError("Two scenarios have the same name. Give each its own.")
    tables = [flags.covariates for flags in named.values() if flags.covariates]
    with targets.guarding("scenarios", [str(saved), *tables]):
        run.check()
        fit = opened(saved, SurveyFit, "Scenarios need one fit of a survey")
        for flags in named.values():
            flags.check_fit(fit)
        with warnings.catch_warnings(record=True) as raised:
            outlook = fit.scenarios(
                {name: flags.scenario() for name, flags in named.items()},
                steps=steps,
                by=by,
                level=level,
                uncertainty=uncertainty,
                simulations=simulations,
                seed=seed,
            )
        text = str(outlook)
        # Repeat only the warnings that the printed text does not hold already.
        for message in dict.fromkeys(str(w.message) for w in raised):
            if run.as_json or message not in " ".join(text.split()):
                warnings.warn(DormancyWarning(message), stacklevel=1)
        several = len(named) > 1
        results = {"scenarios": outlook.summary, "scenario_patches": outlook.patches}
        if several:
            results["contrasts"] = outlook.contrasts
        if by is not None:
            results["scenario_groups"] = outlook.groups
        if run.out is not None:
            figure = outlook.plot("contrasts" if several else "groups" if by else "fans")
            png, html = page.png(figure), findings_of(outlook).html()
            output.write_folder(run.out, results, {"scenarios.png": png, "scenarios.html": html})
        if run.as_json:
            output.print_json(results)
        else:
            print(text)


@flag_groups
def returns(
    saved: Saved,
    future: FutureFlags,
    years: Annotated[int, option("N", "Give the chance of any plants within so many years.")] = 5,
    simulations: Simulations = RETURN_SIMULATIONS,
    seed: Seed = 0,
    out: CsvFile = None,
) -> None:
    """Give each patch's chance that plants return, as CSV, beside the survey's own tally."""
    targets.check_targets([out])
    fit = opened(saved, SurveyFit, "Returns need one fit of a survey", future)
    given = replace(future.scenario(), resample=True)
    table = fit.returns(
        years,
        covariates=given.covariates,
        rotation=given.rotation,
        simulations=simulations,
        seed=seed,
    )
    output.notice(terminal.text([returns_section(table, fit.survey, years)]))
    output.notice(assumptions(estimate_of(fit), given, years))
    for warning in fit.warnings:
        output.notice(f"Warning: {warning}")
    output.write_table(table, out)


def _named_flags(text: str, shared: ScenarioFlags) -> tuple[str, ScenarioFlags]:
    """A scenario's name, and the ``shared`` flags overridden by the scenario's own."""
    name, colon, rest = text.partition(":")
    example = '--scenario takes a name and flags, as in "weeded: --remove all --closed"'
    if not name.strip() or name.strip().startswith("-") or (not colon and " -" in text):
        raise ModelError(f'{example}; got "{text}".')
    parser = typer.Typer(add_completion=False)  # a dummy command, only to parse the flags

    @parser.command(add_help_option=False)
    @flag_groups
    def scenario(flags: ScenarioFlags) -> None: ...

    try:
        words = shlex.split(rest.replace("\\", "\\\\"))  # a backslash may be part of a path
        own = typer.main.get_command(parser).make_context(name, words).params
    except Exception as error:  # from either parser
        raise ModelError(f'{example}. In "{text}": {error}') from None
    if own["covariates"]:
        own["covariates"] = str(expanded(own["covariates"]))
    given: dict[str, Any] = {k: list(v) if isinstance(v, tuple) else v for k, v in own.items() if v}
    cycles = pairs("--rotation", shared.rotation) | pairs("--rotation", given.get("rotation"))
    given["rotation"] = [f"{column}={cycle}" for column, cycle in cycles.items()] or None
    return name.strip(), replace(shared, **given)

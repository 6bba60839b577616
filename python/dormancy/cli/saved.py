"""The commands that start from a saved fit: forecast, report and apply."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from dormancy.cli import output, targets
from dormancy.cli.fit import show
from dormancy.cli.flags import (
    BY_FORMULA,
    CsvFile,
    Folder,
    FutureFlags,
    IntervalFlags,
    Json,
    Seed,
    grouped,
    option,
)
from dormancy.cli.modelling import read
from dormancy.cli.reading import SurveySource
from dormancy.display.fit import Fit
from dormancy.errors import ModelError, listing
from dormancy.inference.tasks import Runner
from dormancy.loading import load
from dormancy.survey.average import AverageFit
from dormancy.survey.fit import SurveyFit
from dormancy.survey.results.forecast import SIMULATIONS
from dormancy.tables.files import write_whole

Saved = Annotated[Path, typer.Argument(metavar="FIT", help="A saved fit.json, or its folder.")]
_HEADING = re.compile(r"<h2>(.*?)</h2>")


@grouped
def forecast(
    saved: Saved,
    future: FutureFlags,
    steps: Annotated[int, option("N", "Years to forecast.")] = 1,
    of: Annotated[str, option("WHAT", "plants or bank.")] = "plants",
    summary: Annotated[
        bool, typer.Option("--summary", help="Give a row per year, not per patch.")
    ] = False,
    remove: Annotated[
        list[str] | None,
        option(
            "PATCH",
            'Set removing the plants of this patch, or of "all", beside no removal. Implies '
            "--summary.",
        ),
    ] = None,
    uncertainty: Annotated[
        bool, typer.Option("--uncertainty", help="Allow for the uncertainty of the parameters.")
    ] = False,
    simulations: Annotated[int, option("N", "Simulated futures.")] = SIMULATIONS,
    seed: Seed = 0,
    out: CsvFile = None,
) -> None:
    """Forecast plants or bank from a saved fit, as CSV."""
    output.check_files(out)
    scenario = future.scenario()
    settings: dict[str, Any] = {
        "steps": steps,
        "uncertainty": uncertainty,
        "simulations": simulations,
        "seed": seed,
    }
    if summary or remove:
        fit = opened(saved, SurveyFit, "--summary and --remove need one fit of a survey", future)
        removal = (
            {"removal": replace(scenario, remove="all" if remove == ["all"] else remove)}
            if remove
            else {}
        )
        table = fit.scenarios({"no removal": scenario, **removal}, **settings).summary
    else:
        fit = opened(saved, SurveyFit | AverageFit, "A forecast needs the fit of a survey", future)
        table = fit.forecast(
            of=of, covariates=scenario.covariates, rotation=scenario.rotation, **settings
        )
    for warning in fit.warnings:
        output.notice(f"Warning: {warning}")
    output.write_table(table, out)


@grouped
def report(
    saved: Saved,
    uncertainty: IntervalFlags,
    future: FutureFlags,
    seed: Seed = 0,
    out: Annotated[
        Path | None, option("FILE", "File or folder to write. Default: report.html beside the fit.")
    ] = None,
) -> None:
    """Write the report of a saved fit, and print its path."""
    target = out or file_of(saved).parent
    in_folder = target.is_dir() or not (target.suffix or target.exists())
    target = target / "report.html" if in_folder else target
    targets.check_targets([target], new_folders=in_folder)
    fit, request = (
        opened(saved, Fit, "A report needs a single fit", future),
        uncertainty.request(seed, Runner()),
    )
    findings = (
        fit._findings(request, future.scenario())
        if isinstance(fit, SurveyFit)
        else fit._findings(request)
    )
    page = findings.page().html()
    if in_folder:
        target = _losing_nothing(target, page)
        targets.check_targets([target], new_folders=True)
    target.parent.mkdir(parents=True, exist_ok=True)
    print(write_whole(target, page))


def _losing_nothing(usual: Path, page: str) -> Path:
    """Where a report can go without replacing one that says more.

    A saved fit holds no verdicts and no comparison of timings, so its report lacks them.
    """
    target, number = usual, 1
    while lost := _lost_sections(target, page):
        number += 1
        output.notice(
            f"{target} is kept, since it has sections that the new report lacks: {listing(lost)}."
        )
        target = usual.with_stem(f"{usual.stem}-{number}")
    return target


def _lost_sections(earlier: Path, page: str) -> list[str]:
    text = earlier.read_text("utf-8", errors="replace") if earlier.is_file() else ""
    kept = {"Warnings", *_HEADING.findall(page)}
    return [title for title in _HEADING.findall(text) if title not in kept]


@grouped
def apply(
    source: SurveySource,
    future: FutureFlags,
    saved: Annotated[Path, option("FIT", "The saved fit.", "--fit")],
    out: Folder = None,
    as_json: Json = False,
) -> None:
    """Apply a saved fit to a survey with new years, without refitting."""
    output.check_folder(out, "fit")
    fit = opened(saved, SurveyFit, "Only one fit of a survey can be applied")
    scale = fit.survey.scale
    if scale.bounds or scale.rule == "presence":
        source = source.with_classes(",".join(map(repr, scale.bounds)) or "presence")
    found = fit.apply(read(source))
    future.check(found.model, found.survey, BY_FORMULA, found._estimate.reference)
    show(
        found,
        found._findings(IntervalFlags().request(0, Runner()), future.scenario()),
        out,
        as_json,
    )


def file_of(saved: Path) -> Path:
    return saved / "fit.json" if saved.is_dir() else saved


def opened(saved: Path, kinds: Any, need: str, future: FutureFlags | None = None) -> Any:
    fit = load(file_of(saved))
    if not isinstance(fit, kinds):
        held = "an average of models" if isinstance(fit, AverageFit) else f"a {fit.model.kind} fit"
        raise ModelError(f"{need}, and {saved} holds {held}.")
    if future and isinstance(fit, SurveyFit):
        future.check(fit.model, fit.survey, BY_FORMULA, fit._estimate.reference)
    return fit

"""dormancy analyse: from a survey file to verdicts on dormancy and colonisation."""

import threading
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from dormancy.cli import output
from dormancy.cli.by_species import SpeciesFlags, check_some_fitted
from dormancy.cli.flags import (
    BY_COVARIATE,
    Folder,
    FutureFlags,
    Json,
    Scheduler,
    Seed,
    Threads,
    grouped,
    option,
    running,
)
from dormancy.cli.modelling import NeighbourFlags, read
from dormancy.cli.reading import SurveySource
from dormancy.cli.saved import file_of
from dormancy.display.findings import findings_of
from dormancy.errors import DormancyWarning
from dormancy.loading import load
from dormancy.survey import analyse as analysing
from dormancy.survey.community.analyses import Analyses
from dormancy.survey.results.forecast import Scenario
from dormancy.survey.verdicts.result import Analysis
from dormancy.survey.verdicts.study import scarcity


@grouped
def analyse(
    source: SurveySource,
    near: NeighbourFlags,
    future: FutureFlags,
    species: SpeciesFlags,
    group: Annotated[
        str | None,
        option("COL", "Column of fields or blocks. Default: from labels, columns or positions."),
    ] = None,
    covariate: Annotated[
        list[str] | None, option("COL", "A column that acts on emergence. May be repeated.")
    ] = None,
    whole_patches: Annotated[
        bool,
        typer.Option(
            "--whole-patches", help="Each patch is separate habitat, with all its plants counted."
        ),
    ] = False,
    perennial: Annotated[
        bool, typer.Option("--perennial", help="Plants can live through the year.")
    ] = False,
    burial: Annotated[
        Path | None, option("FIT", 'Buried seeds, as fitted by "dormancy burial --out".')
    ] = None,
    name: Annotated[
        str | None, option("TEXT", "The species' name, for the title. Default: as in the table.")
    ] = None,
    emission: Annotated[
        str | None, option("LAW", f"{', '.join(analysing.LAWS)}. Default: by the life cycle.")
    ] = None,
    sensitivity: Annotated[
        bool | None,
        typer.Option(
            "--sensitivity/--no-sensitivity",
            help="Repeat with other classes and laws. Default: unless --by is given.",
            show_default=False,
        ),
    ] = None,
    iterations: Annotated[
        int | None, option("N", "Draws of each chain. Default: as many as are needed.")
    ] = None,
    level: Annotated[float, option("X", "Level of the intervals.")] = 0.95,
    seed: Seed = 0,
    threads: Threads = None,
    out: Folder = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
) -> None:
    """Say whether there is dormancy and colonisation, allowing for good years and uneven ground."""
    output.check_folder(out, "analyse" if species.by is None else "community")
    scenario = future.scenario()
    with running(scheduler, threads) as runner:
        run: Callable[..., Any] = partial(
            analysing.analyse,
            group=group,
            covariates=covariate or (),
            whole_patches=whole_patches,
            perennial=perennial,
            burial=None if burial is None else load(file_of(burial)),
            name=name,
            emission=emission,
            min_occupied=species.min_occupied,
            sensitivity=sensitivity,
            iterations=iterations,
            level=level,
            seed=seed,
            threads=threads,
            executor=runner.executor,
        )
        if species.by is None:
            survey = read(source)
            future.check_analysis(survey, covariate or [])
            neighbours = near.rule(survey)
            if scarce := scarcity(survey, species.min_occupied):
                output.notice(scarce)
            if out is not None:  # matplotlib loads while the sampler runs
                threading.Thread(
                    target=import_module, args=["dormancy.display.plots.style"]
                ).start()
            with warnings.catch_warnings():  # the summary prints these warnings itself
                warnings.simplefilter("ignore", DormancyWarning)
                found = run(survey, neighbours=neighbours)
            show(found, scenario, out, as_json)
        else:
            surveys, richest = species.read(source, future, BY_COVARIATE)
            _show_many(run(surveys, neighbours=near.rule(richest), out=out), out, as_json)


def show(found: Analysis, scenario: Scenario, out: Path | None, as_json: bool) -> None:
    findings = findings_of(found, scenario)
    if out is not None:
        output.write_fit(out, findings)
    if isinstance(findings.next_year, str):
        output.notice(f"There is no forecast. {findings.next_year}")
    if as_json:
        names = "verdicts", "comebacks", "sensitivity", "published"
        tables = {name: getattr(found, name) for name in names}
        facts = output.fit_facts(findings)
        words = {"notes": findings.study.notes, "methods": found.methods()}
        output.print_json({**tables, "effects": findings.effects, **words, **facts})
    else:
        print(findings.text())


def _show_many(found: Analyses, out: Path | None, as_json: bool) -> None:
    findings = findings_of(found)
    if out is not None:
        output.write_folder(out, {"species": findings.species}, {"report.html": findings.html()})
    if as_json:
        output.print_json({"species": findings.species, "notes": findings.notes})
    else:
        print(findings.text())
    check_some_fitted(findings.species)

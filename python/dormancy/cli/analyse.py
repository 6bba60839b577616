"""dormancy analyse: from a survey file to verdicts on dormancy and colonisation."""

import threading
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

from dormancy.cli import output
from dormancy.cli.flags import Seed, Texts, Threads, flag_groups, option, switch
from dormancy.cli.output import OutputFlags, RunFlags
from dormancy.cli.reading import SurveySource, read_with_notices
from dormancy.cli.saved import fit_file
from dormancy.cli.survey_flags import COVARIATE_HINT, FutureFlags, NeighbourFlags, SpeciesFlags
from dormancy.display.findings import findings_of
from dormancy.errors import DormancyWarning
from dormancy.loading import load
from dormancy.survey import analyse as analysing
from dormancy.survey.results.forecast import Scenario
from dormancy.survey.verdicts.result import Analysis
from dormancy.survey.verdicts.study import scarcity


@flag_groups
def analyse(
    source: SurveySource,
    neighbour_flags: NeighbourFlags,
    future: FutureFlags,
    species: SpeciesFlags,
    run: RunFlags,
    group: Annotated[
        str | None,
        option("COL", "Column of fields or blocks. Default: from labels, columns or positions."),
    ] = None,
    covariate: Annotated[
        Texts, option("COL", "A column that acts on emergence. May be repeated.")
    ] = None,
    whole_patches: Annotated[
        bool,
        switch("--whole-patches", "Each patch is separate habitat, with all its plants counted."),
    ] = False,
    perennial: Annotated[bool, switch("--perennial", "Plants can live through the year.")] = False,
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
        switch(
            "--sensitivity/--no-sensitivity",
            "Repeat with other classes and laws. Default: unless --by is given.",
        ),
    ] = None,
    iterations: Annotated[
        int | None, option("N", "Draws of each chain. Default: as many as are needed.")
    ] = None,
    level: Annotated[float, option("X", "Level of the intervals.")] = 0.95,
    seed: Seed = 0,
    threads: Threads = None,
) -> None:
    """Say whether there is dormancy and colonisation, allowing for good years and uneven ground."""
    run.check("analyse" if species.by is None else "community")
    scenario = future.scenario()
    with run.runner(threads) as runner:
        analysis_of: Callable[..., Any] = partial(
            analysing.analyse,
            group=group,
            covariates=covariate or (),
            whole_patches=whole_patches,
            perennial=perennial,
            burial=None if burial is None else load(fit_file(burial)),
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
            survey = read_with_notices(source.read)
            future.check_analysis(survey, covariate or [])
            neighbours = neighbour_flags.rule(survey)
            if scarce := scarcity(survey, species.min_occupied):
                output.notice(scarce)
            if run.out is not None:  # matplotlib loads while the sampler runs
                plots = "dormancy.display.plots.style"
                threading.Thread(target=import_module, args=[plots]).start()
            with warnings.catch_warnings():  # the summary prints these warnings itself
                warnings.simplefilter("ignore", DormancyWarning)
                analysis = analysis_of(survey, neighbours=neighbours)
            show(analysis, scenario, run)
        else:
            surveys, template = species.read(source, future, COVARIATE_HINT)
            neighbours = neighbour_flags.rule(template)  # the survey with the most classes
            findings = findings_of(analysis_of(surveys, neighbours=neighbours, out=run.out))
            run.show_species(findings, {"species": findings.species}, notes=findings.notes)


def show(analysis: Analysis, scenario: Scenario, run: OutputFlags) -> None:
    findings = findings_of(analysis, scenario)
    run.write_fit(findings)
    if isinstance(findings.next_year, str):  # the reason, in place of a forecast
        output.notice(f"There is no forecast. {findings.next_year}")
    if run.as_json:
        names = "verdicts", "comebacks", "sensitivity", "published"
        tables = {name: getattr(analysis, name) for name in names}
        facts = output.fit_facts(findings)
        texts = {"notes": findings.study.notes, "methods": analysis.methods()}
        output.print_json({**tables, "effects": findings.effects, **texts, **facts})
    else:
        print(findings.text())

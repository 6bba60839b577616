"""dormancy demo: the whole path from a file to a report, on a simulated survey."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from dormancy.cli import output, targets
from dormancy.cli.analyse import show
from dormancy.cli.flags import Seed, flag_groups, option
from dormancy.cli.output import OutputFlags
from dormancy.cli.simulate import survey_table
from dormancy.display.terminal import paragraph
from dormancy.errors import DormancyWarning
from dormancy.survey.analyse import analyse
from dormancy.survey.data.neighbours import within
from dormancy.survey.example import PARAMS, RADIUS, example
from dormancy.survey.model.simulation import SIMULATED
from dormancy.survey.reading.surveys import read_survey
from dormancy.survey.results.forecast import Scenario
from dormancy.tables.writing import write_csv


@flag_groups
def demo(
    out: Annotated[Path, option("DIR", "Folder for the results.")] = Path("demo"), seed: Seed = 0
) -> None:
    """Simulate a weed survey, analyse it, and write its report."""
    run = OutputFlags(out)
    run.check("analyse")
    out.mkdir(parents=True, exist_ok=True)
    path = write_csv(survey_table(example(seed=seed).survey), out / "simulated-weeds.csv")
    output.notice(f"Wrote {path.name} in {out}")
    print(
        "A simulated weed survey. Its patches are whole: each is a separate piece of habitat,\n"
        "and all its plants are counted. It is analysed as by:\n"
        f"  dormancy analyse {path} --radius {RADIUS} --whole-patches --covariate crop "
        "--no-sensitivity --rotation crop=winter,winter,summer\n"
    )
    survey = read_survey(path)
    survey = replace(survey, notes=(SIMULATED, *survey.notes))
    with warnings.catch_warnings():  # the summary prints these warnings itself
        warnings.simplefilter("ignore", DormancyWarning)
        analysis = analyse(
            survey,
            neighbours=within(RADIUS),
            whole_patches=True,
            covariates="crop",
            sensitivity=False,
        )
    show(analysis, Scenario(rotation={"crop": ["winter", "winter", "summer"]}), run)
    truth = ", ".join(f"{name} {value:g}" for name, value in PARAMS.items())
    print(paragraph(f"The simulation's true values: {truth}."))
    if not targets.current.get().unsaved:
        print(f"\nThe report:\n{(out / 'report.html').resolve()}")

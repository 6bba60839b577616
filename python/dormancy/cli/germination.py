"""dormancy germination: from a trial's file to viability, timing and survival."""

import warnings
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from dormancy.analysis.trials.fitting import fit_trial
from dormancy.api.germination import GerminationFit, GerminationModel
from dormancy.cli import output
from dormancy.cli.flags import (
    Folder,
    IntervalFlags,
    Json,
    Penalty,
    Scheduler,
    Seed,
    Threads,
    formulas,
    grouped,
    numbers,
    option,
    running,
)
from dormancy.cli.reading import conditions
from dormancy.data.reading.trials import read_trial
from dormancy.data.trial import Trial
from dormancy.errors import choice
from dormancy.estimation.fitting import Options
from dormancy.models.germination.statement import PROCESSES


def _reading(metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(
        *names, metavar=metavar, help=text, show_default=False, rich_help_panel="Reading"
    )


@dataclass(frozen=True)
class TrialFlags:
    set: Annotated[
        list[str] | None,
        _reading("COL", "Column of trays, dishes or spots. May be repeated.", "--set"),
    ] = None
    seed_column: Annotated[
        str | None, _reading("COL", "Column of tracked seeds, if each has its own rows.")
    ] = None
    stage: Annotated[
        list[str] | None, _reading("COL", "Column of stages. Repeat it for a column per seed.")
    ] = None
    count: Annotated[
        list[str] | None,
        _reading("COL", "Column of living seedlings. Repeat it for a column per stage."),
    ] = None
    sown: Annotated[str | None, _reading("N|COL", "Seeds in a set.")] = None
    day: Annotated[str | None, _reading("COL", "Column of days since sowing.")] = None
    date: Annotated[str | None, _reading("COL", "Column of the visits' dates.")] = None
    sowing: Annotated[str | None, _reading("DATE|COL", "Date of sowing.")] = None
    dayfirst: Annotated[
        bool | None,
        _reading(None, "Whether 03/04/2022 is in April or in March.", "--dayfirst/--monthfirst"),
    ] = None
    degree_days: Annotated[
        str | None, _reading("COL", "Column of degree days, summed since sowing.")
    ] = None
    temperature: Annotated[
        str | None, _reading("X|COL|FILE", "Daily mean: a constant, a column, or a table of days.")
    ] = None
    base: Annotated[
        float | None, _reading("X", "Temperature above which degree days count. Default: 5.")
    ] = None
    where: Annotated[
        list[str] | None, _reading("COL=VALUE", "Read only these rows. May be repeated.")
    ] = None
    exclude: Annotated[
        list[str] | None, _reading("COL=VALUE", "Leave these rows out. May be repeated.")
    ] = None
    missing: Annotated[
        list[str] | None, _reading("TEXT", "A further mark for no value. May be repeated.")
    ] = None
    sheet: Annotated[str | None, _reading("NAME", "Sheet of a workbook, by name or position.")] = (
        None
    )
    header_row: Annotated[int | None, _reading("N", "Row that names the columns.")] = None
    encoding: Annotated[str | None, _reading("NAME", "Encoding, if it is not UTF-8.")] = None
    decimal: Annotated[str | None, _reading("SIGN", "A point or a comma.")] = None

    def read(self, file: str) -> Trial:
        given = dict(vars(self))
        given["seed"] = given.pop("seed_column")
        for name in ("sown", "temperature"):
            given[name] = _number_or_name(given[name])
        for name in ("where", "exclude"):
            given[name] = conditions(name, given[name] or [])
        return read_trial(file, **given)


@dataclass(frozen=True)
class GerminationFlags:
    formula: Annotated[
        list[str] | None,
        option(
            "PROCESS=FORMULA",
            'As in "viability=~ provenance"; "~ provenance" alone is for all. May be repeated.',
        ),
    ] = None
    without: Annotated[list[str] | None, option("PROCESS", "Turn off mortality or hardening.")] = (
        None
    )
    stages: Annotated[
        int | None, option("N", "Number of stages; 1 ignores them. Default: as in the file.")
    ] = None
    reference_stage: Annotated[int, option("N", "The stage whose mode is 100.")] = 1
    penalty: Penalty = 0.0
    effective_size: Annotated[
        int, option("N", "Effective size to reach where a set is sampled.")
    ] = 1000
    max_samples: Annotated[int, option("N", "Most samples of a set.")] = 20_000

    def build(self) -> GerminationModel:
        given = dict(vars(self))
        stated = formulas(given.pop("formula"))
        for name in stated:
            choice("--formula", name, ("formula", *PROCESSES))
        off = {
            choice("--without", name, PROCESSES[4:]): None for name in given.pop("without") or []
        }
        return GerminationModel(**{**given, **stated, **off})


@grouped
def germination(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="CSV, TSV, xlsx or Parquet; - for standard input.")
    ],
    reading: TrialFlags,
    stated: GerminationFlags,
    uncertainty: IntervalFlags,
    by: Annotated[
        list[str] | None,
        option("COL", "Give the rates by this covariate. Default: the formulas' factors."),
    ] = None,
    survival_day: Annotated[
        int | None, option("N", "Give survival to this day after germination. Default: 30.")
    ] = None,
    starts: Annotated[int | None, option("N", "Number of spread starts.")] = None,
    iterations: Annotated[int | None, option("N", "Most iterations per start.")] = None,
    fixed: Annotated[
        list[str] | None, option("NAME=VALUE", "Hold a parameter. May be repeated.")
    ] = None,
    seed: Seed = 0,
    threads: Threads = None,
    out: Folder = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
) -> None:
    """Fit a germination trial: viability, timing of emergence and stages, and survival."""
    output.check_folder(out)
    model, search = (
        stated.build(),
        Options("auto", starts, numbers("--fixed", fixed), iterations, seed, threads),
    )
    with running(scheduler, threads) as runner:
        request, trial = uncertainty.request(seed, runner), _read_aloud(reading, file)
        fit = GerminationFit._of(fit_trial(model, trial, search))
        findings = fit._findings(request, by or None, survival_day)
        if out is not None:
            output.write_fit(out, fit, findings)
        if not as_json:
            print(findings.text())
            return
        unknown = fit.unidentified
        output.print_json(
            {
                **output.fit_facts(fit, findings),
                "params": {
                    name: None if name in unknown else value for name, value in fit.params.items()
                },
                "unidentified": unknown,
                "sets": len(trial.sets),
                "seeds": int(trial.sown.sum()),
                "visits": int(trial.visited.sum()),
            }
        )


def _read_aloud(reading: TrialFlags, file: str) -> Trial:
    """Read the trial and say how, with each doubt given once."""
    with warnings.catch_warnings(record=True) as caught:
        trial = reading.read(file)
    doubts = [str(warning.message) for warning in caught]
    for line in dict.fromkeys([*trial.notes, *doubts]):
        output.notice("Warning: " * (line in doubts) + line)
    return trial


def _number_or_name(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text

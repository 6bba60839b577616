"""dormancy germination: from a trial's file to viability, timing and survival."""

import warnings
from dataclasses import dataclass
from typing import Annotated, Any

from dormancy.cli import output
from dormancy.cli.flags import (
    Folder,
    Formulas,
    IntervalFlags,
    Json,
    Penalty,
    Scheduler,
    StartFlags,
    formulas,
    grouped,
    option,
    running,
)
from dormancy.cli.reading import TableSource, conditions, flag
from dormancy.errors import choice
from dormancy.germination.data.trial import Trial
from dormancy.germination.fit import GerminationFit
from dormancy.germination.fitting.search import fit_trial
from dormancy.germination.model.processes import PROCESSES
from dormancy.germination.models import GerminationModel
from dormancy.germination.reading.trials import read_trial


@dataclass(frozen=True)
class TrialSource(TableSource):
    """A file, and the options of ``read_trial``."""

    set: Annotated[
        list[str] | None,
        flag("COL", "Column of trays, dishes or spots. May be repeated.", "--set"),
    ] = None
    seed_column: Annotated[
        str | None, flag("COL", "Column of tracked seeds, if each has its own rows.")
    ] = None
    stage: Annotated[
        list[str] | None, flag("COL", "Column of stages. Repeat it for a column per seed.")
    ] = None
    count: Annotated[
        list[str] | None,
        flag("COL", "Column of living seedlings. Repeat it for a column per stage."),
    ] = None
    sown: Annotated[str | None, flag("N|COL", "Seeds in a set.")] = None
    day: Annotated[str | None, flag("COL", "Column of days since sowing.")] = None
    date: Annotated[str | None, flag("COL", "Column of the visits' dates.")] = None
    sowing: Annotated[str | None, flag("DATE|COL", "Date of sowing.")] = None
    dayfirst: Annotated[
        bool | None,
        flag(None, "Whether 03/04/2022 is in April or in March.", "--dayfirst/--monthfirst"),
    ] = None
    degree_days: Annotated[
        str | None, flag("COL", "Column of degree days, summed since sowing.")
    ] = None
    temperature: Annotated[
        str | None, flag("X|COL|FILE", "Daily mean: a constant, a column, or a table of days.")
    ] = None
    base: Annotated[
        float | None, flag("X", "Temperature above which degree days count. Default: 5.")
    ] = None
    exclude: Annotated[
        list[str] | None, flag("COL=VALUE", "Leave these rows out. May be repeated.")
    ] = None

    def read(self) -> Trial:
        return read_trial(self.file, **self.arguments())

    def arguments(self) -> dict[str, Any]:
        given = super().arguments()
        given["seed"] = given.pop("seed_column", None)
        given["exclude"] = conditions("exclude", self.exclude or [])
        return given | {n: _number_or_name(getattr(self, n)) for n in ("sown", "temperature")}


@dataclass(frozen=True)
class GerminationFlags:
    formula: Formulas = None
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
        given: dict[str, Any] = dict(vars(self))
        stated = formulas(given.pop("formula"))
        for name in stated:
            choice("--formula", name, ("formula", *PROCESSES))
        off = {
            choice("--without", name, PROCESSES[4:]): None for name in given.pop("without") or []
        }
        given |= {**stated, **off}
        return GerminationModel(**given)


@grouped
def germination(
    source: TrialSource,
    search: StartFlags,
    stated: GerminationFlags,
    uncertainty: IntervalFlags,
    by: Annotated[
        list[str] | None,
        option("COL", "Give the rates by this covariate. Default: the formulas' factors."),
    ] = None,
    survival_day: Annotated[
        int | None, option("N", "Give survival to this day after germination. Default: 30.")
    ] = None,
    out: Folder = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
) -> None:
    """Fit a germination trial: viability, timing of emergence and stages, and survival."""
    output.check_folder(out)
    model, options = stated.build(), search.options()
    with running(scheduler, search.threads) as runner:
        request, trial = uncertainty.request(search.seed, runner), _read_aloud(source)
        fit = GerminationFit(fit_trial(model, trial, options))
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


def _read_aloud(source: TrialSource) -> Trial:
    """Read the trial and say how, with each doubt given once."""
    with warnings.catch_warnings(record=True) as caught:
        trial = source.read()
    doubts = [str(warning.message) for warning in caught]
    for line in dict.fromkeys([*trial.notes, *doubts]):
        output.notice("Warning: " * (line in doubts) + line)
    return trial


def _number_or_name(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text

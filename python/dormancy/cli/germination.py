"""dormancy germination: from a trial's file to viability, timing and survival.

A "set" is the seeds sown together, and "hardening" the fall in a seedling's risk of death as it
grows. The "daily law" gives each seed a daily chance of germinating, which rises with degree days;
``CURVES`` are the laws in continuous time. A stage's "mode" is its modal seedling size.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

from dormancy.cli import output
from dormancy.cli.flags import (
    Formulas,
    IntervalFlags,
    Penalty,
    StartFlags,
    Texts,
    flag_groups,
    formulas,
    option,
)
from dormancy.cli.output import RunFlags
from dormancy.cli.reading import TrialSource, read_with_notices
from dormancy.display.findings import findings_of
from dormancy.errors import choice
from dormancy.germination.data.trial import Trial
from dormancy.germination.fit import GerminationFit
from dormancy.germination.fitting.search import fit_each, fit_trial
from dormancy.germination.model.clock import why_not_daily
from dormancy.germination.model.processes import CURVES, DAILY, PROCESSES, TIME, TIMINGS
from dormancy.germination.models import GerminationModel
from dormancy.germination.report.findings import GerminationFindings
from dormancy.germination.report.treatments import pooled_treatments
from dormancy.germination.results.rates import survival_age
from dormancy.inference import selection

#: The value of --timing that fits every law, and keeps the one with the lowest AIC.
BEST = "best"
_OPTIONAL = ("mortality", "hardening")


@dataclass(frozen=True)
class GerminationFlags:
    heading: ClassVar[str] = "The model"

    timing: Annotated[
        str | None,
        option(
            "LAW",
            f"{', '.join(TIMINGS)}; or {BEST}, to compare them by AIC. Default: daily where it "
            "can serve, and otherwise log-logistic.",
        ),
    ] = None
    clock: Annotated[
        str | None,
        option("CLOCK", "time or degree-days. Default: degree days, if the trial's can serve."),
    ] = None
    formula: Formulas = None
    without: Annotated[Texts, option("PROCESS", "Turn off mortality or hardening.")] = None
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
        by_process = formulas(given.pop("formula"))
        for name in by_process:
            choice("--formula", name, ("formula", *PROCESSES))
        off = [choice("--without", name, _OPTIONAL) for name in given.pop("without") or []]
        if self.timing is None or choice("--timing", self.timing, (*TIMINGS, BEST)) == BEST:
            given["timing"] = CURVES[0] if self.clock == TIME else DAILY
        given |= by_process | dict.fromkeys(off)
        return GerminationModel(**given)


@flag_groups
def germination(
    source: TrialSource,
    search: StartFlags,
    model_flags: GerminationFlags,
    uncertainty: IntervalFlags,
    run: RunFlags,
    by: Annotated[
        Texts, option("COL", "Give the rates by this covariate. Default: the formulas' factors.")
    ] = None,
    survival_day: Annotated[
        int | None, option("N", "Give survival to this day after germination. Default: 30.")
    ] = None,
) -> None:
    """Fit a germination trial: viability, timing of emergence and stages, and survival."""
    run.check()
    model, options = model_flags.build(), search.options()
    with run.runner(search.threads) as runner:
        request, trial = uncertainty.request(search.seed, runner), read_with_notices(source.read)
        survival_age(trial, survival_day, "--survival-day")  # check it before the slow fit
        if model_flags.timing is None:
            model = _with_usable_timing(model, trial)
        if hint := pooled_treatments(model, trial):
            output.notice(hint)
        if model_flags.timing == BEST:
            fits = fit_each(model, trial, options)
            timings = selection.compare(fits, "aic")
            fit = GerminationFit(fits[timings["model"][0]])
        else:
            timings, fit = None, GerminationFit(fit_trial(model, trial, options))
        findings = replace(findings_of(fit, request, by or None, survival_day), timings=timings)
        run.write_fit(findings)
        if run.as_json:
            output.print_json(_facts(fit, findings))
        else:
            print(findings.text())


def _facts(fit: GerminationFit, findings: GerminationFindings) -> dict[str, Any]:
    """What ``--json`` prints."""
    trial, unknown = fit.trial, fit.unidentified
    return {
        **output.fit_facts(findings),
        "params": {name: None if name in unknown else value for name, value in fit.params.items()},
        "unidentified": unknown,
        "sets": len(trial.sets),
        "seeds": int(trial.sown.sum()),
        "visits": int(trial.visited.sum()),
        "timing": fit.model.settings["timing"],
        "counted": trial.counted,
        "time_unit": trial.time_unit,
        **({} if findings.timings is None else {"timings": findings.timings}),
    }


def _with_usable_timing(model: GerminationModel, trial: Trial) -> GerminationModel:
    if not (reason := "the clock is time" if model.clock == TIME else why_not_daily(trial)):
        return model
    output.notice(
        f"The daily law cannot serve, since {reason}. The timing is {CURVES[0]}; --timing {BEST} "
        "compares it with the others."
    )
    return model.replace(timing=CURVES[0])

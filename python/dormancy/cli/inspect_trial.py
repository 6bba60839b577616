"""dormancy inspect, for a germination trial. A "set" is a dish, or one tracked seed.

The "daily" law gives each seed a daily chance of germinating, which rises with degree days.
"""

import os
from dataclasses import fields

import numpy as np

from dormancy.cli import inspect_words as words
from dormancy.cli.inspect_words import Facts
from dormancy.cli.output import print_json
from dormancy.cli.reading import SurveySource, TableSource, TrialFlags, TrialSource, with_warnings
from dormancy.display.terminal import aligned, printable
from dormancy.errors import ModelError, listing
from dormancy.germination.data.trial import KINDS, Trial
from dormancy.germination.model.clock import why_not_daily
from dormancy.germination.reading.recognition import looks_like_trial
from dormancy.germination.report.treatments import treatments
from dormancy.tables.messages import dashed
from dormancy.tables.sources import file_and_member

_COUNTED = {
    "alive": "seedlings alive at each visit",
    "cumulative": "seeds germinated so far, with no deaths",
    "new": "seeds germinated since the visit before, with no deaths",
}
_SETS_SHOWN, _VISITS_SHOWN = 5, 12
#: A file of more bytes than this is taken for a survey.
_MAX_TRIAL_BYTES = 20_000_000


def source_of(
    source: SurveySource, flags: TrialFlags, more_flags: Facts, trial: bool | None
) -> TrialSource | None:
    """The source of a trial, or None if the file is a survey. ``more_flags`` are the survey flags
    that ``source`` lacks, and ``trial`` is the user's --trial or --survey, if any."""
    shared = {field.name: getattr(source, field.name) for field in fields(TableSource)}
    of_trial = _given(vars(flags))
    of_survey = _given({k: v for k, v in (vars(source) | more_flags).items() if k not in shared})
    trial_signs = ["--trial"] if trial is True else of_trial
    survey_signs = ["--survey"] if trial is False else of_survey
    if trial_signs and survey_signs:
        raise ModelError(
            f"{trial_signs[0]} is for a germination trial, and {survey_signs[0]} for a survey. "
            "Give the flags of one."
        )
    file, _ = file_and_member(source.file)
    # With no flag to tell, guess from the content; but not for a pipe, which can be read only once.
    if trial_signs or (
        not survey_signs
        and os.path.isfile(file)
        and os.path.getsize(file) < _MAX_TRIAL_BYTES
        and looks_like_trial(source.file, source.sheet, source.encoding, source.header_row)
    ):
        return TrialSource(**shared, **vars(flags))
    return None


def _given(flags: Facts) -> list[str]:
    return [dashed(name) for name, v in flags.items() if v not in (None, [])]


def show(source: TrialSource, as_json: bool) -> None:
    trial, warned = with_warnings(source.read)
    facts = _facts(trial)
    if as_json:
        print_json({**facts, "warnings": warned}, indent=None)
        return
    covariates = [
        f"{name}: {words.covariate_in_words(c)}" for name, c in facts["covariates"].items()
    ]
    lines = [
        *_outline(facts),
        "",
        *_first_sets(trial),
        *words.account_in_words(facts),
        *words.section("Covariates", covariates),
        *words.section("How it was read", [note for note in trial.notes if note not in warned]),
        *words.section("Warnings", warned),
    ]
    print(printable("\n".join(lines)))


def _facts(trial: Trial) -> Facts:
    times = trial.days[trial.visited]
    assert trial.account is not None  # the record of how the file's rows and columns were read
    return {
        **words.account_facts(trial.account),
        "kind": trial.kind,
        "counted": trial.counted,
        "sets": len(trial.sets),
        "first_sets": trial.sets[:8],
        "seeds": int(trial.sown.sum()),
        "germinated": int(np.maximum(trial.changes, 0).sum()),
        "died": int(np.maximum(-trial.changes, 0).sum()),
        "stages": trial.counts.shape[2],
        "visits": len(times),
        "first_time": times.min().item(),
        "last_time": times.max().item(),
        "time_unit": trial.time_unit,
        "degree_days": float(np.nanmax(trial.degree_days)) if trial.has_warmth else None,
        "against_daily": why_not_daily(trial) or None,
        "treatments": treatments(trial),
        "covariates": {name: words.covariate_facts(c) for name, c in trial.covariates.items()},
        "notes": list(trial.notes),
    }


def _outline(facts: Facts) -> list[str]:
    warmth, reason = facts["degree_days"], facts["against_daily"]
    stages = f", with {facts['stages']} stages" if facts["stages"] > 1 else ""
    more = ", ..." if facts["sets"] > _SETS_SHOWN else ""
    died = f" and {facts['died']:,} to die" if facts["counted"] == "alive" else ""
    rows = {
        "Trial": KINDS[facts["kind"]] + stages,
        "Counted": _COUNTED[facts["counted"]],
        "Sets": f"{facts['sets']:,}: {listing(facts['first_sets'][:_SETS_SHOWN])}{more}",
        "Seeds": f"{facts['seeds']:,}, of which {facts['germinated']:,} were seen to germinate "
        f"({facts['germinated'] / facts['seeds']:.0%}){died}",
        "Visits": f"{facts['visits']:,} in all, from {facts['first_time']:g} to "
        f"{facts['last_time']:g} {facts['time_unit'] or 'units of time'} after sowing",
        "Warmth": "not given" if warmth is None else f"up to {warmth:,.0f} degree days",
        "Timing": f"log-logistic by default, since {reason}" if reason else "daily by default",
        "Treatments": listing(facts["treatments"]) or "none found",
    }
    return [f"{name:<12}{text}" for name, text in rows.items()]


def _first_sets(trial: Trial) -> list[str]:
    """A table of the first few sets' totals, starting just before the first seedlings appear."""
    days, totals = trial.days[:_SETS_SHOWN], trial.totals[:_SETS_SHOWN]
    every = np.unique(days[days >= 0])
    first_seedling = np.searchsorted(every, days[(days >= 0) & (totals > 0)].min(initial=every[-1]))
    first = max(0, min(int(first_seedling) - 2, len(every) - _VISITS_SHOWN))
    times = every[first : first + _VISITS_SHOWN].tolist()
    title = "Alive" if trial.counted == "alive" else "Germinated"
    rows = [[f"{title} at", *(f"{time:g}" for time in times), "Last", "Sown"]]
    for name, visits, counts, sown in zip(trial.sets, days, totals, trial.sown, strict=False):
        seen = dict(zip(visits.tolist(), counts.tolist(), strict=True))
        cells = [*(seen.get(time, "-") for time in times), counts[-1], sown]
        rows.append([printable(name).replace("\n", " "), *map(str, cells)])
    return aligned(rows, left=1)

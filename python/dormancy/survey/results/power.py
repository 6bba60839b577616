"""How many patches and years a study needs, by simulating it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtri

from dormancy.errors import DataError, ModelError, listing, whole
from dormancy.inference.bootstrap import checked_replicates
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.intervals import checked_level
from dormancy.inference.journal import Folder, Journal, Record, at_default, open_journal
from dormancy.inference.seeds import checked_seed, child_seed
from dormancy.inference.selection import chi_square_p
from dormancy.inference.tasks import Runner
from dormancy.limits import check_size
from dormancy.progress import progress
from dormancy.survey.data.neighbours import Weights
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.design import Design
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.model.simulation import grid_survey, simulate, tiled
from dormancy.survey.results.questions import QUESTIONS, reduced

REPLICATES = 200
MAX_DESIGNS, MAX_STUDIES = 2_000, 10_000_000
#: Simulated studies in one task, which is the unit that is saved and resumed.
_BATCH = 20
#: Random starts for each fit, besides the true values. A real fit has more, but seldom needs them.
_SPREAD_STARTS = 7
#: Widths from 0.001 to 1,000 fall in bins a quarter of a percent wide.
_BINS, _LOG_RANGE = 5600, 7.0

#: The patches, the years, and the share of patch-years that are not surveyed.
StudyDesign = tuple[int, int, float]


@dataclass(frozen=True)
class TrueModel:
    """What studies are simulated from. Each design repeats ``like``'s layout and covariates."""

    model: LifeCycle
    params: Mapping[str, float]
    n_classes: int
    like: Survey | None
    level: float
    seed: int
    #: Parameters that each study holds at their true values.
    fixed: tuple[str, ...] = ()

    def survey(self, patches: int, times: int) -> Survey:
        if self.like is None:
            return grid_survey(patches, times, self.n_classes)
        return tiled(self.like, patches, times)


@dataclass
class Tally:
    """Counts for one design and question. Widths are binned, so that memory stays constant."""

    detected: int = 0
    failed: int = 0
    #: Counts of interval widths by ``_width_bin``, the last for intervals that do not exist.
    widths: Any = field(default_factory=lambda: np.zeros(_BINS + 1, dtype=np.int64))


def power(
    truth: TrueModel, sizes: Sequence[Any], replicates: int, runner: Runner, folder: Folder
) -> pl.DataFrame:
    """A row per design and question. ``sizes`` has the patches, times and missing shares."""
    designs, count = _designs(*sizes), checked_replicates(replicates)
    if len(designs) * count > MAX_STUDIES:
        raise ModelError(
            f"That is {len(designs) * count:,} simulated studies, and the limit is "
            f"{MAX_STUDIES:,}. Use fewer designs or replicates."
        )
    checked_level(truth.level)
    checked_seed(truth.seed)
    if truth.model.needs_sampler:
        raise ModelError(
            "power tests by the likelihood ratio, which does not apply with random terms or "
            "priors. Simulate surveys with model.simulate, and pass them to analyse."
        )
    if not (questions := list(reduced(truth.model))):
        raise ModelError(
            "The model has neither survival nor colonisation, so there is nothing to detect."
        )
    if held := [QUESTIONS[q] for q in questions if QUESTIONS[q] in truth.fixed]:
        raise ModelError(
            f"The pilot holds {listing(held)} fixed, so no study could test it. Free it, or turn "
            "it off."
        )
    weights = truth.model.neighbours
    if isinstance(weights, Weights) and {d[0] for d in designs} != {weights.patches}:
        raise ModelError(
            f"The weight matrix is for {weights.patches} patches, so only that number can be "
            "tried. Use within() or nearest() to vary it."
        )
    # Simulate each design once, so that a fault in any of them stops the run at its start.
    for patches, times, _ in progress(designs, "Checking the designs", len(designs)):
        simulate(truth.model, truth.params, truth.survey(patches, times), 0, 1, truth.like)
    tasks = [
        (design, range(first, min(first + _BATCH, count)))
        for design in designs
        for first in range(0, count, _BATCH)
    ]
    model, like = truth.model, truth.like and truth.model.data_to_dict(truth.like)
    settings = {**vars(truth), "model": [model.kind, model.settings], "like": like}
    settings |= {"designs": designs, "replicates": count}
    tallies = {(design, question): Tally() for design in designs for question in questions}
    with open_journal(folder, settings, at_default(truth)) as journal:
        for design, record in _batches(truth, tasks, runner, journal):
            for question in questions:
                tally = tallies[design, question]
                for detected, width in record[question]:
                    tally.detected += detected is True
                    tally.failed += detected is None
                    tally.widths[_width_bin(width)] += 1
    rows = [_row(*key, tally, count) for key, tally in tallies.items()]
    return pl.DataFrame(rows, schema_overrides={"width": pl.Float64, "width_error": pl.Float64})


def _batches(
    truth: TrueModel,
    tasks: list[tuple[StudyDesign, range]],
    runner: Runner,
    journal: Journal | None,
) -> Iterator[tuple[StudyDesign, Record]]:
    """Each batch's design and record: first those that were saved, then the rest as they end."""
    left, questions = [], list(reduced(truth.model))
    for index, (design, replicates) in enumerate(tasks):
        record = journal.load((f"batch {index}", "")) if journal else None
        if journal and not record and index in journal.numbered:
            record = journal.load_numbered(index)
            complete = all(
                np.array(record.get(q), object).shape == (len(replicates), 2) for q in questions
            )
            if record and not (complete and journal.has_stamp_of(record, index, None)):
                journal.damaged.append(journal.numbered[index])
                record = None
        if record:
            yield design, record
        else:
            left.append(index)
    if journal and left:
        journal.begin_work()
    run = partial(_batch, truth)
    for at, record in runner.as_finished(run, [tasks[i] for i in left], "Batches of studies"):
        if journal:
            journal.save((f"batch {left[at]}", ""), record)
        yield tasks[left[at]][0], record


def _designs(patches: Any, times: Any, missing: Any) -> list[StudyDesign]:
    def values(given: Any) -> list[Any]:
        if not isinstance(given, Iterable):
            return [given]
        return list(dict.fromkeys(islice(given, 100 * MAX_DESIGNS)))

    shares = values(missing)
    if not all(isinstance(share, int | float) and 0 <= share < 1 for share in shares):
        raise ModelError(f"missing must hold shares from 0 up to 1, such as 0.1; got {missing!r}.")
    counts = (
        [whole("patches", n, 1) for n in values(patches)],
        [whole("times", n, 2) for n in values(times)],
    )
    if not (designs := list(islice(product(*counts, map(float, shares)), MAX_DESIGNS + 1))):
        raise ModelError("Give at least one value each of patches, times and missing.")
    if len(designs) > MAX_DESIGNS:
        raise ModelError(
            f"patches, times and missing make more designs than the limit of {MAX_DESIGNS:,}. "
            "Try fewer values of each."
        )
    check_size(*map(max, counts))
    return designs


def _batch(truth: TrueModel, task: tuple[StudyDesign, range]) -> Record:
    """For each question and replicate: whether it was detected (None: no fit), and the width."""
    (patches, times, missing), replicates = task
    blank, simpler = truth.survey(patches, times), reduced(truth.model)
    record: Record = {question: [] for question in simpler}
    for replicate in progress(replicates, "Studies", len(replicates)):
        seed = child_seed(truth.seed, patches, times, replicate)
        survey = simulate(truth.model, truth.params, blank, seed, 1, truth.like).survey
        hidden = np.random.default_rng(seed).random(survey.classes.shape) < missing
        survey = replace(survey, classes=np.where(hidden, np.int8(-1), survey.classes))
        try:
            outcomes = _outcomes(truth, simpler, survey, seed)
        except (DataError, ModelError):  # as when the species never came up
            outcomes = dict.fromkeys(simpler, (None, None))
        for question, outcome in outcomes.items():
            record[question].append(outcome)
    return record


def _outcomes(
    truth: TrueModel, simpler: Mapping[str, LifeCycle], survey: Survey, seed: int
) -> dict[str, tuple[bool | None, float | None]]:
    """By question: whether the likelihood-ratio test rejects, and the Wald interval's width."""

    def fitted(model: LifeCycle, guesses: list[Mapping[str, float]]) -> Estimate:
        names = set(Design(model, survey).names)
        starts = [
            {name: value for name, value in guess.items() if name in names} for guess in guesses
        ]
        fixed = {name: truth.params[name] for name in truth.fixed if name in names}
        options = Options(
            starts=[*starts, *[{}] * _SPREAD_STARTS], fixed=fixed, seed=seed, threads=1
        )
        return estimate(model, survey, options)

    full, found = fitted(truth.model, [truth.params]), {}
    for question, model in simpler.items():
        null, process = fitted(model, [truth.params]), QUESTIONS[question]
        p_value = chi_square_p(
            2 * (full.loglik - null.loglik), max(1, full.n_parameters - null.n_parameters)
        )
        errors = [
            e
            for name, e in zip(full.names, full.curvature.errors, strict=True)
            if name.startswith(process)
        ]
        width = 2 * float(ndtri((1 + truth.level) / 2) * errors[0]) if errors else np.nan
        found[question] = (p_value < 1 - truth.level, None if np.isnan(width) else width)
    return dict(found)


def _width_bin(width: float | None) -> int:
    if width is None:
        return _BINS
    return int(np.clip((np.log(width) + _LOG_RANGE) / (2 * _LOG_RANGE) * _BINS, 0, _BINS - 1))


def _row(design: StudyDesign, question: str, tally: Tally, count: int) -> dict[str, Any]:
    def quantile(share: float) -> float | None:
        place = int(np.searchsorted(tally.widths.cumsum(), np.clip(share * count, 0.5, count)))
        return (
            float(np.exp(((place + 0.5) / _BINS * 2 - 1) * _LOG_RANGE)) if place < _BINS else None
        )

    # The median's error is half the span of the ranks one standard deviation either side of it.
    low, median, high = (quantile(0.5 + side * 0.5 / np.sqrt(count)) for side in (-1, 0, 1))
    # Laplace's rule of succession, so that a share of 0 or 1 still has a standard error.
    shrunk = (tally.detected + 1) / (count + 2)
    return {
        **dict(zip(("patches", "times", "missing"), design, strict=True)),
        "question": question,
        "power": tally.detected / count,
        "power_error": float(np.sqrt(shrunk * (1 - shrunk) / count)),
        "width": median,
        "width_error": None if low is None or high is None else (high - low) / 2,
        "undetermined": int(tally.widths[_BINS]) - tally.failed,
        "failed": tally.failed,
        "replicates": count,
    }

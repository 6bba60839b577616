"""``power``: simulation-based power analysis for the size of a survey, and its result.

A "question" is dormancy or colonisation; ``reduced`` gives the null model for each.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice, product
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from scipy.special import ndtri

from dormancy.display.terminal import paragraph, text_table
from dormancy.errors import DataError, ModelError, listing, whole
from dormancy.forks import refuse_if_forked
from dormancy.inference.bootstrap import checked_replicates
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.intervals import checked_level
from dormancy.inference.journal import Folder, Journal, Record, fields_at_default, open_journal
from dormancy.inference.seeds import checked_seed, child_seed
from dormancy.inference.selection import chi_square_p
from dormancy.inference.tasks import Runner
from dormancy.limits import check_size
from dormancy.progress import progress
from dormancy.survey.data.neighbours import Weights
from dormancy.survey.data.saved import survey_to_dict
from dormancy.survey.data.survey import Survey
from dormancy.survey.fit import SurveyFit
from dormancy.survey.model.design import Design
from dormancy.survey.model.life_cycle import QUESTIONS, LifeCycle, reduced
from dormancy.survey.model.simulation import class_count, grid_survey, simulate, tiled
from dormancy.survey.models import SurveyModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPLICATES = 200
MAX_DESIGNS, MAX_STUDIES = 2_000, 10_000_000
#: Simulated studies in one task, which is the unit that is saved and resumed.
_BATCH = 20
#: Random starts for each fit, besides the true values. A real fit has more, but seldom needs them.
_RANDOM_STARTS = 7
#: Interval widths are counted in this many equal bins of log width, from -7 to 7.
_BINS, _LOG_RANGE = 5600, 7.0

#: The patches, the years, and the share of patch-years that are not surveyed.
StudyDesign = tuple[int, int, float]


@dataclass(frozen=True, eq=False, repr=False)
class Power:
    """What each design of a study can be expected to find."""

    _table: pl.DataFrame
    level: float

    def table(self) -> pl.DataFrame:
        """Return a row per design and question, with ``power`` and the median interval ``width``.

        Each has a Monte Carlo error. ``undetermined`` counts studies with no interval, and
        ``failed`` those with no fit; both count as infinitely wide, and the latter as no detection.
        """
        return self._table

    def plot(self) -> "Figure":
        """Return power and width against the size of the study, as a matplotlib figure."""
        from dormancy.survey.report.plots import diagnostics

        refuse_if_forked()
        return diagnostics.power(self._table, self.level)

    def __repr__(self) -> str:
        refuse_if_forked()
        text = (
            f"Power is the share of {self._table['replicates'][0]} simulated studies in which a "
            f"likelihood-ratio test at the {100 * (1 - self.level):.3g}% level finds the "
            f"process. Width is the median width of its coefficient's {100 * self.level:g}% "
            "interval; it is missing where half of the studies give none."
        )
        return f"{paragraph(text)}\n\n{text_table(self._table.drop('replicates'))}"


def power(
    model: SurveyModel | SurveyFit,
    params: Mapping[str, float] | None = None,
    *,
    patches: int | Iterable[int],
    times: int | Iterable[int],
    missing: float | Iterable[float] = 0.0,
    n_classes: int | None = None,
    like: Survey | None = None,
    replicates: int = REPLICATES,
    level: float = 0.95,
    seed: int = 0,
    threads: int | None = None,
    executor: Any = None,
    out: Folder = None,
) -> Power:
    """Return the chance of detecting dormancy and colonisation, for each design in a grid.

    Every combination of ``patches``, ``times`` and ``missing`` is a design.

    Args:
        model: The fit of a pilot study, or a model with no random effects.
        params: The true parameters by name, on the link scale. A model needs them all. With a
            pilot, they replace some of its estimates.
        patches: The numbers of patches to try.
        times: The numbers of years to try.
        missing: The shares of patch-years that go unsurveyed, at random.
        n_classes: The classes of plants, if there is no pilot: by default 5, or 2 for occupancy.
        like: A survey whose layout and covariates are repeated to fill each design. By default
            the pilot's; with neither, patches lie on a square grid of spacing 1.
        replicates: The studies simulated for each design.
        level: The confidence level of the intervals. The tests are at ``1 - level``.
        seed: The seed of the random numbers.
        threads: How many batches of studies run at once. By default, one on each core.
        executor: A Dask client or a ``concurrent.futures.Executor``, to use in place of threads.
        out: A folder in which each finished batch is saved, and from which a later call resumes.

    >>> import dormancy as dm
    >>> pilot = dm.AbundanceModel(neighbours=dm.within(70)).fit(dm.example().survey)
    >>> dm.power(pilot, patches=[27, 216], times=10, replicates=4).table().shape
    (4, 11)
    """
    source: Any = model
    if isinstance(model, SurveyFit):
        source, params = model.model, {**model.params, **(params or {})}
        like = like or model._estimate.reference or model.survey
    if not isinstance(source, LifeCycle) or params is None:
        raise ModelError("Give a pilot fit of a survey, or a model of one with its params.")
    if like is not None and n_classes not in (None, like.n_classes):
        raise ModelError(f"The survey has {like.n_classes} classes, so leave out n_classes=.")
    classes = like.n_classes if like else class_count(source.kind, n_classes)
    fixed = tuple(model.fixed) if isinstance(model, SurveyFit) else ()
    truth = TrueModel(source, dict(params), classes, like, level, seed, fixed)
    designs, count = _designs(patches, times, missing), checked_replicates(replicates)
    _check(truth, designs, count)
    settings = {**vars(truth), "designs": designs, "replicates": count}
    settings |= {"model": [source.kind, source.settings], "like": like and survey_to_dict(like)}
    questions = list(reduced(source))
    tallies = {(design, question): Tally() for design in designs for question in questions}
    with open_journal(out, settings, defaults=fields_at_default(truth)) as journal:
        for design, record in _batches(truth, designs, count, Runner(executor, threads), journal):
            for question in questions:
                tally = tallies[design, question]
                for detected, width in record[question]:
                    tally.detected += detected is True
                    tally.failed += detected is None
                    tally.widths[_width_bin(width)] += 1
    rows = [_table_row(*key, tally, count) for key, tally in tallies.items()]
    types = {"width": pl.Float64, "width_error": pl.Float64}
    return Power(pl.DataFrame(rows, schema_overrides=types), level)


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


@dataclass
class Tally:
    """Counts for one design and question. Widths are binned, so that memory stays constant."""

    detected: int = 0
    failed: int = 0
    #: Counts of interval widths by ``_width_bin``, the last for intervals that do not exist.
    widths: Any = field(default_factory=lambda: np.zeros(_BINS + 1, dtype=np.int64))


def _check(truth: TrueModel, designs: list[StudyDesign], count: int) -> None:
    """Raise any error that ``count`` studies of each design would meet, before they begin."""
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
        simulate(truth.model, truth.params, _blank_survey(truth, patches, times), 0, 1, truth.like)


def _batches(
    truth: TrueModel, grid: list[StudyDesign], count: int, runner: Runner, journal: Journal | None
) -> Iterator[tuple[StudyDesign, Record]]:
    """Each batch's design and record: first those that were saved, then the rest as they end."""
    batches = [range(first, min(first + _BATCH, count)) for first in range(0, count, _BATCH)]
    tasks, pending = list(product(grid, batches)), []
    for index, (design, replicates) in enumerate(tasks):
        record = journal.load((f"batch {index}", "")) if journal else None
        if journal and not record and index in journal.numbered:  # an earlier release's format
            record = journal.load_numbered(index)
            shapes = {np.array(record.get(q), object).shape for q in reduced(truth.model)}
            complete = shapes == {(len(replicates), 2)}
            if record and not (complete and journal.has_stamp_of(record, index, None)):
                journal.damaged.append(journal.numbered[index])
                record = None
        if record:
            yield design, record
        else:
            pending.append(index)
    if journal and pending:
        journal.begin_work()
    run = partial(_batch, truth)
    for at, record in runner.as_finished(run, [tasks[i] for i in pending], "Batches of studies"):
        if journal:
            journal.save((f"batch {pending[at]}", ""), record)
        yield tasks[pending[at]][0], record


def _blank_survey(truth: TrueModel, patches: int, times: int) -> Survey:
    like = truth.like
    return tiled(like, patches, times) if like else grid_survey(patches, times, truth.n_classes)


def _designs(patches: Any, times: Any, missing: Any) -> list[StudyDesign]:
    def values(given: Any) -> list[Any]:
        if not isinstance(given, Iterable):
            return [given]
        return list(dict.fromkeys(islice(given, 100 * MAX_DESIGNS)))

    shares = values(missing)
    if not all(isinstance(share, int | float) and 0 <= share < 1 for share in shares):
        raise ModelError(f"missing must hold shares from 0 up to 1, such as 0.1; got {missing!r}.")
    sizes = [whole("patches", n, 1) for n in values(patches)]
    lengths = [whole("times", n, 2) for n in values(times)]
    if not (designs := list(islice(product(sizes, lengths, map(float, shares)), MAX_DESIGNS + 1))):
        raise ModelError("Give at least one value each of patches, times and missing.")
    if len(designs) > MAX_DESIGNS:
        raise ModelError(
            f"patches, times and missing make more designs than the limit of {MAX_DESIGNS:,}. "
            "Try fewer values of each."
        )
    check_size(max(sizes), max(lengths))
    return designs


def _batch(truth: TrueModel, task: tuple[StudyDesign, range]) -> Record:
    """For each question and replicate: whether it was detected (None: no fit), and the width."""
    (patches, times, missing), replicates = task
    blank, null_models = _blank_survey(truth, patches, times), reduced(truth.model)
    record: Record = {question: [] for question in null_models}
    for replicate in progress(replicates, "Studies", len(replicates)):
        seed = child_seed(truth.seed, patches, times, replicate)
        survey = simulate(truth.model, truth.params, blank, seed, 1, truth.like).survey
        hidden = np.random.default_rng(seed).random(survey.classes.shape) < missing
        survey = replace(survey, classes=np.where(hidden, np.int8(-1), survey.classes))
        try:
            outcomes = _outcomes(truth, null_models, survey, seed)
        except (DataError, ModelError):  # as when the species never came up
            outcomes = dict.fromkeys(null_models, (None, None))
        for question, outcome in outcomes.items():
            record[question].append(outcome)
    return record


def _outcomes(
    truth: TrueModel, null_models: Mapping[str, LifeCycle], survey: Survey, seed: int
) -> dict[str, tuple[bool | None, float | None]]:
    """By question: whether the likelihood-ratio test rejects, and the Wald interval's width."""

    def fitted(model: LifeCycle) -> Estimate:
        names = set(Design(model, survey).names)
        true = {name: value for name, value in truth.params.items() if name in names}
        fixed = {name: true[name] for name in truth.fixed if name in names}
        starts = [true, *[{}] * _RANDOM_STARTS]  # an empty start is drawn at random
        return estimate(model, survey, Options(starts=starts, fixed=fixed, seed=seed, threads=1))

    full, outcomes = fitted(truth.model), {}
    errors = dict(zip(full.names, full.curvature.errors, strict=True))
    for question, model in null_models.items():
        null = fitted(model)
        df = max(1, full.n_parameters - null.n_parameters)
        p_value = chi_square_p(2 * (full.loglik - null.loglik), df)
        error = next((errors[n] for n in errors if n.startswith(QUESTIONS[question])), np.nan)
        width = 2 * float(ndtri((1 + truth.level) / 2) * error)
        outcomes[question] = (p_value < 1 - truth.level, None if np.isnan(width) else width)
    return dict(outcomes)


def _width_bin(width: float | None) -> int:
    if width is None:
        return _BINS
    return int(np.clip((np.log(width) + _LOG_RANGE) / (2 * _LOG_RANGE) * _BINS, 0, _BINS - 1))


def _table_row(design: StudyDesign, question: str, tally: Tally, count: int) -> dict[str, Any]:
    def quantile(share: float) -> float | None:
        bin_index = int(np.searchsorted(tally.widths.cumsum(), np.clip(share * count, 0.5, count)))
        width = float(np.exp(((bin_index + 0.5) / _BINS * 2 - 1) * _LOG_RANGE))
        return width if bin_index < _BINS else None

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

"""``power``, which simulates studies of several sizes, and its result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import polars as pl

from dormancy.display.numbers import text_table
from dormancy.display.summary import paragraph
from dormancy.errors import ModelError
from dormancy.forks import refuse_if_forked
from dormancy.inference.journal import Folder
from dormancy.inference.tasks import Runner
from dormancy.survey.data.survey import Survey
from dormancy.survey.fit import SurveyFit
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.model.simulation import class_count
from dormancy.survey.models import SurveyModel
from dormancy.survey.results import power as studies

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        from dormancy.survey.report.plots import designs

        refuse_if_forked()
        return designs.power(self._table, self.level)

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
    replicates: int = studies.REPLICATES,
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
    stated: Any = model
    if isinstance(model, SurveyFit):
        stated, params = model.model, {**model.params, **(params or {})}
        like = like or model._estimate.reference or model.survey
    if not isinstance(stated, LifeCycle) or params is None:
        raise ModelError("Give a pilot fit of a survey, or a model of one with its params.")
    if like is not None and n_classes not in (None, like.n_classes):
        raise ModelError(f"The survey has {like.n_classes} classes, so leave out n_classes=.")
    classes = like.n_classes if like else class_count(stated.kind, n_classes)
    fixed = tuple(model.fixed) if isinstance(model, SurveyFit) else ()
    truth = studies.TrueModel(stated, dict(params), classes, like, level, seed, fixed)
    return Power(
        studies.power(truth, (patches, times, missing), replicates, Runner(executor, threads), out),
        level,
    )

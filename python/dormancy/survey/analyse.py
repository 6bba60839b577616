"""``analyse``: tests of dormancy and colonisation, with random effects of years and patches."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, overload

from dormancy.errors import (
    DataError,
    DormancyWarning,
    IdentifiabilityWarning,
    ModelError,
    choice,
    warn,
    whole,
)
from dormancy.inference.intervals import checked_level
from dormancy.inference.journal import Folder
from dormancy.inference.seeds import checked_seed
from dormancy.inference.tasks import Runner
from dormancy.survey.community.analyses import Analyses, analyse_all
from dormancy.survey.data.neighbours import as_neighbours
from dormancy.survey.data.survey import Survey
from dormancy.survey.fitting.sampling import checked_iterations
from dormancy.survey.models import EMISSIONS
from dormancy.survey.verdicts.model import MIN_OCCUPIED, AnalysisOptions
from dormancy.survey.verdicts.result import Analysis
from dormancy.survey.verdicts.study import run_analysis, scarcity
from dormancy.tables.where import as_texts

#: The emission distributions on offer. A "table" has no linear predictor to hold random effects.
LAWS = [law for law in EMISSIONS if law != "table"]


@overload
def analyse(survey: Survey, **options: Any) -> Analysis: ...
@overload
def analyse(survey: Mapping[str, Survey | DataError], **options: Any) -> Analyses: ...
def analyse(  # type: ignore[misc]
    survey: Survey | Mapping[str, Survey | DataError],
    *,
    neighbours: Any = None,
    group: str | None = None,
    covariates: str | Sequence[str] = (),
    whole_patches: bool = False,
    perennial: bool = False,
    burial: Any = None,
    name: str | None = None,
    emission: str | None = None,
    sensitivity: bool | None = None,
    iterations: int | None = None,
    level: float = 0.95,
    seed: int = 0,
    threads: int | None = None,
    min_occupied: int = MIN_OCCUPIED,
    executor: Any = None,
    out: Folder = None,
) -> Analysis | Analyses:
    """Return verdicts on dormancy and colonisation, with the fit behind them.

    Emergence gets a random effect of each year and group-year. The seed rain gets one of each
    group and patch.

    Args:
        survey: One survey, or many by name, as from ``read_surveys``.
        neighbours: The patches that seeds can come from, such as ``within(70)``. By default, the 8
            nearest; or all those at the same position, if most patches share theirs.
        group: A column such as the field. By default, groups come from the patch labels, from a
            column with such a name, or else from the positions.
        covariates: Columns that act on emergence. Each brings a random effect at the level at
            which it varies, such as the site and year.
        whole_patches: Whether each patch is a separate piece of habitat, with all its plants
            counted. Without that or buried seeds, a yes for dormancy needs a comeback from a year
            that failed everywhere.
        perennial: Whether plants can live through the year.
        burial: The fit of a ``BurialModel``, which can settle the question of dormancy either way.
            Among many species, its seeds are matched by name.
        name: The species' name, for the report's title and for ``burial``. By default, the one
            that the survey's table gave it.
        emission: The law of the plants. By default it is "zero-inflated", or "ordinal" for
            perennials.
        sensitivity: Whether to repeat the analysis with other classes and laws. By default it is
            done for one survey, and not for many.
        iterations: The draws of each chain. By default, as many as are needed.
        level: The level of the intervals.
        seed: The seed of the random numbers.
        threads: The number of threads. By default, one on each core.
        min_occupied: A species with plants in fewer patch-years is not judged.
        executor: A Dask client or a ``concurrent.futures.Executor``, to use in place of threads.
        out: For many species, a folder in which each is saved once it is done. A later call
            resumes there.

    >>> import dormancy as dm
    >>> found = dm.analyse(dm.example().survey, whole_patches=True, sensitivity=False)
    >>> found.verdicts.select("question", "answer").row(0)
    ('dormancy', 'yes')
    """
    switches = {"whole_patches": whole_patches, "perennial": perennial}
    if sensitivity is not None:
        switches["sensitivity"] = sensitivity
    for switch, value in switches.items():
        if not isinstance(value, bool):
            raise ModelError(f"{switch} must be True or False; got {value!r}.")
    if group is not None and not isinstance(group, str):
        raise ModelError(f'group must be the name of one column, such as "field"; got {group!r}.')
    if burial is not None and not hasattr(burial, "_carry_over"):
        raise ModelError(
            f"burial must be a fit, as from BurialModel().fit(bags); got {type(burial).__name__}."
        )
    single = isinstance(survey, Survey)
    if name is not None and not (single and isinstance(name, str)):
        raise ModelError("name= (--name) takes the name of a single survey's species, as text.")
    options = AnalysisOptions(
        None if neighbours is None else as_neighbours(neighbours).setting(),
        group,
        as_texts(covariates),
        single if sensitivity is None else sensitivity,
        checked_level(level),
        checked_seed(seed),
        threads,
        checked_iterations(iterations),
        whole_patches,
        perennial,
        None if emission is None else choice("emission", emission, LAWS),
        whole("min_occupied", min_occupied, 1),
    )
    if not isinstance(survey, Survey):
        if not isinstance(survey, Mapping):
            raise DataError(
                "analyse needs a Survey from read_survey, or surveys by name from read_surveys; "
                f"got {type(survey).__name__}."
            )
        return analyse_all(options, survey, burial, Runner(executor, threads), out)
    if out is not None:
        raise ModelError(
            "out= keeps the progress of many species. For one, use report or fit.save."
        )
    survey = replace(survey, species=name or survey.species)
    with warnings.catch_warnings(record=True) as caught:  # kept for the report
        warnings.simplefilter("always")
        buried = burial and burial._carry_over(survey.species or None, options.level)
    if burial is not None and buried is None:
        raise ModelError(
            f'None of the buried seeds are of "{survey.species}". If they have another name there, '
            "give that one with name= (--name)."
        )
    if scarce := scarcity(survey, options.min_occupied):
        warn(IdentifiabilityWarning(scarce))
    (study,) = Runner(executor, threads).map(partial(run_analysis, options), [survey], "Analyses")
    raised = [each.message for each in caught]
    study.fit.warnings[:0] = [warning for warning in raised if isinstance(warning, DormancyWarning)]
    for warning in study.fit.warnings:
        warn(warning)
    return Analysis(replace(study, buried=buried))

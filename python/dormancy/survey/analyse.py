"""One call from a survey to verdicts that allow for good years and uneven ground."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, overload

from dormancy.errors import DataError, IdentifiabilityWarning, ModelError, choice, warn, whole
from dormancy.inference.intervals import checked_level
from dormancy.inference.journal import Folder
from dormancy.inference.seeds import checked_seed
from dormancy.inference.tasks import Runner
from dormancy.survey.community.analyses import Analyses, analyse_all
from dormancy.survey.data.survey import Survey
from dormancy.survey.fitting.sampling import checked_iterations
from dormancy.survey.model.abundance import EMISSIONS
from dormancy.survey.models import AbundanceModel
from dormancy.survey.verdicts.result import Analysis
from dormancy.survey.verdicts.study import MIN_OCCUPIED, Plan, conduct, scarcity
from dormancy.tables.where import several

#: A table of free probabilities has no predictor for the effects to act on.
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

    Emergence gets an effect of each year and group-year, and of the ``covariates``. The seed rain
    gets one of each group and patch. ``group`` names a column such as the field; by default groups
    come from the patch labels, from a column with such a name, or else from the positions.
    ``neighbours`` is as for a model, by default the 8 nearest patches.

    ``whole_patches`` says that each patch is a separate piece of habitat, and that all its plants
    were counted. Without that, a yes for dormancy needs a comeback from a failed year.
    ``perennial`` lets plants live through the year. ``emission`` is their law, by default the
    zero-inflated one, or the ordinal one for perennials. A species with plants in under
    ``min_occupied`` patch-years is not judged.
    ``sensitivity`` repeats the analysis with other classes and laws; by default it does
    so for one survey, and not for many. ``iterations`` fixes the draws of each chain.

    Surveys by name, as from ``read_surveys``, are analysed one by one, on ``executor`` if one is
    given. With ``out``, each finished species is kept in that folder, and a later call resumes.

    >>> import dormancy as dm
    >>> found = dm.analyse(dm.example().survey, whole_patches=True, sensitivity=False)
    >>> found.verdicts.select("question", "answer").row(0)
    ('dormancy', 'yes')
    """
    switches = {"whole_patches": whole_patches, "perennial": perennial}
    for name, value in (
        switches | ({} if sensitivity is None else {"sensitivity": sensitivity})
    ).items():
        if not isinstance(value, bool):
            raise ModelError(f"{name} must be True or False; got {value!r}.")
    if group is not None and not isinstance(group, str):
        raise ModelError(f'group must be the name of one column, such as "field"; got {group!r}.')
    one = isinstance(survey, Survey)
    plan = Plan(
        None
        if neighbours is None
        else AbundanceModel(neighbours=neighbours).settings["neighbours"],
        group,
        several(covariates),
        one if sensitivity is None else sensitivity,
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
        return analyse_all(plan, survey, Runner(executor, threads), out)
    if out is not None:
        raise ModelError(
            "out= keeps the progress of many species. For one, use report or fit.save."
        )
    if scarce := scarcity(survey, plan.min_occupied):
        warn(IdentifiabilityWarning(scarce))
    (study,) = Runner(executor, threads).map(partial(conduct, plan), [survey], "Analyses")
    for warning in study.fit.warnings:
        warn(warning)
    return Analysis(study)

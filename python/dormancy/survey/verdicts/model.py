"""The model that ``analyse`` fits, and the other models that it is compared with."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dormancy.errors import ModelError
from dormancy.inference.random_terms import quoted
from dormancy.survey.data.neighbours import Neighbours, nearest, within
from dormancy.survey.data.space import Space
from dormancy.survey.data.survey import Survey
from dormancy.survey.models import AbundanceModel, OccupancyModel
from dormancy.survey.results.rate_sets import RATE_COLUMNS
from dormancy.survey.verdicts import groups

#: Patch-years with plants below which a species is not judged.
MIN_OCCUPIED = 20
#: The default number of neighbours.
NEAREST = 8
#: The emission distributions that the sensitivity analysis tries. Real surveys have more zeros than
#: a binomial, which a fit would otherwise explain with a lasting bank. So annuals get the
#: zero-inflated one. Perennials get the ordinal one: only there can a low class be sure to persist.
_LAWS = ("zero-inflated", "ordinal", "binomial")
#: The prior scale of the effects of patches and groups on emergence. A survey cannot tell whether
#: a patch that never has plants lacks seeds, or has poor ground over a full bank. Soil cores say
#: that it lacks seeds (docs/validation.md). Hundreds of records would outweigh a wider prior.
_PATCH_SD_SCALE = 0.06
#: Presence data cannot identify both survival and production. As in Pluntz and others (2018),
#: plants are then taken to leave seeds for certain: this normal prior (mean, sd) makes it so.
_CERTAIN_PRODUCTION = {"production": (16, 1)}


@dataclass(frozen=True)
class AnalysisOptions:
    """The checked arguments of ``analyse``."""

    #: As the ``neighbours`` argument of a model, or None for the default.
    neighbours: Any
    group: str | None
    covariates: tuple[str, ...]
    sensitivity: bool
    level: float
    seed: int
    threads: int | None
    iterations: int | None = None
    whole_patches: bool = False
    perennial: bool = False
    emission: str | None = None
    min_occupied: int = MIN_OCCUPIED


def build_model(
    options: AnalysisOptions, survey: Survey
) -> tuple[AbundanceModel, Survey, list[str]]:
    """The model, the survey with the columns of its groups, and a note on each choice."""
    grouped, patches = groups.find(survey, options.group), len(survey.patches)
    survey, notes = grouped.survey, [grouped.source]
    # ``yearly`` groupings get an effect for each year, and ``lasting`` ones a constant effect.
    yearly = [grouped.column] if grouped.column else []
    lasting = [*yearly, "patch"] if patches > 1 else []
    priors: dict[str, Any] = {f"emergence:sd({name})": _PATCH_SD_SCALE for name in lasting}
    # Without a random effect at the level at which a covariate varies, each patch would count as
    # a replicate of it, and mere noise would look like a sure effect.
    for name in options.covariates:
        if name in RATE_COLUMNS and name in survey.covariates and survey.covariates[name].levels:
            raise ModelError(
                f'Rename the covariate "{name}": the table of rates has such a column.'
            )
        level = groups.level_of(survey, name, yearly)
        survey, column = level.survey, level.column
        notes.append(level.source)
        if column and column not in lasting:
            yearly, lasting = [*yearly, column], [column, *lasting]
            priors[f"emergence:sd({column})"] = _PATCH_SD_SCALE
        if groups.is_lasting(survey, name):
            priors.pop(f"emergence:sd({column})", None)  # or its effect would look too certain
    constant = [f"(1|{quoted(name)})" for name in lasting]
    by_year = [f"(1|{quoted(name)}:time)" for name in yearly]
    # The patch's term, which is the last of ``constant``, comes last in the formula too.
    terms = [*map(quoted, options.covariates), "(1|time)", *constant[:-1], *by_year, *constant[-1:]]
    neighbours = options.neighbours
    if neighbours is None and survey.space is not None and patches > 2:
        neighbours, rule = _default_neighbours(survey.space, patches)
        notes.append(f"No neighbours were named, so they are {rule} (see --radius, --nearest).")
    presence = survey.n_classes == 2
    usual_law = "binomial" if presence else "ordinal" if options.perennial else "zero-inflated"
    model = AbundanceModel(
        neighbours="all" if neighbours is None else neighbours,
        colonisation=neighbours is not None or None,
        emergence="~ " + " + ".join(terms),
        seed_rain="~ " + " + ".join(constant) if constant else True,
        # Patches differ in seed output too. Without this effect, that would look like survival.
        production="~ (1|patch)" if patches > 1 and not presence else True,
        persistence=options.perennial or None,
        emission=options.emission or usual_law,
        priors=priors | (_CERTAIN_PRODUCTION if presence else {}),
    )
    graphs = model.neighbours.graphs(survey)
    if neighbours is not None and all(g is not None and not len(g.sources) for g in graphs):
        raise ModelError(f"No patch has a neighbour among {model.neighbours}. Take a wider rule.")
    return model, survey, list(dict.fromkeys(filter(None, notes)))


def _default_neighbours(space: Space, patches: int) -> tuple[Neighbours, str]:
    """The nearest patches, unless most patches have only the position of their site."""
    count = min(NEAREST, (patches - 1) // 2)
    patch, _, distance = space.nearest(max(2, count))
    if np.median(np.bincount(patch[distance == 0], minlength=patches)) < 2:
        return nearest(count), str(nearest(count))
    return within(1e-9), "all the other patches at the same position"


def published_model(model: AbundanceModel, survey: Survey) -> AbundanceModel | OccupancyModel:
    """``model`` as Le Coz or Pluntz published it: with no random terms and no excess zeros."""
    formula = model.formulas["emergence"]
    if survey.n_classes > 2 or model.has_kernel or model.starts_from_plants:
        return model.replace(
            emergence=formula, seed_rain=True, production=True, emission="binomial", priors=None
        )
    neighbours, colonisation = model.neighbours, model.settings["colonisation"]
    return OccupancyModel(neighbours=neighbours, germination=formula, colonisation=colonisation)


def other_choices(
    model: AbundanceModel, survey: Survey
) -> Iterator[tuple[str, tuple[AbundanceModel, Survey]]]:
    """The models and surveys of the sensitivity analysis, by name.

    A survey keeps its classes and not its counts, so other classes are made by merging.
    """
    count, classes = survey.n_classes, survey.classes
    if count == 2:
        yield "3 bank classes", (model.replace(bank_classes=3), survey)
        return
    for law in _LAWS:
        if law != model.emission:
            yield f"{law} law", (model.replace(emission=law), survey)
    if count > 3:
        merged, fewer = np.where(classes > 0, (classes + 1) // 2, classes), count // 2 + 1
        yield f"{fewer} classes", (model, replace(survey, classes=merged, n_classes=fewer))
    priors = model.priors | _CERTAIN_PRODUCTION
    presence = model.replace(emission="binomial", production=True, priors=priors)
    yield "presence only", (presence, replace(survey, classes=np.minimum(classes, 1), n_classes=2))

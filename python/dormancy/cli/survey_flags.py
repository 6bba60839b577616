"""Flags for surveys: the neighbours, the model, the years to come, and many species."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, ClassVar

from dormancy.base.fit import estimate_of
from dormancy.cli.flags import (
    Formulas,
    Penalty,
    Texts,
    formulas,
    listed,
    option,
    pairs,
    switch,
    value_lists,
)
from dormancy.cli.output import notice
from dormancy.cli.reading import SurveySource, pasteable
from dormancy.errors import DataError, DataWarning, ModelError, choice, listing, suggestion, warn
from dormancy.inference.formula import variables
from dormancy.inference.random_terms import quoted
from dormancy.survey.data import neighbours
from dormancy.survey.data.survey import Survey
from dormancy.survey.fit import SurveyFit
from dormancy.survey.model.design import Design
from dormancy.survey.model.life_cycle import PROCESSES
from dormancy.survey.models import (
    AGGREGATES,
    EMISSIONS,
    TRANSITIONS,
    AbundanceModel,
    OccupancyModel,
    SurveyModel,
)
from dormancy.survey.reading.pair_matrices import read_matrix
from dormancy.survey.reading.surveys import read_each
from dormancy.survey.results.forecast import Scenario
from dormancy.survey.results.future_covariates import future_of
from dormancy.survey.verdicts.model import MIN_OCCUPIED
from dormancy.tables.variables import read_table

#: Advice for messages: how "analyse", and how "fit", put a covariate in the model.
COVARIATE_HINT = "To let a column act on emergence, name it with --covariate."
FORMULA_HINT = 'To let a column act on emergence, fit with --formula "emergence=~ COLUMN".'

_MODELS: dict[str, type[SurveyModel]] = {"abundance": AbundanceModel, "occupancy": OccupancyModel}


@dataclass(frozen=True)
class NeighbourFlags:
    heading: ClassVar[str] = "Neighbours"

    radius: Annotated[float | None, option("R", "Neighbours are the patches closer than this.")] = (
        None
    )
    nearest: Annotated[int | None, option("K", "Neighbours are the K nearest patches.")] = None
    rings: Annotated[str | None, option("R1,R2", "One neighbourhood per distance ring.")] = None
    kernel: Annotated[
        bool, switch("--kernel", "Weight neighbours by distance, up to any --radius.")
    ] = False
    weights: Annotated[
        str | None, option("FILE", "Matrix of the weight that each row gives each column.")
    ] = None

    def __post_init__(self) -> None:
        rules = {
            "--kernel" if self.kernel else "--radius": self.kernel or self.radius,
            "--nearest": self.nearest,
            "--rings": self.rings,
            "--weights": self.weights,
        }
        given = [name for name, value in rules.items() if value is not None]
        if len(given) > 1:
            raise ModelError(f"Both {given[0]} and {given[1]} were given. Give one of them.")

    def rule(self, survey: Survey) -> Any:
        """The neighbourhood rule that the flags give, or None if none was given."""
        if self.kernel:
            return neighbours.kernel(radius=self.radius)
        if self.radius is not None:
            return neighbours.within(self.radius)
        if self.nearest is not None:
            return neighbours.nearest(self.nearest)
        if self.rings is not None:
            return neighbours.rings(listed("--rings", self.rings))
        return None if self.weights is None else read_matrix(self.weights, survey.patches)


@dataclass(frozen=True)
class ModelFlags(NeighbourFlags):
    heading: ClassVar[str] = "The model"

    model: Annotated[
        str | None, option("NAME", "abundance or occupancy. Default: occupancy for presence data.")
    ] = None
    aggregate: Annotated[str | None, option("NAME", f"{', '.join(AGGREGATES)}.")] = None
    formula: Formulas = None
    with_: Annotated[Texts, option("PROCESS", "Turn a process on. May be repeated.", "--with")] = (
        None
    )
    without: Annotated[Texts, option("PROCESS", "Turn a process off. May be repeated.")] = None
    emission: Annotated[str | None, option("LAW", f"{', '.join(EMISSIONS)}.")] = None
    transition: Annotated[str | None, option("LAW", f"{', '.join(TRANSITIONS)}.")] = None
    reach: Annotated[int | None, option("N", "Most classes that a sparse transition moves.")] = None
    bank_classes: Annotated[int | None, option("K", "Default: as many as the plants have.")] = None
    unsurveyed: Annotated[
        str | None, option("RULE", "Unsurveyed neighbours are skipped (default) or hidden.")
    ] = None
    ungated: Annotated[bool, switch("--ungated", "Let plants come up without a bank.")] = False
    penalty: Penalty = 0.0
    prior: Annotated[
        Texts,
        option(
            "NAME=MEAN,SD", "A normal prior; for a random term's sd, one scale. May be repeated."
        ),
    ] = None

    def build(self, survey: Survey) -> SurveyModel:
        """The model for this survey, with a notice of any choice made for the user."""
        on, off = formulas(self.formula), self.without or []
        if both := [name for name in off if name in on or name in (self.with_ or [])]:
            raise ModelError(f'"{both[0]}" is turned both on and off.')
        processes: dict[str, Any] = dict.fromkeys(self.with_ or [], True)
        processes |= {**on, **dict.fromkeys(off)}  # None turns a process off
        known = [name for name in AbundanceModel().settings if name in PROCESSES]
        known += ["excess_zeros", "depletion"]
        for name in processes.keys() - {*known, "formula"}:
            raise ModelError(f'There is no process "{name}". {suggestion(name, known)}')
        named = ("aggregate", "emission", "transition", "reach", "bank_classes", "unsurveyed")
        given = {name: getattr(self, name) for name in named if getattr(self, name) is not None}
        given |= {**processes, **({"gated": False} if self.ungated else {})}
        rule = self.rule(survey)
        kind = self._model_class(survey, given)
        priors = pairs("--prior", self.prior, last=True)  # split at the last "="
        given["priors"] = {name: listed("--prior", text) for name, text in priors.items()} or None
        near = "all" if rule is None else rule
        model: SurveyModel = kind(neighbours=near, penalty=self.penalty, **given)
        all_others = model.has_neighbours and model.settings["neighbours"] == "all"
        if all_others and survey.space is not None:
            notice(
                "Neighbours are all other patches, whatever their distance. --radius or "
                "--nearest picks closer ones."
            )
        return model

    def analyse_line(self, source: SurveySource, model: Any) -> str:
        """The analyse command for the same file, neighbours and covariates."""
        near = {flag.name: getattr(self, flag.name) for flag in fields(NeighbourFlags)}
        named = [name for formula in model.formulas.values() for name in variables(formula)]
        given = {**source.arguments(), **{k: v for k, v in near.items() if v}, "covariate": named}
        return pasteable("analyse", source.file, given)

    def _model_class(self, survey: Survey, given: dict[str, Any]) -> Any:
        abundance_only = [name for name in given if name not in OccupancyModel().settings]
        if self.model is None:
            if survey.n_classes > 2 or abundance_only:
                return AbundanceModel
            notice(
                "The data are presence and absence, so the occupancy model is used. --model "
                "abundance overrides this."
            )
            return OccupancyModel
        if choice("--model", self.model, _MODELS) == "occupancy":
            refuse_in_occupancy(abundance_only)
        return _MODELS[self.model]

    def reading(self, source: SurveySource) -> SurveySource:
        """The source, read as presence if the occupancy model was asked for."""
        return source.with_classes("presence") if self.model == "occupancy" else source


@dataclass(frozen=True)
class FutureFlags:
    heading: ClassVar[str] = "The years to come"

    covariates: Annotated[
        str | None, option("FILE", "Table of the covariates of the years to come.")
    ] = None
    rotation: Annotated[Texts, option("COL=A,B", "Future values of a covariate, which repeat.")] = (
        None
    )

    def scenario(self) -> Scenario:
        return Scenario(
            covariates=self.covariates, rotation=value_lists("--rotation", self.rotation)
        )

    def check(
        self, model: Any, survey: Survey, remedy: str, reference: Survey | None = None
    ) -> None:
        """Refuse future covariates that cannot be read, and warn of those that are not used.

        ``remedy`` says how this command puts a covariate in the model. ``reference`` is the
        survey that the model was fitted to, if that is not ``survey``.
        """
        if self == FutureFlags():  # no flag was given
            return
        design, roles = Design(model, survey, reference), ("emission", "transition")
        used = [*design.variables(*roles), *design.groups(*roles)]
        known, rotation = {name.casefold() for name in used}, self.scenario().rotation or {}
        if unused := [name for name in rotation if name.casefold() not in known]:
            cause = f"--rotation gives {listing(unused)}, which the model does not use."
            warn(DataWarning(cause, remedy))
        table = self.covariates
        if table and not os.path.exists(table) and not os.path.exists(table.rpartition("#")[0]):
            cause = f'--covariates takes a table of the years to come, and "{table}" is no file.'
            raise ModelError(cause, remedy)
        with warnings.catch_warnings():  # the forecast raises these warnings later
            warnings.simplefilter("ignore", DataWarning)
            table_unused = table and known.isdisjoint(map(str.casefold, read_table(table).columns))
            required = dict.fromkeys(used, False)  # no covariate has to be given a future
            future = future_of(design.survey, 1, table, rotation, resample=False, needed=required)
        if table_unused:
            warn(DataWarning(f"{table} has no covariate that the model uses.", remedy))
        design.arrays(future.survey, roles, [])  # refuses a level that the survey never had

    def check_fit(self, fit: SurveyFit) -> None:
        """``check`` for a fit, which may have been applied to another survey."""
        self.check(fit.model, fit.survey, FORMULA_HINT, estimate_of(fit).reference)

    def check_analysis(self, survey: Survey, covariates: Sequence[str]) -> None:
        """``check`` for ``analyse``, whose ``covariates`` act on emergence."""
        if self != FutureFlags():
            formula = " + ".join(["~ 1", *map(quoted, covariates)])
            self.check(AbundanceModel(emergence=formula), survey, COVARIATE_HINT)


@dataclass(frozen=True)
class SpeciesFlags:
    heading: ClassVar[str] = "Many species"

    by: Annotated[str | None, option("COL", "Do each value of this column, such as species.")] = (
        None
    )
    min_occupied: Annotated[
        int, option("N", "The fewest patch-years with plants that a species needs.")
    ] = MIN_OCCUPIED

    def read(
        self, source: SurveySource, future: FutureFlags, remedy: str
    ) -> tuple[dict[str, Survey | DataError], Survey]:
        """Each species' survey (or the error in reading it), and the survey with the most classes.

        ``remedy`` is as for ``FutureFlags.check``.
        """
        if future != FutureFlags():
            cause = "--by makes no forecasts, so leave out --covariates and --rotation."
            raise ModelError(cause, remedy)
        surveys = source.read_with(read_each, by=self.by or "")
        readable = [survey for survey in surveys.values() if isinstance(survey, Survey)]
        if not readable:
            raise DataError(f"No species could be read. {next(iter(surveys.values()), '')}")
        return surveys, max(readable, key=lambda survey: survey.n_classes)


def refuse_in_occupancy(settings: Sequence[str]) -> None:
    if settings:
        raise ModelError(f'The occupancy model has no "{settings[0]}". Use --model abundance.')

"""The flags that state a model of a survey."""

from dataclasses import dataclass, fields
from typing import Annotated, Any, ClassVar

import typer

from dormancy.cli.command_line import pasteable
from dormancy.cli.flags import Formulas, Penalty, formulas, listed, option, pairs
from dormancy.cli.output import notice
from dormancy.cli.reading import SurveySource, read_aloud
from dormancy.errors import ModelError, choice, suggestion
from dormancy.inference.formula import variables
from dormancy.survey.data import neighbours
from dormancy.survey.data.survey import Survey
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
        bool, typer.Option("--kernel", help="Weight neighbours by distance, up to any --radius.")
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
        if given[1:]:
            raise ModelError(f"Both {given[0]} and {given[1]} were given. Give one of them.")

    def rule(self, survey: Survey) -> Any:
        """The rule that the flags give, or None."""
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
    with_: Annotated[
        list[str] | None, option("PROCESS", "Turn a process on. May be repeated.", "--with")
    ] = None
    without: Annotated[
        list[str] | None, option("PROCESS", "Turn a process off. May be repeated.")
    ] = None
    emission: Annotated[str | None, option("LAW", f"{', '.join(EMISSIONS)}.")] = None
    transition: Annotated[str | None, option("LAW", f"{', '.join(TRANSITIONS)}.")] = None
    reach: Annotated[int | None, option("N", "Most classes that a sparse transition moves.")] = None
    bank_classes: Annotated[int | None, option("K", "Default: as many as the plants have.")] = None
    unsurveyed: Annotated[
        str | None, option("RULE", "Unsurveyed neighbours are skipped (default) or hidden.")
    ] = None
    ungated: Annotated[
        bool, typer.Option("--ungated", help="Let plants come up without a bank.")
    ] = False
    penalty: Penalty = 0.0
    prior: Annotated[
        list[str] | None,
        option(
            "NAME=MEAN,SD", "A normal prior; for a random term's sd, one scale. May be repeated."
        ),
    ] = None

    def build(self, survey: Survey) -> SurveyModel:
        """The model for this survey, with a notice of any choice made for the user."""
        on, off = formulas(self.formula), self.without or []
        if both := [name for name in off if name in on or name in (self.with_ or [])]:
            raise ModelError(f'"{both[0]}" is turned both on and off.')
        processes: dict[str, Any] = {
            **dict.fromkeys(self.with_ or [], True),
            **on,
            **dict.fromkeys(off),
        }
        known = [name for name in AbundanceModel().settings if name in PROCESSES]
        known += ["excess_zeros", "depletion"]
        for name in processes.keys() - {*known, "formula"}:
            raise ModelError(f'There is no process "{name}". {suggestion(name, known)}')
        named = ("aggregate", "emission", "transition", "reach", "bank_classes", "unsurveyed")
        given = {name: getattr(self, name) for name in named if getattr(self, name) is not None}
        given |= {**processes, **({"gated": False} if self.ungated else {})}
        rule = self.rule(survey)
        model: SurveyModel = self._model_class(survey, given)(
            neighbours="all" if rule is None else rule,
            penalty=self.penalty,
            priors=self._priors(),
            **given,
        )
        if (
            model.has_neighbours
            and survey.space is not None
            and model.settings["neighbours"] == "all"
        ):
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

    def _priors(self) -> dict[str, Any] | None:
        given = pairs("--prior", self.prior, last=True)
        return {name: listed("--prior", text) for name, text in given.items()} or None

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
        if choice("--model", self.model, _MODELS) == "occupancy" and abundance_only:
            raise ModelError(
                f'The occupancy model has no "{abundance_only[0]}". Use --model abundance.'
            )
        return _MODELS[self.model]

    def reading(self, source: SurveySource) -> SurveySource:
        """The source, read as presence if the occupancy model was asked for."""
        return source.with_classes("presence") if self.model == "occupancy" else source


def read(source: SurveySource) -> Survey:
    """The survey, after a notice of how it was read."""
    return read_aloud(source.read)

"""A life cycle tied to a survey's patches, years and covariates."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from dormancy import _core
from dormancy.arrays import Floats
from dormancy.errors import DataError, ModelError
from dormancy.inference.coding import Coding, distinct_rows, needed, parameter_names, spelt_as
from dormancy.inference.formula import variables
from dormancy.inference.parameters import spread
from dormancy.survey.data.neighbours import Graph, clusters
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.model.processes import PROCESSES
from dormancy.tables.covariates import Covariate

LOG_SCALE = "log_scale"
ROLES = ("initial", "first_plants", "emission", "transition")


@dataclass(frozen=True)
class Slot:
    """One value of one law, which has a parameter for each column of its formula."""

    name: str
    process: str
    role: str
    term: str
    index: int
    start: tuple[float, float]

    @property
    def first_year_only(self) -> bool:
        return self.role in ("initial", "first_plants")


class Design:
    """Everything that a likelihood or a simulation needs, except the plants themselves.

    Formulas are coded on ``reference``, so that parameters keep their meaning on other data.
    """

    def __init__(self, model: LifeCycle, survey: Survey, reference: Survey | None = None) -> None:
        if not isinstance(survey, Survey):
            raise DataError(
                f"This model needs a Survey; got {type(survey).__name__}. "
                "Make one with read_survey or Survey.from_array."
            )
        named = [name for formula in model.formulas.values() for name in variables(formula)]
        survey, reference = (
            replace(each, covariates=spelt_as(named, each.covariates))
            for each in (survey, reference or survey)
        )
        self.model, self.survey = model, survey
        self.banks = model.banks(survey)
        if model.reach >= self.banks:
            raise ModelError(f"reach={model.reach} needs more than {model.reach} bank classes.")
        self.rings = model.neighbours.rings if model.has_neighbours else 1
        structure = _core.Structure(
            (self.banks, survey.n_classes),
            self.rings,
            model.reach,
            model.gated,
            (model.emission, model.terms("emission")),
            (model.transition, model.terms("transition")),
        )
        self.slots = self._slots(structure)
        self._codings = {
            key: Coding(key[0], _covariates(reference, key[1]), _locator(reference))
            for key in dict.fromkeys(map(self._key, self.slots))
        }
        self.names: list[str] = []
        #: Where each slot's parameters lie in a parameter vector.
        self.places: dict[str, slice] = {}
        links = []
        widths = [len(coding.columns) for coding in self._codings.values()]
        offsets = dict(zip(self._codings, np.cumsum([0, *widths]).tolist(), strict=False))
        for slot in self.slots:
            columns = self.coding(slot).columns
            self.places[slot.name] = slice(len(self.names), len(self.names) + len(columns))
            self.names += parameter_names(slot.name, columns)
            first = offsets[self._key(slot)]
            links += [(slot.role, slot.term, slot.index, first + c) for c in range(len(columns))]
        self.names += [LOG_SCALE] * model.has_kernel
        self.core = _core.Model(structure, links, model.has_kernel)

    def coding(self, slot: Slot) -> Coding:
        return self._codings[self._key(slot)]

    def variables(self, *roles: str) -> list[str]:
        """The covariates that the laws in these roles depend on."""
        slots = [slot for slot in self.slots if slot.role in roles]
        return list(dict.fromkeys(v for slot in slots for v in variables(self._key(slot)[0])))

    @property
    def factors(self) -> dict[str, list[object]]:
        """The levels of each factor that acts after the start."""
        later = [coding for (_, first), coding in self._codings.items() if not first]
        return {name: levels for coding in later for name, levels in coding.levels.items()}

    @cached_property
    def gram(self) -> Floats:
        blocks = [self.coding(slot).gram for slot in self.slots] + [
            np.eye(1)
        ] * self.model.has_kernel
        return np.asarray(block_diag(*blocks), dtype=np.float64)

    @cached_property
    def graphs(self) -> list[Graph | None]:
        return self.model.neighbours.graphs(self.survey) if self.model.has_neighbours else [None]

    @cached_property
    def landscape(self) -> _core.Landscape:
        rings = [
            None
            if g is None
            else (np.asarray(g.starts, np.uint32), np.asarray(g.sources, np.uint32), g.values)
            for g in self.graphs
        ]
        return _core.Landscape(rings, self.model.aggregate)

    @cached_property
    def world(self) -> _core.World:
        return self.world_of(self.survey)

    def world_of(self, survey: Survey, roles: Sequence[str] = ROLES) -> _core.World:
        return _core.World(self.core, self.matrix(survey, roles), self.landscape)

    def matrix(self, survey: Survey, roles: Sequence[str] = ROLES) -> _core.Design:
        """The design matrix for the covariates of any survey, in this design's coding.

        Only the covariates of the laws in ``roles`` are asked for.
        """
        keys = dict.fromkeys(self._key(slot) for slot in self.slots if slot.role in roles)
        used = {
            (name, first): covariate
            for formula, first in keys
            for name, covariate in needed(
                formula, _covariates(survey, first), _locator(survey)
            ).items()
        }
        rows, cells = distinct_rows(used)
        count = int(cells.max()) + 1
        blocks = [
            coding.matrix({n: c for (n, first), c in rows.items() if first == key[1]}, count)
            if key in keys
            else np.zeros((count, len(coding.columns)))
            for key, coding in self._codings.items()
        ]
        shape = survey.classes.shape
        by_cell = np.broadcast_to(cells.astype(np.uint32), shape) if used else None
        return _core.Design(np.hstack(blocks), by_cell, shape[0], shape[1])

    def on(self, survey: Survey, same_covariates: bool = True) -> Self:
        """This design for another survey of the same patches."""
        world = self.world if same_covariates else self.world_of(survey)
        other = copy.copy(self)
        other.survey, other.world = survey, world
        return other

    def district(self, count: int) -> Self:
        """This design on at most ``count`` patches, in clusters that keep most of their links."""
        if len(self.survey.patches) <= count:
            return self
        kept = clusters(self.graphs, len(self.survey.patches), count)
        other = copy.copy(self)
        other.survey = self.survey.take(kept)
        other.graphs = [graph and graph.take(kept) for graph in self.graphs]
        for name in ("landscape", "world"):
            vars(other).pop(name, None)
        return other

    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        levels = spread(np.array([slot.start for slot in self.slots], dtype=float), count, rng)
        order = [slot.name for slot in self.slots]
        if "emergence" in order and "germination" in order:
            # Maxima lie along a ridge on which the two offset each other.
            share = spread(np.array([[0.45, 0.85]]), count, rng)[:, 0]
            levels[:, order.index("emergence")] = -share * levels[:, order.index("germination")]
        parts = []
        for slot, level in zip(self.slots, levels.T, strict=True):
            coding = self.coding(slot)
            part = level[:, None] * coding.unit
            if len(coding.columns) > 1:
                noise = rng.normal(size=part.shape) * rng.random((count, 1))
                part += np.linalg.solve(np.linalg.cholesky(coding.gram).T, noise.T).T
            parts.append(part)
        if self.model.has_kernel:
            parts.append(spread(np.log([self._kernel_span()]), count, rng))
        return np.hstack(parts)

    def _kernel_span(self) -> tuple[float, float]:
        graph = self.graphs[0]
        assert graph is not None and graph.values is not None
        apart = graph.values[graph.values > 0]
        if not apart.size:
            raise ModelError("No two patches lie apart and within the kernel's radius. Widen it.")
        return float(np.quantile(apart, 0.01)) / 2, float(np.median(apart))

    def _key(self, slot: Slot) -> tuple[str, bool]:
        return self.model.formulas[slot.process], slot.first_year_only

    def _slots(self, structure: _core.Structure) -> list[Slot]:
        slots = []
        for role in ROLES:
            for name, process in PROCESSES.items():
                if (
                    process.role == role
                    and name in self.model.formulas
                    and structure.reads(role, process.term)
                ):
                    rings = self.rings if process.term == "neighbours" else 1
                    for ring in range(rings):
                        label = f"{name}_ring{ring + 1}" if rings > 1 else name
                        slots.append(
                            Slot(label, name, role, process.term, ring, self.model.start(name))
                        )
            for index, (name, label, start) in enumerate(structure.own(role)):
                if name in self.model.formulas:
                    slots.append(Slot(label, name, role, "own", index, start))
        return slots


def with_time(survey: Survey) -> dict[str, Covariate]:
    """The survey's covariates, and ``time`` for a trend."""
    return {"time": Covariate(np.array([survey.times], dtype=np.float64)), **survey.covariates}


def _covariates(survey: Survey, first_year_only: bool) -> Mapping[str, Covariate]:
    covariates = with_time(survey)
    if first_year_only:
        return {name: Covariate(c.values[:, :1], c.levels) for name, c in covariates.items()}
    return covariates


def _locator(survey: Survey) -> Callable[[int, int], str]:
    return lambda patch, time: f'patch "{survey.patches[patch]}", year {survey.times[time]}'

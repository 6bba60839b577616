"""A model's design matrices, parameter names and neighbour graphs on one survey.

A "law" is one of the model's conditional distributions, and its "role" says which. A "process",
such as survival, is a term of a law's linear predictor. A "cell" is a patch-year, and a "ring"
is a band of distance. A "gated" model has no plants while all their sources are empty. "Reach" is
the most classes that a bank moves in a year, under the "sparse" law.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from dormancy import _core
from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError, ModelError, suggestion
from dormancy.inference.coding import Coding, distinct_rows, parameter_names, with_aliases
from dormancy.inference.formula import variables
from dormancy.inference.objective import check_parameter_count
from dormancy.inference.parameters import spread
from dormancy.inference.seeds import child_seed
from dormancy.survey.data.neighbours import Graph, clusters
from dormancy.survey.data.survey import Survey
from dormancy.survey.model import covariates
from dormancy.survey.model.effects import EffectMap, Grouping
from dormancy.survey.model.life_cycle import PROCESSES, LifeCycle
from dormancy.tables.covariates import Covariate

#: The name of the parameter that is the log of a dispersal kernel's scale.
LOG_SCALE = "log_scale"
#: The four laws: of the first bank, of the first plants, of later plants, and of the next bank.
LAW_ROLES = ("initial", "first_plants", "emission", "transition")


@dataclass(frozen=True)
class Coefficient:
    """One coefficient of a law's predictor. It has a parameter for each column of its formula."""

    name: str
    process: str
    role: str
    #: What the coefficient multiplies; "extra" for a law's extra parameter, such as a threshold.
    term: str
    #: The ring of neighbours, or the position among the law's extra parameters.
    index: int
    #: The range of its starting values.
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
        named += [name for term in model.random_terms for name in term.columns]
        reference = reference or survey
        reference = replace(reference, covariates=with_aliases(named, reference.covariates))
        survey = replace(survey, covariates=with_aliases(named, survey.covariates))
        self.model, self.survey = model, survey
        self.banks = model.banks(survey)
        if model.reach >= self.banks:
            raise ModelError(f"reach={model.reach} needs more than {model.reach} bank classes.")
        self.rings = model.neighbours.rings if model.has_neighbours else 1
        laws = [(getattr(model, role), model.terms(role)) for role in ("emission", "transition")]
        sizes = self.banks, survey.n_classes
        self._structure = _core.Structure(sizes, self.rings, model.reach, model.gated, *laws)
        self.coefs = list(self._coefs())
        self._codings: dict[tuple[str, bool], Coding] = {}
        for key in dict.fromkeys(map(self._key, self.coefs)):
            known = covariates.complete_cases(covariates.used_by(reference, *key))
            self._codings[key] = Coding(key[0], known, covariates.locator(reference))
        self.names: list[str] = []
        #: Where each coefficient's parameters lie in a parameter vector.
        self.slices: dict[str, slice] = {}
        #: For each parameter: its coefficient's role, term and index, and its design matrix column.
        self._links: list[tuple[str, str, int, int]] = []
        widths = [len(coding.columns) for coding in self._codings.values()]
        offsets = dict(zip(self._codings, np.cumsum([0, *widths]).tolist(), strict=False))
        for coef in self.coefs:
            columns = self.coding(coef).columns
            self.slices[coef.name] = slice(len(self.names), len(self.names) + len(columns))
            self.names += parameter_names(coef.name, columns)
            link, first = (coef.role, coef.term, coef.index), offsets[self._key(coef)]
            self._links += [(*link, first + column) for column in range(len(columns))]
        if model.has_kernel:
            self.names.append(LOG_SCALE)
        self.names += [term.name for term in model.random_terms]
        self._n_columns = sum(widths)
        for name in model.priors.keys() - {*self.names, *self.slices}:
            raise ModelError(
                f'priors names "{name}", which this model does not have. '
                f"{suggestion(name, self.names)}"
            )

    @cached_property
    def groupings(self) -> list[Grouping]:
        """The levels of each random term. Their effects follow the parameters, in this order."""
        return self.groupings_of(self.survey)

    @property
    def levels(self) -> int:
        """The number of random effects."""
        return sum(grouping.count for grouping in self.groupings)

    def groupings_of(self, survey: Survey, roles: Sequence[str] = LAW_ROLES) -> list[Grouping]:
        """Each random term's levels on a survey. Those of laws outside ``roles`` get just one."""
        coefs = {term: self.coefs_of(term.process)[0] for term in self.model.random_terms}
        return [
            Grouping.of(term, survey, c.first_year_only) if c.role in roles else Grouping.stub(term)
            for term, c in coefs.items()
        ]

    def effect_map(self, survey: Survey, roles: Sequence[str] = LAW_ROLES) -> EffectMap:
        """The map from this design's parameters and random effects to those of another survey."""
        return EffectMap(self.names, self.groupings, self.groupings_of(survey, roles))

    def with_new_effects(self, theta: Floats, seed: int) -> Floats:
        """The parameters, followed by an effect drawn afresh for every level."""
        if not self.groupings:
            return theta
        if min(theta[self.names.index(g.term.name)] for g in self.groupings) < 0:
            raise ModelError("The standard deviation of a random term cannot be negative.")
        effect_map = EffectMap(self.names, [], self.groupings)
        rng = np.random.default_rng(child_seed(seed, 0))
        return effect_map(theta, rng.normal(size=effect_map.new.sum()))

    def coefs_of(self, process: str) -> list[Coefficient]:
        return [coef for coef in self.coefs if coef.process == process]

    def average(self, coef: Coefficient, thetas: Floats) -> Floats:
        """The coefficient's value on average over the survey, for each parameter vector."""
        coding = self.coding(coef)
        return np.asarray(thetas[..., self.slices[coef.name]] @ (coding.gram @ coding.as_intercept))

    def core(self, groupings: Sequence[Grouping]) -> _core.Model:
        """The Rust model, which maps parameters and random effects to the laws' predictors."""
        effects, first, kernel = [], len(self.names), self.model.has_kernel
        for column, grouping in enumerate(groupings, self._n_columns):
            for coef in self.coefs_of(grouping.term.process):
                effects.append(((coef.role, coef.term, coef.index, column), first, grouping.count))
            first += grouping.count
        sds_and_effects = first - len(self._links) - kernel
        return _core.Model(self._structure, self._links, kernel, effects, sds_and_effects)

    def coding(self, coef: Coefficient) -> Coding:
        return self._codings[self._key(coef)]

    def variables(self, *roles: str) -> list[str]:
        """The covariates that the laws in these roles depend on."""
        coefs = [coef for coef in self.coefs if coef.role in roles]
        return list(dict.fromkeys(v for coef in coefs for v in variables(self._key(coef)[0])))

    def groups(self, *roles: str) -> list[str]:
        """The covariates that the random terms of the laws in ``roles`` are grouped by."""
        terms = [t for t in self.model.random_terms if self.coefs_of(t.process)[0].role in roles]
        return [n for t in terms for n in t.columns if n in self.survey.covariates and n != "patch"]

    @property
    def factors(self) -> dict[str, list[object]]:
        """The levels of each factor, leaving out those used only by the first year's laws."""
        later = [coding for (_, first_only), coding in self._codings.items() if not first_only]
        return {name: levels for coding in later for name, levels in coding.levels.items()}

    @cached_property
    def gram(self) -> Floats:
        """X'X / n for each coefficient's design matrix X, as a block-diagonal matrix."""
        check_parameter_count(len(self.names))
        gram = np.eye(len(self.names))
        for coef in self.coefs:
            gram[self.slices[coef.name], self.slices[coef.name]] = self.coding(coef).gram
        return gram

    @cached_property
    def graphs(self) -> list[Graph | None]:
        """A graph for each ring of neighbours; None stands for all the other patches."""
        return self.model.neighbours.graphs(self.survey) if self.model.has_neighbours else [None]

    @cached_property
    def landscape(self) -> _core.Landscape:
        rings = [None if g is None else (g.starts, g.sources, g.values) for g in self.graphs]
        return _core.Landscape(rings, self.model.aggregate)

    @cached_property
    def simulator(self) -> _core.Simulator:
        """The Rust model with its covariates and neighbours: all that a simulation needs."""
        matrix, cells = self.arrays(self.survey, LAW_ROLES, self.groupings)
        self._unidentified = self._find_unidentified(matrix, cells)
        return self.simulator_from(matrix, cells, self.survey, self.groupings)

    @property
    def unidentified_directions(self) -> dict[str, Floats]:
        """Directions in parameter space that change no record's probability.

        Each is keyed by the parameter to fix. A factor level first seen in the last year gives one.
        """
        return self._unidentified if self.simulator else {}  # building ``simulator`` finds them

    def simulator_from(
        self, matrix: Floats, cells: Integers, survey: Survey, groupings: Sequence[Grouping]
    ) -> _core.Simulator:
        design = _to_core(matrix, cells, survey)
        return _core.Simulator(self.core(groupings), design, self.landscape)

    def simulator_of(self, survey: Survey, roles: Sequence[str] = LAW_ROLES) -> _core.Simulator:
        groupings = self.groupings_of(survey, roles)
        return self.simulator_from(*self.arrays(survey, roles, groupings), survey, groupings)

    def matrix(
        self, survey: Survey, roles: Sequence[str], groupings: Sequence[Grouping]
    ) -> _core.Design:
        return _to_core(*self.arrays(survey, roles, groupings), survey)

    def arrays(
        self, survey: Survey, roles: Sequence[str], groupings: Sequence[Grouping]
    ) -> tuple[Floats, Integers]:
        """The distinct rows of any survey's design matrix in this coding, and each cell's row.

        Only the covariates of the laws in ``roles`` are asked for.
        """
        keys = dict.fromkeys(self._key(coef) for coef in self.coefs if coef.role in roles)
        used: dict[Any, Covariate] = {}
        for key in keys:
            used |= {(key, name): c for name, c in covariates.used_by(survey, *key).items()}
        for at, grouping in enumerate(groupings):
            used[None, at] = Covariate(grouping.codes.astype(np.float64))
        rows, cells = distinct_rows(used)
        count, blocks = int(cells.max()) + 1, []
        for key, coding in self._codings.items():
            if key in keys:
                columns = {name: column for (owner, name), column in rows.items() if owner == key}
                blocks.append(covariates.design_rows(coding, columns, count))
            else:
                blocks.append(np.zeros((count, len(coding.columns))))
        blocks += [rows[None, at].values[:, None] for at in range(len(groupings))]
        return np.hstack(blocks), cells

    def columns(self, coef: Coefficient) -> list[int]:
        """The columns of the design matrix that a coefficient's parameters multiply."""
        return [column for *_, column in self._links[self.slices[coef.name]]]

    def _find_unidentified(self, matrix: Floats, cells: Integers) -> dict[str, Floats]:
        directions, coupled = {}, self.model.has_moving_bank
        for coef in self.coefs:
            if not coef.first_year_only and len(self.coding(coef).columns) > 1:
                rows = covariates.informative_rows(self.survey, cells, coef.role, coupled)
                span, columns = self.slices[coef.name], matrix[:, self.columns(coef)][rows]
                for pivot, values in covariates.null_directions(columns, self.coding(coef)):
                    directions[self.names[span][pivot]] = direction = np.zeros(len(self.names))
                    direction[span] = values
        return directions

    def on(self, survey: Survey) -> Self:
        """This design for another survey with the same patches and covariates."""
        simulator, other = self.simulator, copy.copy(self)
        other.survey, other.simulator = survey, simulator
        return other

    def subsample(self, count: int) -> Self:
        """This design on at most ``count`` patches, in clusters that keep most of their links."""
        if len(self.survey.patches) <= count:
            return self
        kept = clusters(self.graphs, len(self.survey.patches), count)
        other = copy.copy(self)
        other.survey = self.survey.take(kept)
        other.graphs = [graph and graph.take(kept) for graph in self.graphs]
        for name in ("landscape", "simulator", "groupings"):
            vars(other).pop(name, None)
        return other

    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        """Random starting vectors: a mean for each coefficient, plus noise in its contrasts."""
        means = spread(np.array([coef.start for coef in self.coefs], dtype=float), count, rng)
        order = [coef.name for coef in self.coefs]
        if "emergence" in order and "germination" in order:
            # Maxima lie along a ridge where emergence offsets germination, so start emergence at
            # -0.45 to -0.85 times germination. That range is our own choice.
            share = spread(np.array([[0.45, 0.85]]), count, rng)[:, 0]
            means[:, order.index("emergence")] = -share * means[:, order.index("germination")]
        parts = []
        for coef, mean in zip(self.coefs, means.T, strict=True):
            coding = self.coding(coef)
            part = mean[:, None] * coding.as_intercept
            if len(coding.columns) > 1:
                noise = rng.normal(size=part.shape) * rng.random((count, 1))
                part += np.linalg.solve(np.linalg.cholesky(coding.gram).T, noise.T).T
            parts.append(part)
        if self.model.has_kernel:
            parts.append(spread(np.log([self.kernel_span()]), count, rng))
        return np.hstack(parts)

    def kernel_span(self) -> tuple[float, float]:
        """The range of starting values for a kernel's scale, from the distances between patches."""
        graph = self.graphs[0]
        assert graph is not None and graph.values is not None
        distances = graph.values[graph.values > 0]
        if not distances.size:
            raise ModelError("No two patches lie apart and within the kernel's radius. Widen it.")
        return float(np.quantile(distances, 0.01)) / 2, float(np.median(distances))

    def _key(self, coef: Coefficient) -> tuple[str, bool]:
        """Coefficients with one formula, over the same years, share a ``Coding``."""
        return self.model.formulas[coef.process], coef.first_year_only

    def _coefs(self) -> Iterator[Coefficient]:
        active, structure = self.model.formulas, self._structure
        for role in LAW_ROLES:
            for name, process in PROCESSES.items():
                if process.role == role and name in active and structure.reads(role, process.term):
                    rings = self.rings if process.term == "neighbours" else 1
                    for ring in range(rings):
                        label = f"{name}_ring{ring + 1}" if rings > 1 else name
                        start = self.model.start(name)
                        yield Coefficient(label, name, role, process.term, ring, start)
            for index, (name, label, start) in enumerate(structure.extras(role)):
                if name in active:
                    yield Coefficient(label, name, role, "extra", index, start)


def _to_core(matrix: Floats, cells: Integers, survey: Survey) -> _core.Design:
    patches, times = survey.classes.shape
    by_cell = np.broadcast_to(cells.astype(np.uint32), (patches, times))
    return _core.Design(matrix, by_cell if len(matrix) > 1 else None, patches, times)

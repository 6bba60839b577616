"""Design matrices from formulas, built by the library formulaic.

Missing values, unseen levels and collinear terms are errors here, and are never repaired silently.
A covariate is a 2-d array, such as patches by years, and a "cell" is one entry of it.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import DataError, ModelError, as_int, listing, suggestion
from dormancy.inference.formula import CONSTANT, parse, variables
from dormancy.inference.relabelling import as_numbers, label_text, respell_levels
from dormancy.inference.terms import FUNCTIONS, FactorCall, centred, factor_calls, width
from dormancy.tables.covariates import Covariate

T = TypeVar("T")

INTERCEPT = "Intercept"
MAX_LEVELS = 500
MAX_COLUMNS = 2000
MAX_ENTRIES = 500_000_000
#: A covariate may be centred if its mean is this many standard deviations from zero.
_FAR = 30
#: A design matrix is cached only if it has at most this many entries.
_MAX_CACHED = 100_000
_CLIP_ADVICE = "If a value lies outside the fitted range, fit with bs(..., extrapolation='clip')."

#: Names a cell for a message, given its row and column in a covariate.
Locate = Callable[[int, int], str]


class Coding:
    """How a formula becomes a design matrix X. It keeps the factor levels, centres and spline
    knots of the data that it was made from, so that new data are coded in the same way."""

    def __init__(self, formula: str, covariates: Mapping[str, Covariate], locate: Locate) -> None:
        self.formula = formula
        self.columns = [INTERCEPT]
        #: X'X / n, and the least-squares coefficients that give a constant predictor of 1.
        self.gram, self.as_intercept = np.ones((1, 1)), np.ones(1)
        #: The levels of each covariate that is used as a factor.
        self.levels: dict[str, list[Any]] = {}
        self._spec: Any = None  # formulaic's ModelSpec
        #: Each use of ``C()``, with its levels.
        self._factor_calls: list[tuple[FactorCall, list[Any]]] = []
        #: In a formula of factors alone, the row of each combination of levels that was seen.
        self._seen_rows: dict[tuple[Any, ...], Floats] = {}
        if formula != CONSTANT:
            used = needed(formula, covariates, locate)
            self._learn({n: c.labels if self._only_labels(n, c) else c for n, c in used.items()})

    def matrix(self, rows: Mapping[str, Covariate], count: int) -> Floats:
        """The design matrix for ``count`` rows of covariates, each given as a flat list."""
        if self._spec is None:
            return np.ones((count, 1))
        used = {name: self._as_fitted(name, rows[name]) for name in variables(self.formula)}
        self._check_size(count, len(self.columns))
        if self._seen_rows and count <= _MAX_CACHED:  # skip formulaic, which is slow to start
            keys = _combinations(used)
            if keys and all(key in self._seen_rows for key in keys):
                return np.array([self._seen_rows[key] for key in keys])
        frame = self._frame(used, count)
        for call, levels in self._factor_calls:
            _check_seen(call.text, self._levels_of(call, frame), levels)
        return np.asarray(self._evaluate(self._spec, frame), dtype=np.float64)

    def _learn(self, used: dict[str, Covariate]) -> None:
        only_factors = all(covariate.levels is not None for covariate in used.values())
        if only_factors:
            rows, cells = distinct_rows(used)
            weights = np.bincount(cells.ravel()).astype(np.float64)
        else:  # centres and knots are taken over all cells
            grids = np.broadcast_arrays(*(covariate.values for covariate in used.values()))
            pairs = zip(used.items(), grids, strict=True)
            rows = {name: Covariate(grid.ravel(), c.levels) for (name, c), grid in pairs}
            weights = np.ones(grids[0].size)
        frame = self._learn_levels(rows, len(weights))
        raw = self._build(self.formula, frame, weights)
        if (involved := self._collinear()) and not self._try_centring(frame, weights, raw):
            raise ModelError(
                f'In "{self.formula}", the terms {listing(involved)} are collinear: one is always '
                "zero, or follows from the others. Take one out, or center() a number whose spread "
                "is tiny beside its mean. Beside an intercept, cr() needs constraints='center'."
            )
        self.as_intercept = np.linalg.solve(self.gram, self._means)
        if only_factors and raw.size <= _MAX_CACHED:
            self._seen_rows = dict(zip(_combinations(rows), raw, strict=False))

    def _learn_levels(self, rows: Mapping[str, Covariate], count: int) -> Any:
        """The rows as a frame, once the factors are known to make a matrix of a sane size."""
        terms = parse(self.formula)
        uses = list(factor_calls(terms))
        for name, covariate in rows.items():
            if covariate.levels is not None or any(use.column == name for use in uses):
                self.levels[name] = _levels_present(covariate)
                self._check_levels(name, self.levels[name])
        frame = self._frame(rows, count)
        counts = {name: len(levels) for name, levels in self.levels.items()}
        for use in uses:
            levels = self._levels_of(use, frame)
            self._check_levels(use.text, levels)
            if omitted := [level for level in levels if level not in (use.stated_levels or levels)]:
                raise ModelError(f'"{self.formula}" leaves out the level {listing(omitted)}.')
            self._factor_calls.append((use, levels))
            counts[use.factor] = len(use.stated_levels or levels)
        columns = sum(math.prod(width(f, counts) for f in term.factors) for term in terms)
        self._check_size(count, columns)
        return frame

    def _build(self, formula: str, frame: Any, weights: Floats) -> Floats:
        built = self._evaluate(parse(formula), frame)
        self._spec = built.model_spec
        self.columns = list(self._spec.column_names)
        if self.columns.count(INTERCEPT) > 1:  # the later one is a covariate of that name
            self.columns[self.columns.index(INTERCEPT, 1)] = f"`{INTERCEPT}`"
        matrix = np.asarray(built, dtype=np.float64)
        with np.errstate(over="ignore", invalid="ignore"):  # _collinear reports an overflow
            self.gram = matrix.T @ (matrix * (weights / weights.sum())[:, None])
            self._means = weights @ matrix / weights.sum()
        return matrix

    def _try_centring(self, frame: Any, weights: Floats, raw: Floats) -> bool:
        """Centre the covariates that lie far from zero, if that is the same model.

        Uncentred products of large numbers, such as map coordinates, are numerically collinear.
        The model is the same if the centred columns span the original ones, and shifted ones too.
        """
        spreads = {name: frame[name].std() for name in frame if name not in self.levels}
        far = {name: s for name, s in spreads.items() if abs(frame[name].mean()) > _FAR * s > 0}
        if not far:
            return False
        try:
            matrix = self._build(centred(parse(self.formula), far), frame, weights)
            moved = frame.assign(**{name: frame[name] + spread for name, spread in far.items()})
            to_span = np.hstack([raw, np.asarray(self._evaluate(self._spec, moved), np.float64)])
        except (DataError, ModelError):
            return False
        if self._collinear():
            return False
        basis = np.linalg.qr(matrix)[0]
        residuals = np.linalg.norm(to_span - basis @ (basis.T @ to_span), axis=0)
        return bool((residuals <= 1e-8 * np.linalg.norm(to_span, axis=0)).all())

    def _frame(self, rows: Mapping[str, Covariate], count: int) -> Any:
        import pandas as pd

        return pd.DataFrame({n: self._column(n, c) for n, c in rows.items()}, index=range(count))

    def _levels_of(self, call: FactorCall, frame: Any) -> list[Any]:
        with self._as_model_error():
            return list(map(as_int, call.values(frame)))

    def _evaluate(self, spec: Any, frame: Any) -> Any:
        with self._as_model_error():
            built = spec.get_model_matrix(
                frame, context=FUNCTIONS, output="numpy", na_action="ignore"
            )
            finite = np.isfinite(np.asarray(built, dtype=np.float64))
        if not finite.all():
            row, column = np.argwhere(~finite)[0]
            at = ", ".join(f"{name} = {frame[name].iloc[row]}" for name in frame)
            raise DataError(
                f'"{built.model_spec.column_names[column]}" is not a finite number where {at}. '
                "Change the formula or the covariate."
            )
        return built

    @contextmanager
    def _as_model_error(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except MemoryError:
            raise
        except Exception as error:  # transforms raise many kinds, all meaning unsuitable values
            reason = str(error).partition("\n")[0]
            cause = f'The formula "{self.formula}" fails on these data: {reason}'
            spline = "bs(" in self.formula and self._spec is not None
            raise ModelError(cause, _CLIP_ADVICE if spline else "") from None

    def _column(self, name: str, covariate: Covariate) -> Any:
        import pandas as pd

        if covariate.levels is not None:
            return pd.Categorical(covariate.to_numpy(), self.levels[name])
        coded = name in self.levels and all(isinstance(level, int) for level in self.levels[name])
        return covariate.values.astype(np.int64) if coded else covariate.values

    def _check_levels(self, name: str, levels: list[Any]) -> None:
        if len(levels) == 1:
            raise ModelError(
                f'"{name}" is always "{levels[0]}" in these data, so its effect cannot be '
                f'estimated. Take it out of "{self.formula}".'
            )
        if len(levels) > MAX_LEVELS:
            raise ModelError(
                f'"{name}" has {len(levels):,} levels, such as {listing(levels, 3)}, and the limit '
                f"is {MAX_LEVELS}. If it is a number, correct the entries that are not."
            )

    def _check_size(self, rows: int, columns: int) -> None:
        if columns > MAX_COLUMNS or rows * columns > MAX_ENTRIES:
            raise ModelError(
                f'"{self.formula}" makes up to {columns:,} coefficients on {rows:,} rows, and the '
                f"limit is {MAX_COLUMNS:,} coefficients, or {MAX_ENTRIES:,} for their product. "
                "Cross fewer factors, or merge some of their levels."
            )

    def _only_labels(self, name: str, covariate: Covariate) -> bool:
        """Whether a numeric column is used only in ``C()``, so that its text gives the levels."""
        if covariate.text is None:
            return False
        terms = parse(self.formula)
        calls = {use.factor for use in factor_calls(terms) if use.column == name}
        parts = {str(factor.expr) for term in terms for factor in term.factors}
        # A number among the arguments, as in C(x, levels=[1, 2]), means that x is read as numbers.
        numeric = any(re.search(r"[,=(\[]\s*-?[\d.]", part) for part in calls)
        whole_word = rf"(?<!\w){re.escape(name)}(?!\w)"
        return not numeric and not any(re.search(whole_word, part) for part in parts - calls)

    def _as_fitted(self, name: str, covariate: Covariate) -> Covariate:
        """A covariate of new data, converted to numbers or to labels as it was in the fit."""
        known = self.levels.get(name, [])
        if known and isinstance(known[0], str):
            found = respell_levels(covariate, known).labels
            _check_seen(name, _levels_present(found), known)
            return found
        if known and (covariate.levels is not None or self._only_labels(name, covariate)):
            labels = respell_levels(covariate, known).labels
            _check_seen(name, _levels_present(labels), list(map(label_text, known)))
        found = as_numbers(covariate)
        if found.levels is not None:
            raise DataError(f'"{name}" was a number in the fit; got {listing(found.levels)}.')
        if known:
            _check_seen(name, _levels_present(found), known)
        return found

    def _collinear(self) -> list[str]:
        """The columns that take part in a linear dependence."""
        if not np.isfinite(self.gram).all():
            raise DataError(
                f'"{self.formula}" gives numbers too large to fit.',
                "Give the covariate in larger units. List any no-data value in missing=.",
            )
        size = np.sqrt(np.diag(self.gram))
        size[size == 0] = 1
        eigenvalues, directions = np.linalg.eigh(self.gram / np.outer(size, size))
        involved = (np.abs(directions[:, eigenvalues < 1e-12]) > 1e-4).any(axis=1)
        return [column for column, flag in zip(self.columns, involved, strict=True) if flag]


def needed(
    formula: str, covariates: Mapping[str, Covariate], locate: Locate
) -> dict[str, Covariate]:
    """The covariates that a formula needs. An absent one, or a missing value, is an error."""
    for name in variables(formula):
        if name not in covariates:
            raise ModelError(
                f'The formula "{formula}" needs the covariate "{name}", which the data lack. '
                f"{suggestion(name, covariates)}"
            )
        missing = covariates[name].missing
        if missing.any():
            raise DataError(
                f'The covariate "{name}" is missing for {locate(*np.argwhere(missing)[0])} '
                f'({missing.sum():,} missing in all), and "{formula}" needs it, even where nothing '
                "was observed. Fill it in, or leave those records out."
            )
    return {name: covariates[name] for name in variables(formula)}


def with_aliases(names: Iterable[str], given: Mapping[str, T]) -> dict[str, T]:
    """A copy of ``given``, plus each of ``names`` that matches just one key apart from case."""
    found = dict(given)
    for name in names:
        alike = [key for key in given if key.casefold() == name.casefold()]
        if len(alike) == 1:
            found[name] = given[alike[0]]
    return found


def distinct_rows(covariates: Mapping[Any, Covariate]) -> tuple[dict[Any, Covariate], Integers]:
    """The distinct combinations of covariates as flat lists, and the one that each cell has."""
    cells: Integers = np.zeros((1, 1), dtype=np.int64)
    first: Integers = np.zeros(1, dtype=np.int64)
    for covariate in covariates.values():
        values, codes = np.unique(covariate.labels.values, return_inverse=True)
        keys = cells * len(values) + codes.reshape(covariate.values.shape)
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        cells = inverse.reshape(keys.shape)
    # In order of first use, so that a pass over the cells reads the rows in turn.
    order = np.argsort(first)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    cells, at = rank[cells], np.unravel_index(first[order], cells.shape)
    rows = {n: c.map(lambda v: np.broadcast_to(v, cells.shape)[at]) for n, c in covariates.items()}
    return rows, cells


def group_numbers(names: Sequence[str], known: dict[str, Covariate], records: Flags) -> Integers:
    """For each cell marked in ``records``, a number for its combination of the named columns."""
    columns, known = {}, with_aliases(names, known)
    for name in names:
        if name not in known:
            raise ModelError(
                f'groups names "{name}", which the data lack. {suggestion(name, known)}'
            )
        columns[name] = known[name].map(lambda v: np.broadcast_to(v, records.shape)[records][None])
        if columns[name].missing.any():
            raise DataError(f'"{name}" is missing for some records, so their group is unknown.')
    return distinct_rows(columns)[1].ravel()


def parameter_names(base: str, columns: Sequence[str]) -> list[str]:
    """``survival`` for the intercept, and ``survival:<column>`` for the other columns."""
    return [base if column == INTERCEPT else f"{base}:{column}" for column in columns]


def _combinations(rows: Mapping[str, Covariate]) -> list[tuple[Any, ...]]:
    return list(zip(*(c.to_numpy().tolist() for c in rows.values()), strict=True))


def _check_seen(name: str, present: list[Any], known: list[Any]) -> None:
    seen = set(known)
    if unseen := [level for level in present if level not in seen]:
        raise DataError(
            f'"{name}" has the level {listing(unseen)}, which the fit never saw, so its '
            f"effect is unknown. The fit knows {listing(known)}."
        )


def _levels_present(covariate: Covariate) -> list[Any]:
    """The values that occur; for a factor, in the order of its levels."""
    distinct = Covariate(np.unique(covariate.values), covariate.levels)
    return list(map(as_int, distinct.to_numpy().tolist()))

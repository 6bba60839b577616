"""The commonest formula of a germination test, one factor, coded without formulaic.

Building its matrix through formulaic takes several times as long as the whole of such a fit. The
columns and their names are the same, which a test checks.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from dormancy.arrays import Floats
from dormancy.inference.coding import INTERCEPT
from dormancy.tables.covariates import Covariate

#: Matches "~ lot" and "~ C(lot)".
_FORMULA = re.compile(r"~ (?P<term>C\((?P<coded>[A-Za-z]\w*)\)|(?P<bare>[A-Za-z]\w*))", re.ASCII)
_MOST_LEVELS = 200


class OneFactor:
    """Treatment contrasts, with the attributes of a ``Coding``. It cannot code new data."""

    def __init__(self, term: str, name: str, covariate: Covariate) -> None:
        self._name = name
        self._values, counts = np.unique(covariate.values, return_counts=True)
        labels: list[Any] = Covariate(self._values, covariate.levels).to_numpy().tolist()
        if covariate.levels is None and not (self._values % 1).any():
            labels = [int(label) for label in labels]
        self.levels = {name: labels}
        self.columns = [INTERCEPT, *(f"{term}[T.{label}]" for label in labels[1:])]
        rows = self.matrix({name: Covariate(self._values)}, len(labels))
        self.gram: Floats = rows.T @ (rows * (counts / counts.sum())[:, None])
        self.as_intercept: Floats = np.eye(len(labels))[0]  # the coefficients of a constant 1

    @classmethod
    def of(cls, formula: str, covariates: Mapping[str, Covariate]) -> "OneFactor | None":
        """None for any other formula, and for a factor that needs the checks of ``Coding``."""
        if not (match := _FORMULA.fullmatch(formula)):
            return None
        covariate = covariates[name := match["coded"] or match["bare"]]
        values = np.unique(covariate.values)
        usual = 1 < len(values) <= _MOST_LEVELS and np.abs(values).max() < 1e9
        if usual and not covariate.text and (covariate.levels or match["coded"]):
            return cls(match["term"], name, covariate)
        return None

    def matrix(self, rows: Mapping[str, Covariate], count: int) -> Floats:
        indicators = (rows[self._name].values.reshape(count, 1) == self._values).astype(np.float64)
        indicators[:, 0] = 1  # the intercept replaces the first level
        return np.asarray(indicators)

"""The covariate values at which ``fit.rates`` computes a set of rates, from ``by`` and ``at``."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from dormancy.errors import MisfitWarning, ModelError, choice, listing, suggestion
from dormancy.inference import intervals
from dormancy.inference.relabelling import respelt
from dormancy.survey.model.design import Design
from dormancy.survey.model.effects import grouping_columns

#: The factors for whose levels there are sets of rates.
By = str | Sequence[str] | None
#: Values to hold covariates at, by name.
At = Mapping[str, Any] | None

RATE_COLUMNS = ("rate", "estimate", "lower", "upper")
#: The most combinations of levels that get their own rates by default, and on request.
_MOST_DEFAULT_SETS, _MOST_SETS = 12, 2000
_CURVE_POINTS = 11


def held_values(design: Design, by: By, at: At, request: intervals.Request) -> list[dict[str, Any]]:
    """Each combination of values to hold."""
    if at is not None and not isinstance(at, Mapping):
        raise ModelError(f'at must be like {{"rain": [100, 200]}}; got {at!r:.60}.')
    given = {name: list(_values(design, name, raw, request)) for name, raw in (at or {}).items()}
    factors = {name: levels for name, levels in design.factors.items() if name not in given}
    if by is None:
        few = np.prod([len(levels) for levels in factors.values()]) <= _MOST_DEFAULT_SETS
        by = list(factors) if few else []
    names = [name for name in ([by] if isinstance(by, str) else by) if name not in given]
    for name in names:
        if name not in factors:
            remedy = f'It is a number, so give its values, as in at={{"{name}": [...]}}.'
            number = name in design.variables("emission", "transition")
            raise ModelError(
                f'by="{name}" is not a factor in the formulas. '
                f"{remedy if number else suggestion(name, factors)}"
            )
    values = {name: factors[name] for name in names} | given
    if taken := [name for name in values if name in RATE_COLUMNS]:
        raise ModelError(f"Rename the covariate {listing(taken)}: the table has such a column.")
    if (count := math.prod(map(len, values.values()))) > _MOST_SETS:
        raise ModelError(f"That makes {count:,} sets of rates, and the limit is {_MOST_SETS:,}.")
    return [dict(zip(values, held, strict=True)) for held in product(*values.values())]


def _values(design: Design, name: str, given: Any, request: intervals.Request) -> Iterator[Any]:
    used = design.variables("emission", "transition")
    if name not in used:
        raise ModelError(f'at names "{name}", which no formula holds. {suggestion(name, used)}')
    if not (values := np.ravel(np.array(given, dtype=object)).tolist()):
        raise ModelError(f'at gives no value for "{name}".')
    if name not in design.factors and all(isinstance(value, str) for value in values):
        with suppress(ValueError):  # the command line passes numbers as text
            values = list(map(float, values))
    for value in values:
        if name in design.factors:
            levels = {str(level): level for level in design.factors[name]}
            label = f"{value:g}" if isinstance(value, float) else str(value)
            label = respelt([label], levels)[0]
            yield levels[choice(f'at["{name}"]', label, levels)]
        elif isinstance(value, Real) and math.isfinite(value):
            yield float(value)
        else:
            raise ModelError(f'"{name}" is a number, but at gives it {value!r:.40}.')
    if name not in design.factors:
        low, high = _range(design, name)
        if min(values) < low or max(values) > high:
            span = f'The survey has "{name}" from {low:g} to {high:g}.'
            request.add_warning(MisfitWarning(f"{span} Rates beyond that are an extrapolation."))


def spanning(design: Design, name: str) -> list[float]:
    """Evenly spaced values over the survey's range of a numeric covariate."""
    numbers = [n for n in design.variables("emission", "transition") if n not in design.factors]
    if name not in numbers:
        raise ModelError(
            f'of= must name a number in the formulas; got "{name}". {suggestion(name, numbers)} '
            'plot("rates") shows the levels of a factor.'
        )
    return [float(value) for value in np.linspace(*_range(design, name), _CURVE_POINTS)]


def _range(design: Design, name: str) -> tuple[float, float]:
    values = grouping_columns(design.survey)[name].values
    return float(np.nanmin(values)), float(np.nanmax(values))

"""The effects of the covariates in ``analyse``: on the link scale, and on next year's plants."""

from typing import Any

import numpy as np
import polars as pl

from dormancy.arrays import Floats
from dormancy.inference.estimate import Estimate
from dormancy.inference.intervals import tails
from dormancy.survey.model.covariates import used_by
from dormancy.survey.model.design import Design
from dormancy.survey.results import forecast
from dormancy.survey.results.fitted import design_of
from dormancy.survey.results.forecast import Scenario, Settings
from dormancy.tables.covariates import Covariate

#: A numeric covariate is tried at this many values, between these quantiles of it in the survey.
_VALUES, _QUANTILES = 5, (0.1, 0.9)
_SIMULATIONS = 1000
_COLUMNS = ("estimate", "lower", "upper")


def _values_tried(design: Design) -> dict[str, list[Any]]:
    """For each covariate, its levels or a range of its values. The first is the baseline."""
    tried, formula = {}, design.model.formulas["emergence"]
    for name, covariate in used_by(design.survey, formula, first_year_only=False).items():
        known = covariate.values[~covariate.missing]
        if name in design.factors:
            tried[name] = design.factors[name]
        elif len(distinct := np.unique(known)) <= _VALUES:
            tried[name] = distinct.tolist()
        else:
            low, high = np.quantile(known, _QUANTILES, method="nearest")
            low, high = (low, high) if low < high else (known.min(), known.max())
            unit = 10.0 ** (np.floor(np.log10(high - low)) - 1)  # round to two figures of the range
            rounded = (np.linspace(low, high, _VALUES) / unit).round() * unit
            tried[name] = [float(_text(value)) for value in rounded]
    return tried


def coefficients(fit: Estimate, level: float) -> dict[str, dict[str, float]]:
    """Each covariate's effect on emergence, with the ``probability`` that it is positive.

    It is per unit of a numeric covariate, or for each level of a factor against the first.
    """
    design = design_of(fit)
    summaries: dict[str, dict[str, float]] = {}
    for name, values in _values_tried(design).items():
        shifts = _emergence_shifts(design, name, values, fit.pooled_draws)
        if name in design.factors:
            effects = {f"{name}_{v}": s for v, s in zip(values[1:], shifts[1:], strict=True)}
        else:
            effects = {name: shifts[-1] / (values[-1] - values[0])}
        summaries |= {label: _summary(draws, level) for label, draws in effects.items()}
    return summaries


def effects_next_year(fit: Estimate, level: float) -> pl.DataFrame:
    """How next year's share of patches with plants at each ``value`` of a covariate differs from
    that at its ``baseline``. Other covariates come from past years."""
    design, rows = design_of(fit), []
    for name, values in _values_tried(design).items():
        held = [Scenario(rotation={name: [value]}, resample=True) for value in values]
        futures = forecast.simulate(fit, held, Settings(1, _SIMULATIONS, seed=fit.seed))
        shares = [future.expected[:, 0, 0] for future in futures]  # of patches with plants
        simulated = _emergence_shifts(design, name, values, futures[0].thetas)
        all_draws = _emergence_shifts(design, name, values, fit.pooled_draws)
        for at, value in enumerate(values[1:], 1):
            # Only some draws are simulated. Each draw's effect on the link scale is multiplied by
            # the positive slope (change in share per unit effect) of a simulated draw with a close
            # effect. So the interval includes 0 exactly when the coefficient's interval does.
            order = np.argsort(simulated[at])
            nearest = order[np.searchsorted(simulated[at][order][:-1], all_draws[at])]
            slopes = ((shares[at] - shares[0]) / simulated[at]).clip(1e-9)
            labels = {"covariate": name, "baseline": _text(values[0]), "value": _text(value)}
            rows.append(labels | _summary(all_draws[at] * slopes[nearest], level))
    texts = dict.fromkeys(["covariate", "baseline", "value"], pl.String)
    table = pl.DataFrame(rows, {**texts, **dict.fromkeys([*_COLUMNS, "probability"], pl.Float64)})
    return table.rename({"estimate": "difference"})


def _emergence_shifts(design: Design, name: str, values: list[Any], thetas: Floats) -> Floats:
    """How far each value moves emergence from the first, as [value, parameter vector]."""
    (emergence,), count = design.coefs_of("emergence"), len(values)
    used = used_by(design.survey, design.model.formulas["emergence"], first_year_only=False)
    rows = {other: c.map(lambda v: np.full(count, np.nanmax(v))) for other, c in used.items()}
    rows[name] = Covariate.from_values(name, [values], (1, count)).map(np.ravel)
    matrix = design.coding(emergence).matrix(rows, count)
    return np.asarray((matrix - matrix[0]) @ thetas[:, design.slices[emergence.name]].T)


def _summary(draws: Floats, level: float) -> dict[str, float]:
    ends = np.quantile(draws, [0.5, *tails(level)], method="nearest").tolist()
    return dict(zip(_COLUMNS, ends, strict=True), probability=float(np.mean(draws > 0)))


def _text(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)

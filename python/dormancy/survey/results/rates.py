"""The rates that ecologists quote (Le Coz 2019, 7.4.1), over the long run of a fitted model."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import polars as pl
from scipy.special import chdtri

from dormancy.arrays import Flags, Floats
from dormancy.display.statements import LONGEST
from dormancy.errors import MisfitWarning, ModelError, choice, listing, suggestion
from dormancy.inference import intervals, profile
from dormancy.inference.blas import single_threaded
from dormancy.inference.estimate import Estimate
from dormancy.inference.formula import variables
from dormancy.inference.relabelling import respelt
from dormancy.inference.seeds import child_seed
from dormancy.inference.tasks import Runner
from dormancy.survey.fitting.diagnosis import few_absences
from dormancy.survey.model.design import Design
from dormancy.survey.model.effects import grouping_columns
from dormancy.survey.results import rate_draws, rate_profiles, rates_with_effects
from dormancy.survey.results.fitted import design_of, equally_good
from dormancy.survey.results.long_run import (
    LONG,
    MIDDLING,
    RATES,
    YEARS,
    LongRun,
    possible,
    quoted,
)

By = str | Sequence[str] | None
#: Values to hold covariates at, by name.
At = Mapping[str, Any] | None

COLUMNS = ("rate", "estimate", "lower", "upper")
_DRAWS, _CURVE_POINTS = 20_000, 11
#: A rate that moves by this much along a flat direction is not determined by the data.
_LOOSE = 0.02
_MOST_LEVELS, _MOST_SETS, _MOST_PROFILED = 12, 2000, 6
_CERTAIN = 1 - 1e-7
_BEYOND_RAIN = YEARS | np.isin(RATES, ["neighbour_colonisation", "survival"])
#: How far a flat direction is followed. An estimate beyond that cannot be brought back.
_WALK = 40.0


@dataclass(frozen=True)
class _Varied:
    """Parameter vectors beside the estimate."""

    #: They fit as well, so a rate that differs among them is not determined.
    equally_good: Floats
    #: The data allow them, so an interval must reach their rates.
    allowed: Floats
    #: Their quantiles give the intervals; None for profile intervals.
    drawn: Floats | None


def rates(fit: Estimate, request: intervals.Request, by: By, at: At = None) -> pl.DataFrame:
    """A row per rate and, for a model with factors, per combination of their levels."""
    rows = rate_rows(fit, request, by, at)
    return pl.DataFrame(rows, infer_schema_length=None).fill_nan(None)


@single_threaded()
def rate_rows(
    fit: Estimate, request: intervals.Request, by: By, at: At = None, rough: bool = False
) -> list[dict[str, Any]]:
    """The rows of ``rates``, with NaN for a figure that the data do not determine.

    With random effects, ``rough`` limits take a fifth of the time and have more Monte Carlo error.
    """
    design = design_of(fit, "rates")
    intervals.check_applies(fit, request.method)
    sets = _sets(design, by, at, request)
    profiled = request.method == "profile"
    drawn = None if profiled else intervals.uncertain_parameters(fit, request, _DRAWS)
    varied = _Varied(equally_good(fit), _allowed(fit, design, request), drawn)
    shown = [rate != "neighbour_colonisation" or _has_supply(design) for rate in RATES]
    threads = fit.likelihood.threads
    together = 1 if drawn is None else min(threads, len(sets))  # profiles give warnings in order

    def of_set(held: dict[str, Any]) -> Floats:
        run = LongRun(design, held, threads // together)
        shared = len(sets) if held else 1
        if design.groupings and fit.posterior is not None and drawn is not None:
            sample = rates_with_effects.at_draws(
                run, drawn, child_seed(request.seed, 1), shared, rough
            )
            ends = np.quantile(sample, [0.5, *request.tails], axis=0, method="nearest")
            return _stated(fit, ends[0], ends[1:], np.zeros(len(RATES), dtype=bool))
        return _figures(fit, run, varied, request, shared)

    # A covariate that does not act on the seed rain still changes which patches are empty, and so
    # the mean of their seed rain. That rate is taken with only the covariates that do act on it.
    acting = _seed_rain_covariates(design)
    rainy = [{n: v for n, v in held.items() if acting is None or n in acting} for held in sets]
    runs = [*sets, *(held for at, held in enumerate(rainy) if held not in [*sets, *rainy[:at]])]
    rain = [
        RATES.index("seed_rain"),
        *([] if _has_supply(design) else [RATES.index("colonisation")]),
    ]
    rows, found = [], Runner(threads=together).map(of_set, runs, "Sets of rates")
    for held, of_rain, figures in zip(sets, rainy, found, strict=False):
        if of_rain != held:
            figures[rain] = found[runs.index(of_rain)][rain]
        labels = {name: str(v) if name in design.factors else v for name, v in held.items()}
        rows += [
            labels | dict(zip(COLUMNS, [rate, *own], strict=True))
            for rate, own, wanted in zip(RATES, figures.tolist(), shown, strict=True)
            if wanted
        ]
    return rows


def _figures(
    fit: Estimate, run: LongRun, varied: _Varied, request: intervals.Request, sets: int
) -> Floats:
    """As [rate, 3]: the estimate and its limits."""
    seed = child_seed(request.seed, 1)
    centre = run(fit.theta[None], LONG, seed)[0]
    estimate = quoted(centre[None])[0]
    others, allowed = (
        quoted(rate_draws.directly(run, fit.theta, centre, thetas, seed))
        for thetas in (varied.equally_good, varied.allowed)
    )
    loose = ~np.isclose(others, estimate, rtol=0, atol=_LOOSE).all(axis=0) | _far_gone(
        fit, run.design
    )
    if request.method == "wald":  # a slope says nothing of how far back from certainty it may lie
        loose[RATES.index("survival")] |= estimate[RATES.index("lifetime")] > LONGEST
    loose[YEARS] = loose[RATES.index("survival")]
    if varied.drawn is None:
        limits = _profiled(fit, run, seed, estimate, request)
    elif loose.all() and fit.posterior is None:  # no limit will be kept
        limits = estimate[None]
    else:
        drawn = quoted(rate_draws.at_draws(run, fit.theta, centre, varied.drawn, seed, sets))
        *tails, median = np.quantile(drawn, [*request.tails, 0.5], axis=0, method="nearest")
        limits, estimate = np.array(tails), estimate if fit.posterior is None else median
    return _stated(fit, estimate, np.vstack([limits, allowed]), loose)


def _stated(fit: Estimate, estimate: Floats, limits: Floats, loose: Flags) -> Floats:
    """As [rate, 3]: the estimate and the range of ``limits``, with NaN for what is not known."""
    spanned = np.vstack([estimate, limits])
    # Where neighbours surely lower the chance, a patch without them is outside what was seen.
    loose[RATES.index("seed_rain")] |= (
        spanned[:, RATES.index("neighbour_colonisation")].max() < -_LOOSE
    )
    figures = possible(np.array([estimate, spanned.min(axis=0), spanned.max(axis=0)])).T
    figures[loose, 1:] = np.nan
    if few_absences(fit):
        figures[np.array(RATES) != "germination"] = np.nan
    return figures


def _seed_rain_covariates(design: Design) -> list[str] | None:
    """The covariates that act on the seed rain; None if it is the same in every patch and year."""
    slots = [s for s in design.slots if s.role == "transition" and s.term in ("intercept", "own")]
    names = [name for slot in slots for name in variables(design.model.formulas[slot.process])]
    random = {slot.process for slot in slots} & {term.process for term in design.model.random_terms}
    return names if names or random else None


def _has_supply(design: Design) -> bool:
    supplied = not {"neighbours", "neighbour_bank"}.isdisjoint(design.model.terms("transition"))
    linked = any(graph is None or len(graph.sources) for graph in design.graphs)
    return supplied and linked and len(design.survey.patches) > 1


def _allowed(fit: Estimate, design: Design, request: intervals.Request) -> Floats:
    """The farthest points that a likelihood interval would hold, where there is no curvature.

    An estimate on a boundary has no standard error, yet the data allow values well inside it.
    """

    def excluded(theta: Floats) -> bool:
        fall = fit.loglik - fit.likelihood.evaluate(theta[None])[0][0]
        return bool(2 * fall >= chdtri(1, 1 - request.level))

    ends = []
    for direction in np.concatenate([fit.curvature.flat[:50], -fit.curvature.flat[:50]]):
        line = list(fit.theta + np.arange(0, _WALK, 0.5)[:, None] * direction)
        ends.append(line[bisect_left(line, True, lo=1, key=excluded) - 1])
    # A straight line stops short where other parameters would make room, so profiles go too.
    gone = np.flatnonzero(_dynamic(design) & fit.curvature.undetermined)[:_MOST_PROFILED]
    if (
        gone.size
        and fit.method in ("direct", "em")
        and request.method != "profile"
        and not _far_gone(fit, design)
    ):
        inwards = -np.sign(fit.theta[gone])[:, None] * fit.objective.basis[gone]
        inwards = inwards[inwards.any(axis=1)]
        origins = np.tile(fit.theta, (len(inwards), 1))
        ends += list(profile.reach(fit, inwards, origins, request.deviate, request.add_warning)[1])
    return np.array(ends).reshape(-1, len(fit.theta))


def _profiled(
    fit: Estimate, run: LongRun, seed: int, estimate: Floats, request: intervals.Request
) -> Floats:
    """Rows of rates, whose range by column is each rate's profile interval."""

    def at(thetas: Floats, size: tuple[int, int]) -> Floats:
        values = quoted(run(thetas, size, seed))
        # Where the seed rain is certain, what else adds to it is lost in rounding.
        return np.where((values[:, :1] > _CERTAIN) & _BEYOND_RAIN, estimate, values)

    def chances(thetas: Floats) -> Floats:
        values = at(thetas, MIDDLING)
        lasting = 1 - 1 / values[:, RATES.index("years_to_empty")]
        return np.column_stack([values[:, ~YEARS], lasting])

    return at(
        rate_profiles.extremes(fit, chances, request.deviate, request.seed, request.add_warning),
        LONG,
    )


def _dynamic(design: Design) -> Flags:
    """The parameters of the laws that act after the start."""
    marked = np.zeros(len(design.names), dtype=bool)
    for slot in design.slots:
        marked[design.places[slot.name]] = not slot.first_year_only
    return marked


def _far_gone(fit: Estimate, design: Design) -> bool:
    """Whether the dynamics are too far from any regular maximum for a local look to bound them."""
    sizes = np.abs(fit.theta) * np.sqrt(np.diag(design.gram)) * fit.curvature.undetermined
    return fit.curvature.saddle or bool(sizes[_dynamic(design)].max() > _WALK - 5)


def _sets(design: Design, by: By, at: At, request: intervals.Request) -> list[dict[str, Any]]:
    """Each combination of values to hold."""
    if at is not None and not isinstance(at, Mapping):
        raise ModelError(f'at must be like {{"rain": [100, 200]}}; got {at!r:.60}.')
    given = {
        name: list(_values(design, name, values, request)) for name, values in (at or {}).items()
    }
    factors = {name: levels for name, levels in design.factors.items() if name not in given}
    if by is None:
        few = np.prod([len(levels) for levels in factors.values()]) <= _MOST_LEVELS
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
    if taken := [name for name in values if name in COLUMNS]:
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
        with suppress(ValueError):  # a flag keeps the text of "0.50", in case it is a label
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

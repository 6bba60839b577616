"""The rates that ecologists quote (Le Coz 2019, 7.4.1), over the long run of a fitted model.

They include the survival of the seed bank, and the "seed rain": the probability that an empty patch
gains seeds from outside the survey. Each is simulated, at the estimate and at other parameters.
"""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy.special import chdtri

from dormancy.arrays import Flags, Floats
from dormancy.display.statements import LONGEST
from dormancy.inference import intervals, profile
from dormancy.inference.blas import single_threaded
from dormancy.inference.estimate import Estimate
from dormancy.inference.formula import variables
from dormancy.inference.seeds import child_seed
from dormancy.inference.tasks import Runner
from dormancy.survey.fitting.diagnosis import few_absences
from dormancy.survey.model.design import Design
from dormancy.survey.results import rate_draws, rate_profiles, rates_with_effects
from dormancy.survey.results.fitted import design_of, equally_good
from dormancy.survey.results.long_run import (
    IS_DURATION,
    LONG_RUN,
    MEDIUM_RUN,
    RATES,
    LongRun,
    clipped,
    to_rates,
)
from dormancy.survey.results.rate_sets import RATE_COLUMNS, At, By, held_values

#: The draws from the normal approximation of a fit by maximum likelihood.
_DRAWS = 20_000
#: A rate that moves by this much along a flat direction is not determined by the data.
_UNDETERMINED_RANGE = 0.02
#: The most coefficients on a boundary whose profiles are followed.
_MOST_PROFILED = 6
#: Above this seed rain, the rates defined as (p - rain) / (1 - rain) cannot be computed.
_MAX_RAIN = 1 - 1e-7
_RELATIVE_TO_RAIN = IS_DURATION | np.isin(RATES, ["neighbour_colonisation", "survival"])
#: How far a flat direction of the likelihood is followed. An estimate this large has diverged.
_FARTHEST = 40.0


@dataclass(frozen=True)
class _OtherParameters:
    """Parameter vectors, other than the estimate, at which the rates are computed."""

    #: Vectors that fit as well, so a rate that differs among them is not determined.
    equally_good: Floats
    #: Vectors in the likelihood's confidence region, so an interval must include their rates.
    allowed: Floats
    #: Draws, whose quantiles give the intervals; None for profile intervals.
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
    design = design_of(fit)
    intervals.check_applies(fit, request.method)
    sets = held_values(design, by, at, request)
    profiled = request.method == "profile"
    drawn = None if profiled else intervals.uncertain_parameters(fit, request, _DRAWS)
    others = _OtherParameters(equally_good(fit), _likelihood_limits(fit, design, request), drawn)
    shown = [rate != "neighbour_colonisation" or _has_neighbour_source(design) for rate in RATES]
    threads = fit.likelihood.threads
    at_once = 1 if drawn is None else min(threads, len(sets))  # keeps profile warnings in order

    def of_set(held: dict[str, Any]) -> Floats:
        """The rates and their limits, with covariates ``held`` at these values."""
        run = LongRun(design, held, threads // at_once)
        n_sets = len(sets) if held else 1
        if design.groupings and fit.posterior is not None and drawn is not None:
            sample = rates_with_effects.at_draws(
                run, drawn, child_seed(request.seed, 1), n_sets, rough
            )
            ends = np.quantile(sample, [0.5, *request.tails], axis=0, method="nearest")
            return _with_limits(fit, ends[0], ends[1:], np.zeros(len(RATES), dtype=bool))
        return _estimate_and_limits(fit, run, others, request, n_sets)

    # A covariate that does not act on the seed rain still changes which patches are empty, and so
    # the mean of their seed rain. That rate is taken with only the covariates that do act on it.
    acting = _seed_rain_covariates(design)
    for_rain = [{n: v for n, v in held.items() if acting is None or n in acting} for held in sets]
    runs = [*sets, *(held for i, held in enumerate(for_rain) if held not in [*sets, *for_rain[:i]])]
    rain = [
        RATES.index("seed_rain"),
        *([] if _has_neighbour_source(design) else [RATES.index("colonisation")]),
    ]
    rows, results = [], Runner(threads=at_once).map(of_set, runs, "Sets of rates")
    for held, of_rain, figures in zip(sets, for_rain, results, strict=False):
        if of_rain != held:
            figures[rain] = results[runs.index(of_rain)][rain]
        labels = {name: str(v) if name in design.factors else v for name, v in held.items()}
        rows += [
            labels | dict(zip(RATE_COLUMNS, [rate, *numbers], strict=True))
            for rate, numbers, wanted in zip(RATES, figures.tolist(), shown, strict=True)
            if wanted
        ]
    return rows


def _estimate_and_limits(
    fit: Estimate, run: LongRun, others: _OtherParameters, request: intervals.Request, sets: int
) -> Floats:
    """A row per rate: estimate, lower, upper. ``sets`` sets of rates share the work."""
    seed = child_seed(request.seed, 1)
    logits = run(fit.theta[None], LONG_RUN, seed)[0]
    estimate = to_rates(logits[None])[0]
    alike, allowed = (
        to_rates(rate_draws.run_logits(run, fit.theta, logits, thetas, seed))
        for thetas in (others.equally_good, others.allowed)
    )
    unchanged = np.isclose(alike, estimate, rtol=0, atol=_UNDETERMINED_RANGE).all(axis=0)
    undetermined = ~unchanged | _diverged(fit, run.design)
    if request.method == "wald":  # at a survival of nearly 1, the curvature gives no lower limit
        undetermined[RATES.index("survival")] |= estimate[RATES.index("lifetime")] > LONGEST
    undetermined[IS_DURATION] = undetermined[RATES.index("survival")]
    if others.drawn is None:
        limits = _profiled(fit, run, seed, estimate, request)
    elif undetermined.all() and fit.posterior is None:  # no limit will be kept
        limits = estimate[None]
    else:
        drawn = to_rates(rate_draws.at_draws(run, fit.theta, logits, others.drawn, seed, sets))
        *tails, median = np.quantile(drawn, [*request.tails, 0.5], axis=0, method="nearest")
        limits, estimate = np.array(tails), estimate if fit.posterior is None else median
    return _with_limits(fit, estimate, np.vstack([limits, allowed]), undetermined)


def _with_limits(fit: Estimate, estimate: Floats, limits: Floats, undetermined: Flags) -> Floats:
    """A row per rate: the estimate and the range of ``limits``, with NaN for what is unknown."""
    spanned = np.vstack([estimate, limits])
    # The seed rain is the chance with no neighbours. If their effect is clearly negative, that is
    # an extrapolation beyond the data.
    undetermined[RATES.index("seed_rain")] |= (
        spanned[:, RATES.index("neighbour_colonisation")].max() < -_UNDETERMINED_RANGE
    )
    figures = clipped(np.array([estimate, spanned.min(axis=0), spanned.max(axis=0)])).T
    figures[undetermined, 1:] = np.nan
    if few_absences(fit):
        figures[np.array(RATES) != "germination"] = np.nan
    return figures


def _seed_rain_covariates(design: Design) -> list[str] | None:
    """The covariates that act on the seed rain; None if it is the same in every patch and year."""
    # It depends on the transition's intercept, and on that law's extras, such as thresholds.
    coefs = [c for c in design.coefs if c.role == "transition" and c.term in ("intercept", "extra")]
    names = [name for coef in coefs for name in variables(design.model.formulas[coef.process])]
    random = {coef.process for coef in coefs} & {term.process for term in design.model.random_terms}
    return names if names or random else None


def _has_neighbour_source(design: Design) -> bool:
    supplied = not {"neighbours", "neighbour_bank"}.isdisjoint(design.model.terms("transition"))
    linked = any(graph is None or len(graph.sources) for graph in design.graphs)
    return supplied and linked and len(design.survey.patches) > 1


def _likelihood_limits(fit: Estimate, design: Design, request: intervals.Request) -> Floats:
    """The ends of the likelihood-ratio confidence region, along directions with no curvature.

    An estimate on a boundary has no standard error, yet the data allow values well inside it.
    """

    def excluded(theta: Floats) -> bool:
        fall = fit.loglik - fit.likelihood.evaluate(theta[None])[0][0]
        return bool(2 * fall >= chdtri(1, 1 - request.level))

    ends = []
    for direction in np.concatenate([fit.curvature.flat[:50], -fit.curvature.flat[:50]]):
        line = list(fit.theta + np.arange(0, _FARTHEST, 0.5)[:, None] * direction)
        ends.append(line[bisect_left(line, True, lo=1, key=excluded) - 1])
    # A straight line keeps the other parameters fixed, so it stops too soon. Add profile limits.
    on_boundary = np.flatnonzero(_acts_yearly(design) & fit.curvature.undetermined)[:_MOST_PROFILED]
    if (
        on_boundary.size
        and fit.method in ("direct", "em")
        and request.method != "profile"
        and not _diverged(fit, design)
    ):
        inwards = -np.sign(fit.theta[on_boundary])[:, None] * fit.objective.basis[on_boundary]
        inwards = inwards[inwards.any(axis=1)]
        origins = np.tile(fit.theta, (len(inwards), 1))
        ends += list(
            profile.upper_limits(fit, inwards, origins, request.deviate, request.add_warning)[1]
        )
    return np.array(ends).reshape(-1, len(fit.theta))


def _profiled(
    fit: Estimate, run: LongRun, seed: int, estimate: Floats, request: intervals.Request
) -> Floats:
    """Rows of rates, whose range by column is each rate's profile interval."""

    def rates_at(thetas: Floats, size: tuple[int, int]) -> Floats:
        values = to_rates(run(thetas, size, seed))
        # Where the seed rain (column 0) is nearly 1, rates relative to it are lost in rounding.
        return np.where((values[:, :1] > _MAX_RAIN) & _RELATIVE_TO_RAIN, estimate, values)

    def chances(thetas: Floats) -> Floats:
        values = rates_at(thetas, MEDIUM_RUN)
        yearly_persistence = 1 - 1 / values[:, RATES.index("years_to_empty")]
        return np.column_stack([values[:, ~IS_DURATION], yearly_persistence])

    return rates_at(
        rate_profiles.extremes(fit, chances, request.deviate, request.seed, request.add_warning),
        LONG_RUN,
    )


def _acts_yearly(design: Design) -> Flags:
    """Which parameters belong to the emission or the transition, and not to the first year."""
    marked = np.zeros(len(design.names), dtype=bool)
    for coef in design.coefs:
        marked[design.slices[coef.name]] = not coef.first_year_only
    return marked


def _diverged(fit: Estimate, design: Design) -> bool:
    """Whether the fit is a saddle, or has a coefficient so large that curvature bounds no rate."""
    sizes = np.abs(fit.theta) * np.sqrt(np.diag(design.gram)) * fit.curvature.undetermined
    return fit.curvature.saddle or bool(sizes[_acts_yearly(design)].max() > _FARTHEST - 5)

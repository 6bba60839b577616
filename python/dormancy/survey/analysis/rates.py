"""The rates that ecologists quote (Le Coz 2019, 7.4.1), over the long run of a fitted model."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from scipy.special import chdtri, expit, logit

from dormancy.arrays import Floats
from dormancy.errors import ModelError, listing, suggestion
from dormancy.inference import intervals
from dormancy.inference.estimate import Estimate
from dormancy.inference.intervals import uncertain_parameters
from dormancy.inference.seeds import child_seed
from dormancy.survey.analysis import rate_profiles
from dormancy.survey.analysis.fitted import design_of
from dormancy.survey.analysis.rate_profiles import Function
from dormancy.survey.model.design import Design
from dormancy.tables.covariates import Covariate

RATES = (
    "seed_rain",
    "colonisation",
    "neighbour_colonisation",
    "survival",
    "lifetime",
    "germination",
)
_COLUMNS = ("rate", "estimate", "lower", "upper")
#: The most patches, and the patch-years, of the run behind an estimate, behind each step of the
#: search for a profile limit, and behind each draw.
_ESTIMATE, _SEARCH, _DRAW = (5000, 250_000), (300, 50_000), (200, 4000)
_BURN_IN = 40
#: A rate that moves by this much along a flat direction is not determined by the data.
_LOOSE = 0.02
_MOST_LEVELS = 12
_EDGE = 1e-12
_CERTAIN = 1 - 1e-7
_BEYOND_RAIN = np.isin(RATES, ["neighbour_colonisation", "survival", "lifetime"])
#: How far a flat direction is followed. An estimate beyond that cannot be brought back.
_WALK = 40.0


def rates(
    fit: Estimate, request: intervals.Request, by: str | Sequence[str] | None
) -> pl.DataFrame:
    """A row per rate and, for a model with factors, per combination of their levels."""
    rows = rate_rows(fit, request, by)
    return pl.DataFrame(rows, infer_schema_length=None).fill_nan(None)


def rate_rows(
    fit: Estimate, request: intervals.Request, by: str | Sequence[str] | None
) -> list[dict[str, Any]]:
    """The rows of ``rates``, with NaN for a limit that the data do not determine."""
    design = design_of(fit, "rates")
    intervals.check_applies(fit, request.method)
    drawn = None if request.method == "profile" else uncertain_parameters(fit, request)
    varied = along_flat_directions(fit), _ends_of_flat_directions(fit, request.level), drawn
    return [
        row for held in _levels(design, by) for row in _level(fit, design, held, varied, request)
    ]


def along_flat_directions(fit: Estimate) -> Floats:
    """Parameter vectors that fit about as well as the estimate, though they lie far from it."""
    moves = 3 * fit.curvature.flat[:50]
    thetas = np.concatenate([fit.theta + moves, fit.theta - moves])
    if fit.curvature.saddle or not len(thetas):
        return thetas
    return thetas[fit.likelihood.evaluate(thetas)[0] > fit.loglik - 2]


def _ends_of_flat_directions(fit: Estimate, level: float) -> Floats:
    """The farthest points along each flat direction that a likelihood interval would hold.

    An estimate on a boundary has no standard error, yet the data allow values well inside it.
    """

    def excluded(theta: Floats) -> bool:
        fall = fit.loglik - fit.likelihood.evaluate(theta[None])[0][0]
        return bool(2 * fall >= chdtri(1, 1 - level))

    ends = []
    for direction in np.concatenate([fit.curvature.flat[:50], -fit.curvature.flat[:50]]):
        line = list(fit.theta + np.arange(0, _WALK, 0.5)[:, None] * direction)
        ends.append(line[bisect_left(line, True, lo=1, key=excluded) - 1])
    return np.array(ends).reshape(-1, len(fit.theta))


def _level(
    fit: Estimate,
    design: Design,
    held: Mapping[str, Any],
    varied: tuple[Floats, Floats, Floats | None],
    request: intervals.Request,
) -> Iterator[dict[str, Any]]:
    seed, threads = child_seed(request.seed, 1), fit.likelihood.threads
    long, short = (_runner(design, held, size, seed, threads) for size in (_ESTIMATE, _DRAW))
    centre = _logits(long(fit.theta[None]))
    offset, estimate = centre - _logits(short(fit.theta[None])), _quoted(expit(centre))[0]

    def quickly(thetas: Floats) -> Floats:
        # The short runs share their random numbers, so most of their noise cancels in the offset.
        return _quoted(expit(_logits(short(thetas)) + offset))

    along_flat, flat_ends, drawn = varied
    flat, ends = quickly(along_flat), quickly(flat_ends)
    if drawn is None:
        limits = _profiled(
            fit, _runner(design, held, _SEARCH, seed, threads), long, estimate, request
        )
    else:
        limits = np.quantile(quickly(drawn), request.tails, axis=0, method="nearest")
    loose = ~np.isclose(flat, estimate, rtol=0, atol=_LOOSE).all(axis=0) | _far_gone(fit, design)
    loose[RATES.index("lifetime")] = loose[RATES.index("survival")]
    spanned = np.concatenate([limits, ends])
    lower, upper = np.where(loose, np.nan, [spanned.min(axis=0), spanned.max(axis=0)])
    supplied = not {"neighbours", "neighbour_bank"}.isdisjoint(design.model.terms("transition"))
    linked = len(design.survey.patches) > 1 and any(
        g is None or len(g.sources) for g in design.graphs
    )
    labels = {name: str(level) for name, level in held.items()}
    for rate, figures in zip(RATES, np.c_[estimate, lower, upper].tolist(), strict=True):
        if rate != "neighbour_colonisation" or (supplied and linked):
            yield labels | dict(zip(_COLUMNS, [rate, *figures], strict=True))


def _profiled(
    fit: Estimate, rough: Function, close: Function, estimate: Floats, request: intervals.Request
) -> Floats:
    """Rows of rates, whose range by column is each rate's profile interval."""

    def quoted(runs: Floats) -> Floats:
        values = _quoted(expit(_logits(runs)))
        # Where the seed rain is certain, what else adds to it is lost in rounding.
        return np.where((values[:, :1] > _CERTAIN) & _BEYOND_RAIN, estimate, values)

    chances, root = np.array(RATES) != "lifetime", request.deviate
    found = rate_profiles.extremes(
        fit, lambda thetas: quoted(rough(thetas))[:, chances], root, request.seed, request.doubt
    )
    return np.vstack([estimate, quoted(close(found))])


def _far_gone(fit: Estimate, design: Design) -> bool:
    """Whether the dynamics are too far from any regular maximum for a local look to bound them."""
    sizes = np.abs(fit.theta) * np.sqrt(np.diag(design.gram)) * fit.curvature.undetermined
    dynamic = (sizes[design.places[s.name]].max() for s in design.slots if not s.first_year_only)
    return fit.curvature.saddle or bool(max(dynamic) > _WALK - 5)


def _logits(runs: Floats) -> Floats:
    return np.asarray(logit(np.clip(runs, _EDGE, 1 - _EDGE)))


def _quoted(runs: Floats) -> Floats:
    rain, colonised, by_neighbours, kept, germination = runs.T
    survival = 1 - (1 - kept) / (1 - rain)
    neighbours = 1 - (1 - by_neighbours) / (1 - rain)
    chances = np.column_stack([rain, colonised, neighbours, survival, germination]).round(10) + 0.0
    with np.errstate(divide="ignore"):
        lifetime = 1 / (1 - chances[:, 3])
    return np.column_stack([chances[:, :4], lifetime, chances[:, 4]])


def _levels(design: Design, by: str | Sequence[str] | None) -> Iterator[dict[str, Any]]:
    factors = design.factors
    if by is None:
        few = np.prod([len(levels) for levels in factors.values()]) <= _MOST_LEVELS
        by = list(factors) if few else []
    names = [by] if isinstance(by, str) else list(by)
    for name in names:
        if name not in factors:
            raise ModelError(
                f'by="{name}" is not a factor in the formulas. {suggestion(name, factors)}'
            )
        if name in _COLUMNS:
            raise ModelError(
                f"Rename the covariate {listing([name])}: the table has such a column."
            )
    for levels in product(*(factors[name] for name in names)):
        yield dict(zip(names, levels, strict=True))


def _runner(
    design: Design, held: Mapping[str, Any], size: tuple[int, int], seed: int, threads: int
) -> Function:
    design = design.district(size[0])
    survey = design.survey
    constant = {name: Covariate.from_values(name, level, (1, 1)) for name, level in held.items()}
    world = design.world_of(replace(survey, covariates={**survey.covariates, **constant}))
    years = size[1] // len(survey.patches)
    if design.variables("emission", "transition") and len(survey.times) < 4 * years:
        years += -years % len(survey.times)  # whole cycles, so that each year weighs the same
    return lambda thetas: world.long_run(thetas, (_BURN_IN, years), seed, threads)

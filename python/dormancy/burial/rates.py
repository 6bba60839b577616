"""What a burial fit says: its rates, its curves, and the years until a patch is clear."""

from numbers import Real
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit, gammaincc, gammaln

from dormancy.arrays import Floats, Integers
from dormancy.burial.levels import Levels
from dormancy.burial.profiles import Region
from dormancy.display.statements import LONGEST
from dormancy.errors import ModelError
from dormancy.inference.estimate import Estimate

#: An age up to this many years past the last lift is no extrapolation, so 365 days count as a year.
_SLACK = 0.02


def rates(region: Region) -> pl.DataFrame:
    """A row for each level and rate."""
    likelihood, (hazards, shapes) = region.levels.likelihood, region.curves
    found = {"carry_over": region.carry_over}
    with np.errstate(over="ignore"):
        for rate, share in (("half_life", 0.5), ("years_to_1_percent", 0.01)):
            found[rate] = _with_range(np.exp((np.log(-np.log(share)) - hazards) / shapes))
    ages = [np.ones(len(hazards)), found["half_life"][:, 0], found["years_to_1_percent"][:, 0]]
    if likelihood.share_design.size:
        name = "emergence" if likelihood.data.sowing else "viability"
        found[name] = expit(region.with_limits(region.levels.share))
        ages.append(np.zeros(len(hazards)))
    return _table(region, ("rate", "estimate"), found, ages)


def years_to_clear(regions: dict[str, Region], plants: Any, risk: Any) -> pl.DataFrame:
    """A row for each level and law of decay."""
    if isinstance(plants, bool) or not isinstance(plants, Real) or not 0 < float(plants) < np.inf:
        raise ModelError(f"plants must be a number above 0; got {plants!r}.")
    if not isinstance(risk, Real) or not 0 < float(risk) < 1:
        raise ModelError(f"risk must lie between 0 and 1, as 0.05 does; got {risk!r}.")
    found, allowed = {}, float(risk) / float(plants)
    for decay, region in regions.items():
        waits = [_wait(*level, allowed) for level in zip(*region.curves, strict=True)]
        found[decay] = _with_range(np.array(waits))
    return _table(region, ("decay", "years"), found, [years[:, 0] for years in found.values()])


def _wait(hazards: Floats, shapes: Floats, allowed: float) -> Floats:
    """The least whole w with S(w) + S(w + 1) + ... at most ``allowed``; infinite past LONGEST."""
    left = _survival(hazards, shapes, np.arange(LONGEST + 1.0))
    with np.errstate(all="ignore"):
        # The rest of the sum is an integral, which is an incomplete gamma function.
        beyond = gammaincc(1 / shapes, np.exp(hazards + shapes * np.log(LONGEST + 0.5)))
        rest = np.exp(gammaln(1 + 1 / shapes) - hazards / shapes + np.log(beyond))
    enough = left[:, ::-1].cumsum(axis=1)[:, ::-1] + rest[:, None] <= allowed
    years = np.where(enough.any(axis=1), enough.argmax(axis=1), np.inf)
    return np.where(np.isnan(hazards), np.nan, years)


def _survival(hazards: Floats, shapes: Floats, ages: Floats) -> Floats:
    """The Weibull survival function S at each age, on a new last axis."""
    with np.errstate(all="ignore"):
        total = np.exp(hazards[..., None] + shapes[..., None] * np.log(ages))
    return np.where(ages > 0, np.exp(-total), 1.0)


def bands(region: Region, ages: Floats) -> Floats:
    """S as [level, age, (estimate, lower, upper)], times any initial viability or emergence."""
    has_share, odds = region.levels.share.any(axis=1), region.levels.share @ region.fit.theta
    shares = np.where(has_share, expit(odds), 1)[:, None, None]
    return shares * _with_range(_survival(*region.curves, ages).transpose(0, 2, 1))


def curves(fit: Estimate) -> pl.DataFrame:
    """The observed and the fitted share of the seeds buried, for each level and age."""
    likelihood = (levels := Levels(fit)).likelihood
    data, seen = likelihood.data, likelihood.seen
    level = np.broadcast_to(levels.members.argmax(axis=0)[:, None], seen.shape)
    keys, place = np.unique(np.c_[level[seen], data.ages[seen]], axis=0, return_inverse=True)
    seeds, observed, fitted = (
        np.bincount(place.ravel(), np.broadcast_to(values, seen.shape)[seen])
        for values in (data.buried[:, None], data.counts, likelihood.expected(fit.theta))
    )
    columns = {"age": keys[:, 1], "seeds": seeds.astype(np.int64)}
    shares = {"observed": observed / seeds, "fitted": fitted / seeds}
    return _labelled(levels, keys[:, 0].astype(np.int64), columns | shares)


def _with_range(values: Floats) -> Floats:
    """(estimate, lower, upper), from values at the estimate and on the confidence region's edge."""
    limits = np.stack([np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)], axis=-1)
    unknown = np.isnan(values[..., 1:]).all(axis=-1, keepdims=True)
    return np.concatenate([values[..., :1], np.where(unknown, np.nan, limits)], axis=-1)


def _table(
    region: Region, headers: tuple[str, str], found: dict[str, Floats], ages: list[Floats]
) -> pl.DataFrame:
    """``found`` has figures with their limits by level, and ``ages`` the age that each is about."""
    levels, figures = region.levels, np.stack(list(found.values()), axis=1).reshape(-1, 3)
    last = np.array([region.fit.data.last_lift(members) for members in levels.members])
    columns = {
        headers[0]: list(found) * len(last),
        **dict(zip((headers[1], "lower", "upper"), figures.T, strict=True)),
        "extrapolated": (np.array(ages) > last + _SLACK).T.ravel(),
    }
    return _labelled(levels, np.arange(len(last)).repeat(len(found)), columns)


def _labelled(levels: Levels, of_rows: Integers, columns: dict[str, Any]) -> pl.DataFrame:
    """These columns, after the covariates of each row's level."""
    if clash := [name for name in levels.labels if name in columns]:
        raise ModelError(f'Rename the covariate "{clash[0]}": the table has such a column.')
    labels = {name: values[of_rows] for name, values in levels.labels.items()}
    return pl.DataFrame(labels | columns, nan_to_null=True)

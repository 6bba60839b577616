"""Standard errors and confidence intervals for the coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from scipy.special import ndtri, stdtrit

from dormancy.arrays import Floats
from dormancy.errors import (
    ConvergenceWarning,
    DormancyWarning,
    IdentifiabilityWarning,
    ModelError,
    choice,
    keep_as_ints,
    warn,
)
from dormancy.inference import bootstrap, profile
from dormancy.inference.curvature import Curvature, differences, from_information
from dormancy.inference.estimate import Estimate
from dormancy.inference.mixing import mixing
from dormancy.inference.tasks import Runner
from dormancy.tables.where import as_texts

METHODS = ("wald", "profile", "bootstrap", "robust", "complete")
#: With fewer clusters than this, robust intervals get a warning. Our own choice.
FEW_GROUPS = 8
#: Draws from the normal approximation, for the interval of a function of the parameters.
DRAWS = 400


@dataclass(frozen=True)
class Request:
    """Which intervals are wanted."""

    level: float = 0.95
    method: str = "wald"
    groups: str | Sequence[str] | None = None
    replicates: int = 1000
    seed: int = 0
    runner: Runner = field(default_factory=Runner)
    #: The warnings raised while computing them, for the summary and the report.
    warnings: list[DormancyWarning] = field(default_factory=list)
    #: If true, those warnings are recorded but not raised.
    quiet: bool = False

    def __post_init__(self) -> None:
        keep_as_ints(self, "replicates", "seed")
        checked_level(self.level)
        choice("method", self.method, METHODS)
        if (self.method == "robust") != bool(self.groups):
            raise ModelError(
                'method="robust" and groups= go together, as in method="robust", '
                'groups=["field", "time"].'
            )

    def add_warning(self, warning: DormancyWarning) -> None:
        if str(warning) not in map(str, self.warnings):
            self.warnings.append(warning)
            if not self.quiet:
                warn(warning)

    def warnings_of(self, fit: Estimate) -> list[str]:
        """The fit's own warnings, then those of the intervals that have been computed."""
        return [str(warning) for warning in (*fit.warnings, *self.warnings)]

    @property
    def tails(self) -> tuple[float, float]:
        return tails(self.level)

    @property
    def deviate(self) -> float:
        """The normal critical value: 1.96 at a level of 0.95."""
        return float(ndtri(self.tails[1]))


def tails(level: float) -> tuple[float, float]:
    """The probabilities of the two quantiles that bound a central interval."""
    return (1 - level) / 2, (1 + level) / 2


def checked_level(level: float) -> float:
    if not isinstance(level, float) or not 0 < level < 1:
        raise ModelError(f"level must lie between 0 and 1, as 0.95 does; got {level!r}.")
    return level


def coefficients(fit: Estimate, request: Request) -> pl.DataFrame:
    """A row per parameter. Nulls mark one that is fixed, or that the data do not determine."""
    columns = coefficient_columns(fit, request)
    return pl.DataFrame({"parameter": fit.names, **columns}, nan_to_null=True)


def coefficient_columns(fit: Estimate, request: Request) -> dict[str, Floats]:
    """The numeric columns of ``coefficients``, with NaN in place of null."""
    check_applies(fit, request.method)
    columns: dict[str, Floats] = {}
    if fit.draws is not None or request.method == "bootstrap":
        thetas = sampled(fit, request)
        determined = fit.objective.free & ~fit.curvature.undetermined
        errors = np.where(determined, thetas.std(axis=0, ddof=1), np.nan)
        limits = np.where(np.isnan(errors), np.nan, np.quantile(thetas, request.tails, axis=0)).T
        if fit.draws is not None and fit.posterior is not None:  # the no-U-turn sampler
            stats = fit.mixing
            columns = {"r_hat": stats.r_hat, "ess": stats.bulk, "ess_tail": stats.tail}
        elif fit.draws is not None:  # the Gibbs sampler
            columns["r_hat"], columns["ess"] = mixing(fit.draws)
    elif request.method == "profile":
        errors = fit.curvature.errors
        limits = profile.limits(fit, request.deviate, request.add_warning)
    else:
        curvature, critical = normal_approximation(fit, request)
        errors = curvature.errors
        limits = fit.theta[:, None] + critical * errors[:, None] * [-1, 1]
    lower, upper = limits.T
    return {"estimate": fit.theta, "std_error": errors, "lower": lower, "upper": upper, **columns}


def check_credible(method: str) -> None:
    """Refuse any method but the default for an MCMC fit, whose intervals come from its draws."""
    if method != "wald":
        raise ModelError(
            f'A sampled fit has credible intervals from its draws, so method="{method}" does not '
            "apply."
        )


def check_applies(fit: Estimate, method: str) -> None:
    if method == "wald":
        return
    if fit.draws is not None:
        check_credible(method)
    if reason := fit.likelihood.refusal(method):
        raise ModelError(f'method="{method}" {reason}')
    if fit.method in fit.likelihood.approximate:
        raise ModelError(
            f'method="{method}" starts from a maximum, which a {fit.method} fit is not. Fit with '
            'method="exact".'
        )
    if fit.method == "given":
        raise ModelError(
            f'method="{method}" starts from a maximum, and these parameters were not fitted to '
            "these data. Fit the model first."
        )


def sampled(fit: Estimate, request: Request) -> Floats:
    """The posterior draws of a sampled fit, or else the estimates of a parametric bootstrap."""
    if fit.draws is not None:
        return fit.pooled_draws
    thetas, failed = bootstrap.estimates(fit, request.replicates, request.seed, request.runner)
    if failed > 0.01 * len(thetas):
        message = (
            f"{failed} of {len(thetas)} bootstrap refits stopped short of a maximum. They are "
            "kept, so the intervals are rough. A simpler model, or penalty=, would steady them."
        )
        request.add_warning(ConvergenceWarning(message))
    return thetas


def normal_approximation(fit: Estimate, request: Request) -> tuple[Curvature, float]:
    """The covariance of the estimates, and an interval's half-width in standard errors."""
    if request.method == "robust":
        curvature, count = _sandwich(fit, as_texts(request.groups))
        if count < FEW_GROUPS:
            cause = f"There are only {count} groups, so the robust intervals are themselves unsure."
            request.add_warning(IdentifiabilityWarning(cause))
        return curvature, float(stdtrit(count - 1, request.tails[1]))
    curvature = _complete(fit) if request.method == "complete" else fit.curvature
    return curvature, request.deviate


def _sandwich(fit: Estimate, names: Sequence[str]) -> tuple[Curvature, int]:
    """The cluster-robust covariance (Liang and Zeger 1986), and the number of clusters.

    Each record's score is conditional on the earlier years, so scores are uncorrelated over time.
    """
    objective, groups = fit.objective, fit.likelihood.groups(names)
    count = int(groups.max()) + 1
    if count < 2:
        raise ModelError("All records fall in one group. Robust intervals need many groups.")

    def by_group(points: Floats) -> Floats:
        records = map(fit.likelihood.pointwise, objective.theta(points))
        return np.array([np.bincount(groups, logliks) for logliks in records])

    scores = differences(by_group, objective.whiten(fit.theta))
    scores -= scores.mean(axis=1, keepdims=True)  # under a penalty they do not sum to zero
    influence = objective.whiten(fit.curvature.covariance) @ scores
    return replace(fit.curvature, covariance=influence @ influence.T * count / (count - 1)), count


def _complete(fit: Estimate) -> Curvature:
    """The complete-data information, as in appendix H of Le Coz, Cheptou and Peyrard (2019)."""
    objective, complete = fit.objective, fit.likelihood.complete(fit.theta)

    def slopes(points: Floats) -> Floats:
        thetas = np.array([objective.theta(point) for point in points])
        return np.array([objective.penalised(t, np.zeros(()), complete(t)[1])[1] for t in thetas])

    return from_information(objective, -differences(slopes, objective.whiten(fit.theta)))


def uncertain_parameters(fit: Estimate, request: Request, count: int = DRAWS) -> Floats:
    """Draws of the parameters. The quantiles of any function of them give its interval."""
    if request.method == "profile":
        raise ModelError('These rates have no profile intervals. Use method="bootstrap".')
    if request.method == "bootstrap" or fit.draws is not None:
        return sampled(fit, request)
    curvature, critical = normal_approximation(fit, request)
    count = min(count, max(DRAWS, 2_000_000 // len(fit.theta)))  # to bound the memory
    draws = curvature.draws(fit.theta, count, np.random.default_rng(request.seed))
    # Robust intervals use Student's t, so their draws are stretched to match.
    return fit.theta + (draws - fit.theta) * critical / request.deviate

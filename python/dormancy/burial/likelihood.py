"""The likelihood of a burial experiment, with its exact gradient.

The share of seeds alive and ungerminated after t years is S(t) = exp(-exp(hazard) * t**shape).
``hazard`` is thus shape * log(rate) in the form exp(-(rate * t)**shape). It is the parameter here
because the carry-over S(1) depends on it alone. A seed is counted with the chance share * S(age),
where the share is a sowing's emergence, or the viability of bags at burial. Each row is
Dirichlet-multinomial over its counts and the seeds never counted; for a bag, that is beta-binomial.
"""

import copy
import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.special import digamma, expit, gammaln, logit

from dormancy.arrays import Floats, Integers
from dormancy.burial.data import Burial
from dormancy.errors import DataError, ModelError
from dormancy.inference.coding import Coding, group_numbers, parameter_names, with_aliases
from dormancy.inference.formula import variables
from dormancy.inference.likelihood import Likelihood

DECAYS = ("exponential", "weibull")
#: The range of the correlation between two seeds of a bag. Without the upper bound, a few empty
#: bags could not rule out a high carry-over. The lower one only keeps the arithmetic finite.
LEAST_CORRELATION, MOST_CORRELATION = 1e-7, 0.5
_SPAN = MOST_CORRELATION - LEAST_CORRELATION
#: A Weibull shape needs bags lifted (dug up) at ages that differ by at least this factor.
_DISTINCT_AGES = 1.2


class BurialLikelihood(Likelihood):
    """The parameters are those of the hazard and of any share, then any shape, then correlation.

    The shape is on the log scale. The correlation is on the logit scale of its range.
    """

    data: Burial

    def __init__(self, data: Burial, decay: str, formula: str) -> None:
        self.data, self.threads, self.weibull = data, 1, decay == "weibull"
        self.observations, self.seen = len(data.buried), data.counts >= 0
        known = with_aliases(variables(formula), data.covariates)
        self.coding = Coding(formula, known, lambda at, _: f"row {data.rows[at]}")
        self.variables = {name: known[name].map(np.ravel) for name in variables(formula)}
        self.design = self.coding.matrix(self.variables, self.observations)
        #: ``seen`` marks the counts that were made, and ``aged`` those after age 0: [row, count].
        self.aged = self.seen & (data.ages > 0)
        self.log_ages = np.log(np.where(self.aged, data.ages, 1))
        # The share follows the formula too, if the counts at age 0 can tell its terms apart.
        at_start, width = (self.seen & ~self.aged).any(axis=1), self.design.shape[1]
        self.share_varies = at_start.any() and np.linalg.matrix_rank(self.design[at_start]) == width
        self.share_design, share_columns = self.design, self.coding.columns
        if not self.share_varies:
            share_columns = ["Intercept"] if at_start.any() else []
            self.share_design = np.ones((self.observations, len(share_columns)))
        self.hazard, self.share = slice(width), slice(width, width + len(share_columns))
        self.names = [
            *parameter_names("hazard", self.coding.columns),
            *parameter_names("emergence" if data.sowing else "viability", share_columns),
            *(["shape", "correlation"] if self.weibull else ["correlation"]),
        ]
        self.gram, self.penalised = np.eye(len(self.names)), np.zeros(len(self.names), dtype=bool)
        for part, design in ((self.hazard, self.design), (self.share, self.share_design)):
            self.gram[part, part] = design.T @ design / self.observations

    def check_estimable(self) -> None:
        data, lifted = self.data, self.aged.any(axis=1)
        if not lifted.any() or np.linalg.matrix_rank(self.design[lifted]) < self.design.shape[1]:
            cause = f"A {data.unit} that was counted only at the start shows no decay."
            raise DataError(cause, "Each level of the formula needs a later count.")
        if not (data.counts > 0).any() and self.share_design.size:
            raise DataError(f"Every count is 0 from the start, so the {data.unit}s show no decay.")
        if self.weibull and (reason := self.why_not_weibull()):
            cause = f"The Weibull law cannot be determined, since {reason}."
            raise ModelError(cause, 'Use decay="exponential" (--decay exponential).')

    def why_not_weibull(self) -> str:
        """Why the Weibull shape cannot be estimated; empty if it can."""
        if self.data.sowing:
            return "seedlings alone do not show how the loss of seeds changes with age"
        lifted = self.aged[:, 0]
        design, log_ages = self.design[lifted], self.log_ages[lifted, 0]
        unexplained = log_ages - design @ np.linalg.lstsq(design, log_ages)[0]
        if np.ptp(unexplained) < np.log(_DISTINCT_AGES):
            return "it needs bags lifted at two clearly different ages, within one level"
        shares = (self.data.counts[:, 0] / self.data.buried)[lifted]
        if (shares == 0).all() or (shares == 1).all():
            return f"{'every' if shares[0] else 'no'} seed survived, at any age"
        return ""

    def shapes(self, thetas: Floats) -> Floats:
        """The Weibull shape of each parameter vector; 1 for exponential decay."""
        return np.exp(np.clip(thetas[..., -2], -50, 50) if self.weibull else 0 * thetas[..., -1])

    def _chances(self, thetas: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """As [theta, row, count]: the cumulative hazard, the share, and the chance of being
        counted. Last, as [theta, row], the chance of never being counted.
        """
        hazard = (thetas[:, self.hazard] @ self.design.T)[:, :, None]
        log_total = hazard + self.shapes(thetas)[:, None, None] * self.log_ages
        total = np.exp(np.clip(log_total, -500, 6)) * self.aged  # so no chance underflows to 0
        logits = thetas[:, self.share] @ self.share_design.T
        logits = np.clip(logits, -100, 100) if self.share_design.size else logits + np.inf
        share, left = expit(logits)[:, :, None], np.exp(-total) * self.seen
        lost = np.where(self.seen[:, 0], -np.expm1(-total[..., 0]), 1) - left[..., 1:].sum(axis=2)
        return total, share, share * left, expit(-logits) + share[..., 0] * lost

    def _rows(self, thetas: Floats) -> tuple[Floats, Floats]:
        """Log-probabilities as [theta, row], and the gradient of their sum."""
        total, share, chances, never = self._chances(thetas)
        possible, buried = never > 0, self.data.buried  # a sowing's chances may sum past 1
        counts = np.maximum(self.data.counts, 0)
        rest, size = buried - counts.sum(axis=1), _concentration(thetas)[:, None]
        alphas = size[:, :, None] * np.where(self.seen, chances, 1)  # the Dirichlet's parameters
        alpha_rest = size * np.where(possible, never, 1)
        constant = gammaln(buried + 1) - gammaln(rest + 1) - gammaln(counts + 1).sum(axis=1)
        values = constant + _log_rising(alphas, counts).sum(axis=2)
        values += _log_rising(alpha_rest, rest) - _log_rising(size, buried)

        d_counts = digamma(alphas + counts) - digamma(alphas)
        d_rest = digamma(alpha_rest + rest) - digamma(alpha_rest)
        d_log_chances = alphas * (d_counts - d_rest[:, :, None]) * self.seen
        d_log_size = (alphas * d_counts).sum(axis=2) + alpha_rest * d_rest
        d_log_size -= size * (digamma(size + buried) - digamma(size))
        d_hazard, slopes = -d_log_chances * total, np.empty_like(thetas)
        slopes[:, self.hazard] = d_hazard.sum(axis=2) @ self.design
        slopes[:, self.share] = (d_log_chances * (1 - share)).sum(axis=2) @ self.share_design
        if self.weibull:
            slopes[:, -2] = (d_hazard * self.log_ages).sum(axis=(1, 2)) * self.shapes(thetas)
        d_correlation = -d_log_size.sum(axis=1) * (1 + size[:, 0]) ** 2 / size[:, 0]
        slopes[:, -1] = d_correlation * _SPAN * expit(thetas[:, -1]) * expit(-thetas[:, -1])
        return np.where(possible, values, -np.inf), slopes * possible.all(axis=1, keepdims=True)

    def evaluate(self, thetas: Floats) -> tuple[Floats, Floats]:
        values, slopes = self._rows(thetas)
        return values.sum(axis=1), slopes

    def pointwise(self, theta: Floats) -> Floats:
        return np.asarray(self._rows(theta[None])[0][0])

    def expected(self, theta: Floats) -> Floats:
        return np.asarray(self._chances(theta[None])[2][0] * self.data.buried[:, None])

    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        """Starts around one curve through all counts, with chances that sum to less than 1."""
        shares = (self.data.counts / self.data.buried[:, None])[self.aged]
        left, log_age = np.clip(shares.mean(), 0.02, 0.98), self.log_ages[self.aged].mean()
        moves, thetas = rng.uniform(-1, 1, (4, count, 1)), np.zeros((count, len(self.names)))
        constant = self.coding.as_intercept
        thetas[:, self.hazard] = (np.log(-np.log(left)) - log_age + moves[0]) * constant
        unit = constant if self.share_varies else 1
        thetas[:, self.share] = (logit(0.7 / self.seen.shape[1]) - 1 + moves[1]) * unit
        thetas[:, self.share.stop : -1], thetas[:, -1:] = moves[2] / 3, 1.5 * moves[3] - 1
        return thetas

    def simulate(self, theta: Floats, seed: int) -> Burial:
        rng, (*_, chances, never) = np.random.default_rng(seed), self._chances(theta[None])
        if (never < 0).any():
            raise ModelError("At these parameters, more seedlings come up than seeds were sown.")
        weights = rng.gamma(_concentration(theta) * np.c_[chances[0], never[0]])
        counts = rng.multinomial(self.data.buried, weights / weights.sum(axis=1, keepdims=True))
        return replace(self.data, counts=np.where(self.seen, counts[:, :-1], -1))

    def on(self, data: Burial) -> Self:
        other = copy.copy(self)
        other.data = data
        return other

    def groups(self, names: Sequence[str]) -> Integers:
        return group_numbers(names, self.data.covariates, np.ones((self.observations, 1), bool))

    def fingerprint(self) -> str:
        arrays = self.data.buried, self.data.counts, self.data.ages
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def correlation(thetas: Floats) -> Floats:
    """The correlation between the fates of two seeds in one bag."""
    return np.asarray(LEAST_CORRELATION + _SPAN * expit(thetas[..., -1]))


def _concentration(thetas: Floats) -> Floats:
    """The sum of the Dirichlet's parameters."""
    return 1 / correlation(thetas) - 1


def _log_rising(start: Floats, count: Integers) -> Floats:
    """gammaln(start + count) - gammaln(start); by Stirling's series where that would cancel."""
    direct = gammaln(start + count) - gammaln(start)
    if start.max() < 1e3:
        return np.asarray(direct)
    large = np.maximum(start, 1e3)
    series = (large + count - 0.5) * np.log1p(count / large) + count * (np.log(large) - 1)
    return np.where(start < 1e3, direct, series - count / (12 * large * (large + count)))

"""``Estimate``: the parameter values, diagnostics and draws that a fit holds."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from dormancy import _core
from dormancy.arrays import Floats
from dormancy.errors import DormancyWarning, ModelError
from dormancy.inference.curvature import Curvature, curvature_at
from dormancy.inference.likelihood import Likelihood
from dormancy.inference.mixing import Mixing
from dormancy.inference.model import Model
from dormancy.inference.objective import Objective
from dormancy.inference.posterior import Posterior, evenly
from dormancy.inference.tasks import thread_count


@dataclass(frozen=True)
class Maximum:
    """A local maximum, and how many starts ended there. ``value`` includes any penalty."""

    value: float
    loglik: float
    starts: int
    theta: tuple[float, ...]


def _versions() -> dict[str, str]:
    return {"dormancy": _core.VERSION, "kernel": _core.instruction_set(), "numpy": np.__version__}


@dataclass(eq=False, repr=False)
class Estimate:
    """Parameter values for a model and its data, with the record of how they were found."""

    model: Model
    data: Any
    names: list[str]
    theta: Floats
    loglik: float
    #: The method that ran; "given" for values that were not fitted to these data.
    method: str
    converged: bool
    fixed: dict[str, float] = field(default_factory=dict)
    seed: int = 0
    #: The Monte Carlo standard error of ``loglik``; 0 where it is exact.
    loglik_error: float = 0.0
    #: The objective after each iteration from the best start, for the methods that iterate.
    trace: list[float] = field(default_factory=list)
    #: The distinct local maxima, highest first.
    maxima: list[Maximum] = field(default_factory=list)
    #: Posterior draws, as [chain, draw, parameter].
    draws: Floats | None = None
    #: The no-U-turn sampler's random effects and failure counts; None for any other method.
    posterior: Posterior | None = None
    warnings: list[DormancyWarning] = field(default_factory=list)
    #: The data that the parameters were fitted to, if those are not ``data``.
    reference: Any = None
    #: The cache of ``curvature``. Some fitting methods fill it themselves.
    known_curvature: Curvature | None = None
    threads: int | None = None
    provenance: dict[str, str] = field(default_factory=_versions)

    @cached_property
    def likelihood(self) -> Likelihood:
        prepared = self.model.prepare(self.data, thread_count(self.threads), self.reference)
        return prepared.with_importance_samples(self.theta, self.seed)

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.likelihood, self.fixed, self.model.penalty)

    @property
    def curvature(self) -> Curvature:
        if self.known_curvature is None:
            self.known_curvature = curvature_at(self.objective, self.theta, self.seed)
        return self.known_curvature

    @property
    def params(self) -> dict[str, float]:
        return dict(zip(self.names, self.theta.tolist(), strict=True))

    @property
    def n_parameters(self) -> int:
        return len(self.names) - len(self.fixed)

    @property
    def aic(self) -> float:
        self.check_has_maximum("AIC")
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def aicc(self) -> float:
        """AICc (Hurvich and Tsai 1989); infinite if there are too few observations."""
        k, spare = self.n_parameters, self.likelihood.observations - self.n_parameters - 1
        return self.aic + 2 * k * (k + 1) / spare if spare > 0 else np.inf

    @property
    def bic(self) -> float:
        self.check_has_maximum("BIC")
        return float(self.n_parameters * np.log(self.likelihood.observations) - 2 * self.loglik)

    def check_has_maximum(self, wanted: str) -> None:
        if self.posterior is not None:
            raise ModelError(
                f"{wanted} does not apply to a sampled fit, which has no maximum and no plain "
                "number of parameters. To test a process, read its interval in coefficients(), or "
                "use analyse. To compare models, use cross_validate."
            )

    @cached_property
    def theta_and_effects(self) -> Floats:
        """``theta``, followed by the mean of any random effects."""
        if self.posterior is None:
            return self.theta
        return np.concatenate([self.theta, self.posterior.effects.mean(axis=0)])

    @property
    def pooled_draws(self) -> Floats:
        """The posterior draws of all chains, as [draw, parameter]."""
        assert self.draws is not None
        return self.draws.reshape(-1, len(self.names))

    @cached_property
    def mixing(self) -> Mixing:
        assert self.draws is not None
        return Mixing.of(self.draws)

    def joint_draws(self, most: int) -> Floats:
        """Up to ``most`` draws of the parameters and random effects, as rows. A fit that is not
        by the no-U-turn sampler gives the single row ``theta``."""
        if self.posterior is None or self.draws is None:
            return self.theta[None]
        chosen = evenly(len(self.posterior.kept), most)
        thetas = self.pooled_draws[self.posterior.kept[chosen]]
        return np.hstack([thetas, self.posterior.effects[chosen]])

    def parameter_draws(self, count: int, seed: int) -> Floats:
        """Draws from the posterior, or else the normal approximation, as [draw, parameter]."""
        rng = np.random.default_rng(seed)
        if self.draws is not None:
            return rng.choice(self.pooled_draws, count)
        return self.curvature.draws(self.theta, count, rng)

    def whitened_covariance(self) -> Floats:
        """The covariance in the search's coordinates, with variance 25 in flat directions."""
        whiten, curvature = self.objective.whiten, self.curvature
        flat = whiten(curvature.flat)
        return whiten(whiten(curvature.covariance).T) + 25 * flat.T @ flat

    def for_tasks(self) -> "Estimate":
        """A copy that works on one thread, for tasks that run side by side."""
        return replace(self, threads=1, known_curvature=self.curvature)

    def __getstate__(self) -> dict[str, Any]:
        # The prepared likelihood lives in Rust; another process builds its own.
        return {f.name: getattr(self, f.name) for f in fields(self)}

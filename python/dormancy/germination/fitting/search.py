"""Maximising the likelihood of a germination trial, and diagnosing the fit.

Where the likelihood is not exact, the search runs in rounds: each draws importance samples at the
current estimate, and maximises with those samples fixed. A "boundary" is a ridge of the likelihood
along which estimates diverge, so that one parameter has to be fixed.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import ConvergenceWarning, DataError, ModelError, choice
from dormancy.germination.data.trial import Trial
from dormancy.germination.fitting import boundaries
from dormancy.germination.model import curve
from dormancy.germination.model.clock import why_not_daily
from dormancy.germination.model.likelihood import GerminationLikelihood
from dormancy.germination.model.processes import CURVES, DAILY, TIME, TIMINGS, Germination
from dormancy.germination.results import diagnosis, misfit
from dormancy.germination.results.levels import default_levels, likelihood_of
from dormancy.inference.ascent import MAX_ITERATIONS, ascend
from dormancy.inference.blas import single_threaded
from dormancy.inference.curvature import from_information
from dormancy.inference.diagnosis import diagnose
from dormancy.inference.estimate import Estimate, Maximum
from dormancy.inference.fitting import Options
from dormancy.inference.objective import Objective
from dormancy.inference.parameters import named_values
from dormancy.inference.search import best_of, maxima
from dormancy.inference.seeds import checked_seed, child_seed
from dormancy.inference.tasks import thread_count
from dormancy.progress import progress

#: The default number of starts is ``STARTS``. It is ``FEW_STARTS`` with importance sampling, or
#: with over ``_MANY`` free parameters.
STARTS, FEW_STARTS, _MANY = 8, 2, 80
#: Rounds use an effective size of ``_SMALL_SIZE`` until one gains less than ``_SMALL_SAMPLE_GAIN``
#: in log-likelihood; then the full size, until one gains less than ``_FINAL_GAIN``. Our choices.
_SMALL_SIZE, _SMALL_SAMPLE_GAIN, _FINAL_GAIN = 50, 2.0, 0.1
_MOST_ROUNDS = 20
#: Iterations between two checks for a boundary.
_CHECK_EVERY = 500


@dataclass
class TrialSearch:
    """A series of maximisations, each of which starts where the last one ended."""

    options: Options
    penalty: float
    fixed: dict[str, float]
    #: The starts of the next maximisation. After the first, only the best point found so far.
    thetas: Floats
    #: Whether the start was found by fitting each treatment separately, so is already a maximum.
    separately: bool = False
    converged: bool = False
    maxima: list[Maximum] = field(default_factory=list)
    boundaries_met: list[boundaries.Boundary] = field(default_factory=list)

    def climb(self, likelihood: GerminationLikelihood) -> None:
        while not self._maximise(likelihood):
            pass

    def _maximise(self, likelihood: GerminationLikelihood) -> bool:
        """Run BFGS. False if the best start met a boundary, so that it must be run again."""
        objective = Objective(likelihood, self.fixed, self.penalty)
        most = self.options.iteration_cap(MAX_ITERATIONS)
        points = objective.whiten(self.thetas)
        # A first guess at the inverse Hessian, as in inference.search.climb.
        inverses = 20 / likelihood.observations * np.eye(points.shape[1])
        for done in range(0, most, _CHECK_EVERY):
            iterations = min(_CHECK_EVERY, most - done)
            ends = ascend(objective, points, objective.tolerance, inverses, iterations)
            points, inverses = ends.points, ends.inverses
            best = best_of(ends.values, ends.converged)
            self.thetas = objective.theta(points[[best]])
            self.converged = bool(ends.converged[best])
            if self._fix_at_boundaries(likelihood):
                return False
            if ends.converged.all():
                break
        self.maxima = maxima(objective, points, ends.values, ends.converged)
        return True

    def _fix_at_boundaries(self, likelihood: GerminationLikelihood) -> bool:
        """Fix a parameter for each boundary that the search has reached. True if there was any."""
        if self.separately:  # each treatment's own search has already finished
            return False
        met_before = len(self.boundaries_met)
        while boundary := boundaries.reached(
            likelihood, self.thetas[0], self.fixed, self.converged
        ):
            self.boundaries_met.append(boundary)
            self.fixed[boundary.held] = float(boundary.theta[likelihood.names.index(boundary.held)])
            self.thetas = boundary.theta[None]
        return len(self.boundaries_met) > met_before

    def in_rounds(self, likelihood: GerminationLikelihood) -> bool:
        """Alternate importance sampling and maximising. True if the gain fell to sampling noise."""
        small = True
        for number in progress(range(_MOST_ROUNDS), "Rounds of sampling"):
            before = self.thetas[0]
            plan = likelihood.anchor_at(before, child_seed(self.options.seed, number))
            if small:
                most = min(plan.most, 20 * _SMALL_SIZE)  # the cap on the number of samples
                plan = replace(plan, effective_size=_SMALL_SIZE, most=most)
            sampled = likelihood.anchored(plan)  # with its samples fixed, drawn at ``before``
            self.climb(sampled)
            self.maxima = []  # their log-likelihoods hold for this sample alone
            both = np.array([before, self.thetas[0]])
            gain = np.ptp(sampled(both)[0] - both**2 @ (self.penalty * likelihood.penalised))
            noise = 3 * len(before) / max(float(np.median(sampled.sample.effective_sizes)), 1)
            if not small and gain < _FINAL_GAIN + noise:
                return True
            small = small and gain > _SMALL_SAMPLE_GAIN + noise and number < _MOST_ROUNDS // 2
        return False


@single_threaded()
def fit_trial(model: Germination, trial: Trial, options: Options) -> Estimate:
    likelihood = _prepared(model, trial, options)
    if trial._first_format:  # from an old saved fit, which sampled where a new one can sum exactly
        return fit_trial(model, replace(trial, _first_format=False), options)
    choice("method", options.method, ("auto", "direct"))
    seed, (search, rounds_converged) = checked_seed(options.seed), _searched(likelihood, options)
    theta = search.thetas[0]
    likelihood = likelihood.with_importance_samples(theta, seed)
    loglik, error = likelihood.loglik_with_error(theta, seed)
    fit = Estimate(
        model,
        trial,
        likelihood.names,
        theta,
        loglik,
        "direct",
        search.converged and rounds_converged,
        fixed=search.fixed,
        seed=seed,
        loglik_error=error,
        maxima=search.maxima,
        threads=options.threads,
    )
    fit.likelihood = likelihood
    _diagnose(fit, search, rounds_converged)
    return fit


def _prepared(model: Germination, trial: Trial, options: Options) -> GerminationLikelihood:
    likelihood = model.prepare(trial, thread_count(options.threads))
    assert isinstance(likelihood, GerminationLikelihood)
    likelihood.check_estimable()
    return likelihood


def _searched(likelihood: GerminationLikelihood, options: Options) -> tuple[TrialSearch, bool]:
    """The finished search, and whether the rounds of importance sampling, if any, converged."""
    design, names = likelihood.design, likelihood.names
    given = {} if options.fixed is None else named_values("fixed", options.fixed, names)
    fixed, penalty = {**diagnosis.uninformed(design), **given}, design.model.penalty
    objective = Objective(likelihood, fixed, penalty)
    exact = likelihood.exact(objective.offset)  # a ``theta`` with the fixed values, and else zeros
    customised = given or penalty or (options.starts, options.iterations) != (None, None)
    if not customised and design.saturated and likelihood.is_time_to_event(objective.offset):
        theta = objective.offset + curve.separate_coefficients(design, fixed)
        search = TrialSearch(options, penalty, fixed, theta[None], separately=True)
    else:
        cheap = exact and objective.free.sum() <= _MANY
        points = options.points(objective, STARTS if cheap else FEW_STARTS)
        search = TrialSearch(options, penalty, fixed, objective.theta(points))
    if exact:
        search.climb(likelihood)
    return search, exact or search.in_rounds(likelihood)


def _timing_gains(likelihood: GerminationLikelihood, search: TrialSearch) -> dict[str, float]:
    """Each timing law's log-likelihood of the times of emergence, minus the fitted law's."""
    design, current = likelihood.design, likelihood.design.model.timing
    if search.separately:  # column 3 holds each treatment's log-likelihood
        logliks = {law: float(curve.separate_maxima(design, law)[:, 3].sum()) for law in CURVES}
        return {law: loglik - logliks[current] for law, loglik in logliks.items()}
    trial = design.trial
    risen = design.new_seedlings.cumsum(axis=1) * trial.visited
    emergence = replace(trial, kind="totals", counts=risen[:, :, None], counted="cumulative")
    # Refit to the times of emergence only, with no stages and no deaths.
    alone = {"stages": 1, "reference_stage": 1, "growth": "~ 1"}
    options, logliks = Options(seed=search.options.seed, threads=search.options.threads), {}
    for timing in dict.fromkeys([current, *CURVES]):
        model = design.model.replace(timing=timing, mortality=None, hardening=None, **alone)
        try:
            rival = _prepared(model, emergence, options)
            quick = rival.design.saturated and timing != DAILY
            ended = _searched(rival, options if quick else replace(options, starts=1))[0]
        except (DataError, ModelError):  # the fit stands, though its rivals cannot be fitted
            return {}
        logliks[timing] = rival(ended.thetas[0])[0]
    return {timing: loglik - logliks[current] for timing, loglik in logliks.items()}


def _diagnose(fit: Estimate, search: TrialSearch, rounds_converged: bool) -> None:
    likelihood = likelihood_of(fit)
    levels = default_levels(likelihood.design)
    if likelihood.is_time_to_event(fit.theta):  # second derivatives are known exactly
        design, objective = likelihood.design, fit.objective
        values = curve.curve_parameters(design, fit.theta[None])
        _, _, (by_class,) = likelihood.dishes.evaluate(values, 1)  # a Hessian for each treatment
        information = 2 * np.diag(objective.ridge) - curve.hessian(design, by_class)
        basis = objective.basis
        fit.known_curvature = from_information(objective, basis.T @ information @ basis)
    curvature = fit.known_curvature = diagnosis.flag_rare_levels(fit)
    fit.converged = fit.converged and not curvature.saddle
    fit.warnings += diagnosis.data_warnings(fit)
    explained = diagnosis.scale_of_two_stages(fit)  # parameters confounded if there are two stages
    if not likelihood.design.is_daily_law:
        fit.warnings += (reasons := list(diagnosis.curve_warnings(fit, levels)))
        # With a curve per treatment, these warnings cover every way that an estimate can diverge.
        if search.separately and (reasons or diagnosis.empty_levels(likelihood.design)):
            explained += np.array(fit.names)[curvature.undetermined].tolist()
    for boundary in search.boundaries_met:
        if not set(boundary.names) <= set(explained):
            fit.warnings.append(boundary.warning)
        explained += boundary.names
    # Hide the parameters that already have a warning from the general diagnosis, then restore them.
    known = np.isin(fit.names, explained)
    fit.known_curvature = replace(curvature, undetermined=curvature.undetermined & ~known)
    fit.warnings += diagnose(fit)
    fit.known_curvature = replace(curvature, undetermined=curvature.undetermined | known)
    fit.warnings += misfit.warnings(fit, levels, lambda: _timing_gains(likelihood, search))
    if not rounds_converged:
        cause = f"After {_MOST_ROUNDS} rounds, new importance samples still move the estimates."
        remedy = "Raise effective_size= and max_samples=, or simplify the model."
        fit.warnings.append(ConvergenceWarning(f"{cause} {remedy}"))


def fit_each(model: Germination, trial: Trial, options: Options) -> dict[str, Estimate]:
    """A fit under each timing law that suits the trial, by name."""
    if held := [n for n in options.fixed or () if n.partition(":")[0] in ("steepness", "midpoint")]:
        raise ModelError(
            f'"{held[0]}" means something else under each timing, so it cannot be held at one '
            "value while they are compared. Take it out of fixed= (--fixed)."
        )
    fits = {}
    for timing in CURVES if model.clock == TIME or why_not_daily(trial) else TIMINGS:
        try:
            fits[timing] = fit_trial(model.replace(timing=timing), trial, options)
        except (DataError, ModelError) as error:
            raise type(error)(f"With {timing} timing: {error}" if fits else str(error)) from None
    return fits

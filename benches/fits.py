"""Whole fits, beside peers that are driven by SciPy's L-BFGS-B from the same starts."""

import time
import warnings

import dormancy as dm
import numpy as np
from dormancy.inference.fitting import STARTS
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from support.surveys import epoisses

from benches.harness import Row, best_times, field_data
from benches.peers import Dynamax, large_survey, with_numba

LARGE_STARTS = 2  # dynamax takes most of a minute for each


def with_scipy(function, starts, cells, tolerance):
    def loss(theta):
        value, gradient = function(theta)
        return -float(value) / cells, -np.asarray(gradient) / cells

    options = {"gtol": tolerance / cells, "ftol": 1e-13}
    ends = [minimize(loss, start, jac=True, method="L-BFGS-B", options=options) for start in starts]
    best = min((end for end in ends if np.isfinite(end.fun)), key=lambda end: end.fun)
    return -best.fun * cells, best.x


def large():
    model, survey = dm.AbundanceModel(), large_survey()
    fit = model.fit(survey, starts=LARGE_STARTS)
    peer, starts = (
        Dynamax(fit.likelihood),
        fit.likelihood.starts(LARGE_STARTS, np.random.default_rng(0)),
    )
    peer.gradient(fit.theta)
    began = time.perf_counter()
    loglik, _ = with_scipy(
        peer.gradient, starts, survey.surveyed, fit._estimate.objective.tolerance
    )
    theirs = time.perf_counter() - began
    assert_allclose(loglik, fit.loglik, atol=0.01)
    (ours,) = best_times(lambda: model.fit(survey, starts=LARGE_STARTS), rounds=3)
    yield Row(
        "A whole fit of a million cells: times dynamax with SciPy",
        theirs / ours,
        f"{theirs:.0f} against {ours:.2f} s, {LARGE_STARTS} starts",
        least=100,
    )


def small():
    survey = epoisses(field_data(), "ALOMY")
    model = dm.AbundanceModel(neighbours=dm.within(70))
    fit = model.fit(survey)
    peer, starts = (
        with_numba(fit.likelihood, unrolled=True),
        fit.likelihood.starts(STARTS, np.random.default_rng(0)),
    )

    def theirs():
        loglik, theta = with_scipy(peer, starts, survey.surveyed, fit._estimate.objective.tolerance)
        hessian = [(peer(theta + h)[1] - peer(theta - h)[1]) / 2e-4 for h in 1e-4 * np.eye(7)]
        return loglik, np.sqrt(np.diag(np.linalg.inv(-np.array(hessian))))

    assert_allclose(theirs()[0], fit.loglik, atol=0.01)
    assert_allclose(theirs()[1], fit.coefficients()["std_error"], rtol=0.01)
    slow, fast, default = best_times(
        theirs, lambda: model.fit(survey).coefficients(), lambda: model.fit(survey)
    )
    (refits,) = best_times(lambda: fit.coefficients(method="bootstrap", replicates=1000), rounds=2)
    yield Row(
        "An Epoisses fit with intervals: times Numba (K compiled in) with SciPy",
        slow / fast,
        f"{slow * 1e3:.0f} against {fast * 1e3:.0f} ms",
        least=5,
    )
    yield Row(
        "1,000 bootstrap refits, in default fits", refits / default, f"{refits:.2f} s", most=100
    )


def run():
    warnings.simplefilter("ignore", dm.DormancyWarning)
    yield from large()
    yield from small()

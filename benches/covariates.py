"""The likelihood and gradient on a million cells, with a factor and with a continuous covariate."""

import dormancy as dm
import numpy as np
from dormancy.cli.simulate import DEFAULTS
from numpy.testing import assert_allclose

from benches.harness import Row, best_times, in_fresh_process

PARAMS = {**DEFAULTS["abundance"], "survival:rain": 0.5}


def prepared():
    rng = np.random.default_rng(0)
    covariates = {"rain": rng.normal(size=(10_000, 100)), "crop": rng.choice(["a", "b"], 100)}
    model = dm.AbundanceModel(survival="~ rain")
    survey = model.simulate(PARAMS, patches=10_000, times=100, covariates=covariates).survey
    likelihood = model.likelihood(survey)
    return likelihood, np.array([PARAMS[name] for name in likelihood.names])


def alone():
    likelihood, theta = prepared()
    return likelihood(theta)[0]


def run():
    from benches.peers import THETA, Dynamax

    ours, theta = prepared()
    peer, theirs = (
        Dynamax(ours, ours.data.covariates["rain"].values),
        np.array(list(PARAMS.values())),
    )
    value, gradient = peer.gradient(theirs)
    assert_allclose(value, ours(theta)[0], rtol=1e-10)
    assert_allclose(
        np.asarray(gradient)[[list(PARAMS).index(n) for n in ours.names]], ours(theta)[1], atol=1e-5
    )
    # Not by turns: JAX keeps a core busy for a while after it returns.
    (slow,) = best_times(lambda: peer.gradient(theirs))
    (fast,) = best_times(lambda: ours(theta))
    plain, by_crop = (dm.AbundanceModel(formula=f).likelihood(ours.data) for f in ("~ 1", "~ crop"))
    base, factor = best_times(
        lambda: plain(THETA), lambda: by_crop(np.insert(THETA, range(2, 8), 0.1)), rounds=20
    )
    return [
        Row(
            "Continuous covariate: times dynamax with jax.grad",
            slow / fast,
            f"{slow * 1e3:.0f} against {fast * 1e3:.0f} ns a cell",
            least=10,
        ),
        Row("Continuous covariate: peak MB of the process", in_fresh_process(alone)[1], most=500),
        Row(
            "A factor on every process: time against no covariate",
            factor / base,
            f"{factor * 1e3:.2f} against {base * 1e3:.2f} ns a cell",
        ),
    ]

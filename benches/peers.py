"""The same model in Numba and in dynamax, written to be as fast as each allows.

Both get the survey already reduced to its distinct steps, outside the timing, as ours does.
"""

from functools import cache
from math import comb

import dormancy as dm
import numba
import numpy as np
from dormancy.cli.simulate import DEFAULTS

TRUTH = DEFAULTS["abundance"]
THETA = np.array(list(TRUTH.values()))


@cache
def large_survey(classes=5):
    return dm.AbundanceModel().simulate(TRUTH, patches=10_000, times=100, n_classes=classes).survey


def distinct_steps(likelihood):
    """Each cell's step, and each step's plant class and neighbours' aggregate."""
    plants = likelihood.data.classes
    neighbours = likelihood.design.simulator.neighbours(np.zeros(len(likelihood.names)), plants, 1)[
        :, :, 0
    ].T
    keys, index = np.unique(plants + 1j * neighbours, return_inverse=True)
    return (
        index.reshape(plants.shape).astype(np.uint16),
        keys.real.astype(np.int64),
        keys.imag.copy(),
    )


@cache
def numba_kernel(fixed_classes):
    """Forward-backward over shared step tables, with the exact gradient.

    With ``fixed_classes`` the number of classes is a constant, so that the loops unroll.
    """
    options = {"fastmath": True, "error_model": "numpy"}

    @numba.njit(inline="always", **options)
    def binomial(eta, ways, out):
        p = 1 / (1 + np.exp(-eta))
        q, n = 1 / (1 + np.exp(eta)), len(out) - 1
        for k in range(n + 1):
            out[k] = ways[k] * p**k * q ** (n - k)
        return n * p

    @numba.njit(**options)
    def run(theta, index, plants, neighbours, ways):
        K = fixed_classes if fixed_classes else len(ways)
        steps, times = len(plants), index.shape[1]
        start, emission, tables = np.empty(K), np.empty((K, K)), np.empty((steps, K, K))
        emerging, shed = np.empty(K), np.empty((steps, K))
        first = binomial(theta[0], ways, start)
        for x in range(K):
            emerging[x] = binomial(theta[1] + theta[2] * x / K, ways, emission[x])
        emission[0], emission[0, 0], emerging[0] = 0.0, 1.0, 0.0
        for s in range(steps):
            for x in range(K):
                eta = (
                    theta[3]
                    + theta[4] * x / K
                    + theta[5] * plants[s] / K
                    + theta[6] * neighbours[s]
                )
                shed[s, x] = binomial(eta, ways, tables[s, x])
                for j in range(K):
                    tables[s, x, j] *= emission[x, plants[s]]

        alpha, scale = np.empty((times + 1, K)), np.empty(times)
        beta, later, uses = np.empty(K), np.empty(K), np.zeros((steps, K, K))
        loglik, gradient = 0.0, np.zeros(7)
        for patch in range(index.shape[0]):
            for j in range(K):
                alpha[0, j], beta[j] = start[j], 1.0
            product = 1.0
            for t in range(times):
                s, total = index[patch, t], 0.0
                for j in range(K):
                    reach = 0.0
                    for x in range(K):
                        reach += alpha[t, x] * tables[s, x, j]
                    later[j] = reach
                    total += reach
                scale[t] = 1 / total
                for j in range(K):
                    alpha[t + 1, j] = later[j] * scale[t]
                product *= total
                if product < 1e-150:
                    loglik, product = loglik + np.log(product), 1.0
            loglik += np.log(product)
            for t in range(times - 1, -1, -1):
                s = index[patch, t]
                for j in range(K):
                    later[j] = beta[j] * scale[t]
                for x in range(K):
                    reach, weight = 0.0, alpha[t, x]
                    for j in range(K):
                        reach += tables[s, x, j] * later[j]
                        uses[s, x, j] += weight * later[j]
                    beta[x] = reach
            for x in range(K):
                gradient[0] += start[x] * beta[x] * (x - first)

        for s in range(steps):
            for x in range(K):
                count, slope = 0.0, 0.0
                for j in range(K):
                    used = uses[s, x, j] * tables[s, x, j]
                    count += used
                    slope += used * (j - shed[s, x])
                gradient[1] += count * (plants[s] - emerging[x])
                gradient[2] += count * (plants[s] - emerging[x]) * x / K
                gradient[3] += slope
                gradient[4] += slope * x / K
                gradient[5] += slope * plants[s] / K
                gradient[6] += slope * neighbours[s]
        return loglik, gradient

    return run


def choose(classes):
    return np.array([comb(classes - 1, k) for k in range(classes)], dtype=float)


def with_numba(likelihood, unrolled=False):
    """A function from theta to the log-likelihood and its gradient."""
    classes, steps = likelihood.data.n_classes, distinct_steps(likelihood)
    run, ways = numba_kernel(classes * unrolled), choose(classes)
    return lambda theta: run(theta, *steps, ways)


class Dynamax:
    """``jit(vmap(...))`` of dynamax's functions, with a transition matrix per step.

    With ``rain``, an eighth parameter is its effect on survival, and no step is shared.
    """

    def __init__(self, likelihood, rain=None):
        import jax

        jax.config.update("jax_enable_x64", True)
        import jax.numpy as jnp
        from dynamax.hidden_markov_model import hmm_filter, hmm_posterior_mode, hmm_smoother

        K = likelihood.data.n_classes
        index, plants, neighbours = map(jnp.asarray, distinct_steps(likelihood))
        x, ways = jnp.arange(K), choose(K)

        def binomial(eta):
            p, q = jax.nn.sigmoid(eta), jax.nn.sigmoid(-eta)
            return jnp.stack([ways[k] * p**k * q ** (K - 1 - k) for k in range(K)], axis=-1)

        def chain(function, theta, steps, wet):
            emission = (
                jnp.log(binomial(theta[1] + theta[2] * x / K)).at[0].set(-1e30).at[0, 0].set(0)
            )
            eta = (theta[3] + theta[5] * plants / K + theta[6] * neighbours)[:, None] + theta[
                4
            ] * x / K
            moves = (
                binomial(eta)[steps]
                if wet is None
                else binomial(eta[steps] + theta[7] * wet[:, None] * x / K)
            )
            return function(binomial(theta[0]), moves[:-1], emission.T[plants[steps]])

        def compiled(function, then=lambda f: f):
            def whole(theta, index, rain):
                return jax.vmap(lambda steps, wet: chain(function, theta, steps, wet))(index, rain)

            ready = jax.jit(then(whole))
            return lambda theta: jax.block_until_ready(ready(theta, index, wetness))

        def summed(whole):
            return jax.value_and_grad(lambda *given: whole(*given).marginal_loglik.sum())

        wetness = None if rain is None else jnp.asarray(rain)
        self.smooth = compiled(hmm_smoother)
        self.viterbi = compiled(hmm_posterior_mode)
        self.gradient = compiled(hmm_filter, summed)

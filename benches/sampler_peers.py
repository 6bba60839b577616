"""The model with three random effects in NumPyro, with the bank summed out, and in JAGS."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

K, CHAINS = 5, 2
#: The priors of the seven coefficients have these means, and a standard deviation of 3.
MEANS = np.array([-0.5, -3, 4, -2.5, 4, 0, 0])
SD_SCALE = 1.5


def numpyro_draws(plants, neighbours, field, check, warm_up=300, draws=1000):
    """The draws of the ten parameters, and their seconds without compilation.

    ``check`` is a vector of coefficients with its log-likelihood when every effect is 0.
    """
    import numpyro

    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    import jax
    import jax.numpy as jnp
    from numpyro.infer.hmc import hmc

    (patches, years), fields, bank = plants.shape, field.max() + 1, np.arange(K)
    ways = np.array([1.0, 4, 6, 4, 1])
    keys, step = np.unique((plants + 1j * neighbours).T[:-1], return_inverse=True)
    step, y = step.reshape(years - 1, patches), plants.T

    def binomial(eta):
        odds = jnp.exp(eta)
        return jnp.stack([ways[k] * odds**k for k in range(K)], -1) / (1 + odds[..., None]) ** 4

    def loglik(b, effect):
        # Patches lie along the last axis, and each distinct transition is worked out once.
        level, gain = b[1] + effect, b[2] * bank[1:, None] / K
        odds = jnp.exp(level)[:, None] * jnp.exp(gain)
        shown = jnp.exp(gain * bank)[:, y].swapaxes(0, 1) / (1 + odds) ** 4
        shown = jnp.concatenate([1.0 * (y == 0)[:, None], shown], axis=1)
        fed = b[3] + b[5] * keys.real / K + b[6] * keys.imag
        moves = binomial(fed[:, None] + b[4] * bank / K)[step].transpose(0, 2, 3, 1)

        def year(alpha, own):
            return ((alpha * own[0])[:, None] * own[1]).sum(axis=0), None

        start = jnp.tile(binomial(b[0])[:, None], patches)
        alpha, _ = jax.lax.scan(year, start, (shown[:-1], moves))  # too short to underflow
        common = (y * level).sum() + np.log(ways[y]).sum()
        return jnp.log((alpha * shown[-1]).sum(axis=0)).sum() + common

    np.testing.assert_allclose(loglik(check[0], jnp.zeros(y.shape)), check[1], rtol=1e-10)

    def parameters(z):
        return jnp.concatenate([z["head"][:7], jnp.exp(z["head"][7:])])

    def potential(z):
        b, sd = jnp.split(parameters(z), [7])
        effect = sd[0] * z["year"][:, None] + sd[1] * z["local"][:, field] + sd[2] * z["patch"]
        squares = sum((z[name] ** 2).sum() for name in ("year", "local", "patch"))
        squares += (((b - MEANS) / 3) ** 2).sum() + ((sd / SD_SCALE) ** 2).sum()
        return squares / 2 - z["head"][7:].sum() - loglik(b, effect)

    def chain(key):
        sizes = {"year": years, "local": (years, fields), "patch": patches}
        start = {name: jnp.zeros(size) for name, size in sizes.items()}
        begin, move = hmc(potential, algo="NUTS")
        state = begin({"head": jnp.r_[MEANS, -jnp.ones(3)], **start}, warm_up, rng_key=key)
        return jax.lax.scan(
            lambda state, _: (after := move(state), parameters(after.z)),
            state,
            length=warm_up + draws,
        )[1][warm_up:]

    seeds = jax.random.split(jax.random.PRNGKey(0), CHAINS)
    compiled = jax.pmap(chain).lower(seeds).compile()
    start = time.perf_counter()
    return np.asarray(compiled(seeds)), time.perf_counter() - start


JAGS = """model {
  for (j in 1:7) { b[j] ~ dnorm(means[j], 1 / 9) }
  for (j in 1:3) { s[j] ~ dnorm(0, 1 / 2.25) T(0,) }
  for (t in 1:years) {
    year[t] ~ dnorm(0, 1 / s[1]^2)
    for (g in 1:fields) { local[g, t] ~ dnorm(0, 1 / s[2]^2) }
  }
  for (i in 1:patches) {
    patch[i] ~ dnorm(0, 1 / s[3]^2)
    x[i, 1] ~ dbin(ilogit(b[1]), 4)
    for (t in 2:years) {
      x[i, t] ~ dbin(ilogit(b[4] + (b[5] * x[i, t-1] + b[6] * y[i, t-1]) / 5 + b[7] * f[i, t-1]), 4)
    }
    for (t in 1:years) {
      y[i, t] ~ dbin(step(x[i, t] - 1) *
        ilogit(b[2] + b[3] * x[i, t] / 5 + year[t] + local[field[i], t] + patch[i]), 4)
    }
  }
}"""


def dump(**values):
    """R's text form of some arrays."""
    lines = []
    for name, value in values.items():
        text = f"c({', '.join(map(str, np.ravel(value, order='F').tolist()))})"
        shaped = f"structure({text}, .Dim = c{np.shape(value)})" if np.ndim(value) > 1 else text
        lines.append(f'"{name}" <- {shaped}\n')
    return "".join(lines)


def jags_draws(plants, neighbours, field, warm_up=500, draws=2000):
    """The same, with a process for each chain."""
    sizes = {"patches": len(plants), "years": plants.shape[1], "fields": field.max() + 1}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model").write_text(JAGS)
        data = dump(y=plants, f=neighbours, field=field + 1, means=MEANS, **sizes)
        (folder / "data").write_text(data)
        for at in range(CHAINS):
            seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {at + 1}\n'
            (folder / f"start{at}").write_text(dump(x=plants, b=MEANS, s=[0.5] * 3) + seed)
            (folder / f"script{at}").write_text(
                f'model in "model"\ndata in "data"\ncompile\nparameters in "start{at}"\n'
                f"initialize\nadapt {warm_up}\nmonitor b\nmonitor s\nupdate {draws}\n"
                f"coda *, stem(out{at})\nexit\n"
            )
        start = time.perf_counter()
        runs = [
            subprocess.Popen(
                ["jags", f"script{at}"],
                cwd=folder,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            for at in range(CHAINS)
        ]
        assert [run.wait() for run in runs] == [0] * CHAINS
        seconds = time.perf_counter() - start
        found = [np.loadtxt(folder / f"out{at}chain1.txt")[:, 1] for at in range(CHAINS)]
    return np.reshape(found, (CHAINS, 10, draws)).swapaxes(1, 2), seconds

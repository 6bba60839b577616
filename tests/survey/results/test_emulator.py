"""The emulator that gives the rates at every draw of a model with random effects."""

import numpy as np
import pytest
from dormancy.survey.results import rates_with_effects
from dormancy.survey.results.long_run import RATES, to_rates
from scipy.special import expit, logit

TAILS = [0.025, 0.5, 0.975]
CHANCES = [RATES.index(name) for name in ("seed_rain", "survival", "germination")]


class KnownRun:
    """Stands in for the simulation: curved functions of ten parameters, plus normal noise."""

    def __init__(self, noise):
        self.noise = noise

    def regressors(self, thetas):
        return thetas

    def __call__(self, thetas, size=None, seed=0):
        a, b, c, d = thetas.T[:4]
        rain = expit(-1.5 + 0.3 * a + 0.1 * b * c)
        survival = expit(0.4 * b - 0.2 * a + 0.15 * d**2)
        kept = rain + survival * (1 - rain)
        chances = np.c_[rain, rain, rain, kept, expit(1 + 0.3 * c), 1 - survival]
        chances += self.noise * np.random.default_rng(seed).normal(size=chances.shape)
        return logit(chances.clip(1e-6, 1 - 1e-6))


def limits(spread, noise, seed):
    """The true quantiles of the rates and the emulated ones, as [quantile, rate]."""
    draws = spread * np.random.default_rng(seed).normal(size=(2000, 10))
    emulated = rates_with_effects.at_draws(KnownRun(noise), draws, seed, 1, rough=False)
    return [np.quantile(each, TAILS, axis=0) for each in (to_rates(KnownRun(0)(draws)), emulated)]


@pytest.mark.parametrize("seed", range(3))
def test_curved_rates_get_their_limits_from_noisy_runs(seed):
    true, found = limits(spread=1, noise=0.02, seed=seed)
    np.testing.assert_allclose(found[:, CHANCES], true[:, CHANCES], atol=0.015)
    np.testing.assert_allclose(found[:, -1], true[:, -1], rtol=0.1)


def test_an_interval_narrower_than_the_noise_is_neither_shrunk_nor_swamped():
    true, found = np.mean([limits(spread=0.1, noise=0.02, seed=seed) for seed in range(4)], axis=0)
    ratios = np.ptp(found[:, CHANCES], axis=0) / np.ptp(true[:, CHANCES], axis=0)
    assert ((ratios > 0.85) & (ratios < 1.25)).all()


class LuckyPatches(KnownRun):
    """As for a rare species, the years to an empty bank differ severalfold from run to run."""

    def __call__(self, thetas, size=None, seed=0):
        logits = super().__call__(thetas, size, seed)
        luck = np.random.default_rng(seed).lognormal(0, 1, len(thetas))
        logits[:, -1] = -np.exp(0.3 * thetas[:, 0]) * luck
        return logits


def test_years_to_empty_has_no_upper_limit_where_runs_differ_severalfold():
    draws = np.random.default_rng(0).normal(size=(2000, 10))
    rates = rates_with_effects.at_draws(LuckyPatches(0.02), draws, 0, 1, rough=False)
    lower, median, upper = np.quantile(rates, TAILS, axis=0, method="nearest")
    assert 1 <= lower[-1] < median[-1] < 10
    assert np.isinf(upper).tolist() == [name == "years_to_empty" for name in RATES]

"""Monte Carlo error and modes, on chains whose behaviour is known."""

import numpy as np
import pytest
from dormancy.inference.mixing import modes, share_with_error
from scipy.signal import lfilter


def autoregression(correlation, shape, seed=0):
    """Standard normal draws, as [chain, draw, parameter]."""
    noise = np.random.default_rng(seed).normal(size=shape)
    noise[:, 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise, axis=1)


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_the_error_of_a_share_is_its_spread_between_runs(correlation):
    runs = np.moveaxis(autoregression(correlation, (4, 1000, 300)) < 2, 2, 0)
    shares, errors = np.transpose([share_with_error(run) for run in runs])
    assert shares.mean() == pytest.approx(0.977, abs=0.001)
    assert errors.mean() == pytest.approx(shares.std(), rel=0.15)


@pytest.mark.parametrize("value", [False, True])
def test_a_share_of_none_or_all_still_has_an_error(value):
    share, error = share_with_error(np.full((4, 250), value))
    assert (share, error) == (value, pytest.approx(np.sqrt(2) / 1004, rel=0.01))


@pytest.mark.parametrize("correlation", [0, 0.9, 0.99, 0.999])
def test_chains_that_merely_mix_slowly_have_one_mode(correlation):
    for seed in range(20):
        draws = autoregression(correlation, (4, 400, 10), seed)
        assert len(modes(draws)) == len(modes(np.exp(draws))) == 1


@pytest.mark.parametrize("visit", [slice(None), slice(250, 370)], ids=["stuck", "crossing"])
def test_the_draws_of_a_second_mode_are_picked_out(visit):
    draws, second = autoregression(0.5, (4, 400, 10)), np.zeros((4, 400), dtype=bool)
    second[2, visit] = True
    draws[second, :4] += 4
    draws[:, :, -1] = 1.5  # a fixed parameter
    first, other = modes(draws)
    assert (first == ~other).all()
    assert (other == second).mean() > 0.995


def test_three_modes_are_told_apart():
    draws = autoregression(0.5, (6, 400, 10))
    draws[3:, :, :3] += 5
    draws[5, :, 3:6] += 5
    found = np.array([mask.mean(axis=1) for mask in modes(draws)])
    assert found == pytest.approx(np.repeat(np.eye(3), [3, 2, 1], axis=1), abs=0.01)


def test_a_stuck_chain_is_no_mode():
    draws = autoregression(0.5, (4, 400, 10))
    draws[2] = 3.1
    assert len(modes(draws)) == len(modes(np.ones((4, 400, 2)))) == 1

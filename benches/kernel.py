"""One E-step and one Viterbi pass on 10,000 patches by 100 years, beside the peers."""

from concurrent.futures import ThreadPoolExecutor

import dormancy as dm
import numpy as np
from dormancy.survey.model.design import ROLES
from numpy.testing import assert_allclose

from benches.harness import Row, best_times
from benches.peers import THETA, TRUTH, Dynamax, large_survey, with_numba

CELLS = 1_000_000


def ratio(name, theirs, ours, least=None):
    return Row(
        name,
        theirs / ours,
        f"{theirs / CELLS * 1e9:.1f} against {ours / CELLS * 1e9:.2f} ns a cell",
        least,
    )


def against_numba(classes):
    one = dm.AbundanceModel().likelihood(large_survey(classes), threads=1)
    plain, unrolled = with_numba(one), with_numba(one, unrolled=True)
    for peer in (plain, unrolled):
        assert_allclose(peer(THETA)[0], one(THETA)[0], rtol=1e-10)
        assert_allclose(peer(THETA)[1], one(THETA)[1], atol=1e-5)
    batch = THETA + np.linspace(0, 0.2, 8)[:, None]
    assert_allclose(one(batch)[0][7], plain(batch[7])[0], rtol=1e-10)
    *theirs, ours, eight = best_times(
        lambda: plain(THETA), lambda: unrolled(THETA), lambda: one(THETA), lambda: one(batch)
    )
    for name, seconds in zip(("Numba", "Numba with K compiled in"), theirs, strict=True):
        yield ratio(
            f"E-step, K = {classes}, one thread: times {name}",
            seconds,
            ours,
            5 if classes == 5 else 3,
        )
        if classes == 5:
            yield ratio(f"Batch of 8, per vector, one thread: times {name}", seconds, eight / 8, 10)


def against_dynamax():
    one, two = (dm.AbundanceModel().likelihood(large_survey(), threads=n) for n in (1, 2))
    peer = Dynamax(two)
    assert_allclose(peer.smooth(THETA).marginal_loglik.sum(), two(THETA)[0], rtol=1e-10)
    # Ours also decodes the bank left after the last year, which can sway the last few years.
    assert (np.asarray(peer.viterbi(THETA))[:, :90] == two.viterbi(THETA)[:, :90]).mean() > 0.999
    single, double, decode = best_times(
        lambda: one(THETA), lambda: two(THETA), lambda: two.viterbi(THETA), rounds=40
    )
    smooth, mode = best_times(lambda: peer.smooth(THETA), lambda: peer.viterbi(THETA), rounds=3)
    yield ratio("E-step, K = 5, two threads: times one thread", single, double, 1.7)
    with ThreadPoolExecutor(2) as pool:
        alone, together = best_times(
            lambda: one(THETA), lambda: list(pool.map(one, [THETA] * 2)), rounds=40
        )
    yield ratio("The machine's own limit: two separate E-steps at once", alone, together / 2)
    yield ratio("E-step, K = 5, two threads: times dynamax", smooth, double, 80)
    yield ratio("Viterbi, two threads: times dynamax", mode, decode, 20)


def against_hmmlearn():
    from hmmlearn.hmm import CategoricalHMM

    model = dm.AbundanceModel(production=None, colonisation=None)
    fit = model.at(large_survey(), {name: TRUTH[name] for name in list(TRUTH)[:5]}, threads=1)
    peer = CategoricalHMM(5, implementation="scaling")
    peer.startprob_ = fit.likelihood.design.core([]).table(
        THETA[:5], fit.likelihood.design.matrix(fit.survey, ROLES, []), "initial", (0, [], 0)
    )[0]
    peer.emissionprob_ = fit.emission_table().select(r"^p\d$").to_numpy()
    peer.transmat_ = fit.transition_table().filter(plants=0).select(r"^p\d$").to_numpy()
    series, lengths = fit.survey.classes.reshape(-1, 1).astype(int), [100] * 10_000
    assert_allclose(peer.score(series, lengths), fit.loglik, rtol=1e-10)
    theirs, ours = best_times(
        lambda: peer.score_samples(series, lengths), lambda: fit.likelihood(fit.theta), rounds=2
    )
    yield ratio("E-step, fixed matrix, one thread: times hmmlearn", theirs, ours)


def run():
    rows = [row for classes in (5, 2, 3, 8, 16) for row in against_numba(classes)]
    return [*rows, *against_dynamax(), *against_hmmlearn()]

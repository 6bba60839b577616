"""The sampler of random effects: beside NumPyro and JAGS, by size, and by model."""

import shutil
import time
import warnings
from functools import partial

import dormancy as dm
import numpy as np
from dormancy import _core
from dormancy.inference.mixing import Mixing
from support.surveys import as_in_thesis, epoisses, grid, with_gaps
from support.worlds import EFFECTS, TRUTH, Seeds

from benches.harness import Row, best_times, field_data, in_fresh_process
from benches.sampler_peers import CHAINS, jags_draws, numpyro_draws

MODEL = dm.AbundanceModel(neighbours=dm.within(70), emergence=EFFECTS, priors={"survival": (4, 3)})
THETA = np.array([-1.25, -3.2, 2.4, -2.1, 4.0, 4.9, 3.9])


def sampled(who):
    """The least bulk effective size of the ten parameters, the seconds, and their means."""
    survey = as_in_thesis(epoisses(field_data(), "ALOMY"), years=17)
    plain = MODEL.replace(emergence=True, priors=None).likelihood(survey)
    neighbours = plain.design.simulator.neighbours(THETA, survey.classes, 1)[:, :, 0].T
    field = np.unique(survey.covariates["field"].values.ravel(), return_inverse=True)[1]
    data = survey.classes.astype(int), neighbours, field
    if who == "NumPyro":
        draws, seconds = numpyro_draws(*data, (THETA, plain(THETA)[0]))
    elif who == "JAGS":
        draws, seconds = jags_draws(*data)
    else:
        warnings.simplefilter("ignore", dm.DormancyWarning)
        MODEL.fit(survey, starts=CHAINS, iterations=8)  # loads the libraries
        start = time.perf_counter()
        draws = MODEL.fit(survey, starts=CHAINS, iterations=1000).draws
        seconds = time.perf_counter() - start
    return float(Mixing.of(draws).bulk.min()), seconds, draws.mean(axis=(0, 1)).tolist()


def gradients(patches, compared):
    """Nanoseconds a cell on one thread: with the three effects, and with a covariate instead."""
    rng, at = np.random.default_rng(0), np.arange(patches)
    place = {
        "coords": np.c_[at // 9 % 100 * 260 + at % 3 * 30, at // 900 * 260 + at // 3 % 3 * 30],
        "covariates": {"field": (at // 9).astype(str), "z": rng.normal(size=(patches, 17))},
    }
    plain = dm.AbundanceModel(neighbours=dm.within(70))
    names = ("initial", "emergence", "germination", "seed_rain", "survival", "production")
    truth = dict(zip((*names, "colonisation"), THETA, strict=True))
    survey = plain.simulate(truth, patches=patches, times=17, **place).survey
    mixed = MODEL.likelihood(survey, threads=1)
    levels, kernel = sum(g.count for g in mixed.design.groupings), _core.Gradient(mixed.core)
    theta = np.r_[THETA, 0.2, 0.8, 0.7, rng.normal(0, 0.5, levels)]
    jobs = [lambda: kernel.at(theta)]
    if compared:
        sloped = plain.replace(emergence="~ z").likelihood(survey, threads=1)
        other = np.insert(THETA, 2, 0.5)[None]
        jobs.append(lambda: sloped.evaluate(other))
    seconds = best_times(*jobs, rounds=max(7, 200_000 // patches))
    return [each / survey.classes.size * 1e9 for each in seconds]


def by_model():
    survey, jobs = Seeds(carry=0.5).survey(0), []
    for settings in ({"bank_classes": 6}, {"bank_classes": 10}, {}, {"persistence": True}):
        likelihood = MODEL.replace(**settings).likelihood(survey, threads=1)
        theta = np.full(len(likelihood.names) + likelihood.design.levels, 0.3)
        jobs.append(partial(_core.Gradient(likelihood.core).at, theta))
    six, ten, annual, perennial = 1e6 * np.array(best_times(*jobs, rounds=2000))
    for name, own, base, most in (
        ("ten bank classes, against six", ten, six, 5),
        ("persistence, against none", perennial, annual, 3),
    ):
        yield Row(
            f"Gradient with {name}", own / base, f"{own:.0f} against {base:.0f} µs", most=most
        )


def with_missed_visits():
    """The time of the same number of draws, on 180 simulated patches with six classes."""
    warnings.simplefilter("ignore", dm.DormancyWarning)
    place = {"coords": grid(180), "covariates": {"field": (np.arange(180) // 9).astype(str)}}
    model = dm.AbundanceModel(neighbours=dm.within(1.5), emergence=EFFECTS)
    whole = model.simulate(TRUTH, patches=180, times=17, n_classes=6, **place).survey
    for name, settings, most in (
        ("an annual", {"emission": "zero-inflated"}, 2),
        ("a perennial", {"emission": "ordinal", "persistence": True}, 5),
    ):
        fit = partial(model.replace(**settings).fit, iterations=300, threads=1)
        gaps, none = best_times(partial(fit, with_gaps(whole, 0.1)), partial(fit, whole), rounds=3)
        yield Row(
            f"Sampling {name} with 10% of visits missed, against none",
            gaps / none,
            f"{gaps:.2f} against {none:.2f} s",
            most=most,
        )


def run():
    (mixed, sloped), _ = in_fresh_process(gradients, 90, True)
    yield Row(
        "Gradient with three random effects: time against one continuous covariate",
        mixed / sloped,
        f"{mixed:.0f} against {sloped:.0f} ns a cell, at 1,530 cells",
        most=0.2,
    )
    for patches in (900, 9000, 90_000):
        (cost,), peak = in_fresh_process(gradients, patches, False)
        cells = patches * 17
        yield Row(
            f"The same gradient on {cells:,} cells: time a cell, against 1,530 cells",
            cost / mixed,
            f"{cost:.0f} ns a cell; the process peaks at {peak:.0f} MB",
        )
    yield from by_model()
    yield from with_missed_visits()
    field_data()  # if there are none, say so here and not from another process
    (size, seconds, means), _ = in_fresh_process(sampled, "dormancy")
    for peer in ["NumPyro", *["JAGS"] * bool(shutil.which("jags"))]:
        (theirs, slow, agreed), _ = in_fresh_process(sampled, peer)
        yield Row(
            f"ALOMY with three random effects: least effective draws a second, times {peer}",
            size / seconds / (theirs / slow),
            f"{size:.0f} in {seconds:.2f} s against {theirs:.0f} in {slow:.0f} s; the means differ "
            f"by {np.abs(np.subtract(means, agreed)).max():.2f} at most",
            least=40 if peer == "NumPyro" else None,
        )

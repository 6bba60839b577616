"""Run by `release` under each version: it names its jobs, then times each one that it is sent."""

import os
import sys
import time
import warnings
from functools import partial

import dormancy as dm
import numpy as np

TRUTH = {"initial": -1, "emergence": -3, "germination": 3.5, "seed_rain": -2.5, "survival": 4}
TRUTH |= {"production": 3, "colonisation": 2}
THETA = np.array(list(TRUTH.values()), float)


def jobs():
    plain, size = dm.AbundanceModel(), {"patches": 10_000, "times": 100}
    for classes in (2, 3, 5, 8, 16):
        survey = plain.simulate(TRUTH, n_classes=classes, **size).survey
        likelihood = plain.likelihood(survey, threads=1)
        yield f"E-step, K = {classes}", partial(likelihood, THETA)
        if classes == 5:
            yield "Batch of 8", partial(likelihood, THETA + np.linspace(0, 0.2, 8)[:, None])
            yield "A whole fit of a million cells", partial(plain.fit, survey, starts=2)
    sloped, z = plain.replace(emergence="~ z"), np.random.default_rng(0).normal(size=(10_000, 100))
    survey = sloped.simulate({**TRUTH, "emergence:z": 0.5}, covariates={"z": z}, **size).survey
    likelihood = sloped.likelihood(survey, threads=1)
    yield "E-step with a continuous covariate", partial(likelihood, np.insert(THETA, 2, 0.5))
    near, small = dm.AbundanceModel(neighbours=dm.within(70)), dm.example().survey
    yield "A small fit with intervals", lambda: near.fit(small).coefficients()
    grid, local = np.c_[np.divmod(np.arange(2500.0), 50)], plain.replace(neighbours=dm.within(1.1))
    survey = local.simulate(TRUTH, patches=2500, times=30, coords=grid).survey
    coupled = local.replace(drift=True, colonisation=None).likelihood(survey, threads=1)
    yield "A sweep of coupled chains", partial(coupled.core.sampler(0).run, THETA, 1, "nothing")


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # virtual cores can differ in speed
    warnings.simplefilter("ignore", dm.DormancyWarning)
    known = dict(jobs())
    print("|".join(known), flush=True)
    for line in sys.stdin:
        job = known[line.strip()]
        job()  # the other process has just had the caches
        began = time.perf_counter()
        job()
        print(time.perf_counter() - began, flush=True)

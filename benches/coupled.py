"""How an iteration on coupled chains grows with the landscape, and what a sweep costs."""

from functools import partial

import dormancy as dm
import numpy as np
from dormancy.survey.model.simulation import grid_survey

from benches.harness import Row, best_times, in_fresh_process

PARAMS = {"initial": -0.5, "emergence": -3.7, "germination": 6.5, "seed_rain": -2.8}
PARAMS |= {"survival": 3.0, "production": 1.0, "drift": 3.0}
THETA = np.array(list(PARAMS.values()))
MODEL = dm.AbundanceModel(neighbours=dm.within(1.1), colonisation=None, drift=True)
YEARS, SMALL, LARGE = 30, 1000, 10_000
#: Over 30 years a small run fits in memory that the process already holds, and seems to need none.
MEMORY_YEARS = 300
METHODS = ("sampler", "plug-in", "variational")


def survey_of(patches, years=YEARS):
    return MODEL.simulate(PARAMS, like=grid_survey(patches, years, 5), threads=1).survey


def iteration(method, survey, threads=1):
    """A function that does one iteration, with the gradient that its M-step needs."""
    core = MODEL.likelihood(survey, threads=threads).core
    if method == "sampler":
        return partial(core.sampler(0).run, THETA, 1, "score")
    if method == "plug-in":
        means = np.full(survey.classes.shape, 0.2)
        return lambda: core.mean_banks(core.plug_in(THETA, means)[2])
    field = core.mean_field()
    return lambda: (field.update(THETA), field.gradient(THETA))


def iterate(method, patches):
    iteration(method, survey_of(patches, MEMORY_YEARS))()


def run():
    small, large, rows = survey_of(SMALL), survey_of(LARGE), []
    for method in METHODS:
        quick, slow = best_times(iteration(method, small), iteration(method, large), rounds=3)
        bare, light, heavy = (in_fresh_process(iterate, method, n)[1] for n in (9, SMALL, LARGE))
        name = f"Coupled chains, {method}: an iteration on 10,000 patches against 1,000"
        memory = f"{heavy - bare:.0f} against {light - bare:.1f} MB above a run on 9 patches"
        rows += [
            Row(
                f"{name}, in time",
                slow / quick,
                f"{1e3 * slow:.0f} against {1e3 * quick:.1f} ms",
                most=12,
            ),
            Row(
                f"The same, in memory, over {MEMORY_YEARS} years",
                (heavy - bare) / max(light - bare, 0.1),
                memory,
                most=12,
            ),
        ]
    plain = MODEL.replace(drift=None, colonisation=True).likelihood(large, threads=1)
    sampler = MODEL.likelihood(large, threads=1).core.sampler(0)
    step, sweep, scored, shared = best_times(
        partial(plain, THETA),
        partial(sampler.run, THETA, 1, "nothing"),
        iteration("sampler", large),
        iteration("sampler", large, threads=2),
    )
    per_cell = 1e9 / large.classes.size
    return [
        *rows,
        Row(
            "A sweep with four neighbours, against an uncoupled E-step",
            sweep / step,
            f"{sweep * per_cell:.0f} against {step * per_cell:.1f} ns a cell",
            most=30,
        ),
        Row("The same with its gradient", scored / step, f"{scored * per_cell:.0f} ns a cell"),
        Row("That sweep on two threads: speed-up", scored / shared),
    ]

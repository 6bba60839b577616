"""What users wait for: a summary, and each law."""

import warnings

import dormancy as dm
import numpy as np
from dormancy.cli.simulate import DEFAULTS

from benches.harness import Row, best_times

PATCHES, YEARS = 108, 15
LAWS = {
    "emission": (("zero-inflated", "ordinal", "per-class"), 2),
    "transition": (("poisson-binomial", "maximum", "sparse"), 4),
}


def laws():
    rain = {"rain": np.random.default_rng(0).normal(size=(PATCHES, YEARS))}
    params = {**DEFAULTS["abundance"], "emergence:rain": 0.5}
    binomial = dm.AbundanceModel(emergence="~ rain")
    survey = binomial.simulate(params, patches=PATCHES, times=YEARS, covariates=rain).survey

    def evaluation(model):
        likelihood = model.likelihood(survey, threads=1)
        thetas = likelihood.starts(8, np.random.default_rng(0))
        return lambda: likelihood(thetas)

    for role, (names, most) in LAWS.items():
        for name in names:
            models = dm.AbundanceModel(emergence="~ rain", **{role: name}), binomial
            own, base = best_times(*map(evaluation, models), rounds=50)
            fits = best_times(
                *(lambda m=m: m.fit(survey, threads=1) for m in models), rounds=2, warm_up=False
            )
            each = 1e9 / (8 * survey.surveyed)
            yield Row(
                f"The {name} {role}: time against the binomial",
                own / base,
                f"{own * each:.0f} against {base * each:.0f} ns a cell; "
                f"a whole fit takes {fits[0] / fits[1]:.1f} times",
                most=most,
            )


def summary():
    rng = np.random.default_rng(0)
    levels = {
        "crop": rng.choice(list("abcd"), (PATCHES, YEARS)),
        "soil": rng.choice(list("xyz"), (PATCHES, 1)),
    }
    plain = dm.AbundanceModel()
    survey = plain.simulate(
        DEFAULTS["abundance"], patches=PATCHES, times=YEARS, covariates=levels
    ).survey
    for where, model in {
        "two processes": dm.AbundanceModel(survival="~ crop", germination="~ soil"),
        "every process": dm.AbundanceModel(formula="~ crop + soil"),
    }.items():
        both, alone = best_times(
            lambda m=model: m.fit(survey).summary(), lambda m=model: m.fit(survey), rounds=2
        )
        yield Row(
            f"A fit with its summary, twelve combinations of levels on {where}, in fits",
            both / alone,
            f"{both:.2f} against {alone:.2f} s",
            most=4,
        )


def run():
    warnings.simplefilter("ignore", dm.DormancyWarning)
    yield from laws()
    yield from summary()

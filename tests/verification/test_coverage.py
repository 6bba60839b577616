from functools import cache

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from support.studies import holds, repeated
from support.surveys import ARTICLE

METHODS = ("profile", "wald", "complete")
#: Close to the estimates for Alopecurus myosuroides at Epoisses.
FIELD = {
    "initial": -1.1,
    "emergence": -3.0,
    "germination": 3.4,
    "seed_rain": -2.3,
    "survival": 3.9,
    "production": 4.2,
    "colonisation": 1.2,
}
FIELD_MODEL = dm.AbundanceModel(neighbours=dm.within(70))
PLACES = dm.example().survey.space.points[:90]

DESIGNS = {
    "the article's design": (
        10,
        dm.AbundanceModel(gated=False, aggregate="round"),
        ARTICLE,
        {"patches": 10, "times": 100},
        "10 patches by 100 years, ungated, with the rounded mean of all other patches.",
    ),
    "a design like Epoisses": (
        11,
        FIELD_MODEL,
        FIELD,
        {"patches": 90, "times": 17, "coords": PLACES},
        "10 fields of 9 patches by 17 years, gated, with the mean of the neighbours within 70 "
        "m. **Wald intervals fall short of 90% here** for emergence and germination, which lie "
        "on a long, lopsided ridge. Quote profile intervals for those two.",
    ),
}


@cache
def coverage(name):
    _, model, truth, design, _ = DESIGNS[name]

    def run(seed):
        fit = model.fit(model.simulate(truth, **design, seed=seed).survey, seed=seed, threads=1)
        return [holds(fit.coefficients(method=m), np.array(list(truth.values()))) for m in METHODS]

    return repeated(run, 1000).mean(axis=0)


@pytest.mark.parametrize("name", DESIGNS)
def test_profile_intervals_hold_the_truth(name, record):
    order, _, truth, _, words = DESIGNS[name]
    profile, wald, complete = coverage(name)
    text = f"""
{words} The share of 1,000 default fits whose 95% interval holds the true value; its standard
error is 0.007. A fit that gives no interval counts as a miss. The last column is the article's
own formula (`method="complete"`), which treats the bank as if it had been seen.
"""
    table = {
        "parameter": list(truth)[1:],
        "true": list(truth.values())[1:],
        "profile": profile,
        "Wald": wald,
        "article": complete,
    }
    record(order, f"Coverage on {name}", text, pl.DataFrame(table))
    assert ((profile >= 0.92) & (profile <= 0.98)).all()
    assert (complete < wald).all()


SKEWED = pytest.mark.xfail(strict=True, reason="emergence and germination reach only 88%")


@pytest.mark.parametrize(
    "name", ["the article's design", pytest.param("a design like Epoisses", marks=SKEWED)]
)
def test_wald_intervals_hold_the_truth_nine_times_in_ten(name):
    assert (coverage(name)[1] >= 0.90).all()


def test_profile_intervals_of_rates_hold_the_truth(record):
    def survey(seed):
        return FIELD_MODEL.simulate(FIELD, patches=90, times=17, coords=PLACES, seed=seed).survey

    truth = FIELD_MODEL.at(survey(0), FIELD).rates().select("rate", true="estimate")

    def run(seed):
        fit = FIELD_MODEL.fit(survey(seed), seed=seed, threads=1)
        tables = (fit.rates(method=method, seed=seed) for method in ("profile", "wald"))
        true = truth["true"].to_numpy()
        return [(t["lower"].to_numpy() <= true) & (true <= t["upper"].to_numpy()) for t in tables]

    profile, wald = repeated(run, 300).mean(axis=0)
    text = """
The design above. The share of 300 fits whose 95% interval holds the true rate; its standard error
is 0.013. The default intervals carry the Wald approximation through simulation, and fall short
where it does.
"""
    record(12, "Coverage of the rates", text, truth.with_columns(profile=profile, Wald=wald))
    assert ((profile >= 0.92) & (profile <= 0.98)).all()


def test_robust_intervals_cover_better_under_shared_shocks(record):
    shaken = FIELD_MODEL.replace(emergence="~ shock", seed_rain="~ shock")
    truth = {**FIELD, "emergence:shock": 0.5, "seed_rain:shock": 0.5}

    def survey(seed, copies=1):
        shocks = np.random.default_rng(seed).normal(size=(10 * copies, 17)).repeat(9, axis=0)
        places = np.concatenate([PLACES + 2000 * copy for copy in range(copies)])
        covariates = {"shock": shocks, "field": np.arange(90 * copies) // 9}
        return shaken.simulate(
            truth, patches=90 * copies, times=17, coords=places, covariates=covariates, seed=seed
        ).survey

    target = FIELD_MODEL.fit(survey(10_000, copies=1000), starts=4).theta
    requests = [
        {},
        {"method": "robust", "groups": "field"},
        {"method": "robust", "groups": ["field", "time"]},
    ]

    def run(seed):
        fit = FIELD_MODEL.fit(survey(seed), starts=8, threads=1)
        return [holds(fit.coefficients(**request), target) for request in requests]

    plain, by_field, by_year = repeated(run, 300).mean(axis=0)
    text = """
The design above, but each field has its own shock each year, of standard deviation 0.5, on
emergence and seed rain. The fitted model ignores it, so what it estimates is its own limit on a
survey 1,000 times as large. The shares of 300 fits whose 95% interval holds that limit:
"""
    table = {
        "parameter": list(FIELD)[1:],
        "limit": target[1:],
        "Wald": plain,
        "robust to field": by_field,
        "robust to field and year": by_year,
    }
    record(13, "Coverage with shocks shared within a field", text, pl.DataFrame(table))
    assert min(by_field.mean(), by_year.mean()) > plain.mean() + 0.02

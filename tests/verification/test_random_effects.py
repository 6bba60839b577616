"""Do the intervals and fans of models with random terms hold what they claim to?"""

from functools import partial

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.survey.fit import SurveyFit
from support.studies import analysed, repeated
from support.surveys import EPOISSES_SPECIES, as_in_thesis, epoisses, laws, portal
from support.worlds import EFFECTS, MIXED, NEAR, TRUTH, mixed_survey

SURVEYS, DRAWS = 200, 100
RATES = ("seed_rain", "colonisation", "neighbour_colonisation", "survival", "germination")


def true_rates():
    """Counted in long simulations, each with effects of its own, and not as ``rates`` does."""
    like = mixed_survey(0)
    places = like.space.points
    near = (np.linalg.norm(places[:, None] - places, axis=2) < 70) & ~np.eye(90, dtype=bool)
    field = {"field": like.covariates["field"]}
    hits, totals = np.zeros((2, 5))
    for seed in range(300):
        run = MIXED.simulate(
            TRUTH, patches=90, times=440, coords=places, covariates=field, seed=seed
        )
        y, x, later = run.survey.classes[:, 40:], run.bank[:, 40:-1], run.bank[:, 41:] > 0
        bare, empty, supplied = y == 0, x == 0, near @ (y > 0).astype(np.float32) > 0
        events = [
            later[bare & empty & ~supplied],
            later[bare & empty],
            later[bare & empty & supplied],
            later[bare & ~empty & ~supplied],
            y[~empty] > 0,
        ]
        hits, totals = hits + [e.sum() for e in events], totals + [e.size for e in events]
    rain, colonised, by_neighbours, kept, germination = hits / totals
    beyond = 1 - (1 - np.array([by_neighbours, kept])) / (1 - rain)
    return dict(zip(RATES, [rain, colonised, *beyond, germination], strict=True))


def test_random_effects_coverage(record):
    truth = {**TRUTH, **{f"rate: {rate}": value for rate, value in true_rates().items()}}
    del truth["initial"]

    def study(seed):
        survey = mixed_survey(seed)
        fit = MIXED.fit(survey, seed=seed, threads=1)
        rates = fit.rates(seed=seed).with_columns(parameter="rate: " + pl.col("rate"))
        rows = pl.concat([fit.coefficients(), rates], how="diagonal").rows_by_key(
            "parameter", named=True, unique=True
        )
        plain = MIXED.replace(emergence=True).fit(survey, seed=seed, threads=1).coefficients()
        plain = plain.rows_by_key("parameter", named=True, unique=True)

        def holds(row, value):
            return (
                np.nan
                if row is None
                else row["lower"] is not None and row["lower"] <= value <= row["upper"]
            )

        return [
            [
                rows[n]["estimate"],
                holds(rows[n], v),
                holds(plain.get(n), v),
                fit.converged,
                bool(fit.warnings),
            ]
            for n, v in truth.items()
        ]

    found = repeated(study, SURVEYS)
    held, plain, converged, warned = found[:, :, 1:].mean(axis=0).T
    table = pl.DataFrame(
        {
            "quantity": [f"`{name}`" for name in truth],
            "truth": [float(value) for value in truth.values()],
            "median estimate": np.median(found[:, :, 0], axis=0),
            "share held": held,
            "share held, no effects in the model": plain,
        },
        nan_to_null=True,
    )
    text = f"""
        {SURVEYS} surveys of 10 fields, 9 patches each, over 17 years, with effects on emergence of
        the year, the field-year and the patch. Each was fitted with the default priors and
        draws. The table gives the share of 95% intervals that held the truth, whose standard error
        is about 0.015. The true rates were counted in 11 million simulated patch-years. The chains
        mixed in {converged[0]:.1%} of the fits, and {warned[0]:.1%} had some warning.
    """
    record(7, "Coverage with random effects", text, table)
    assert held.min() >= 0.9


def next_year(fitting, survey, year):
    """Whether the 95% fan held the share of the surveyed patches with plants, and the log score."""
    seen = survey.classes[:, survey.times.index(year)]
    kept = [patch for patch, found in zip(survey.patches, seen, strict=True) if found >= 0]
    fit = fitting(survey.select(patches=kept, times=range(survey.times[0], year)))
    fan = fit.scenarios({"next": dm.Scenario()}, steps=1, uncertainty=True).summary.row(
        0, named=True
    )
    seen = seen[seen >= 0]
    chances = laws(fit.forecast())[np.arange(len(seen)), seen]
    held = fan["occupancy_lower"] <= (seen > 0).mean() <= fan["occupancy_upper"]
    return held, -np.log(chances).mean(), fan["occupancy_upper"] - fan["occupancy_lower"]


@pytest.mark.parametrize("site", ["Epoisses", "Portal"])
def test_random_effects_fans_on_real_surveys(site, field_data, record):
    if site == "Epoisses":
        surveys = [as_in_thesis(epoisses(field_data, species), 17) for species in EPOISSES_SPECIES]
        years, near, effects = range(9, 18), NEAR, EFFECTS
    else:
        surveys = sorted(portal(field_data).values(), key=lambda s: s.class_counts[0])[:5]
        visited = np.array(surveys[0].times)[(surveys[0].classes >= 0).any(axis=0)].tolist()
        years, near, effects = visited[-7:], dm.within(20), "~ (1|time)"
    cases, rows = [(survey, year) for survey in surveys for year in years], []
    plain, shown = (
        dm.AbundanceModel(neighbours=near),
        effects[2:].replace("(1|", "").replace(")", ""),
    )
    for name, fitting in {
        "published": partial(plain.fit, threads=1),
        f"with {shown.replace(' +', ',')} on emergence": partial(
            plain.replace(emergence=effects).fit, threads=1, iterations=DRAWS
        ),
        "`analyse`": lambda s: SurveyFit(analysed(s, neighbours=near, iterations=DRAWS).fit),
    }.items():
        found = repeated(lambda at, f=fitting: next_year(f, *cases[at]), len(cases))
        held = int(found[:, 0].sum())
        rows.append((name, held, held / len(cases), *found[:, 1:].mean(axis=0)[::-1]))
    names = ["model", "held", "share held", "width of the fan", "log score"]
    table = pl.DataFrame(rows, names, orient="row")
    text = f"""
        Each of {len(cases)} years is forecast from a fit to the years before it: years 9 to 17 of
        seven species. The fan is the 95% range of the share of patches with plants, allowing for
        the uncertainty of the parameters. The log score is the mean of minus the log of the chance
        that each patch's class was given, so lower is better. A sampled fit has four chains of
        {DRAWS} draws.
    """
    if site == "Portal":
        text = "The same for the five commonest winter species, in their last seven surveyed years."
    record(8 + (site == "Portal"), f"Next year's fan at {site}", text, table)
    assert table["share held"][1:].min() >= 0.85
    assert table["log score"][2] <= table["log score"][1] + 0.02

"""Section 6 of Le Coz, Cheptou and Peyrard (2019), and section 6.4 of Le Coz (2019)."""

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from scipy.special import rel_entr
from support.studies import repeated, with_error
from support.surveys import ARTICLE, EPOISSES_MODEL, as_in_thesis, epoisses, expected, laws

MODEL = dm.AbundanceModel(gated=False, aggregate="round")


def fitted(model, survey):
    return model.fit(survey, starts=8, threads=1)


def long_survey(truth, seed):
    return MODEL.simulate(truth, patches=10, times=100, seed=seed).survey


@pytest.mark.parametrize(("order", "varied"), [(20, "survival"), (21, "colonisation")])
def test_bias_and_error_along_a_grid(order, varied, record):
    rows, errors = [], {}
    for value in np.arange(0, 7, 0.5).tolist():
        truth = {**ARTICLE, varied: value}
        gaps = repeated(
            lambda seed, truth=truth: fitted(MODEL, long_survey(truth, seed)).theta, 30
        ) - list(truth.values())
        bias, errors[value] = np.median(gaps, axis=0)[1:], np.sqrt((gaps**2).mean(axis=0))[1:]
        rows.append(
            (
                f"{value:g}",
                *(f"{b:+.2f} ({e:.2f})" for b, e in zip(bias, errors[value], strict=True)),
            )
        )
    text = f"""
The median error of 30 fits, and in brackets their root mean squared error, as the true
`{varied}` runs from 0 to 6.5 on the article's design. The article shows these only as curves,
from 10 fits: errors are small at middle values, and large where the bank is nearly always empty
or nearly always full. So are ours. Where a coefficient has no information, its error only
reflects where the search began or ran off to, and the article's early stop keeps that smaller
than a search to convergence.
"""
    record(
        order,
        f"Error along the article's grid of {varied}",
        text,
        pl.DataFrame(rows, [f"true {varied}", *list(ARTICLE)[1:]], orient="row"),
    )
    middle = errors[4.0 if varied == "survival" else 2.0]
    assert middle.max() < 1.5
    assert errors[6.5].max() > middle.max()


def test_recovery_and_prediction(record):
    truth = {**ARTICLE, "survival": 3.0}

    def run(seed):
        found = MODEL.simulate(truth, patches=100, times=10, seed=seed)
        fit = fitted(MODEL, found.survey)
        restored = fit.bank()["viterbi"].to_numpy().reshape(100, 11)
        coming = laws(MODEL.at(found.survey, truth).emission_table())[found.bank[:, -1]]
        return (restored == found.bank).mean(), coming[range(100), fit.forecast()["mode"]].mean()

    results = repeated(run, 300)
    text = """
100 patches by 10 years, 300 simulations. Recovery is the share of bank classes that the Viterbi
path gets right, and prediction the chance that the likeliest class of year 11 is the one that
comes.
"""
    table = {
        "": ["recovery", "prediction"],
        "published (%)": ["68.9", "80"],
        "ours (%)": [with_error(r, 100, 1) for r in results.T],
    }
    record(22, "Recovery of the bank, and prediction", text, pl.DataFrame(table))
    assert results.mean(axis=0) == pytest.approx([0.689, 0.80], abs=0.03)


#: The process dropped and the true production; then, at true values of 0 to 3, how often of 30 the
#: article's AIC and its Kullback-Leibler distance chose the full model.
PUBLISHED = {
    ("survival", 4.0): ((0, 0, 5, 22), (19, 20, 22, 30)),
    ("survival", 8.0): ((0, 11, 25, 22), (None,) * 4),
    ("colonisation", 4.0): ((1, 3, 24, 28), (7, 25, 30, 23)),
}


def test_selection_by_aic_and_by_distance(record):
    def transitions(survey, params):
        return laws(MODEL.at(survey, dict.fromkeys(ARTICLE, 0.0) | params).transition_table())

    rows, chosen = [], {}
    for (process, production), counts in PUBLISHED.items():
        for value, (by_aic, by_distance) in enumerate(zip(*counts, strict=True)):
            truth = {**ARTICLE, "production": production, process: float(value)}

            def run(seed, truth=truth, process=process):
                survey = long_survey(truth, seed)
                full, simple = (
                    fitted(m, survey) for m in (MODEL, MODEL.replace(**{process: None}))
                )
                exact = transitions(survey, truth)
                near, far = (
                    rel_entr(exact, transitions(survey, f.params)).sum() for f in (full, simple)
                )
                preferred = simple.aic - full.aic > 2
                return preferred, near < far, preferred and not full.warnings

            shares = repeated(run, 100).mean(axis=0)
            chosen[process, production, value] = shares
            ours = [f"{30 * s:.1f} ± {np.sqrt(30 * s * (1 - s) * 1.3):.1f}" for s in shares]
            rows.append(
                (
                    f"{process} = {value}",
                    f"{production:g}",
                    by_aic,
                    ours[0],
                    ours[2],
                    by_distance,
                    ours[1],
                )
            )
    text = """
How often, of 30, the full model is chosen over the one without the process: by an AIC lower by
more than 2, or by a smaller Kullback-Leibler distance from the true transition law, summed over
its rows. Ours are shares of 100 simulations, times 30. The ± is the sampling error of the
difference between a count of 30 and ours.

The AIC counts agree within that error, except at low survival and production 4. The species is
then scarce and the bank nearly always empty, and a search to convergence finds maxima at which
coefficients run off. The article stops its search early (steps under 0.01, or 100 iterations),
and would not reach them. AIC overrates such fits, and most carry a warning: test them with
`dm.likelihood_ratio`. The same fits lie far from the truth in rows that the data never visit, so
the distance favours the full model less often here than in the article. The other gaps by
distance go both ways, and we have no explanation for them; the article does not say which rows it
sums.
"""
    columns = [
        "true value",
        "production",
        "AIC, published",
        "AIC, ours",
        "and with no warning",
        "distance, published",
        "distance, ours",
    ]
    record(
        23,
        "Selection of dormancy and of colonisation",
        text,
        pl.DataFrame(rows, columns, orient="row"),
    )
    for process, production in PUBLISHED:
        assert chosen[process, production, 0][2] < 0.15 and chosen[process, production, 3][0] > 0.6
    share = chosen["colonisation", 4.0, 2][0]
    assert abs(30 * share - 24) < 3 * np.sqrt(30 * 0.8 * 0.2 * 1.3)


#: For each process, the true values under the two crops, and the thesis's estimates of them.
CROPS = {
    "seed_rain": ((-3, -3), (-2.895, -2.826)),
    "survival": ((4, 0), (4.818, 0)),
    "production": ((3, 5), (1.788, 5.187)),
    "colonisation": ((2, 3), (1.747, 4.310)),
    "emergence": ((-3.7, -3.7), (-3.693, -4.376)),
    "germination": ((7, 5), (6.476, 5.660)),
}


def test_two_crops(record):
    model = dm.AbundanceModel(formula="~ 0 + crop", aggregate="round", neighbours=dm.within(70))
    names = {
        f"{process}:crop[{crop}]": (values[0][k], values[1][k])
        for process, values in CROPS.items()
        for k, crop in enumerate("ab")
    }
    truth = {"initial": -1.0, **{name: float(pair[0]) for name, pair in names.items()}}

    def run(seed):
        crop = np.random.default_rng(seed).choice(["a", "b"], (10, 14)).repeat(9, axis=0)
        found = model.simulate(
            truth,
            patches=90,
            times=14,
            coords=dm.example().survey.space.points[:90],
            covariates={"crop": crop},
            seed=seed,
        )
        fit = fitted(model, found.survey)
        return [
            *(fit.params[name] for name in names),
            (fit.bank()["viterbi"].to_numpy() == found.bank.ravel()).mean(),
        ]

    low, median, high = np.quantile(repeated(run, 200), [0.025, 0.5, 0.975], axis=0)
    true, published = np.array([*names.values(), (np.nan, 0.756)]).T
    text = """
90 patches by 14 years, gated. The thesis reports one simulation, and states neither its
rotation nor its neighbours. Ours draw a crop per field and year, with neighbours within 70 m;
the range holds 95% of 200 fits.
"""
    table = {
        "parameter": [*names, "share of the bank recovered"],
        "true": true,
        "thesis": published,
        "our median": median,
        "from": low,
        "to": high,
    }
    record(24, "The two-crop experiment of the thesis", text, pl.DataFrame(table, nan_to_null=True))
    assert (np.abs(median - true) < 0.15 * (high - low))[:-1].all()
    assert ((low < published) & (published < high)).mean() > 0.75


def test_rates_at_the_authors_estimates(field_data, record):
    rows = []
    for species in ("ALOMY", "CHEAL", "SOLNI"):
        authors = expected(field_data, species)["authors"]
        fit = EPOISSES_MODEL.at(as_in_thesis(epoisses(field_data, species)), authors["params"])
        ours = dict(fit.rates().select("rate", "estimate").rows())
        rows += [(species, rate, value, ours[rate]) for rate, value in authors["rates"].items()]
    table = pl.DataFrame(rows, ["species", "rate", "authors", "ours"], orient="row")
    text = """
The weed survey of Epoisses (Cordeau et al. 2020, doi:10.15454/M5P3LM), at the estimates that
the authors distribute with it. Their rates count draws in a finite simulation; ours average
expected probabilities over the long run, which accounts for small differences.
"""
    record(25, "Rates at Epoisses", text, table)
    assert (table["authors"] - table["ours"]).abs().max() < 0.03

"""Published and independently computed results on real surveys."""

import dormancy as dm
import numpy as np
import pytest
from scipy.special import expit
from support.surveys import EPOISSES_MODEL, as_in_thesis, epoisses, expected, laws, portal

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")
each_species = pytest.mark.parametrize("species", ["ALOMY", "CHEAL", "SOLNI"])


@each_species
def test_classes_and_the_likelihood_at_the_authors_estimates(field_data, species):
    survey, known = epoisses(field_data, species), expected(field_data, species)
    assert survey.class_counts == known["class_counts"]
    loglik = EPOISSES_MODEL.loglik(as_in_thesis(survey), known["authors"]["params"])
    assert loglik == pytest.approx(known["authors"]["loglik"], abs=1e-6)


@each_species
def test_every_seed_reaches_the_best_maximum(field_data, species):
    survey, known = as_in_thesis(epoisses(field_data, species)), expected(field_data, species)
    logliks = [EPOISSES_MODEL.fit(survey, seed=seed).loglik for seed in range(20)]
    assert logliks == pytest.approx([known["best"]["loglik"]] * 20, abs=0.01)
    by_crop = EPOISSES_MODEL.replace(formula="~ crop").fit(survey)
    assert by_crop.loglik == pytest.approx(known["best_by_crop"]["loglik"], abs=0.01)


def test_the_four_maxima_of_solanum_nigrum(field_data):
    fit = EPOISSES_MODEL.fit(as_in_thesis(epoisses(field_data, "SOLNI")), starts=100)
    assert fit.maxima["loglik"].to_list() == pytest.approx(
        [-903.4, -907.1, -911.2, -911.3], abs=0.05
    )
    assert [type(w) for w in fit.warnings] == [dm.RivalMaximaWarning]


@each_species
def test_occupancy_gives_the_authors_estimates(field_data, species):
    survey = epoisses(field_data, species, "presence").select(
        patches=[p for p in range(1, 89) if p % 9]
    )
    fit, known = dm.OccupancyModel().fit(survey), expected(field_data, species)["occupancy"]
    assert fit.loglik == pytest.approx(known["best"]["loglik"], abs=0.001)
    assert {name: expit(fit.params[name]) for name in known["authors"]} == pytest.approx(
        known["authors"], abs=0.002
    )


def test_occupancy_at_portal_with_its_missing_years(field_data):
    with pytest.warns(dm.BoundaryWarning, match='"initial"'):
        fit = dm.OccupancyModel().fit(portal(field_data, "presence")["eria diff"])
    assert fit.loglik == pytest.approx(-6546.964, abs=0.001)
    assert expit(fit.theta) == pytest.approx([1, 0.6239, 0.0352, 0.7655], abs=1e-4)
    assert fit.coefficients(method="profile")["upper"][0] == np.inf
    assert fit.rates()["lower"].null_count() == 0


# Le Coz (2019): estimates from table 7.2, then tables 7.4 to 7.7 (by neighbours' class), 7.12 to
# 7.15 (by bank class) and 7.11 (by plant class), in hundredths.
THESIS = {
    (-2.22, 3.91, 4.13, 1.22): {
        "neighbours": "66 28 5 0 0, 59 33 7 1 0, 52 37 10 1 0, 44 40 13 2 0, 36 41 18 3 0",
        "bank": "66 29 5 0 0, 43 40 14 2 0, 19 39 30 10 1, 5 22 37 28 8, 1 7 25 42 26",
        "plants": "66 29 5 0 0, 41 41 15 3 0, 17 38 32 12 2, 4 19 36 31 10, 0 5 21 42 31",
    },
    (-2.80, 8.07, -6.41, 1.98): {
        "neighbours": "79 19 2 0 0, 71 26 3 0 0, 61 32 7 1 0, 48 39 11 2 0, 36 42 19 4 0",
        "bank": "79 19 2 0 0, 35 42 19 4 0, 2 15 34 35 13, 0 1 6 32 61, 0 0 0 9 90",
    },
    (-2.16, 4.84, -2.18, 1.53): {
        "neighbours": "65 30 5 0 0, 56 35 8 1 0, 46 39 13 2 0, 36 42 18 3 0, 27 42 25 6 1",
        "bank": "65 30 5 0 0, 35 42 19 4 0, 10 31 37 19 4, 1 9 29 40 21, 0 1 10 37 51",
    },
    (-2.36, 6.52, -1.61, 0.24): {
        "neighbours": "70 26 4 0 0, 69 27 4 0 0, 67 28 4 0 0, 66 29 5 0 0, 65 30 5 0 0",
        "bank": "70 26 4 0 0, 30 42 22 5 0, 4 19 36 31 10, 0 2 13 39 46, 0 0 2 18 80",
    },
}


@pytest.mark.parametrize("estimates", THESIS)
def test_the_transition_tables_of_the_thesis(estimates):
    params = dict(
        zip(("seed_rain", "survival", "production", "colonisation"), estimates, strict=True)
    )
    fit = EPOISSES_MODEL.at(
        dm.example().survey, {"initial": 0, "emergence": -3, "germination": 4, **params}
    )
    for varied, published in THESIS[estimates].items():
        rows = fit.transition_table().filter(
            **{p: 0 for p in ("bank", "plants", "neighbours") if p != varied}
        )
        assert laws(rows) == pytest.approx(
            np.array([r.split() for r in published.split(",")], float) / 100, abs=0.01
        )

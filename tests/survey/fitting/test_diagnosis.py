import dormancy as dm
import numpy as np
import pytest
from support.surveys import ARTICLE, WEED


def warned(model, survey):
    with pytest.warns(dm.DormancyWarning):
        fit = model.fit(survey)
    return fit, "\n".join(f"{type(w).__name__}: {w}" for w in fit.warnings)


def test_a_term_that_rounding_erases():
    model = dm.AbundanceModel(aggregate="floor", gated=False)
    fit, text = warned(
        model, model.simulate({**ARTICLE, "survival": 3}, patches=100, times=10).survey
    )
    assert 'The term of "colonisation" never varies' in text
    assert fit.coefficients()["std_error"].is_null().to_list() == [False] * 6 + [True]


def test_a_flat_direction_names_its_parameters():
    # Behind the gate, a bank of two classes has one probability for two coefficients.
    model = dm.AbundanceModel(bank_classes=2, colonisation=None)
    with pytest.warns(dm.IdentifiabilityWarning, match='flat .* "emergence", "germination":'):
        fit = model.fit(dm.example().survey, starts={"emergence": -2, "germination": 3})
    assert fit.coefficients(method="profile").row(1)[3:] == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("patches", "times", "banks", "fault"),
    [(2, 60, 5, "2 patches"), (90, 6, 5, "6 surveyed years"), (90, 12, 6, "more bank classes")],
)
def test_a_design_that_is_not_proven_identifiable(patches, times, banks, fault):
    model = dm.AbundanceModel(bank_classes=banks)
    assert fault in warned(model, model.simulate(WEED, patches=patches, times=times).survey)[1]


def test_a_bank_stuck_in_one_class():
    model = dm.AbundanceModel()
    survey = model.simulate({**WEED, "initial": -5, "seed_rain": -6}, patches=200, times=10).survey
    assert "The bank is in class 0" in warned(model, survey)[1]


def test_classes_that_the_law_cannot_fit():
    classes = dm.example().survey.classes
    survey = dm.Survey.from_array(classes + (classes > 0))
    assert "MisfitWarning: Class 1 was seen 0 times" in warned(dm.AbundanceModel(), survey)[1]


def test_a_bank_that_hardly_ever_shows():
    model, faint = (
        dm.AbundanceModel(),
        {**WEED, "emergence": -12, "germination": 14, "seed_rain": -2},
    )
    assert (
        "under 1% of years" in warned(model, model.simulate(faint, patches=400, times=20).survey)[1]
    )

import dormancy as dm
import numpy as np
import pytest
from support.surveys import laws


@pytest.fixture(scope="module")
def survey():
    base, rng = dm.example().survey, np.random.default_rng(0)
    rain, holed = rng.normal(800, 100, 15), rng.normal(size=(108, 15))
    holed[4, 2] = np.nan
    covariates = {
        "rain": rain,
        "inches": rain / 25.4,
        "soil depth": rng.random(108),
        "holed": holed,
        "block": np.arange(108) % 3,
        "one": "same",
    }
    return dm.Survey.from_array(base.classes, covariates={**base.covariates, **covariates})


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("~ crop * rain", ["", ":crop[T.winter]", ":rain", ":crop[T.winter]:rain"]),
        ("~ 0 + crop", [":crop[summer]", ":crop[winter]"]),
        ("~ `soil depth` + time", ["", ":soil depth", ":time"]),
        ("~ bs(rain, df=3)", ["", *(f":bs(rain, df=3)[{k}]" for k in (1, 2, 3))]),
        ("~ C(block)", ["", ":C(block)[T.1]", ":C(block)[T.2]"]),
        ("~ I(rain > 800) + log(`soil depth`)", ["", ":I(rain > 800)", ":log(`soil depth`)"]),
    ],
)
def test_parameter_names(survey, formula, columns):
    names = dm.AbundanceModel(survival=formula).likelihood(survey).names
    assert [n for n in names if n.startswith("survival")] == [f"survival{c}" for c in columns]


def test_a_covariates_units_do_not_change_the_fit(survey):
    first, second, third = (
        dm.AbundanceModel(emergence=f"~ {term}").fit(survey, starts=4)
        for term in ("rain", "inches", "scale(rain)")
    )
    assert first.loglik == pytest.approx(second.loglik, abs=1e-6) == third.loglik
    assert first.params["emergence:rain"] * 25.4 == pytest.approx(
        second.params["emergence:inches"], rel=1e-3
    )
    future = {"rain": [[900.0]]}
    assert laws(third.forecast(covariates=future)) == pytest.approx(
        laws(first.forecast(covariates=future)), abs=1e-4
    )


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("~ rain + inches", dm.ModelError, "collinear"),
        ("~ one", dm.ModelError, 'always "same"'),
        ("~ crops", dm.ModelError, 'Did you mean "crop"'),
        ("~ holed", dm.DataError, 'patch "5", year 3'),
        ("~ log(rain - 800)", dm.DataError, "not a finite number"),
        ("~ C(crop, levels=['winter'])", dm.ModelError, 'leaves out the level "summer"'),
    ],
)
def test_a_formula_that_does_not_suit_the_data(survey, formula, error, message):
    with pytest.raises(error, match=message):
        dm.AbundanceModel(survival=formula).likelihood(survey)


@pytest.mark.parametrize(
    "formula",
    [
        "~ __import__('os').getcwd()",
        "~ {open('x', 'w')}",
        "~ I(rain.__class__)",
        "~ I([x for x in rain])",
        "~ C(crop, levels=print(1))",
        "~ I(rain + 9 ** 9 ** 9)",
        "~ I(rain == '`' + print(1) + '`')",
        "~ I((lambda: 1)())",
        "~ poly(rain, 100000)",
        "y ~ crop",
        "~ crop +",
        "~ 0",
        3,
    ],
)
def test_a_formula_can_only_be_a_formula(formula):
    with pytest.raises(dm.ModelError, match="survival"):
        dm.AbundanceModel(survival=formula)


def test_an_unseen_level_is_not_taken_for_the_reference(survey):
    fit = dm.AbundanceModel(emergence="~ crop + C(block)").fit(survey, starts=2)
    with pytest.raises(dm.DataError, match='"maize", which the fit never saw'):
        fit.forecast(rotation={"crop": ["maize"]})
    with pytest.raises(dm.DataError, match="never saw"):
        fit.forecast(rotation={"crop": ["winter"], "block": [7]})


def test_the_shared_formula_spares_the_start_and_yields_to_a_processes_own():
    model = dm.AbundanceModel(formula="~ crop", production="~ 1", colonisation=None)
    assert [name for name, formula in model.formulas.items() if formula == "~ crop"] == [
        "emergence",
        "germination",
        "seed_rain",
        "survival",
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"seed_rain": None}, "baseline"),
        ({"emission": "poisson"}, "Choose from"),
        ({"bank_classes": 17}, "from 2 to 16"),
        ({"penalty": -1}, "zero or more"),
        ({"reach": 2}, "sparse"),
        ({"excess_zeros": "~ crop"}, "zero-inflated"),
        ({"transition": "table", "survival": "~ crop"}, "free probabilities"),
        ({"transition": "table", "aggregate": "mean"}, "whole class"),
        ({"emission": "table", "penalty": 1}, "no coefficients"),
        ({"emission": "per-class", "germination": None}, "own probabilities"),
        ({"neighbours": dm.kernel(), "aggregate": "round"}, "moves in steps"),
        ({"neighbours": [[0, 1], [2, 0]], "aggregate": "alphabetic"}, "unequal weights"),
        ({"neighbours": [[0, -1], [2, 0]]}, "row 1, column 2"),
        ({"neighbours": "some"}, "neighbours must be"),
    ],
)
def test_an_impossible_model_is_refused_with_the_reason(settings, message):
    with pytest.raises(dm.ModelError, match=message):
        dm.AbundanceModel(**settings)


def test_the_letter_case_of_a_header_does_not_matter(survey):
    shouted = dm.Survey.from_array(survey.classes, covariates={"CROP": survey.covariates["crop"]})
    first, second = (
        dm.AbundanceModel(emergence="~ crop").fit(s, starts=2) for s in (survey, shouted)
    )
    assert second.forecast(rotation={"Crop": ["winter"]}).equals(
        first.forecast(rotation={"crop": ["winter"]})
    )
    assert second.rates().equals(first.rates())

import dormancy as dm
import numpy as np
import pytest
from dormancy.inference.coding import Coding
from dormancy.inference.formula import normalised
from dormancy.tables.covariates import Covariate


def coding(formula, **values):
    columns = {name: Covariate(np.array(v, float)[:, None]) for name, v in values.items()}
    return Coding(normalised("survival", formula), columns, str)


def matrix(coded, **values):
    rows = {name: Covariate(np.array(v, float)) for name, v in values.items()}
    return coded.matrix(rows, len(next(iter(values.values()))))


@pytest.mark.parametrize(
    "term",
    ["C( code )", "C(code % 5)", "C(code, levels=(2, 1))", "C(`code`)", "I(C(code))", "C(-code)"],
)
def test_an_unseen_level_is_refused_however_the_factor_is_written(term):
    coded = coding(f"~ {term}", code=[1, 2, 2, 1])
    assert sorted(matrix(coded, code=[1, 2])[:, 1]) == [0, 1]
    with pytest.raises(dm.DataError, match=r'3", which the fit never saw'):
        matrix(coded, code=[1, 3])


def test_a_factor_made_by_arithmetic_has_the_levels_of_its_result():
    coded = coding("~ C(code % 5) + C(center(z) > 0)", code=[1, 2, 2, 1], z=[1, 2, 3, 4])
    assert matrix(coded, code=[6, 7], z=[9, 8]).tolist() == [[1, 0, 1], [1, 1, 1]]
    with pytest.raises(dm.ModelError, match='leaves out the level "3"'):
        coding("~ C(code % 5, levels=(1, 2))", code=[1, 2, 8])


@pytest.mark.parametrize("term", ["dose", "C(dose)"])
def test_levels_keep_their_declared_order(term):
    levels = ("none", "unused", "low", "high")
    coded = Coding(f"~ {term}", {"dose": Covariate(np.array([[3.0, 0, 2]]), levels)}, str)
    assert coded.columns == ["Intercept", f"{term}[T.low]", f"{term}[T.high]"]
    later = Covariate(np.array([0.0, 1]), ("high", "none"))
    assert coded.matrix({"dose": later}, 2).tolist() == [[1, 0, 1], [1, 0, 0]]


@pytest.mark.parametrize("formula", ["~ z + z^2", "~ z + z**2", "~ I(z^2)", "~ a:(z)^(2)"])
def test_a_square_that_would_not_be_fitted_is_refused(formula):
    with pytest.raises(dm.ModelError, match=r"rite I\(z\*\*2\)"):
        normalised("survival", formula)


def test_a_power_of_several_terms_crosses_them():
    a, b = np.random.default_rng(0).random((2, 9))
    assert coding("~ (a + b)^2", a=a, b=b).columns == ["Intercept", "a", "b", "a:b"]


@pytest.mark.parametrize(
    "formula",
    [
        "~ cr(`soil pH`, df=4, constraints='center')",
        "~ center(`soil pH`) + I(center(`soil pH`) * center(`soil pH`))",
        "~ C(`soil pH` > 6) + scale(`soil pH`)",
    ],
)
def test_a_name_in_backticks_is_coded_as_a_plain_one(formula):
    values, later = np.linspace(4, 8, 30), [5.0, 5.5, 7.0]
    quoted = coding(formula, **{"soil pH": values})
    plain = coding(formula.replace("`soil pH`", "ph"), ph=values)
    assert matrix(quoted, **{"soil pH": later}) == pytest.approx(matrix(plain, ph=later))


def test_a_covariate_may_be_called_intercept():
    coded = coding("~ Intercept", Intercept=[1, 2, 4])
    assert coded.columns == ["Intercept", "`Intercept`"]
    assert matrix(coded, Intercept=[7]).tolist() == [[1, 7]]


@pytest.mark.parametrize("formula", ["~ east * north", "~ east * north + I(north**2) + crop"])
def test_map_coordinates_give_the_maximum_of_the_centred_model(formula, tmp_path):
    base = dm.example().survey
    east, north = (base.space.points - base.space.points.mean(axis=0)).T

    def fit(**covariates):
        survey = dm.Survey.from_array(base.classes, covariates={**base.covariates, **covariates})
        return dm.AbundanceModel(emergence=formula).fit(survey, starts=4)

    raw, centred = fit(east=east + 657_000, north=north + 5_234_000), fit(east=east, north=north)
    assert raw.loglik == pytest.approx(centred.loglik, abs=1e-6)
    assert raw.params["emergence:center(east):center(north)"] == pytest.approx(
        centred.params["emergence:east:north"], rel=1e-3
    )
    assert dm.load(raw.save(tmp_path / "fit.json")).params == raw.params


def test_nothing_is_centred_where_that_would_be_another_model():
    east, north = np.random.default_rng(0).random((2, 50)) + np.array([[657_000], [5_234_000]])
    with pytest.raises(dm.ModelError, match="collinear"):
        coding("~ east + I(east**3) + north", east=east, north=north)


def test_remembered_rows_of_factors_equal_those_that_are_coded_afresh():
    def factors(crops, soils):
        return {
            name: Covariate.from_values(name, np.array(list(labels))[:, None], (len(labels), 1))
            for name, labels in (("soil", soils), ("crop", crops))
        }

    def rows(crops, soils):
        flat = {n: Covariate(c.values.ravel(), c.levels) for n, c in factors(crops, soils).items()}
        return coded.matrix(flat, len(crops)).tolist()

    coded = Coding(normalised("survival", "~ crop + soil"), factors("abcab", "xxxyy"), str)
    assert coded.columns == ["Intercept", "crop[T.b]", "crop[T.c]", "soil[T.y]"]
    assert rows("cb", "xy") == [[1, 0, 1, 0], [1, 1, 0, 1]]
    # Crop c was never seen on soil y.
    assert rows("cbc", "xyy") == [[1, 0, 1, 0], [1, 1, 0, 1], [1, 0, 1, 1]]

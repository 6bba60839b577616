import numpy as np
import pytest
from dormancy.errors import DataError, DataWarning
from support.reading_forms import LONG, assert_clean, read

pytestmark = pytest.mark.filterwarnings("error")


def series(name, cells):
    return [["patch", "year", name], *(["A", at, cell] for at, cell in enumerate(cells, 1))]


@pytest.mark.parametrize(
    ("name", "cells", "classes", "rule", "expected", "size"),
    [
        ("count", [0, 1, 2, 3], "log:5", "log:5", [0, 3, 4, 4], 5),
        ("count", [0, 1, 2, 3], "auto", "counts", [0, 1, 2, 2], 3),
        ("count", [0, 1, 3, 9, 30], "auto", "log:5", [0, 1, 2, 3, 4], 5),
        ("value", [0, 1, 1], "auto", "presence", [0, 1, 1], 2),
        ("seen", ["no", "Oui", "TRUE", "NA"], "auto", "presence", [0, 1, 1, -1], 2),
        ("count", [0, 0.1, 30], "presence", "presence", [0, 1, 1], 2),
        ("Classe", [0, 3, 1], "auto", "as-is", [0, 3, 1], 4),
        ("value", [0, 2.0, 1], "as-is:5", "as-is", [0, 2, 1], 5),
        ("value", [1, 5, 2], "from-1", "from-1", [0, 4, 1], 5),
        ("value", [1, 5, 0], "from-0", "as-is", [1, 5, 0], 6),
        ("Domin", [0, "1. <1%", "4 (4-10%)", 10, "+"], "auto", "domin", [0, 1, 4, 10, 1], 11),
        ("domin score", [0, 3, 9], "auto", "domin", [0, 3, 9], 11),
        ("cover", [0, "7: 34-50%", "2 - several"], "domin", "domin", [0, 7, 2], 11),
        ("cover", [0, "+ (<1%)", "2a. 5-12%"], "braun-blanquet", "braun-blanquet", [0, 2, 4], 8),
        ("count", ["\uff10", "\uff11\uff0e\uff15", "\u0663", 9], "2,5", "bounds", [0, 1, 2, 3], 4),
        (
            "cover",
            [0, "r", "+", 1, "2a", 5, "."],
            "auto",
            "braun-blanquet",
            [0, 1, 2, 3, 4, 7, 0],
            8,
        ),
        ("cover", [0, 1, 3], "braun-blanquet", "braun-blanquet", [0, 3, 5], 8),
        ("cover", [0, "+", 3], "presence", "presence", [0, 1, 1], 2),
        ("count", [0, 1, 2, 5, 99], "2,5", "bounds", [0, 1, 2, 3, 3], 4),
    ],
)
def test_kinds_of_value(name, cells, classes, rule, expected, size):
    survey = read(series(name, cells), classes=classes)
    assert (survey.scale.rule, survey.classes.tolist(), survey.n_classes) == (
        rule,
        [expected],
        size,
    )
    assert any(survey.scale.description in note for note in survey.notes)


def test_classes_from_zero_need_not_have_one():
    with pytest.warns(DataWarning, match="has no zeros"):
        assert read(series("value", [1, 5, 2]), classes="from-0").classes.tolist() == [[1, 5, 2]]


def test_small_numbers_may_be_classes():
    with pytest.warns(DataWarning, match="up to 4, and were taken for counts"):
        assert read(series("abundance", [0, 4, 2])).classes.tolist() == [[0, 3, 2]]


def test_a_first_bound_that_leaves_class_one_empty():
    with pytest.warns(DataWarning, match="no count falls in it"):
        read(series("count", [0, 1, 9]), classes=[1, 5])


@pytest.mark.parametrize(
    ("cells", "classes", "message"),
    [
        ([1, 5, 2], "as-is", 'no class is 0.*"from-1"'),
        ([0, 2.5], "as-is", 'row 3.*"2.5" is not a class'),
        ([0, 16], "as-is", "limit is 16 classes"),
        ([1, 0], "from-1", 'row 3.*"0" is not a class'),
        ([0, 6], "braun-blanquet", '"6" is not a Braun-Blanquet code'),
        ([0, 11], "domin", '"11" is not a Domin code'),
        ([0, "1 - 4%"], "domin", "is not a Domin code"),
        ([0, "3. 1-4%"], "auto", 'looks like a class. Name its scale: classes="domin"'),
        ([0, "10\u00b2"], "auto", "is not a number"),
        ([0, 12, "+"], "auto", r'"\+" is not a number'),
        ([0, 1, "2a"], "auto", '"2a" is not a number'),
    ],
)
def test_values_that_do_not_suit_the_rule(cells, classes, message):
    with pytest.raises(DataError, match=message):
        read(series("value", cells), classes=classes)


def with_columns(**columns):
    body = [[*row, *(make(*row[:2]) for make in columns.values())] for row in LONG[1:]]
    return [[*LONG[0], *columns], *body]


def test_covariates_fill_gaps_when_they_are_per_patch_or_per_year():
    rows = with_columns(
        soil=lambda patch, year: "Clay " if patch == "P1" else "sand",
        rain=lambda patch, year: year - 2000,
        depth=lambda patch, year: len(patch) * year,
        remark=lambda patch, year: "hail" if (patch, year) == ("P2", 2004) else "",
    )
    found = read(rows[:-1]).covariates
    assert found["soil"].to_numpy().tolist() == [["Clay"], ["sand"], ["sand"]]
    assert found["rain"].values.tolist() == [[4, 5, 6, 7]]
    np.testing.assert_array_equal(found["depth"].values[2], [6012, 6015, 6018, np.nan])
    assert (~found["remark"].missing).sum() == 1


def test_a_slip_among_numbers_is_named():
    rows = with_columns(rain=lambda patch, year: "4o" if (patch, year) == ("P2", 2004) else year)
    with pytest.warns(DataWarning, match='row 6, column "rain": "4o".*factor'):
        assert_clean(read(rows))


def test_repeats_that_disagree_on_a_covariate():
    rows = [*with_columns(crop=lambda patch, year: "oat"), ["P1", 2004, 0, "pea"]]
    with pytest.warns(DataWarning) as caught:
        crop = read(rows, duplicates="max").covariates["crop"]
    assert 'They differ in "crop"' in str(caught[0].message)
    assert '"crop" has two values for patch "P1" in 2004' in str(caught[1].message)
    assert np.argwhere(crop.missing).tolist() == [[0, 0]]

import pytest
from dormancy.errors import DataError, DataWarning
from dormancy.survey.reading.surveys import read_surveys
from support.reading_forms import CLASSES, LONG, WIDE, assert_clean, changed, file, read

pytestmark = pytest.mark.filterwarnings("error")

SEEN = [row for row in LONG if row[2]]
BLANKS = [[cell or "" for cell in row] for row in WIDE]
VISITS = [["patch", "year", "surveyed"], *([*row[:2], 1] for row in LONG[1:])]


@pytest.mark.parametrize("rows", [SEEN, BLANKS])
def test_no_zeros_and_missing_records_is_ambiguous(rows):
    with pytest.raises(DataError, match=r'no zeros, and 5 patch-years.*absent="zero".*surveyed='):
        read(rows)
    assert_clean(read(rows, absent="zero"))
    assert_clean(read(rows, surveyed=file(VISITS)))
    unsurveyed = [[c or -1 for c in row] for row in CLASSES]
    with pytest.warns(DataWarning, match="has no zeros"):
        assert read(rows, absent="missing").classes.tolist() == unsurveyed


def test_beside_zeros_a_missing_row_was_not_surveyed():
    survey = read(LONG[:-1])
    assert survey.classes[2, 3] == -1
    assert "Read as not surveyed: 1 patch-year with no row." in survey.notes


def test_dashes_and_no_zeros_are_doubted():
    with pytest.warns(DataWarning, match="no zeros"):
        assert read([[cell or "-" for cell in row] for row in WIDE]).surveyed == 7


def test_a_skipped_year_is_a_gap():
    assert read([r for r in LONG if r[1] != 2005]).classes[:, 1].tolist() == [-1] * 3
    with pytest.warns(DataWarning, match="No survey in 2005"):
        survey = read([r for r in SEEN if r[1] != 2005], absent="zero")
    assert survey.classes[0].tolist() == [0, -1, 3, 4]


def test_other_species_show_patches_years_and_covariates():
    rows = [
        ["species", "patch", "year", "count", "crop", "cover"],
        ["poppy", "A", 1, 9, "oat", 5],
        ["vetch", "A", 2, 1, "pea", 1],
        ["vetch", "B", 1, 3, "pea", 2],
        ["", "B", 3, "", "rye", ""],
    ]
    options = {"absent": "zero-if-visited", "value": "count"}
    one = read(rows, where={"species": "poppy"}, **options)
    for survey in (one, read_surveys(file(rows), by="species", **options)["poppy"]):
        assert survey.classes.tolist() == [[3, 0, -1], [0, -1, 0]]
        crops = survey.covariates["crop"].to_numpy().tolist()
        assert crops == [["oat", "pea", None], ["pea", None, "rye"]]
        assert (~survey.covariates["cover"].missing).sum() == 1


@pytest.mark.parametrize(
    "visits",
    [
        [*VISITS[:-1], ["P10", 2007, 0]],
        [["Parcelle", "Année", "Prospectée"], *([*r[:2], "oui"] for r in VISITS[1:-1])],
        [row[:2] for row in VISITS[:-1]],
        [WIDE[0], ["P1", 1, 1, 1, 1], ["P2", "x", "x", "x", "x"], ["P10", 1, 1, 1, ""]],
    ],
)
def test_forms_of_the_visits(visits):
    assert read(SEEN, surveyed=file(visits)).classes.tolist() == [*CLASSES[:2], [0, 2, 4, -1]]


def test_visits_add_patches_years_and_covariates():
    visits = [[*row, (at and row[1] - 2000) or "rain"] for at, row in enumerate(VISITS)]
    survey = read(SEEN, surveyed=file([*visits, ["P3", 2008, 1, 8]]))
    assert survey.classes[survey.patches.index("P3")].tolist() == [-1, -1, -1, -1, 0]
    assert survey.covariates["rain"].values.tolist() == [[4, 5, 6, 7, 8]]


def test_a_count_where_there_was_no_survey_is_reported():
    with pytest.warns(DataWarning, match=r'1 value set aside.*patch "P1" in 2007 \(row 4\)'):
        survey = read(SEEN, surveyed=file(changed(VISITS, 5, 2, 0)))
    assert survey.classes[0, 3] == -1
    assert survey.scale.bounds[1] == pytest.approx(13**0.5 - 1)


def test_a_survey_may_mark_its_own_visits():
    rows = [[*row, visit[2]] for row, visit in zip(LONG, changed(VISITS, 2, 2, 0), strict=True)]
    survey = read(rows)
    assert (survey.classes[0].tolist(), survey.covariates) == ([-1, 1, 3, 4], {})


def test_species_under_an_unknown_header_may_lose_patches():
    rows = [["code", *LONG[0]], *([row[0] == "P1", *row] for row in SEEN[1:])]
    with pytest.warns(DataWarning, match='choosing by "code" leaves some patches'):
        read(rows, where={"code": False}, absent="zero")


def test_an_empty_count_is_not_a_zero():
    with pytest.warns(DataWarning, match=r"1 cell with no value \(empty; row 2\)"):
        assert read(changed(SEEN, 2, 2, ""), surveyed=file(VISITS)).classes[0, 1] == -1


@pytest.mark.parametrize(
    ("visits", "message"),
    [
        (VISITS[:9], 'never lists 1 patch of weeds.csv: "P10"'),
        (changed(VISITS, 3, 2, "maybe"), 'row 3, column "surveyed": "maybe" does not say'),
        ([VISITS[0], *([p, y - 2003, 1] for p, y, _ in VISITS[1:])], "has 1 to 4"),
    ],
)
def test_visits_that_do_not_fit(visits, message):
    with pytest.raises(DataError, match=message):
        read(SEEN, surveyed=file(visits, "visits.csv"))


@pytest.mark.parametrize(("how", "expected"), [("sum", 5), ("max", 4), ("mean", 3), ("min", 2)])
def test_repeated_visits(how, expected):
    rows = [*LONG, ["P10", 2005, 6]]
    with pytest.raises(
        DataError, match=r'rows 11, 14: patch "P10" in 2005 is repeated.*duplicates'
    ):
        read(rows)
    assert read(rows, duplicates=how, classes=[2, 4, 6, 8]).classes[2, 1] == expected


def test_classes_have_no_sum():
    with pytest.raises(DataError, match="no sum"):
        read("patch,year,class\nA,1,0\nA,2,1\nA,2,1", duplicates="sum")

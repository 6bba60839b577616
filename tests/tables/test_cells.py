import pytest
from dormancy.errors import DataError, DataWarning
from dormancy.tables.dates import year_of
from dormancy.tables.variables import read_table
from support.reading_forms import LONG, WIDE, YEARS, assert_clean, changed, file, read, workbook

pytestmark = pytest.mark.filterwarnings("error")


def column(cells, separator):
    return file(f"patch{separator}n\n" + "".join(f'A{separator}"{cell}"\n' for cell in cells))


@pytest.mark.parametrize(
    ("cells", "separator", "numbers"),
    [
        (["1,234.5", "1,234", "2"], ",", [1234.5, 1234, 2]),
        (["1,234,567", "1,234"], ",", [1234567, 1234]),
        (["1.234,5", "1.234", "1,234"], ";", [1234.5, 1234, 1.234]),
        (["1 234,5", "1\u202f234", "1'234"], ";", [1234.5, 1234, 1234]),
        (["0,125", "1,250"], "\t", [0.125, 1.25]),
        (["1.234", "12"], ",", [1.234, 12]),
        (["1.234", "0.5"], ";", [1.234, 0.5]),
        (["1,5E+02", "\u22122", ",5"], ";", [150, -2, 0.5]),
        (["NA", "n/a", "-", "", "3"], ",", [None, None, None, None, 3]),
    ],
)
def test_numbers(cells, separator, numbers):
    assert read_table(column(cells, separator))["n"].to_list() == numbers


@pytest.mark.parametrize(("cell", "separator"), [("1,234", ","), ("1,234", ";"), ("1.234", ";")])
def test_a_number_with_two_readings_is_asked_about(cell, separator):
    content = f'patch;year;count\nA;1;0\nA;2;"{cell}"'.replace(";", separator)
    with pytest.raises(DataError, match=f'row 3, column "count": "{cell}".*decimal='):
        read(content)
    for decimal in ".,":
        bound = read(content, decimal=decimal, classes="log:3").scale.bounds[0]
        assert (1 + bound) ** 2 - 1 == pytest.approx(1.234 if decimal in cell else 1234)


def test_a_workbooks_own_numbers_are_never_thousands():
    book = workbook(
        survey=[["patch", "year", "count"], ["A", 1, 1.234], ["A", 2, "0,5"], ["A", 3, 0]]
    )
    assert read(book, decimal=",", classes=[1, 2]).classes.tolist() == [[2, 1, 0]]
    with pytest.raises(DataError, match="decimal="):
        read(book)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("12a", '"12a" is not a number. Correct it, or list it in missing='),
        ("1,2,3", '"1,2,3" is not a number'),
        ("1 2", '"1 2" is not a number'),
        (-3, '"-3" is negative'),
        ("inf", '"inf" is not a finite number'),
    ],
)
def test_bad_values_are_named(cell, message):
    with pytest.raises(DataError, match=f'weeds.csv, row 6, column "density": {message}'):
        read(changed(LONG, 6, 2, cell))
    with pytest.raises(DataError, match=f'weeds.csv, row 3, column "2006": {message}'):
        read(changed(WIDE, 3, 3, cell))


@pytest.mark.parametrize(("cell", "missing"), [("ND", "nd"), ("-999.0", [-999]), ("NA", ["?"])])
def test_more_marks_for_missing(cell, missing):
    assert read(changed(LONG, 3, 2, cell), missing=missing).classes[0].tolist() == [0, -1, 3, 4]


@pytest.mark.parametrize(
    "form",
    [
        *("{0}.0", "X{0}", "{0}-{2:02}", "{0}/{1}", "X{0}.{2:02}", "{0}-05-12", "{0}0512"),
        *("12/05/{0}", "5/31/{0}", "12.05.{0}", "12 mai {0}", "May 12, {0}", "{0}-05-12T10:30:00Z"),
    ],
)
def test_years(form):
    spelled = {year: form.format(year, year + 1, (year + 1) % 100) for year in YEARS}
    for rows in (LONG, WIDE):
        assert_clean(read([[spelled.get(cell, cell) for cell in row] for row in rows]))


@pytest.mark.parametrize("cell", ["2004.5", "12/05/04", "2004-2010", "", "NA", "spring"])
def test_what_is_not_a_year(cell):
    assert year_of(cell) is None
    with pytest.raises(DataError, match=r'row 4, column "year".*is not a year'):
        read(changed(LONG, 4, 1, cell))


@pytest.mark.parametrize("year", [20005, 205, 2050])
def test_a_mistyped_year_is_named_by_row(year):
    with pytest.raises(DataError, match=f'row 7, column "year": "{year}".*2004 to 2007'):
        read(changed(LONG, 7, 1, year))


@pytest.mark.parametrize("header", ["20005", "2OO5"])
def test_a_mistyped_year_in_a_header(header):
    with pytest.raises(DataError, match=f'header "{header}"'):
        read(changed(WIDE, 1, 2, header))


def test_dates_on_both_sides_of_new_year():
    with pytest.warns(DataWarning, match="December and in January"):
        read("plot,date,count\nA,2004-12-20,0\nA,2005-01-03,9")


def test_a_long_pause_is_kept_with_a_warning():
    with pytest.warns(DataWarning, match="23 empty years"):
        assert len(read(changed(WIDE, 1, 1, 1981)).times) == 27


def test_labels_stay_as_typed_in_natural_order():
    labels = ["01", "1", "1.1", "1.2", "1.10", "2", "10", "a 2", "B", "Île", "北"]
    rows = [["patch", 2004, 2005], *([label, 0, 9] for label in reversed(labels))]
    assert read(rows).patches == labels


@pytest.mark.parametrize("odd", ["01", "+1", "3"])
def test_labels_that_are_all_numbers(odd):
    rows = [["patch", 2004, 2005], ["1", 0, 9], [odd, 9, 0], ["2", 0, 0]]
    survey = read(rows, classes="log:5")
    assert dict(zip(survey.patches, survey.classes[:, 0], strict=True)) == {"1": 0, odd: 4, "2": 0}


def test_labels_that_look_like_slips():
    with pytest.warns(DataWarning, match='"P1", "p1" differ only'):
        assert len(read(changed(LONG, 2, 0, "p1")).patches) == 4
    with pytest.raises(DataError, match='row 3, column "patch": an empty cell names no patch'):
        read(changed(LONG, 3, 0, ""))


def test_labels_from_several_columns():
    rows = [["plot", "quadrat", 2004, 2005], [1, 11, 0, 9], [11, 1, 9, 0], [1, 2, 0, 0]]
    survey = read(rows, patch=["plot", "quadrat"])
    assert survey.patches == ["1_2", "1_11", "11_1"]
    assert survey.covariates["plot"].values.tolist() == [[1], [1], [11]]
    with pytest.raises(DataError, match='same label, "a_b_c"'):
        read([rows[0], ["a_b", "c", 0, 1], ["a", "b_c", 0, 1]], patch=["plot", "quadrat"])


def test_levels_ignore_case_and_spaces():
    table = read_table(column(["winter wheat", "Winter  Wheat ", " winter wheat", "NA"], ","))
    assert table["n"].to_list() == ["winter wheat"] * 3 + [None]

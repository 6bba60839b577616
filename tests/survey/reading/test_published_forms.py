"""Small simulated forms of what published surveys look like."""

import re

import numpy as np
import pytest
from dormancy.errors import DataError, DataWarning
from dormancy.survey.reading.surveys import read_each, read_surveys
from hypothesis import given, settings
from hypothesis import strategies as st
from support.command import dormancy
from support.reading_forms import (
    CLASSES,
    LONG,
    WIDE,
    assert_clean,
    changed,
    file,
    read,
    text,
    with_column,
)

pytestmark = pytest.mark.filterwarnings("error")

SPARSE = [
    ["species", "plot", "year", "count"],
    *(["flax", plot, year, 1] for plot, year in ("A1", "A3", "B1")),
    *(["rush", plot, year, 1] for plot, year in ("A1", "A2", "B3", "C2")),
]
FLAX = [[1, 0, 1], [1, -1, 0], [-1, 0, -1]]
COLUMNS = [["patch", "year", "poppy", "vetch"], *([*row, 20 * (row[1] % 2)] for row in LONG[1:])]


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (SPARSE, {"where": {"species": "flax"}}),
        (changed(SPARSE, 1, 0, "code"), {"where": {"code": "flax"}}),
        (changed(SPARSE, 1, 0, "taxon"), {"where": {"species": "flax"}}),
        (
            "species,plot,1,2,3\nflax,A,1,,1\nflax,B,1,,\nrush,A,,1,\nrush,B,,,1\nrush,C,,1,",
            {"where": {"species": "flax"}},
        ),
        ("plot,year,flax,rush\nA,1,1,\nA,2,,1\nA,3,1,\nB,1,1,\nB,3,,1\nC,2,,1", {"value": "flax"}),
    ],
)
def test_zero_only_where_something_was_recorded(rows, options):
    with pytest.raises(DataError, match=r'no zeros, [^\n]*\. Give absent="zero-if-visited"'):
        read(rows, **options)
    assert read(rows, absent="zero-if-visited", **options).classes.tolist() == FLAX
    named = {"species": "code"} if "code" in options.get("where", ()) else {}
    with pytest.warns(DataWarning) as caught:
        read(rows, absent="zero", **options, **named)
    assert re.search('"zero" makes zeros of [13] .*zero-if-visited', str(caught[0].message))


def test_invented_visits_are_counted_once_for_all_species():
    with pytest.warns(DataWarning, match="3 patch-years with no record of any species") as caught:
        read_surveys(file(SPARSE), by="species", absent="zero")
    assert len(caught) == 1


def test_a_treatment_is_not_taken_for_a_species():
    rows = [["mown", *SPARSE[0][1:]], *([row[1] == "A", *row[1:]] for row in SPARSE[1:])]
    with pytest.raises(DataError, match="no records of other species"):
        read(rows, where={"mown": False}, absent="zero-if-visited")


def test_species_are_pooled_only_on_request():
    rows = SPARSE
    with pytest.raises(DataError, match="holds 2 species"):
        read(rows, duplicates="max", absent="missing")
    numbered = [["species", "plot", "year", "seen", "depth"], [1, "A", 1, 0, 5], [2, "A", 1, 9, 5]]
    with pytest.raises(DataError, match="holds 2 species"):
        read(numbered, value="seen", duplicates="max")
    with pytest.warns(DataWarning, match="has no zeros"):
        both = read(rows, where={"species": ["flax", "rush"]}, duplicates="max", absent="missing")
    assert both.class_counts == [0, 6]


@pytest.mark.parametrize("name", ["X.1", "X1", "T1"])
def test_row_numbers_are_not_a_year(name):
    rows = [[at or name, *row] for at, row in enumerate(WIDE)]
    rows[0][2:] = ["Year1", "Year2", "Year3", "Year4"]
    assert_clean(read(rows), years=[1, 2, 3, 4])


@pytest.mark.parametrize("year", ["year", "harvest_year", "Sample year", "campagne"])
@pytest.mark.parametrize("date", ["survey_date", "datetime", "eventDate"])
def test_the_plain_year_goes_before_a_date(year, date):
    rows = with_column(changed(LONG, 1, 1, year), date, lambda _, y, __: f"{y - y % 2}-10-09")
    survey = read(rows)
    assert_clean(survey)
    assert f'weeds.csv: years are from column "{year}", not "{date}".' in survey.notes


@pytest.mark.parametrize("patch", ["pool", "plot_id", "plotid", "locationID"])
def test_more_usual_names(patch):
    body = [[at, p, f"{y}-05-01 10:30", "10:30", n] for at, (p, y, n) in enumerate(LONG[1:])]
    assert_clean(read([["id", patch, "datetime", "time", "density"], *body]))


@pytest.mark.parametrize("length", [12, 300])
@pytest.mark.parametrize(("first", "second", "apart"), [('"', '"', 1), ('"tall', '12"', 3)])
def test_stray_quotation_marks_do_not_swallow_rows(length, first, second, apart):
    marks = {length - 6: first, length - 6 + apart: second}
    lines = [f"P{at // 2},{2004 + at % 2},{at},{marks.get(at, '')}" for at in range(length)]
    with pytest.raises(DataError, match=f"row {length - 4}: .* to row {length - 4 + apart},"):
        read("\n".join(["patch,year,count,note", *lines]), absent="zero")


def test_a_remark_of_several_lines_is_no_slip():
    assert_clean(read(with_column(LONG, "note", lambda *_: "wet, cold\nsown 3, 4, 5, 6 May")))


@settings(max_examples=25)
@given(st.lists(st.integers(1, 40), min_size=1, max_size=30))
def test_every_class_of_counts_can_be_filled(counts):
    rows = [LONG[0], *(["A", at, count] for at, count in enumerate([0, *counts]))]
    survey = read(rows)
    possible = np.searchsorted(survey.scale.bounds, np.arange(1, max(counts) + 1), "right") + 1
    assert set(possible) == set(range(1, survey.n_classes))
    logs = read(rows, classes="log:5").classes[0]
    together = survey.classes[0][:, None] == survey.classes[0]
    assert (together == (logs[:, None] == logs)).all()


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("cover", [2.5, 15, 37.5, 85], [1, 2, 3, 3]),
        ("cover", [3, 15, 38, 88], [1, 2, 3, 3]),
        ("density", [0.2, 40.5, 90.5] * 3, [1, 2, 2] * 3),
        ("density", [4, 8, 12, 20, 80], [1, 2, 2, 2, 3]),
        ("density", [2.3, 15, 37.1, 85], [2, 3, 4, 4]),
        ("count", [3, 15, 38, 88], [2, 3, 4, 4]),
    ],
)
def test_scales_of_a_few_values_have_no_empty_class(name, values, expected):
    rows = [["patch", "year", name], *(["A", at, v] for at, v in enumerate([0, *values]))]
    assert read(rows).classes[0, 1:].tolist() == expected


@pytest.mark.parametrize("area", ["North", "plot"])
def test_a_row_of_data_is_not_the_header(area):
    labels = {"P1": 1901, "P2": 1902, "P10": 1910}
    body = [[area, year, labels[patch], value, "Y"] for patch, year, value in LONG[1:]]
    survey = read([["Area", "Year", "Plot", "Poa", "Up"], *body], value="Poa")
    assert_clean(survey, ["1901", "1902", "1910"])


@pytest.mark.parametrize("space", ["\xa0", "\u202f", " \u200b"])
def test_a_hard_space_is_a_space(space):
    content = text(LONG).replace("P1,", f"P{space}1,", 2).replace("P1,", "P 1,")
    assert read(content).patches == ["P 1", "P2", "P10"]


@pytest.mark.parametrize(
    "rows",
    [
        [LONG[0], ["", "", "plants/m2"], *LONG[1:]],
        [LONG[0], ["(name)", "(yyyy)", "(per m2)"], *LONG[1:]],
        [LONG[0], ["", "", "-"], *LONG[1:]],
        [*LONG, ["", "", 41.75]],
        [*LONG, [], ["", "", 99]],
        [*LONG[:5], ["", "", 18.75], *LONG[5:]],
        [*WIDE, ["", 7.5, 2.5, 15.25, 16.5]],
    ],
)
def test_units_and_unlabelled_totals_are_set_aside_aloud(rows):
    with pytest.warns(DataWarning, match=r"row \d+.*set aside"):
        assert_clean(read(rows))


@pytest.mark.parametrize("rows", [[*LONG, ["", "", 3]], [WIDE[0], ["P0", *["ns"] * 4], *WIDE[1:]]])
def test_a_record_is_not_taken_for_units_or_a_total(rows):
    with pytest.raises(DataError, match=r"names no patch|is not a number"):
        read(rows)


def test_a_repeated_name_matters_only_if_it_is_used():
    rows = with_column(COLUMNS, "vetch", lambda *row: row[2])
    assert_clean(read(rows, value="poppy"))
    with pytest.raises(DataError, match=r'2 columns named "vetch".*"vetch \(column 5\)"'):
        read(rows, value="vetch")
    assert_clean(read(rows, value="vetch (column 5)"))


@pytest.mark.parametrize(
    ("upper", "lower", "value"),
    [
        (["plot", "year", "Poa", "Poa"], ["", "", "annua", "nemoralis"], "Poa annua"),
        (["plot", "year", "Grasses", ""], ["", "", "Poa", "Bromus"], "Poa"),
        (["", "", "Poa", "Bromus"], ["plot", "year", "sp.", "sp."], "Poa sp."),
        (["", "", "Grasses", "Grasses"], ["plot", "year", "Poa", "Bromus"], "Poa"),
    ],
)
def test_two_rows_of_header(upper, lower, value):
    assert_clean(read([upper, lower, *COLUMNS[1:]], value=value))


def test_years_in_the_second_row_of_header():
    body = [[row[0], "clay", *row[1:]] for row in WIDE[1:]]
    survey = read([["plot", "soil", "density", "", "", ""], ["", "", *WIDE[0][1:]], *body])
    assert_clean(survey)
    assert list(survey.covariates) == ["soil"]


@pytest.mark.parametrize("letters", ["fsff", "nsnn", ["yes", "no"] * 2])
def test_a_column_of_text_is_no_species(letters):
    rows = with_column(COLUMNS, "state", lambda _, year, *__: letters[year - 2004])
    with pytest.warns(DataWarning, match=r'species: "poppy", "vetch"\. To'):
        surveys = read_surveys(file(rows), by="species")
    assert_clean(surveys["poppy"])
    assert surveys["poppy"].covariates["state"].to_numpy().tolist() == [list(letters)]


@pytest.mark.parametrize("cell", ["2?", -4, ""])
def test_a_bad_species_fails_alone(cell, tmp_path):
    rows = with_column(COLUMNS, "rush", lambda *row: cell and (row[2] or cell))
    with pytest.warns(DataWarning) as caught:
        surveys = read_surveys(file(rows), by="species")
    assert list(surveys) == ["poppy", "vetch"]
    assert str(caught[-1].message).startswith('"rush" is left out.')
    each = read_each(file(rows), by="species", value="poppy:rush")
    assert isinstance(each["rush"], DataError)
    assert_clean(each["poppy"])
    (tmp_path / "a.csv").write_text(text(rows))
    done = dormancy("inspect", tmp_path / "a.csv", "--by", "species", "--value", "poppy:rush")
    assert (done.status, '"rush" is left out' in done.out) == (0, True)


def test_a_range_of_species():
    rows = [["depth", *COLUMNS[0][:3], "crop", "vetch", "rain"]]
    rows += [[5, *row[:3], "oat", row[3], 300] for row in COLUMNS[1:]]
    surveys = read_surveys(file(rows), by="species", value="Poppy:vetch")
    assert list(surveys) == ["poppy", "vetch"]
    assert surveys["poppy"].classes.tolist() == CLASSES
    assert list(surveys["poppy"].covariates) == ["depth", "crop", "rain"]
    with pytest.raises(DataError, match=r'no column "vech".*Did you mean "vetch"'):
        read_surveys(file(rows), by="species", value="poppy:vech")


def test_repeated_warnings_are_gathered():
    rows = [SPARSE[0], *([name, *row] for name in "abcde" for row in changed(LONG, 3, 2, "NA")[1:])]
    with pytest.warns(
        DataWarning, match=r'"a".*4 more like this, for "b", "c", "d", "e"'
    ) as caught:
        surveys = read_surveys(file(rows), by="species", absent="zero")
    assert len(caught) == 1
    assert any("(NA; row 51)" in note for note in surveys["e"].notes)

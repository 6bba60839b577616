"""Whatever the options, years, zeros, species and covariates must make sense."""

import warnings

import pytest
from dormancy.errors import DataError, DataWarning
from dormancy.survey.reading.surveys import read_surveys
from support.reading_forms import (
    CLASSES,
    LONG,
    PATCHES,
    WIDE,
    YEARS,
    assert_clean,
    changed,
    file,
    read,
    with_column,
)

pytestmark = pytest.mark.filterwarnings("error")

#: How a year is written, given its last digit, and the answer that reads it.
DATES = {
    "200{}05": "first-4",
    "y200{}1": "first-4",
    "200{}.1": "first-4",
    "X6150{}": "last-2",
    "6/15/0{}": "last-2",
    "15-May-0{}": "last-2",
    "1505200{}": "last-4",
    "0{}0615": "first-2",
    "0{}-06-15": "first-2",
}


@pytest.mark.parametrize("form", DATES)
def test_dates_give_their_years_or_a_question(form):
    long = [LONG[0], *([p, form.format(y % 10), n] for p, y, n in LONG[1:])]
    wide = [["patch", *(form.format(y % 10) for y in YEARS)], *WIDE[1:]]
    for rows, options in ((long, {}), (wide, {}), (wide, {"layout": "patch-by-time"})):
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                assert_clean(read(rows, **options))
        except DataError as error:
            assert error.guess == {"year_digits": DATES[form]}
        assert_clean(read(rows, year_digits=DATES[form], **options))


def test_serial_numbers_of_dates():
    rows = [LONG[0], *([p, 38122 + 365 * (y - 2004), n] for p, y, n in LONG[1:])]
    with pytest.warns(DataWarning, match='"38122" is read as the year 2004'):
        assert_clean(read(rows))
    assert_clean(read(rows, year_digits="serial"))


def test_years_that_cannot_be_decoded():
    with pytest.raises(DataError, match="If these are dates"):
        read([LONG[0], *([p, 99990 + 13 * y, n] for p, y, n in LONG[1:])])
    with pytest.warns(DataWarning, match="is no calendar year"):
        assert read([LONG[0], *([p, y - 1500, n] for p, y, n in LONG[1:])]).times[0] == 504
    with pytest.raises(DataError, match="far from the other years"):
        read(changed(LONG, 3, 1, 20051))


def test_repeated_visits_in_the_headers_are_pooled_only_when_asked():
    rows = [["site", "y20041", "y20042", "y20051", "y20052"], ["A", 0, 1, 0, 0], ["B", 0, 0, 1, 1]]
    with pytest.raises(DataError, match=r"up to 2 records, over 2 years.*duplicates="):
        read(rows)
    assert read(rows, duplicates="max", year_digits="first-4").classes.tolist() == [[1, 0], [0, 1]]


def listed(others):
    rows = [["species", *LONG[0]], *(["flax", *row] for row in LONG[1:] if row[2])]
    return rows + [[f"other {at}", "P1", 2004, 1] for at in range(others)]


def test_zeros_from_a_short_list_of_species_are_never_guessed():
    with pytest.raises(DataError, match="With only 2 species") as caught:
        read(listed(1), where={"species": "flax"})
    assert not hasattr(caught.value, "guess")
    with pytest.warns(DataWarning, match="any patch that has no row at all"):
        assert_clean(read(listed(1), where={"species": "flax"}, absent="zero"))
    with pytest.raises(DataError) as caught:
        read(listed(12), where={"species": "flax"})
    assert caught.value.guess == {"absent": "zero-if-visited"}


@pytest.mark.parametrize("row", [["-999", -999], ["rush", -9], ["", -1], ["not surveyed", 0]])
def test_a_mark_for_a_missed_visit_is_no_other_species(row):
    rows = [*listed(1), [row[0], "P2", 2005, row[1]]]
    survey = read(rows, where={"species": "flax"}, absent="zero-if-visited")
    assert survey.classes[:2, :2].tolist() == [[0, 1], [4, -1]]


def test_genera_that_share_an_epithet_stay_apart():
    rows = [["genus", "species", *LONG[0]]]
    rows += [["Viola" if r[0] == "P1" else "Sinapis", "arvensis", *r] for r in LONG[1:]]
    with pytest.raises(DataError, match='several genera in column "genus"') as caught:
        read(rows, where={"species": "arvensis"})
    assert read(rows, **caught.value.guess).patches == ["P2", "P10"]
    found = read_surveys(file(rows), by="species", absent="missing")
    assert list(found) == ["Sinapis arvensis", "Viola arvensis"]


@pytest.mark.parametrize("given", [{}, {"value": "stems"}])
def test_a_species_with_no_values_may_have_a_row_per_plant(given):
    rows = [["species", "plot", "year", "stems"], ["rush", "A", 1, 4], ["rush", "A", 2, 2]]
    rows += [["fescue", "A", 2, "NA"]] * 3
    options = {"where": {"species": "fescue"}, "classes": [2, 3], **given}
    with pytest.raises(DataError, match="count_rows=True") as caught:
        read(rows, **options)
    with pytest.warns(DataWarning, match='"stems" is not read'):
        assert read(rows, **options | caught.value.guess).classes.tolist() == [[0, 3]]


def test_a_second_row_of_names_is_offered():
    rows = [["Plot", "Year", "Plants per m2"], *LONG]
    with pytest.raises(DataError, match="--header-row 2") as caught:
        read(rows)
    assert_clean(read(rows, **caught.value.guess))


@pytest.mark.parametrize("mark", ["-3.4e38", "9.97e36", "-9999", "-999.9", "65535"])
def test_a_mark_for_no_data_in_a_covariate_is_named(mark):
    rows = changed(with_column(LONG, "rain", lambda p, y, n: 300 + n + y % 7), 4, 3, mark)
    with pytest.warns(DataWarning, match=f'row 4, column "rain".*--missing={mark}'):
        assert read(rows).covariates["rain"].missing.sum() == ("e" in mark)
    assert read(rows, missing=mark).covariates["rain"].missing.sum() == 1


def test_an_altitude_of_999_is_no_mark():
    assert_clean(read(with_column(LONG, "altitude", lambda p, *_: 999 - 90 * PATCHES.index(p))))


@pytest.mark.parametrize("layout", [None, "patch-by-time"])
def test_a_condition_may_be_for_an_attached_table_alone(layout):
    climate = [["year", "season", "rain"]]
    climate += [[y, s, y % 10 * len(s)] for y in YEARS for s in ("winter", "fall")]
    survey = read(WIDE, layout=layout, attach=file(climate), where={"season": "winter"})
    assert survey.classes.tolist() == CLASSES
    assert {n: c.values.tolist() for n, c in survey.covariates.items()} == {
        "rain": [[24, 30, 36, 42]]
    }
    with pytest.raises(DataError, match='no column "seson"'):
        read(LONG, attach=file(climate), where={"seson": "winter"})


def test_a_table_that_could_be_a_trial_says_so():
    with pytest.warns(DataWarning, match="inspect --trial"):
        read([["plot", 1, 2, 3, 4], ["A", 0, 9, 12, 12], ["B", 0, 0, 8, 15]])
    with pytest.raises(DataError, match="inspect --trial"):
        read([["dish", "day", "germinated"], ["A", 1, 0], ["A", 2, 5]])
    assert_clean(read(with_column(LONG, "day", lambda *_: 12)))


def test_choosing_a_site_that_lacks_some_plots_is_no_question():
    def rows(first, second):
        seen = [row for row in LONG[1:] if row[2]]
        return [
            ["site", *LONG[0]],
            *([first, *r] for r in seen),
            *([second, *r] for r in [*seen, ["P3", 2004, 1]]),
        ]

    assert_clean(read(rows("north", "south"), where={"site": "north"}, absent="zero"))
    options = {"where": {"site": "Dijon"}, "absent": "zero"}
    with pytest.warns(DataWarning, match="if it holds species"):
        assert_clean(read(rows("Dijon", "Auxonne"), **options))
    assert_clean(read(rows("Dijon", "Auxonne"), layout="long", **options))

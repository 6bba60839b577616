"""No column, option or doubt goes unused without a word."""

import pytest
from dormancy.errors import DataError, DataWarning
from support.reading_forms import (
    DENSITIES,
    LONG,
    PATCHES,
    WIDE,
    YEARS,
    assert_clean,
    file,
    read,
    with_column,
    zipped,
)

pytestmark = pytest.mark.filterwarnings("error")


def test_an_attached_table_has_one_value_a_year():
    def rain(july):
        header = ["patch", "2004-03-01", "2004-07-01", *(f"{year}-03-01" for year in YEARS[1:])]
        rows = [header, *([patch, 1, july, 2, 3, 4] for patch in PATCHES)]
        return read(LONG, attach=file(rows, "rain.csv")).covariates["rain"].values[0].tolist()

    with pytest.raises(DataError, match=r"row 2: the columns .* more than one value for 2004"):
        rain(9)
    assert rain("") == rain(1.0) == [1, 2, 3, 4]


def test_a_value_that_chooses_nothing_is_doubted():
    with pytest.warns(DataWarning, match='"vetch" in value= .* chooses nothing'):
        assert_clean(read(WIDE, value="vetch"))
    rows = [["patch", *(f"count_{year}" for year in YEARS)], *WIDE[1:]]
    for year in YEARS:
        rows = with_column(rows, f"cover_{year}", lambda *_: 5)
    with pytest.warns(DataWarning, match='"cover" in value='):
        assert_clean(read(rows, value=["count", "cover"]))
    assert_clean(read(rows, value="count"))


@pytest.mark.parametrize(
    "option", [{"header_row": 2}, {"patch": "a"}, {"time": "a"}, {"value": "a"}]
)
def test_a_bare_matrix_names_the_options_that_it_cannot_use(option):
    with pytest.warns(DataWarning, match=f"no use for {next(iter(option))}="):
        read(DENSITIES, layout="patch-by-time", **option)


def test_labels_are_only_for_a_matrix():
    with pytest.warns(DataWarning, match="only for a bare matrix"):
        assert_clean(read(LONG, labels="both"))


def test_a_wide_table_of_visits_keeps_its_doubts():
    visits = [["patch", *YEARS], *([patch, 1, 1, 1, 1] for patch in PATCHES), ["", 3, 3, 3, 3]]
    with pytest.warns(DataWarning, match="visits.csv, row 5"):
        survey = read(LONG, surveyed=file(visits, "visits.csv"))
    assert any(note.startswith("Visits are from visits.csv") for note in survey.notes)


def test_the_remedy_for_a_wrong_member_serves_a_side_table(tmp_path):
    rain = [["year", "rain"], *([year, 1] for year in YEARS)]
    (both := tmp_path / "both.zip").write_bytes(zipped({"rain.csv": rain, "weeds.csv": LONG}))
    (one := tmp_path / "one.zip").write_bytes(zipped({"rain.csv": rain}))
    with pytest.raises(DataError, match=r'End the file.s name with a # and one of "rain\.csv"'):
        read(LONG, attach=f"{both}#snow.csv")
    with pytest.raises(DataError, match=r'Omit "#snow\.csv"'):
        read(LONG, attach=f"{one}#snow.csv")
    for path in (f"{both}#rain.csv", one):
        assert "rain" in read(LONG, attach=path).covariates

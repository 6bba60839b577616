import numpy as np
import pandas as pd
import polars as pl
import pytest
from dormancy.errors import DataError, DataWarning
from dormancy.survey.reading.surveys import read_survey, read_surveys
from support.reading_forms import (
    DENSITIES,
    LONG,
    PATCHES,
    WIDE,
    YEARS,
    assert_clean,
    changed,
    file,
    read,
)

pytestmark = pytest.mark.filterwarnings("error")

BY_COLUMN = [["patch", "year", "poppy", "vetch"], *([*row, 0] for row in LONG[1:])]
BY_ROW = [
    ["species", *LONG[0]],
    *(["poppy", *row] for row in LONG[1:]),
    *(["vetch", *row[:2], 0] for row in LONG[1:]),
]
WIDE_BY_ROW = [
    ["taxon", *WIDE[0]],
    *(["poppy", *row] for row in WIDE[1:]),
    *(["vetch", patch, 0, 0, 0, 0] for patch in PATCHES),
]


def turned(rows):
    return [list(row) for row in zip(*rows, strict=True)]


def test_wide():
    assert_clean(read(WIDE))
    assert_clean(read(changed(WIDE, 1, 0, ""), layout="wide"))
    assert_clean(read([[row[0], *row[:0:-1]] for row in WIDE]))
    assert_clean(read([WIDE[0][1:], *WIDE[1:]]))


def test_wide_with_yearly_covariates():
    header = ["plot", "soil", "count_2004", "crop_2004", "count_2005", "crop_2005"]
    survey = read([header, ["A", "clay", 0, "pea", 9, "oat"], ["B", "sand", 9, "oat", 0, "oat"]])
    assert survey.classes.tolist() == [[0, 3], [3, 0]]
    assert survey.covariates["crop"].to_numpy().tolist() == [["pea", "oat"], ["oat", "oat"]]
    assert survey.covariates["soil"].to_numpy().tolist() == [["clay"], ["sand"]]


@pytest.mark.parametrize("layout", ["patch-by-time", "time-by-patch"])
@pytest.mark.parametrize(
    ("rows", "patches", "years"),
    [
        (DENSITIES, ["1", "2", "3"], [1, 2, 3, 4]),
        ([YEARS, *DENSITIES], ["1", "2", "3"], YEARS),
        (WIDE[1:], PATCHES, [1, 2, 3, 4]),
        (WIDE, PATCHES, YEARS),
        (changed(WIDE, 1, 0, ""), PATCHES, YEARS),
    ],
)
def test_bare_matrices(layout, rows, patches, years):
    rows = rows if layout == "patch-by-time" else turned(rows)
    assert_clean(read(rows, layout=layout), patches, years)
    assert_clean(read([["Simulated weeds"], [], *rows], layout=layout), patches, years)


def test_a_matrix_from_r():
    rows = [["V1", "V2", "V3", "V4"], *([at, *row] for at, row in enumerate(DENSITIES, 1))]
    assert_clean(read(rows, layout="patch-by-time"), ["1", "2", "3"], [1, 2, 3, 4])


def test_matrices_in_memory():
    array = np.array(DENSITIES)
    for source in (array, pl.DataFrame(array, orient="row"), pd.DataFrame(array)):
        assert_clean(read_survey(source, layout="patch-by-time"), ["1", "2", "3"], [1, 2, 3, 4])


@pytest.mark.parametrize(
    ("content", "layout"), [("0,,9\n9,,0", "patch-by-time"), ("0,9\n,\n9,0", "time-by-patch")]
)
def test_an_empty_year_in_a_bare_matrix_is_a_gap(content, layout):
    with pytest.warns(DataWarning, match="2 is empty"):
        survey = read(content, layout=layout)
    assert survey.classes.tolist() == [[0, -1, 3], [3, -1, 0]]


def test_numbers_that_may_be_labels_are_asked_about():
    rows = [[1, 2, 3, 4, 5], [0, 0, 9, 0, 9], [9, 0, 0, 0, 0]]
    with pytest.raises(DataError, match=r"first row counts up.*labels="):
        read(rows, layout="patch-by-time")
    assert len(read(rows, layout="patch-by-time", labels="columns").patches) == 2
    assert len(read(rows, layout="patch-by-time", labels="none").patches) == 3


def test_one_species_of_several():
    assert_clean(read(BY_COLUMN, value="POPPY"))
    assert_clean(read(BY_COLUMN, where={"species": "poppy"}))
    assert_clean(read(BY_ROW, where={"Species": " Poppy"}))
    assert_clean(read(WIDE_BY_ROW, where={"taxon": "poppy"}))
    assert_clean(read(changed(BY_ROW, 20, 3, "12a"), where={"species": "poppy"}))


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (BY_ROW, {"by": "species"}),
        (WIDE_BY_ROW, {"by": "taxon"}),
        (BY_COLUMN, {"by": "species", "value": ["vetch", "poppy"]}),
    ],
)
def test_every_species_is_kept_even_if_never_seen(rows, options):
    surveys = read_surveys(file(rows), **options)
    assert list(surveys) == ["poppy", "vetch"]
    assert_clean(surveys["poppy"])
    assert surveys["vetch"].class_counts == [12, 0]


def test_species_columns_are_guessed_aloud():
    with pytest.warns(DataWarning, match='taken for a species: "poppy", "vetch"'):
        assert_clean(read_surveys(file(BY_COLUMN), by="species")["poppy"])


def test_sites_do_not_lend_each_other_patches():
    rows = [["region", *LONG[0]], *(["N" if row[0] == "P1" else "S", *row] for row in LONG[1:])]
    surveys = read_surveys(file(rows), by="region", absent="zero")
    assert {name: s.patches for name, s in surveys.items()} == {"N": ["P1"], "S": ["P2", "P10"]}


def test_a_quirk_is_named_with_its_species():
    with pytest.raises(DataError, match=r'species "vetch"\), rows 25, 26'):
        read_surveys(file([*BY_ROW, BY_ROW[-1]]), by="species")
    with pytest.raises(DataError, match=r'row 20, column "density" \(species "vetch"\)'):
        read_surveys(file(changed(BY_ROW, 20, 3, "12a")), by="species")


def test_a_misspelled_species_is_reported():
    with pytest.warns(DataWarning, match='also has "poppy.", whose rows were left out'):
        read(changed(BY_ROW, 3, 0, "poppy."), where={"species": "poppy"}, absent="zero")


def test_where_takes_several_values():
    survey = read(LONG, where={"year": [2004, 2006], "patch": ["P1", "P10"]}, classes=[1, 3, 7])
    assert survey.classes.tolist() == [[0, -1, 3], [0, -1, 4]]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (LONG, {"value": "densty"}, 'no column "densty".*Did you mean "density"'),
        ([row[:2] for row in LONG], {}, "known to hold the value.*--value"),
        (changed(LONG, 1, 0, "thing"), {}, "known to hold the patch.*--patch"),
        (changed(LONG, 1, 1, "thing"), {}, "known to hold the time.*--time"),
        ([["plot", "quadrat", "year", "n"], [1, 1, 1, 1]], {}, 'any of the columns "plot", "q'),
        (BY_COLUMN, {}, "each species has its own column"),
        (BY_ROW, {}, "holds 2 species.*--where"),
        (BY_ROW, {"where": {"species": "popy"}}, 'Did you mean "poppy"'),
        (BY_ROW, {"where": {"species": "vetch"}}, 'species "vetch".*never seen'),
        (LONG, {"where": {"year": 2005}}, "single year, 2005"),
        (LONG, {"where": "year=2005"}, r"where= \(--where\) must be like"),
        ([["", "quad", 2004, 2005], [1, "b", 0, 9], [2, "a", 9, 0]], {}, "to hold the patch"),
        (LONG, {"layout": "tall"}, "layout='tall'.*Choose from"),
        (LONG, {"layout": "wide"}, "none of the headers"),
        (WIDE, {"layout": "time-by-patch"}, "is not a year.*which way round"),
        (LONG, {"patch": "density", "value": "density"}, "more than one role"),
    ],
)
def test_what_cannot_be_understood(rows, options, message):
    with pytest.raises(DataError, match=message):
        read(rows, **options)

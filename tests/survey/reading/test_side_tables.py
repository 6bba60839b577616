import gzip

import numpy as np
import polars as pl
import pytest
from dormancy.errors import DataError, DataWarning
from dormancy.survey.reading.surveys import read_survey, read_surveys
from support.reading_forms import (
    CLASSES,
    LONG,
    PATCHES,
    WIDE,
    YEARS,
    assert_clean,
    changed,
    file,
    ods,
    read,
    text,
    zipped,
)

pytestmark = pytest.mark.filterwarnings("error")

RAIN = [["year", "rain"], [2008, 5], [2007, 40], [2006, 30], [2005, 20], [2004, 10]]
SOIL = [["Parcelle", "soil"], ["p10", "sand"], ["P2", "clay"], ["P1", "loam"]]
CROPS = [["oat", "pea", "oat", "rye"], ["pea", "pea", "oat", "oat"], ["rye", "oat", "pea", "rye"]]
CROP_ROWS = [[p, y, CROPS[i][j]] for i, p in enumerate(PATCHES) for j, y in enumerate(YEARS)]
CROP_GRID = [[patch, *row] for patch, row in zip(PATCHES, CROPS, strict=True)]
PAIRS = [["from", "to", "dist"], ["P1", "P2", 5], ["P10", "P1", 7], ["P2", "P10", 9]]
MATRIX = [[0, 5, 7], [5, 0, 9], [7, 9, 0]]


def attached(rows, name="side.csv", survey=LONG, **options):
    found = read(survey, attach=file(rows, name), **options).covariates
    return {name: covariate.to_numpy().tolist() for name, covariate in found.items()}


@pytest.mark.parametrize("survey", [LONG, WIDE])
def test_by_year_and_by_patch(survey):
    found = read(survey, attach=[file(gzip.compress(text(RAIN).encode())), file(ods(SOIL))])
    assert_clean(found)
    assert found.covariates["rain"].values.tolist() == [[10, 20, 30, 40]]
    assert found.covariates["soil"].to_numpy().tolist() == [["loam"], ["clay"], ["sand"]]
    assert any('also has "2008"' in note for note in found.notes)


@pytest.mark.parametrize(
    "rows",
    [
        [["plot", "year", "crop"], *reversed(CROP_ROWS)],
        [["patch", *YEARS], *CROP_GRID],
        [["patch", *(f"crop_{year}" for year in YEARS)], *CROP_GRID],
    ],
)
def test_by_both(rows):
    assert attached(rows, "crop.csv") == {"crop": CROPS}


@pytest.mark.parametrize("group", ["site", "farm"])
def test_by_a_group_of_patches(group):
    survey = [[*LONG[0], group], *([*row, "N" if row[0] == "P2" else "S"] for row in LONG[1:])]
    rows = [
        [group, "year", "T"],
        *([s, y, y % 10 * k] for s, k in (("N", 1), ("S", 2)) for y in YEARS),
    ]
    assert attached(rows, survey=survey)["T"] == [[8, 10, 12, 14], [4, 5, 6, 7], [8, 10, 12, 14]]


@pytest.mark.parametrize(
    "rows",
    [changed(SOIL, 1, 0, "bed"), [[*SOIL[0], "date"], *([*r, "2005-03-01"] for r in SOIL[1:])]],
)
def test_by_patch_under_another_name_or_with_a_date(rows):
    assert attached(rows)["soil"] == [["loam"], ["clay"], ["sand"]]


def test_headings_above_the_header():
    rows = [["Details", "Values", ""], [*RAIN[0], "wind"], *([*row, "N"] for row in RAIN[1:])]
    assert attached(rows)["rain"] == [[10, 20, 30, 40]]


def test_by_a_part_of_the_label():
    survey = [["plot", "quadrat", 2004, 2005], [1, 1, 0, 20], [1, 2, 9, 0], [2, 1, 0, 0]]
    found = attached([["plot", "ph"], [2, 7], [1, 6]], survey=survey, patch=["plot", "quadrat"])
    assert found["ph"] == [[6], [6], [7]]


def test_every_species_gets_them_and_where_applies():
    rows = [["species", "season", *LONG[0]], *([s, "wet", *r] for s in "ab" for r in LONG[1:])]
    seasons = ["wet"] * 4 + ["dry"] * 4
    rain = pl.DataFrame({"season": seasons, "year": YEARS * 2, "rain": range(8)})
    surveys = read_surveys(file(rows), by="species", where={"season": "wet"}, attach=rain)
    assert [s.covariates["rain"].values.tolist() for s in surveys.values()] == [[[0, 1, 2, 3]]] * 2


def test_unmatched_keys_are_named():
    with pytest.warns(DataWarning, match='lacks 1 patch.*"P2". It also has "P22"'):
        assert attached(changed(SOIL, 3, 0, "P22")) == {"soil": [["loam"], [None], ["sand"]]}
    with pytest.warns(DataWarning, match='lacks 1 year.*: "2004"'):
        np.testing.assert_array_equal(attached(RAIN[:-1])["rain"], [[np.nan, 20, 30, 40]])


def test_a_name_in_use_is_not_overwritten():
    survey = [[*LONG[0], "rain"], *([*row, 1] for row in LONG[1:])]
    with pytest.warns(DataWarning, match='called "rain_attached"'):
        found = attached(RAIN, survey=survey)
    assert found == {"rain": [[1]] * 3, "rain_attached": [[10, 20, 30, 40]]}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*RAIN, [2005, 21]], 'rows 5 and 7: column "rain" has more than one value for "2005"'),
        ([RAIN[0], [1, 10], [2, 20]], 'no year of the survey: it has "1", "2"'),
        (changed(RAIN, 1, 0, "when"), "no column of years or of patches"),
        ([["what", *YEARS], ["rain", 1, 2, 3, 4], ["heat", 1, 2, 3, 4]], "a row per year"),
        ([row[:1] for row in RAIN], "no values for this survey"),
    ],
)
def test_tables_that_cannot_be_attached(rows, message):
    with pytest.raises(DataError, match=message):
        attached(rows)


@pytest.mark.parametrize(
    "rows",
    [
        PAIRS,
        PAIRS[1:],
        [["Pair", "", "Metres"], *PAIRS],
        [["a", "b", "m"], *PAIRS[1:]],
        [["distance", "plot1", "plot2"], *([d, a, b] for a, b, d in PAIRS[1:])],
        [[at or "", *row] for at, row in enumerate(PAIRS)],
        [*PAIRS, ["P1", "P1", 0], ["P2", "P1", 5], ["P2", "P99", 1]],
    ],
)
def test_distances_as_pairs(rows):
    assert read(LONG, distances=file(rows)).space.matrix.tolist() == MATRIX


def test_numbered_pairs_are_told_from_a_matrix():
    survey = [WIDE[0], *([at, *row[1:]] for at, row in enumerate(WIDE[1:], 1))]
    for rows in ([[1, 2, 5], [1, 3, 7], [2, 3, 9]], MATRIX):
        assert read(survey, distances=file(rows)).space.matrix.tolist() == MATRIX


@pytest.mark.parametrize("size", [2, 3, 4, 8])
@pytest.mark.parametrize("diagonal", [0, "NA"])
def test_small_matrices_are_not_lists(size, diagonal):
    labels = list(range(1, size + 1))
    survey = [["patch", 2004, 2005], *([at, 0, 30] for at in labels)]
    expected = [[abs(i - j) for j in labels] for i in labels]
    full = [[cell or diagonal for cell in row] for row in expected]
    labelled = [["to", *labels], *([at, *row] for at, row in enumerate(full, 1))]
    triangle = [row[:at] for at, row in enumerate(expected, 1)]
    for rows in (full, labelled, triangle):
        assert read(survey, distances=file(rows)).space.matrix.tolist() == expected


def test_pairs_one_way_left_out_or_twice():
    assert read(LONG, distances=file([*PAIRS, ["P2", "P1", 6]])).space.matrix[:2, :2].tolist() == [
        [0, 6],
        [5, 0],
    ]
    with pytest.warns(DataWarning, match='1 pair of patches, such as "P2" and "P10"'):
        assert read(LONG, distances=file(PAIRS[:-1])).space.matrix[1, 2] == np.inf
    with pytest.raises(DataError, match=r"row 5.*second distance"):
        read(LONG, distances=file([*PAIRS, ["P1", "P2", 6]]))
    with pytest.raises(DataError, match='lacks 1 patch of the survey: "P10"'):
        read(LONG, distances=file(PAIRS[:2]))


def test_columns_of_coordinates():
    points = [["P1", 1, 20], ["P2", 3, 40], ["P10", 5, 60]]
    own = [
        [*WIDE[0], "up", "along"],
        *([*w, *p[:0:-1]] for w, p in zip(WIDE[1:], points, strict=True)),
    ]
    for survey in (
        read(LONG, coords=file([["plot", "E", "N"], *points])),
        read(LONG, coords=file([["plot", "along", "up"], *points]), coord_columns="along,up"),
        read(own, coord_columns=["along", "up"]),
    ):
        assert survey.space.points.tolist() == [point[1:] for point in points]
    with pytest.raises(DataError, match="takes two columns"):
        read(LONG, coord_columns="along")


EVENTS = [
    [
        "id",
        "eventID",
        "parentEventID",
        "locationID",
        "locality",
        "eventDate",
        "decimalLongitude",
        "decimalLatitude",
    ],
    *([p, p, "", p, "Dijon", "", 5, 47 + at / 100] for at, p in enumerate(PATCHES)),
    *([f"{p}:{y}", f"{p}:{y}", p, "", "", f"{y}-05-01/03", "", ""] for p, y, _ in LONG[1:-1]),
]
OCCURRENCES = [
    [
        "id",
        "occurrenceID",
        "eventID",
        "scientificName",
        "taxonID",
        "individualCount",
        "organismQuantity",
        "organismQuantityType",
    ],
    *(
        [f"{p}:{y}", at, f"{p}:{y}", "Poa annua", 7, "", n, "per m2"]
        for at, (p, y, n) in enumerate(LONG[1:])
        if n
    ),
    ["P1:2004", 99, "P1:2004", "Vicia sativa", 8, "", 2, "per m2"],
]


def test_a_darwin_core_archive(tmp_path):
    path = tmp_path / "dwca.zip"
    files = {"event.txt": text(EVENTS, "\t"), "occurrence.txt": text(OCCURRENCES, "\t")}
    path.write_bytes(zipped({**files, "meta.xml": "<archive/>"}))
    with pytest.raises(DataError, match=r"Darwin Core events.*surveyed="):
        read_survey(f"{path}#occurrence.txt")
    surveys = read_surveys(
        f"{path}#occurrence.txt", by="species", surveyed=f"{path}#event.txt", classes="log:5"
    )
    survey = surveys["Poa annua"]
    assert (survey.patches, survey.times) == (PATCHES, YEARS)
    assert survey.classes.tolist() == [*CLASSES[:2], [0, 2, 4, -1]]
    assert survey.space.lonlat
    assert survey.space.points[:, 1].tolist() == [47, 47.01, 47.02]


def test_darwin_core_in_one_table():
    header = ["id", "locationID", "locality", "eventDate", "occurrenceStatus", "individualCount"]
    body = [
        [at, p, "Dijon", f"{y}-05-01", "present" if n else "absent", n or ""]
        for at, (p, y, n) in enumerate(LONG[1:])
    ]
    assert_clean(read([header, *body]))
    presence = read([row[:-1] for row in (header, *body)])
    assert presence.classes.tolist() == np.sign(CLASSES).tolist()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            changed(OCCURRENCES, 3, 2, "P7:2004"),
            'row 3, column "eventID": "P7:2004" is not an event',
        ),
        (changed(OCCURRENCES, 3, 7, "% cover"), 'mixes "% cover", "per m2"'),
    ],
)
def test_darwin_core_that_does_not_fit(rows, message):
    with pytest.raises(DataError, match=message):
        read(rows, surveyed=file(EVENTS), where={"species": "Poa annua"})

import numpy as np
import pandas as pd
import polars as pl
import pytest
from dormancy.errors import DataError, DataWarning
from dormancy.survey.reading.pair_matrices import read_matrix
from support.reading_forms import LONG, PATCHES, WIDE, changed, file, read, text, workbook

pytestmark = pytest.mark.filterwarnings("error")

POINTS = {"P1": [0, 0], "P2": [30, 0.5], "P10": [0, 40]}
COORDS = [["patch", "x", "y"], *([patch, *POINTS[patch]] for patch in reversed(PATCHES))]
MATRIX = [[0, 1.5, 2], [3, 0, 4], [5, 6, 0]]
LABELLED = [["", "P10", "P1", "P2"], ["P2", 4, 3, 0], ["P10", 0, 5, 6], ["P1", 2, 0, 1.5]]


def with_points(*names):
    return [[*LONG[0], *names], *([*row, *POINTS[row[0]]] for row in LONG[1:])]


@pytest.mark.parametrize(
    ("rows", "coords"),
    [
        (LONG, file(COORDS)),
        (LONG, file(COORDS[1:])),
        (LONG, file(text([["Parcelle", "Est", "Nord"], *COORDS[1:], ["P9", 1, 1]], ";", ","))),
        (WIDE, pl.DataFrame(COORDS[1:], schema=COORDS[0], orient="row", strict=False)),
        (LONG, np.array(list(POINTS.values()))),
        (with_points("a", "b"), ("a", "b")),
        (with_points("Easting", "Northing"), None),
    ],
)
def test_coordinates_are_matched_by_label(rows, coords):
    space = read(rows, coords=coords).space
    assert (space.points.tolist(), space.lonlat) == (list(POINTS.values()), False)


def test_longitude_and_latitude():
    rows = [["patch", "lat", "lon"], ["P1", 60, 5], ["P2", 60, 5.01], ["P10", 60.01, 5]]
    _, _, distances = read(LONG, coords=file(rows)).space.nearest(2)
    assert distances[:2] == pytest.approx([556, 1112], abs=0.5)  # a degree of arc is 111.2 km
    rows[0] = ["patch", "y", "x"]
    assert read(LONG, coords=file(rows), lonlat=True).space.lonlat
    with pytest.warns(DataWarning, match="look like degrees"):
        read(LONG, coords=file(rows))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (changed(COORDS, 2, 0, "P11"), 'lacks 1 patch of the survey: "P10".*"P11" match no'),
        ([*COORDS, ["P1", 5, 0]], 'row 5, column "x": "5" gives patch "P1" a second position'),
        (changed(COORDS, 3, 2, "NA"), 'column "y" has no value for 1 patch: "P2"'),
        (changed(COORDS, 3, 2, "far"), 'row 3, column "y": "far" is not a number'),
        ([["patch", "lon", "lat"], *changed(COORDS, 2, 2, 95)[1:]], '"95" is out of range'),
        ([["patch", "a", "b"], *COORDS[1:]], "Name them with coord_columns="),
        ([row[1:] for row in COORDS[:-1]], "2 rows and no labels"),
    ],
)
def test_bad_coordinates(rows, message):
    with pytest.raises(DataError, match=message):
        read(LONG, coords=file(rows, "xy.csv"))


@pytest.mark.parametrize(
    "source",
    [
        file(MATRIX),
        file(text(MATRIX, ";", ",")),
        file([["Distances in metres"], [], *MATRIX]),
        file(changed(MATRIX, 1, 0, "NA")),
        file(LABELLED),
        file([["Distances in metres"], *changed(LABELLED, 1, 0, "patch")]),
        file([LABELLED[0][1:], *LABELLED[1:]]),
        file([PATCHES, *MATRIX]),
        file([[patch, *row] for patch, row in zip(PATCHES, MATRIX, strict=True)]),
        file([["", "V1", "V2", "V3"], *([at, *row] for at, row in enumerate(MATRIX, 1))]),
        file([["", "V1", "V2", "V3"], *([f"V{at}", *row] for at, row in enumerate(MATRIX, 1))]),
        file([[cell or "" for cell in row] for row in MATRIX]),
        file(workbook(distances=LABELLED)),
        np.array(MATRIX),
        pl.DataFrame(np.array(MATRIX), orient="row"),
        pd.DataFrame(MATRIX),
        pd.DataFrame(MATRIX, PATCHES, PATCHES).iloc[::-1],
    ],
)
def test_distance_matrices(source):
    assert read(LONG, distances=source).space.matrix.tolist() == MATRIX


def test_numbered_labels_triangles_and_larger_matrices():
    assert read_matrix(file(",X2,X1\n2,0,7\n1,8,0"), ["1", "2"]).tolist() == [[0, 8], [7, 0]]
    assert read_matrix(file("2,1\n0,7\n8,0"), ["1", "2"]).tolist() == [[0, 8], [7, 0]]
    triangle = read_matrix(file("0\n1,0\n2,inf,0"), PATCHES)
    assert triangle.tolist() == [[0, 1, 2], [1, 0, np.inf], [2, np.inf, 0]]
    for rows in (MATRIX, LABELLED):
        survey = read(LONG, where={"patch": ["P1", "P10"]}, distances=file(rows))
        assert survey.space.matrix.tolist() == [[0, 2], [5, 0]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[0, 1], [1, 0]], "is 2 by 2, but the survey has 3 patches"),
        ((1 - np.eye(4)).tolist(), "is 4 by 4, but the survey has 3 patches"),
        (MATRIX[:2], "is 2 by 3"),
        ([*MATRIX, [1, 2, 3]], "is 4 by 3"),
        (changed(LABELLED, 1, 1, "P11"), 'lacks 1 patch of the survey: "P10"'),
        (changed(MATRIX, 2, 2, -4), 'row 2, column "3": "-4" is negative'),
        (changed(MATRIX, 2, 2, "NA"), 'row 2, column "3": "NA" leaves a pair'),
    ],
)
def test_bad_matrices(rows, message):
    with pytest.raises(DataError, match=message):
        read(LONG, distances=file(rows, "distances.csv"))

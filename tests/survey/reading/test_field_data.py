import json

import polars as pl
import pytest
from dormancy.errors import DataError, DataWarning
from dormancy.survey.reading.surveys import read_survey, read_surveys


def test_epoisses_class_counts(field_data):
    folder = field_data / "epoisses"
    surveys = read_surveys(folder / "weeds.csv", by="species", distances=folder / "distances.csv")
    expected = json.loads((folder / "expected.json").read_text())
    assert len(surveys) == 7
    for species, figures in expected.items():
        assert surveys[species].class_counts == figures["class_counts"]


@pytest.fixture
def portal(field_data):
    folder = field_data / "portal"
    return {
        "source": folder / "Portal_plant_quadrats.csv",
        "patch": ["plot", "quadrat"],
        "value": "abundance",
        "surveyed": folder / "Portal_plant_censuses.csv",
    }


def test_portal_counts_with_coordinates(portal, field_data):
    points = field_data / "portal" / "Portal_UTMCoords.csv"
    where = {"species": "eria diff", "season": "winter"}
    with pytest.raises(DataError, match='no column "quadrat"'):
        read_survey(**portal, where=where, coords=points)
    quadrats = pl.read_csv(points, infer_schema=False).filter(type="quadrat")
    survey = read_survey(**portal, where=where, coords=quadrats, keys={"quadrat": "number"})
    assert (len(survey.patches), survey.times[0], survey.times[-1]) == (384, 1982, 2025)
    assert survey.class_counts == [10_829, 2_038, 2_039, 459, 96]
    assert "No survey in 2010, 2020, 2021: kept as gaps." in survey.notes
    patch, neighbour, _ = survey.space.nearest(1)
    plots = survey.covariates["plot"].values
    assert (plots[patch] == plots[neighbour]).all()


def test_portal_quirks(portal):
    with pytest.raises(DataError, match=r'"chen frem"\), rows 105690, 105691'):
        read_surveys(**portal, by="species", where={"season": "winter"})
    reports = []
    for season in ("winter", "summer"):
        with pytest.warns(DataWarning) as caught:
            found = read_surveys(**portal, by="species", where={"season": season}, duplicates="sum")
        assert len(caught) <= 4
        notes = [note for survey in found.values() for note in survey.notes]
        reports += [note.split("): ")[1] for note in notes if "(species " in note]
    assert sum(int(r.split()[0]) for r in reports if "set aside" in r) == 20
    assert sum(int(r.split()[0]) for r in reports if "no value" in r) == 9

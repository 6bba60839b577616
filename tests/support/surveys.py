"""Surveys and parameters that several test modules use."""

import json
import warnings
from functools import cache

import dormancy as dm
import numpy as np
import polars as pl

#: The values of Le Coz, Cheptou and Peyrard (2019), section 6.
ARTICLE = {
    "initial": -1.0,
    "emergence": -3.7,
    "germination": 6.5,
    "seed_rain": -3.0,
    "survival": 4.0,
    "production": 4.0,
    "colonisation": 2.0,
}
WEED = {**ARTICLE, "emergence": -3.0, "germination": 3.5, "seed_rain": -2.5, "production": 3.0}
EPOISSES_SPECIES = ("AETCY", "ALOMY", "CHEAL", "GALAP", "POLAV", "POLCO", "SOLNI")
EPOISSES_MODEL = dm.AbundanceModel(neighbours=dm.within(70), aggregate="round")


def grid(patches):
    return np.c_[np.divmod(np.arange(patches), int(np.ceil(np.sqrt(patches))))].astype(float)


def with_gaps(survey, share, seed=0):
    hidden = np.random.default_rng(seed).random(survey.classes.shape) < share
    return dm.Survey.from_array(
        np.where(hidden, -1, survey.classes),
        n_classes=survey.n_classes,
        covariates=survey.covariates,
        coords=survey.space and survey.space.points,
    )


def laws(frame):
    """The columns p0, p1, ... of a table, as an array."""
    return frame.select(r"^p\d+$").to_numpy()


@cache
def example_fit(**settings):
    return dm.AbundanceModel(neighbours=dm.within(70), **settings).fit(dm.example().survey)


@cache
def epoisses(field_data, species, classes="log:5"):
    folder = field_data / "epoisses"
    return dm.read_survey(
        folder / "weeds.csv",
        where={"species": species},
        value="density",
        classes=classes,
        distances=folder / "distances.csv",
    )


def as_in_thesis(survey, years=16):
    return survey.select(
        patches=[p for p in range(1, 91) if p not in (64, 71)], times=range(1, years + 1)
    )


def expected(field_data, species):
    return json.loads((field_data / "epoisses" / "expected.json").read_text())[species]


@cache
def portal(field_data, classes="log:5"):
    """Every winter species, with coordinates."""
    folder = field_data / "portal"
    places = pl.read_csv(folder / "Portal_UTMCoords.csv", infer_schema=False).filter(type="quadrat")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dm.DataWarning)
        return dm.read_surveys(
            folder / "Portal_plant_quadrats.csv",
            by="species",
            patch=["plot", "quadrat"],
            value="abundance",
            where={"season": "winter"},
            surveyed=folder / "Portal_plant_censuses.csv",
            coords=places.select("plot", "east", "north", quadrat="number"),
            duplicates="sum",
            classes=classes,
        )


@cache
def mclaughlin(field_data):
    path = field_data / "mclaughlin" / "survey.csv"
    return dm.read_surveys(path, by="species", patch="site", value="quadrats", classes="as-is")


@cache
def clarkia(field_data):
    """The seedlings of each plot, with the rain of each site and year."""
    folder, plot = field_data / "clarkia", ["site", "transect", "position"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dm.DataWarning)
        return dm.read_survey(
            folder / "plots.csv", patch=plot, value="seedlingNumber", attach=folder / "rain.csv"
        )

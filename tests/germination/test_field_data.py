import dormancy as dm
import polars as pl
import pytest


@pytest.fixture(scope="module")
def chamber(field_data):
    return field_data / "seedlings" / "climate_chamber_pheno_stages_seeds.csv"


@pytest.fixture(scope="module")
def gardens(field_data):
    return field_data / "seedlings" / "microgarden_2022_counts.csv"


def test_each_quirk_names_its_option(chamber, gardens):
    with pytest.raises(dm.DataError, match="--exclude Position_chamber=absolut"):
        dm.read_trial(chamber)
    with pytest.raises(dm.DataError, match=r"9 rows like this.*--sown 10"):
        dm.read_trial(gardens)


@pytest.mark.parametrize(("genus", "seeds", "empty"), [("Abies", 1800, 0), ("Fagus", 1400, 2)])
def test_the_chamber_fits_by_provenance(genus, seeds, empty, chamber, quietly):
    trial = dm.read_trial(chamber, where={"Genus": genus}, exclude={"Position_chamber": "absolut"})
    fit = quietly(dm.GerminationModel(formula="~ Provenance").fit, trial)
    assert (len(trial.sets), fit.converged) == (seeds, True)
    assert "mortality" in fit.unidentified
    last = fit.curves().filter(pl.col("day") == pl.col("day").max().over("Provenance"))
    seen = last.group_by("Provenance").agg(pl.col("observed").sum())
    rates = fit.rates().filter(rate="emergence").join(seen, on="Provenance")
    assert rates["estimate"].null_count() == empty
    assert (rates["estimate"] - rates["observed"]).abs().max() < 0.002


def test_the_gardens_fit_exactly_by_garden_and_provenance(gardens, quietly):
    with pytest.warns(dm.DataWarning, match="last visit of 100 sets"):
        trial = dm.read_trial(gardens, sown=10)
    assert (len(trial.sets), trial.visited.sum()) == (1800, 14075)
    fit = quietly(dm.GerminationModel(viability="~ Garden_ID + ID").fit, trial, starts=1)
    assert (fit.converged, fit.loglik_error, fit.unidentified) == (True, 0, ["growth"])

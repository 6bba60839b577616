"""A column of numbers that is used as labels keeps its text, wherever it is used."""

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.cli.flags import value_lists
from dormancy.survey.model.design import Design
from dormancy.survey.verdicts import groups
from support.reading_forms import read, trial_from

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.errors.DormancyWarning")

TENTHS = ["3.1", "3.10", "3.2", "3.20"]


def survey_of(plots):
    rng = np.random.default_rng(0)
    rows = [["patch", "plot", "year", "count"]]
    for at, plot in enumerate(plots * 3):
        rows += [[f"q{at}", plot, year, int(rng.random() < 0.5)] for year in range(1, 7)]
    return read(rows, patch="patch")


def fitted(survey, formula="~ C(plot)"):
    return dm.OccupancyModel(germination=formula).fit(survey, starts=2, seed=0)


def test_groups_random_terms_and_factors():
    survey = survey_of(TENTHS)
    assert "The 4 groups" in groups.find(survey, "plot").source
    design = Design(dm.AbundanceModel(emergence="~ (1|plot)"), survey)
    assert sorted(design.groupings[0].labels) == [(label,) for label in TENTHS]
    design = Design(dm.AbundanceModel(emergence="~ C(plot)", survival="~ plot"), survey)
    assert [name for name in design.names if "plot" in name] == [
        *(f"emergence:C(plot)[T.{label}]" for label in TENTHS[1:]),
        "survival:plot",
    ]


def test_a_saved_fit_keeps_them_and_refuses_a_lookalike(tmp_path):
    fit = fitted(survey_of(TENTHS[:3]))
    fit.save(tmp_path / "fit.json")
    loaded = dm.load(tmp_path / "fit.json")
    assert loaded.params == fit.params
    assert loaded.apply(survey_of(TENTHS[:3])).loglik == pytest.approx(fit.loglik)
    with pytest.raises(dm.DataError, match=r'level "3\.20", which the fit never saw'):
        loaded.apply(survey_of(TENTHS))
    with pytest.raises(dm.DataError, match=r'level "3\.10", which the fit never saw'):
        fitted(survey_of(["3.1", "3.2"])).apply(survey_of(["3.10", "3.2"]))


@pytest.mark.parametrize(
    ("first", "later"),
    [(["01", "02"], ["1", "2"]), (["1", "2"], ["01", "02"]), (["0.5", "1"], ["0.50", "1.00"])],
)
def test_padding_that_a_spreadsheet_adds_or_drops(first, later):
    fit = fitted(survey_of(first))
    assert fit.apply(survey_of(later)).loglik == pytest.approx(fit.loglik)


def test_the_years_to_come():
    fit = fitted(survey_of(TENTHS[:2]))

    def chances(**scenario):
        return fit.forecast(1, uncertainty=False, **scenario).to_numpy().tolist()

    own = pl.DataFrame({"patch": [f"q{at}" for at in range(6)], "plot": TENTHS[:2] * 3})
    assert chances(covariates=own) == chances()
    assert chances(rotation={"plot": ["3.10"]}) != chances(rotation={"plot": [3.1]})


def test_flags_keep_the_text_of_a_label_and_the_value_of_a_number():
    at = value_lists("--at", ["plot=3.10"])
    assert set(fitted(survey_of(TENTHS[:2])).rates(at=at)["plot"]) == {"3.10"}
    assert set(fitted(survey_of(TENTHS), "~ plot").rates(at=at)["plot"]) == {3.1}


def test_a_trial_keeps_them_too():
    lines = [
        f"d{at},{lot},{day},{day * (at + 1)}" for at, lot in enumerate(TENTHS) for day in (1, 2, 3)
    ]
    trial = trial_from("dish,lot,day,germinated", *lines, sown=20, counted="cumulative")
    fit = dm.GerminationModel(formula="~ C(lot)", timing="log-logistic").fit(trial, starts=1)
    assert set(fit.rates()["lot"]) == set(TENTHS)


def test_known_levels_keep_their_effects_in_a_survey_of_numbers_alone():
    model = dm.OccupancyModel(germination="~ (1|plot)")
    fit = model.fit(survey_of(["01", "02", "3b"]), starts=1, iterations=40, seed=0)
    before = dict(fit.random_effects().select("level", "estimate").rows())
    for plots in (["01", "02"], ["1", "2"]):
        after = dict(
            fit.apply(survey_of(plots)).random_effects().select("level", "estimate").rows()
        )
        assert after == pytest.approx({"01": before["01"], "02": before["02"]}, abs=1e-3)

"""A column per dish, per seed or per day, and what tells such a table from a survey."""

import pytest
from dormancy.errors import DataError, DataWarning
from dormancy.germination.reading.recognition import looks_like_trial
from dormancy.germination.report.treatments import treatments
from support.reading_forms import trial_from

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.DataWarning")

DISHES = ["1,0,1", "2,5,3", "3,7,9"]
TOTALS = [[0, 5, 7], [1, 3, 9]]


@pytest.mark.parametrize("names", ["rep1,rep2", "Dish 1,Dish 2", "cold_R1 pot1,cold_R1 pot2"])
def test_a_column_per_dish(names):
    for given in ({}, {"count": names.split(",")}):
        trial = trial_from(f"day,{names}", *DISHES, sown=10, **given)
        assert (trial.sets, trial.totals.tolist()) == (names.split(","), TOTALS)


def test_numbered_columns_beside_the_days_are_asked_about():
    with pytest.raises(DataError, match="may be sets or days") as caught:
        trial_from("day,1,2", *DISHES, sown=10)
    assert trial_from("day,1,2", *DISHES, sown=10, **caught.value.guess).totals.tolist() == TOTALS
    assert len(trial_from("day,1,2", *DISHES, sown=30, set="day", counted="alive").sets) == 3


def test_columns_of_other_names_are_offered_as_dishes():
    with pytest.raises(DataError, match="set_columns=") as caught:
        trial_from("day,cold,warm", *DISHES, sown=10)
    trial = trial_from("day,cold,warm", *DISHES, sown=10, **caught.value.guess)
    assert trial.totals.tolist() == TOTALS
    with pytest.raises(DataError, match='row 3, column "rep2": "x"'):
        trial_from("day,rep1,rep2", "1,0,0", "2,1,x", sown=10)


@pytest.mark.parametrize(("sown", "seeds"), [(None, 7), (10, 20), ("n", 7)])
def test_a_column_of_dates_per_seed(sown, seeds):
    rows = ["dish,n,Seed1,Seed2,Seed3", "A,2,2023-04-03,,2023-04-05", "B,5,NA,2023-04-04,NA"]
    trial = trial_from(*rows, sowing="2023-04-01", sown=sown)
    assert (trial.sown.sum(), trial.changes.sum(axis=0).tolist()) == (seeds, [0, 1, 1, 1])
    with pytest.warns(DataWarning, match="taken to have 3 seeds"):
        assert len(trial_from("Seed1,Seed2,Seed3", "3,,5", ",4,").sets) == 6
    with pytest.raises(DataError, match="row 2 has more times than seeds"):
        trial_from(*rows, sowing="2023-04-01", sown=1)


@pytest.mark.parametrize("last", [("left", 3, 1), ("all", 7, 9)])
def test_days_within_names_and_a_column_of_sums(last):
    rows = [f"lot,Day1Germ,Day2Germ,Day3Germ,{last[0]}", f"a,0,5,2,{last[1]}", f"b,1,2,6,{last[2]}"]
    trial = trial_from(*rows, sown=10)
    assert (trial.totals.tolist(), treatments(trial)) == (TOTALS, ["lot"])


def test_a_treatment_with_an_empty_cell_is_listed_and_the_cell_named():
    rows = ["soak,D1,D2", "a,1,2", "a,2,5", ",1,3", "b,0,1", "b,1,1"]
    with pytest.warns(DataWarning, match='row 4, column "soak".*--exclude soak=NA'):
        assert treatments(trial_from(*rows, sown=10)) == ["soak"]
    assert len(trial_from(*rows, sown=10, exclude={"soak": "NA"}).sets) == 4


def test_percentages_under_a_plain_name_are_asked_about():
    rows = ["day,germination", "1,4", "2,18", "3,30", "4,42"]
    with pytest.raises(DataError, match="could be a percentage") as caught:
        trial_from(*rows, sown=50)
    found = [trial_from(*rows, sown=50, **remedy.options) for remedy in caught.value.remedies]
    assert [trial.totals[0, -1] for trial in found] == [21, 42]
    with pytest.warns(DataWarning, match="could be a percentage"):
        trial_from(*rows, sown=200)


@pytest.mark.parametrize(
    ("text", "trial"),
    [
        ("soil,1,2,3\nsand,0,2,5\npeat,1,1,4", True),
        ("bed,1,2,3\nA,0,2,0\nB,1,1,4", False),
        ("seed,day,date,germinated\n1,3,2019-12-30,yes\n2,9,2020-01-05,no", True),
        (",,2019-12-31,2020-01-01\nbox,soil,Day 1,Day 2\n1,sand,1,0\n2,peat,0,2", True),
        ("dish,Seed1,Seed2\n1,3/15/2022,\n2,3/17/2022,3/19/2022", True),
        ("plot,date,count\nA,2019-05-01,3\nA,2020-05-01,0", False),
    ],
)
def test_trials_are_told_from_surveys(text, trial, tmp_path):
    (tmp_path / "table.csv").write_text(text)
    assert looks_like_trial(str(tmp_path / "table.csv"), None, None, None) == trial

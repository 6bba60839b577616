"""Tables that are easily taken for something else."""

import ast
import re
import shlex

import dormancy as dm
import pytest
from support.reading_forms import trial_from

pytestmark = pytest.mark.filterwarnings("error")


def totals(trial):
    return trial.totals.tolist()


@pytest.mark.parametrize("names", ["n_germinated,total", "germ,n", "germinated,nb", "cum,number"])
def test_a_bare_name_beside_germinants_is_not_the_count(names):
    lines = f"dish,day,{names}", "A,1,2,25", "A,2,9,25"
    assert totals(trial_from(*lines, sown=25)) == [[2, 9]]
    sown = names.partition(",")[2]
    with pytest.raises(dm.DataError, match=f'sown= .* Name one of "{sown}"'):
        trial_from(*lines)
    assert trial_from(*lines, sown=sown).sown.tolist() == [25]


def test_a_bare_name_is_the_count_where_it_counts_the_same_seeds():
    lines = "dish,day,new,total", "A,1,2,2", "A,2,7,9", "A,3,1,10"
    for counted in (None, "new", "cumulative"):
        assert totals(trial_from(*lines, sown=25, counted=counted)) == [[2, 9, 10]]
    worded = trial_from("dish,day,germination,n", "A,1,dark,2", "A,2,dark,9", sown=25)
    assert totals(worded) == [[2, 9]]


def test_a_bare_name_beside_intervals_is_not_the_count():
    trial = trial_from("dish,start,end,cum_germ,n", "A,0,1,2,25", "A,1,2,9,25", sown=25)
    assert totals(trial) == [[2, 9]]


def test_a_blank_in_a_header_of_two_rows_names_no_column():
    header = "dish,day,seeds,seeds,temp", ",day,sown,germinated,temp"
    trial = trial_from(*header, "1,1,25,2,20", "1,2,25,9,20")
    assert trial.degree_days.tolist() == [[0, 15, 30]]


@pytest.mark.parametrize("options", [{}, {"set": "dish"}])
def test_an_unlabelled_total_is_no_dish(options):
    with pytest.warns(dm.DataWarning, match="row 4 has nothing in column"):
        trial = trial_from("dish,D1,D2,D3", "A,1,4,6", "B,2,5,8", ",3,9,14", sown=25, **options)
    assert (trial.sets, totals(trial)) == (["A", "B"], [[1, 4, 6], [2, 5, 8]])


def test_labels_are_not_discarded_in_silence():
    with pytest.warns(dm.DataWarning, match='row 3, column "dish".* labelled by their rows'):
        trial = trial_from("dish,D1,D2", "A,1,4", ",2,5", "C,0,3", sown=25)
    assert trial.sets == ["row 2", "row 3", "row 4"]


def test_counts_beside_a_row_per_seed_are_doubted():
    lines = "dish,germ_day,count", "A,1,3", "A,2,5", "B,1,2", "B,2,4"
    with pytest.warns(dm.DataWarning) as caught:
        trial_from(*lines, germinated="germ_day")
    assert any('whatever column "count" says' in str(warning.message) for warning in caught)
    trial = trial_from(*lines, count="count", day="germ_day", sown=10, counted="new")
    assert totals(trial) == [[3, 8], [2, 6]]


def test_an_interval_with_no_count_is_doubted():
    def read(count):
        return trial_from("start,end,count", "0,1,3", f"1,2,{count}", "2,3,2", "3,Inf,10")

    with pytest.warns(dm.DataWarning, match='row 3, column "count": the interval has no count'):
        read("NA")
    assert read(0).sown.tolist() == [15]


@pytest.mark.parametrize("warmth", [{}, {"temperature": 20}])
def test_a_column_named_as_a_running_total_is_one(warmth):
    def read(third, **options):
        rows = (f"A,{day},{n}" for day, n in enumerate([5, 16, third, 20], 1))
        return trial_from("dish,day,cum_germ", *rows, sown=25, **warmth, **options)

    assert read(18).counted == "cumulative"
    with pytest.raises(dm.DataError, match=r"day 3 .* the count has fallen"):
        read(15)
    assert read(15, counted="alive").counted == "alive"


def test_an_unclear_spare_column_is_set_aside():
    lines = "dish;day;count;mass", "A;1;2;1.250", "A;2;9;1.250"
    with pytest.warns(dm.DataWarning, match="Until then the column is set aside"):
        assert "mass" not in trial_from(*lines, sown=25).covariates
    assert trial_from(*lines, sown=25, decimal=".").covariates["mass"].values.tolist() == [[1.25]]


def test_a_mistyped_column_of_seeds_names_its_own_flag():
    with pytest.raises(dm.DataError, match=r"seed= \(--seed-column\)"):
        trial_from("seed,day,stage", "1,1,0", seed="sead")


def test_messages_speak_of_sets():
    with pytest.raises(dm.DataError, match=r'two columns named "2"\. Rename one\.$'):
        trial_from("dish,1,2,2", "A,1,2,3", sown=9)
    with pytest.warns(dm.DataWarning, match="kept as separate sets"):
        trial_from("dish,day,count", "a,1,2", "A,1,3", sown=9)


def test_the_remedy_that_excludes_rows_can_be_pasted():
    lines = "dish,day,count,degree days", "A,1,2,10", "A,2,3,20", "A,3,4,"
    with pytest.warns(dm.DataWarning) as caught:
        trial_from(*lines, sown=9)
    keyword, flag = re.search(r"exclude=(\{.*\}) \((.*)\)", str(caught[0].message)).groups()
    assert shlex.split(flag) == ["--exclude", "degree days=NA"]
    assert totals(trial_from(*lines, sown=9, exclude=ast.literal_eval(keyword))) == [[2, 3]]


def test_warnings_come_in_the_order_of_the_columns():
    names = ["total", "n", "number", "nb", "nombre"]
    rows = [f"{day},2,3,4,5,6" for day in (3, 5, "")]
    with pytest.warns(dm.DataWarning):
        trial = trial_from(",".join(["when", *names]), *rows, germinated="when")
    assert re.findall(r'whatever column "(\w+)"', " ".join(trial.notes)) == names

"""What the reader of trials decides, asks and accounts for."""

import json

import dormancy as dm
import pytest
from dormancy.germination.reading.recognition import looks_like_trial
from support.command import dormancy
from support.reading_forms import trial_from

pytestmark = pytest.mark.filterwarnings("error")


def asked(*lines, **options):
    with pytest.raises(dm.DataError) as caught:
        trial_from(*lines, **options)
    return caught.value


def outcome(trial):
    return int(trial.totals[:, -1].sum()), int(trial.sown.sum())


@pytest.mark.parametrize(
    ("name", "cells", "options"),
    [
        ("Germinated (%)", ["10", "23.3", "50"], {}),
        ("pct_germ", ["10", "23", "50"], {}),
        ("germinated", ["10%", "23 %", "50%"], {}),
        ("Germination %", ["0.1", "0.233", "0.5"], {}),
        ("proportion", ["0.1", "0.23", "0.5"], {}),
        ("y", ["10", "23", "50"], {"count": "y", "percent": True}),
        ("germ (%)", ["3", "7", "15"], {"percent": False}),
    ],
)
def test_shares_become_seeds(name, cells, options):
    rows = (f"{day},{cell},30" for day, cell in enumerate(cells, 1))
    assert trial_from(f"day,{name},sown", *rows, **options).totals.tolist() == [[3, 7, 15]]


def test_shares_in_other_company():
    assert outcome(trial_from("dish,D2 (%),D5 (%)", "a,20,60", sown=25)) == (15, 25)
    assert outcome(trial_from("day,new,germ_pct", "1,2,8", "2,3,20", sown=25, counted="new")) == (
        5,
        25,
    )
    assert asked("day,n,germ_pct", "1,25,8", "2,25,20").guess == {"sown": "n"}
    assert "no whole number" in asked("day,germ_pct", "1,8", "2,22", sown=25).cause
    assert {"percent": True} in [r.options for r in asked("day,n", "1,8", "2,60", sown=25).remedies]
    with pytest.warns(dm.DataWarning, match="could be a percentage"):
        trial_from("day,n", "1,4", "2,12", "3,16", "4,24", sown=25)


def test_a_last_test_of_viability_is_not_the_number_sown():
    with pytest.warns(dm.DataWarning, match="test of viability"):
        assert outcome(trial_from("dish,N,D3,D6,n_viable", "a,30,2,6,17")) == (6, 30)
    assert "left at the end" in asked("dish,D3,D6,viable,empty", "a,2,6,17,7").cause
    assert outcome(trial_from("dish,N,D3,D6,viable", "a,30,2,6,17", sown="viable")) == (6, 17)
    with pytest.warns(dm.DataWarning, match='whatever "seeds" says'):
        assert outcome(trial_from("dish,seeds,D3,D6", "a,30,2,6", sown=20)) == (6, 20)


def test_seeds_that_may_be_those_left_are_doubted():
    with pytest.warns(dm.DataWarning, match="test of viability"):
        lines = "day,germinated,viable,total", "2,1,,30", "4,6,17,30"
        assert outcome(trial_from(*lines)) == (6, 30)
    assert outcome(trial_from("dish,planted,D3,D6,viable", "a,30,2,6,17")) == (6, 30)
    for header in ("dish,D3,D6,seeds,total", "dish,D3,D6,viable,mass"):
        with pytest.warns(dm.DataWarning, match="only those left at the end"):
            trial_from(header, "a,2,6,17,30", "b,1,5,19,30")


def series(first, second):
    rows = [f"1,dark,{day},{n}" for day, n in zip(first, (1, 2, 4, 5), strict=True)]
    return rows + [f"1,lit,{day},{n}" for day, n in zip(second, (3, 8, 9, 9), strict=True)]


@pytest.mark.parametrize("second", [(2, 4, 6, 8), (1, 4, 6, 8)])
def test_dishes_of_one_number_on_their_own_days(second):
    header, rows = "dish,light,day,count", series((1, 3, 5, 7), second)
    with pytest.warns(dm.DataWarning, match='told apart by "dish", "light"'):
        assert outcome(trial_from(header, *rows, sown=10)) == (14, 20)
    by_day = sorted(rows, key=lambda row: row.split(",")[2])
    assert "set" in asked(header, *by_day, sown=10).remedies[0].options
    assert outcome(trial_from(header, *by_day, sown=10, set=["dish", "light"])) == (14, 20)


def test_the_sets_that_the_user_names_stand():
    rows = series((1, 3, 5, 7), (2, 4, 6, 8))
    with pytest.warns(dm.DataWarning, match="separate series"):
        trial = trial_from("dish,light,day,n", *rows, sown=50, set="dish", counted="new")
    assert outcome(trial) == (41, 50)


def test_what_changes_within_a_dish_does_not_part_it():
    turns = [f"1,{'ab'[day % 2]},{day},{day}" for day in range(1, 9)]
    assert outcome(trial_from("dish,shelf,day,count", *turns, sown=10)) == (8, 10)
    assert outcome(trial_from("dish,observer,day,n", *turns, sown=50, counted="new")) == (36, 50)
    phases = series((11, 12, 13, 14), (1, 2, 3, 4))
    options = {"sown": 50, "counted": "new"}
    assert outcome(trial_from("dish,phase,day,n", *phases, set="dish", **options)) == (41, 50)
    with pytest.warns(dm.DataWarning, match='series that differ in "phase"'):
        assert outcome(trial_from("dish,phase,day,n", *phases, **options)) == (41, 50)


@pytest.mark.parametrize(
    "rows",
    [
        ["1,dark,1,2", "1,dark,3,4", "1,lit,2,1", "1,lit,4,3"],
        [row.replace("dark", "") for row in series((1, 3, 5, 7), (2, 4, 6, 8))],
    ],
    ids=["short series", "a control with no name"],
)
def test_dishes_that_may_be_merged_are_doubted(rows):
    with pytest.warns(dm.DataWarning, match='series that differ in "light"'):
        trial_from("dish,light,day,n", *rows, sown=50, counted="new")


@pytest.mark.parametrize("name", ["days.lit", "age"])
def test_a_column_that_keeps_step_with_the_dates_is_offered(name):
    rows = [
        f"{lot},2024-05-{start + day:02},{day},{day // 2}"
        for lot, start in (("a", 1), ("b", 12))
        for day in (2, 5, 8, 11)
    ]
    assert asked(f"lot,date,{name},count", *rows, sown=9).guess == {"day": name}
    assert "day" not in asked("lot,date,doy,count", *rows, sown=9).remedies[0].options
    with pytest.warns(dm.DataWarning, match="2 dates of sowing"):
        trial_from(f"lot,date,{name},count", *rows, sown=9, sowing="2024-05-01")


def seeds(header, yes="1", no="0"):
    ends = [(2, yes), (3, yes), (3, yes), (5, yes), (4, no), (9, no), (9, no)]
    return header, *(f"{at},{day},{status}" for at, (day, status) in enumerate(ends))


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (seeds("seed,germ_day,germinated"), {}),
        (seeds("seed,time,event", "TRUE", "FALSE"), {}),
        (seeds("seed,days,status", "germinated", "censored"), {"day": "days"}),
        (seeds("a,b,c"), {"germinated": "b", "status": "c"}),
    ],
)
def test_a_time_and_a_status(lines, options):
    trial = trial_from(*lines, **options)
    assert outcome(trial) == (4, 7)
    assert trial.days.max(axis=1).tolist() == [9, 9, 9, 9, 4, 9, 9]
    assert trial.days[trial.changes > 0].tolist() == [2, 3, 3, 5]


def ended(header, yes, no):
    ends = [*((day, yes) for day in (2, 3, 3, 5, 6)), *[(9, no)] * 3]
    return header, *(f"{at},{day},{status}" for at, (day, status) in enumerate(ends))


@pytest.mark.parametrize(
    ("name", "yes", "no"), [("up", 1, 0), ("status", 2, 1), ("outcome", "G", ""), ("status", 0, 1)]
)
def test_a_status_under_any_name_or_code_is_asked_about(name, yes, no):
    lines = ended(f"seed,germ_day,{name}", yes, no)
    answers = [r.options for r in asked(*lines).remedies if None not in r.options.values()]
    assert outcome(trial_from(*lines, **answers[-1])) == (5, 8)


def test_seeds_that_all_bear_the_last_time_are_doubted():
    with pytest.warns(dm.DataWarning) as caught:
        trial_from(*ended("seed,germ_day,fate", "grew", "rot"))
    assert '"rot" in column "fate" have the last time' in str(caught[0].message)


def test_a_status_is_never_turned_round_unasked():
    rows = "a,2,{0}", "b,3,{0}", "c,4,{1}", "d,8,{1}", "e,8,{1}", "f,8,{1}"
    found = trial_from("seed,day,germinated", *(row.format(0, 1) for row in rows))
    assert outcome(found) == (4, 6)
    lines = "seed,day,censored", *(row.format(1, 0) for row in rows[:4]), "e,9,0"
    assert [r.options for r in asked(*lines).remedies] == [{"never": ("0",)}, {"never": ("1",)}]
    with pytest.warns(dm.DataWarning, match="1 is read as never"):
        trial_from(*ended("seed,day,is_censored", 0, 1))
    assert outcome(trial_from(*lines, never=1)) == (3, 5)


@pytest.mark.parametrize("mark", ["-1", "NG"])
def test_a_mark_for_never_is_not_offered_as_missing(mark):
    lines = "potential,germ_day", "-1,3", f"-1,{mark}", "0,4"
    answer = asked(*lines, last_visit=6).remedies[-1].options
    trial = trial_from(*lines, last_visit=6, **answer)
    assert (answer, outcome(trial)) == ({"never": [mark]}, (2, 3))
    assert trial.covariates["potential"].values.ravel().tolist() == [-1, -1, 0]


def test_a_status_that_is_unclear():
    assert asked(*seeds("tag,day,germinated")).guess == {"status": "germinated"}
    error = asked(*seeds("seed,day,up"), germinated="up")
    assert error.guess == {"status": "up", "germinated": "day"}
    with pytest.warns(dm.DataWarning, match="1 is read as never"):
        assert outcome(trial_from(*seeds("seed,day,censored", "0", "1"))) == (4, 7)
    with pytest.warns(dm.DataWarning, match="looked at only once"):
        trial_from(*seeds("seed,day,up"), stage="up")
    visits = "seed,day,germinated", "a,1,0", "a,2,1", "b,1,0", "b,2,0"
    assert asked(*visits).guess == {"stage": "germinated"}


@pytest.mark.parametrize("options", [{"never": 0}, {"missing": 0}, {}])
def test_a_zero_for_never_leaves_a_dose_of_zero(options, recwarn):
    lines = "dose,germ_day", "0,3", "0,0", "0,0", "2,4", "2,3", "2,0"
    trial = trial_from(*lines, last_visit=6, **options)
    assert outcome(trial) == (3, 6)
    assert trial.covariates["dose"].values.ravel().tolist() == [0, 0, 0, 2, 2, 2]
    assert len(recwarn) == (not options)


def test_a_guess_is_tried_first_and_drops_nothing():
    lines = "dish,age_days,germinated,total", "a,1,4,20", "a,2,7,20", "a,3,1,20"
    assert asked(*lines).guess == {"day": "age_days", "sown": "total", "counted": "new"}
    assert asked("day,germinated,total", "1,4,5", "2,9,5").guess == {}
    error = asked("day,count", "1,4", "2,lost", sown=9)
    assert [(r.options, r.likely) for r in error.remedies] == [({"missing": ["lost"]}, False)]


def test_inspect_accounts_for_every_row_and_column(tmp_path):
    rows = "a,x,1,1,2,p", "a,x,2,2,1,q", "a,x,3,1,,r", "b,y,1,1,3,s", "c,x,1,1,0,t", "Total,,,,6,"
    (file := tmp_path / "trial.csv").write_text("\n".join(["dish,lot,day,stage,count,memo", *rows]))
    flags = "--sown", 9, "--where", "lot=x", "--day", "day"
    facts = json.loads(dormancy("inspect", file, *flags, "--json").out)
    assert (facts["columns"]["memo"], facts["columns"]["lot"]) == ("not used", "covariate")
    total, used, not_asked, aside = facts["rows"].values()
    assert (total, used, not_asked, list(aside.values())) == (6, 3, 1, [1, 1])
    assert facts["zeros_filled"] == {"for stages with no row": 3}
    assert 'day (as you said): "day"' in dormancy("inspect", file, *flags).out


@pytest.mark.parametrize(
    ("header", "rows", "trial"),
    [
        ("dish,harvest_year,day,count,sown", "a,2019,2,1,9 a,2019,4,3,9 b,2020,2,0,9", True),
        ("dish,year,day,germinated,sown", "1,2019,2,1,9 1,2019,4,3,9 1,2020,2,0,9", True),
        ("plot,date,count", "a,2020-04-01,1 a,2020-04-08,3 a,2020-04-15,6", True),
        ("plot,date,count", "a,2020-04-01,1 a,2021-04-08,3 a,2022-04-15,6", False),
        ("pot,year,day,count", "a,2020,3,1 a,2021,9,0 a,2022,12,6", False),
        ("plot,time,seeds,count", "a,1,5,1 a,2,5,0 a,3,5,6", False),
    ],
)
def test_a_trial_is_told_by_what_it_holds(header, rows, trial, tmp_path):
    (file := tmp_path / "table.csv").write_text("\n".join([header, *rows.split()]))
    assert looks_like_trial(str(file), None, None, None) is trial

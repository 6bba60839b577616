"""Germination tests as laboratories keep them."""

import datetime
import json

import dormancy as dm
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.command import dormancy
from support.reading_forms import trial_from

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.DataWarning")

MODEL = dm.GerminationModel(timing="log-normal")
CURVE = {"viability": 0.5, "steepness": 0.4, "midpoint": 1.2}
SOWN = datetime.date(2023, 3, 27)


def by_visit(header, *dishes):
    rows = (f"{at},{day},{n}" for at, dish in enumerate(dishes) for day, n in enumerate(dish, 1))
    return header, *rows


def date(day):
    return SOWN + datetime.timedelta(int(day))


@settings(max_examples=5)
@given(st.lists(st.lists(st.integers(0, 3), min_size=4, max_size=4), min_size=2, max_size=3))
def test_every_layout_gives_the_same_test(new):
    new = np.array(new) + np.eye(len(new), 4, dtype=int)
    new[0] = np.maximum(new[0], 1)
    totals, cells = new.cumsum(axis=1), list(np.ndindex(new.shape))
    rests = [f"{at},4,Inf,{20 - total[-1]}" for at, total in enumerate(totals)]
    intervals = [f"{at},{day},{day + 1},{new[at, day]}" for at, day in cells]
    across = [f"{at},20," + ",".join(map(str, row)) for at, row in enumerate(new)]
    headers = ["D1,D2,D3,D4", "Day01,Day02,Day03,Day04", "1,2,3,4", "X1,X2,X3,X4"]
    dates = ",".join(f"{date(day):%d/%m/%Y}" for day in range(1, 5))
    trials = [
        trial_from(*by_visit("dish,day,n", *new), sown=20, counted="new"),
        trial_from(*by_visit("dish,day,n", *totals), sown=20),
        trial_from("dish,start,end,count", *rests, *intervals[::-1], counted="new"),
        trial_from(
            "dish,from,to,n", *(r for r in intervals if r[-2:] != ",0"), *rests, counted="new"
        ),
        *(trial_from(f"dish,seeds,{header}", *across, counted="new") for header in headers),
        trial_from(f"dish,seeds,{dates}", *across, counted="new", sowing=SOWN),
    ]
    for trial in trials:
        assert (trial.totals.tolist(), set(trial.sown)) == (totals.tolist(), {20})
        assert trial.days.tolist() == [[1, 2, 3, 4]] * len(new)
    days = np.r_[np.repeat([1, 2, 3, 4], new.sum(axis=0)), [0] * (20 * len(new) - new.sum())]
    seeds = [
        trial_from("sown_on,germinated_on", *(f"{SOWN},{date(d) if d else ''}" for d in days)),
        trial_from("id,days_to_germination", *(f"{at},{d or 'NA'}" for at, d in enumerate(days))),
        trial_from(
            "seed,start,end", *(f"{i},{d - 1},{d}" if d else f"{i},4," for i, d in enumerate(days))
        ),
    ]
    slopes = MODEL.likelihood(trials[0])(list(CURVE.values()))[1]
    for trial in seeds:
        assert trial.totals.sum(axis=0).tolist() == totals.sum(axis=0).tolist()
        np.testing.assert_allclose(MODEL.likelihood(trial)(list(CURVE.values()))[1], slopes)


@pytest.mark.parametrize(
    ("column", "counts", "asks"),
    [
        ("count", [0, 4, 9, 5, 1, 0], True),
        ("count", [0, 2, 5, 9, 7], True),
        ("germinated", [1, 1, 1, 1, 0], True),
        ("new_germinants", [0, 1, 2, 3], True),
        ("count (new)", [0, 1, 2, 3], True),
        ("germinated", [0, 1, 2, 3], False),
        ("count", [0, 9, 15, 12, 8, 3], False),
        ("count", [0, 2, 2, 2, 1, 1], False),
        ("alive", [0, 4, 9, 5, 1, 0], False),
    ],
)
def test_counts_that_may_be_new_germinants_are_asked_about(column, counts, asks):
    lines, options = by_visit(f"dish,day,{column}", counts), {"sown": 25, "temperature": 20}
    if asks:
        with pytest.raises(dm.DataError, match="--counted new"):
            trial_from(*lines, **options)
        assert trial_from(*lines, **options, counted="new").totals[0, -1] == sum(counts)
    trial = trial_from(*lines, **options, counted="alive" if asks else None)
    assert (trial.counted, trial.totals.tolist()) == ("alive", [counts])


def test_new_germinants_of_a_missed_visit_are_found_at_the_next():
    trial = trial_from("dish,D2,D4,D6", "a,3,,4", "b,0,2,1", sown=9, counted="new")
    assert (trial.days[0].tolist(), trial.totals[0].tolist()) == ([2, -1, 6], [3, 3, 7])


@pytest.mark.parametrize(
    ("header", "options", "unit"),
    [
        ("hours", {}, "hours"),
        ("Time (h)", {}, "hours"),
        ("hours", {"day": "hours", "temperature": 17}, "hours"),
        ("weeks after sowing", {}, "weeks"),
        ("day", {"time_unit": "weeks"}, "weeks"),
        ("time", {}, None),
        ("time", {"day": "time", "temperature": 17}, "days"),
    ],
)
def test_time_keeps_its_unit_and_its_fractions(header, options, unit):
    trial = trial_from(f"{header},count", '"1,5",0', "36,4", "60.25,9", sown=10, **options)
    assert (trial.time_unit, trial.days.tolist()) == (unit, [[1.5, 36, 60.25]])
    if unit == "hours" and trial.has_warmth:
        assert trial.degree_days.tolist() == [[0, 12, 24, 36]]


def test_visits_hours_apart_are_timed_by_the_clock():
    lines = "date,count", "2023-03-28 08:30,1", "2023-03-28 8:00 PM,4"
    options = {"sown": 5, "sowing": "2023-03-27 09:00"}
    with pytest.raises(dm.DataError, match='time_unit="hours"'):
        trial_from(*lines, **options)
    assert trial_from(*lines, **options, time_unit="hours").days.tolist() == [[23.5, 35]]
    assert trial_from("dish,12h,24h", "a,1,4", sown=5).time_unit == "hours"


@pytest.mark.parametrize(
    ("header", "labels", "levels"),
    [
        ("Stage,dish", ["milk,1", "dough,2"], ("dough", "milk")),
        ("stage,dish", ["1,a", "3,b"], None),
        ("temp,dish", ["30/20,a", "20,b"], ("20", "30/20")),
        ("temp", ["10", "30"], None),
        ("light,rep", ["dark,1", "red,1"], ("dark", "red")),
    ],
)
def test_a_treatment_is_a_covariate_whatever_its_name(header, labels, levels):
    rows = [f"{label},{day},{day + at}" for at, label in enumerate(labels) for day in (2, 4, 7)]
    trial = trial_from(f"{header},day,count", *rows, sown=9)
    covariate = trial.covariates[header.split(",")[0]]
    assert (trial.kind, trial.has_warmth, len(trial.sets)) == ("totals", False, 2)
    assert (covariate.levels, len(np.unique(covariate.values))) == (levels, 2)


def test_temperature_is_warmth_and_a_covariate_at_once():
    lines = "dish,temp,day,count", "a,3,1,0", "a,3,2,4", "b,15,1,2", "b,15,2,5"
    with pytest.warns(dm.DataWarning, match='"a", where it was never warmer than the base of 5'):
        trial = trial_from(*lines, sown=9)
    named = trial_from(*lines, sown=9, set="temp", temperature="temp", base=0)
    assert trial.covariates["temp"].values.ravel().tolist() == [3, 15]
    assert (trial.degree_days[:, -1].tolist(), named.degree_days[:, -1].tolist()) == (
        [0, 20],
        [6, 30],
    )


def test_a_weather_table_serves_a_column_per_day(tmp_path):
    (tmp_path / "w.csv").write_text(f"date,temperature\n{date(1)},7\n{date(2)},15\n")
    trial = trial_from("dish,D1,D2", "a,0,3", sown=5, sowing=SOWN, temperature=tmp_path / "w.csv")
    assert trial.degree_days.tolist() == [[0, 2, 12]]


def test_a_seed_up_at_sowing_germinated_before_the_next_visit():
    with pytest.warns(dm.DataWarning, match="already stood 2 seedlings"):
        trial = trial_from("day,n", "0,2", "3,5", "6,1", sown=10, counted="new")
    assert (trial.days.tolist(), trial.changes.tolist()) == ([[-1, 3, 6]], [[0, 7, 1]])


def test_the_visits_of_dated_seeds_are_inferred_and_said():
    def seeds(*days, **options):
        trial = trial_from(
            "seed,germination day", *(f"{n},{d}" for n, d in enumerate(days)), **options
        )
        return trial.days[-1][trial.visited[-1]].tolist(), " ".join(trial.notes)

    weekly, irregular = seeds(14, 21, 28, "", last_visit=40), seeds(3, 5, 8, 12, "")
    assert (weekly[0], irregular[0]) == ([7, 14, 21, 28, 35, 40], [3, 5, 8, 12])
    assert "every 7 days" in weekly[1]
    assert "--last-visit" in irregular[1]
    rows = f"{SOWN},{date(4)}", f"{SOWN},{date(5)}", f"{date(3)},NA"
    assert trial_from("SowDate,GermDate", *rows, last_visit=date(7)).days.max(axis=1).tolist() == [
        7,
        7,
        4,
    ]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["day,count", "1,2"], {}, "Add one, or give it a number"),
        (["day,count", "1,2"], {"sown": 5, "counted": "daily"}, "must be one of"),
        (["day,count", "1,2"], {"sown": 5, "time_unit": "min"}, "must be one of"),
        (["day,count", "1,2"], {"sown": 5, "base": 0}, "the trial has none"),
        (["day,count", "1,2"], {"sown": 5, "last_visit": 3}, "for a row per seed"),
        (["day,count", "-1,2"], {"sown": 5}, "not a time since sowing"),
        (["day,n", "1,3", "2,2"], {"sown": 5, "counted": "cumulative"}, "day 2.*has fallen"),
        (["day,n", "1,3", "2,4"], {"sown": 5, "counted": "new"}, 'counted="cumulative"'),
        (["seed,day,stage", "a,1,2"], {"counted": "new"}, "have stages"),
        (["start,end,n", "0,3,1", "2,4,1", "4,inf,5"], {}, "row 3.*before another interval"),
        (["start,end,n", "3,3,1", "3,inf,5"], {}, "not after the start"),
        (["start,end,n,sown", "0,3,1,9", "3,inf,5,9"], {}, "add up to 6 seeds, and 9"),
        (["start,end,y", "0,3,1", "3,inf,5"], {}, r"count= \(--count\)"),
        (["start,end,n", *(f"{t},{t + 1},{t + 1}" for t in range(5))], {"sown": 30}, "never fall"),
        (["dish,D1,D2,Day3", "a,0,1,2"], {"sown": 5}, '"Day3" is not named as "D1"'),
        (["dish,D1,D01", "a,0,1"], {"sown": 5}, "both day 1"),
        (["dish,D1,D2", "a,0,x"], {"sown": 5}, 'row 2, column "D2"'),
        (["dish,D1,D2", "a,0,1", "a,0,2"], {"sown": 5, "set": "dish"}, 'rows "2", "3"'),
        (["dish,2023-04-01,2023-04-03", "a,0,1"], {"sown": 5}, "--sowing"),
        (["seed,germ_day", "1,0", "2,4"], {}, "at sowing, or never"),
        (["seed,germ_day", "1,9", "2,4"], {"last_visit": 7}, "row 2.*is after last_visit"),
        (["sown_on,germ_date", "2023-04-02,2023-04-01"], {}, "before the sowing"),
    ],
)
def test_bad_tests_are_refused_with_a_remedy(lines, options, message):
    with pytest.raises(dm.DataError, match=message):
        trial_from(*lines, **options)


def test_inspect_tells_a_trial_from_a_survey(tmp_path):
    trial, survey = tmp_path / "trial.csv", tmp_path / "survey.csv"
    trial.write_text(
        "Dish,light,timeBef,timeAf,nSeeds\n1,a,0,2,3\n1,a,2,Inf,7\n2,b,0,2,9\n2,b,2,Inf,1"
    )
    survey.write_text("plot,year,seeds,count\na,2001,5,0\na,2002,5,3\nb,2001,5,1\nb,2002,5,0\n")
    assert "20, of which 12 were seen to germinate (60%)" in dormancy("inspect", trial).out
    facts = json.loads(dormancy("inspect", trial, "--time-unit", "weeks", "--json").out)
    assert [facts[key] for key in ("counted", "time_unit", "treatments")] == [
        "new",
        "weeks",
        ["light"],
    ]
    assert "Patches" in dormancy("inspect", survey).out
    assert "Give the flags of one" in dormancy("inspect", trial, "--sown", 9, "--radius", 3).err

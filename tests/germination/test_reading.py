import datetime
import json

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.cli import main
from hypothesis import given, settings
from hypothesis import strategies as st
from support.reading_forms import trial_from

STAGES = [[0, 1, 2], [1, -1, 0], [0, 0, 0], [0, 1, 1]]
COUNTS = [[[1, 0], [1, 1]], [[0, 0], [2, 0]]]


def test_tracked_seeds_read_alike_long_and_wide():
    wide = trial_from(
        "tray,origin,day,Seed_1,Seed_2",
        *(
            "A,north,3,0,1",
            "A,north,9,2,0",
            "A,north,5,1,",
            "B,south,3,0,0",
            "B,south,6,0,1",
            "B,south,9,0,1",
        ),
        temperature=15,
    )
    rows = [
        f"{'AB'[seed // 2]},{['north', 'south'][seed // 2]},{seed % 2},{day},{stage}"
        for seed, shown in enumerate(STAGES)
        for day, stage in zip([3, 5 + seed // 2, 9], shown, strict=True)
    ]
    long = trial_from("tray,origin,seed,day,stage", *rows, temperature=15, missing=-1)
    for trial in (wide, long):
        assert trial.stages.tolist() == STAGES
        assert trial.days.tolist() == [[3, 5, 9], [3, -1, 9], [3, 6, 9], [3, 6, 9]]
        assert (
            trial.covariates["origin"].to_numpy().ravel().tolist() == ["north"] * 2 + ["south"] * 2
        )
        assert trial.degree_days.tolist() == [list(range(0, 100, 10))]


def test_counts_per_stage_read_alike_long_and_wide():
    wide = trial_from(
        "dish,day,sown,stage_1,stage_2",
        "a,4,5,1,0",
        "a,8,5,1,1",
        "b,4,6,0,0",
        "b,8,6,2,0",
        temperature=9,
    )
    long = trial_from(
        "dish,day,sown,stage,count",
        "a,4,5,1,1",
        "a,8,5,1,1",
        "a,8,5,2,1",
        "b,4,6,0,6",
        "b,8,6,1,2",
        temperature=9,
    )
    for trial in (wide, long):
        assert (trial.kind, trial.counts.tolist(), trial.sown.tolist()) == (
            "stages",
            COUNTS,
            [5, 6],
        )


@settings(max_examples=40)
@given(
    st.dates(datetime.date(1990, 1, 1), datetime.date(2050, 1, 1)),
    st.sampled_from(
        ["%Y-%m-%d", "%Y/%m/%d 10:30", "%d.%m.%Y", "%m/%d/%y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d"]
    ),
)
def test_dates_in_the_usual_spellings(sowing, spelling):
    dates = [(sowing + datetime.timedelta(days)).strftime(spelling) for days in (0, 5, 13, 21, 40)]
    frame = pl.DataFrame({"set": "a", "sowing date": dates[0], "date": dates[1:], "count": 1})
    assert dm.read_trial(frame, sown=2, temperature=9).days.tolist() == [[5, 13, 21, 40]]


def test_an_ambiguous_day_and_month_is_asked_about():
    lines = "set,date,count", "a,03/04/2022,1"
    options = {"sown": 2, "temperature": 9, "sowing": datetime.date(2022, 3, 1)}
    with pytest.raises(dm.DataError, match=r"row 2.*2022-04-03 or 2022-03-04.*dayfirst"):
        trial_from(*lines, **options)
    assert [
        trial_from(*lines, **options, dayfirst=first).days.item() for first in (True, False)
    ] == [
        33,
        3,
    ]
    with pytest.raises(dm.DataError, match=r"row 4.*day first"):
        trial_from(*lines, "a,13/04/2022,1", "a,04/14/2022,1", **options)


def test_degree_days_are_interpolated_and_extended_with_a_warning():
    with pytest.warns(dm.DataWarning, match=r'missing at the last visit of 1 set, such as "a"'):
        trial = trial_from("set,day,gdd,count", "a,2,4,0", "a,3,,1", "a,4,12,1", "a,5,NA,1", sown=2)
    assert trial.degree_days.tolist() == [[0, 2, 4, 8, 12, 15]]
    assert trial_from(
        "set,day,gdd,count", "a,2,4,0", "a,5,,1", sown=2, exclude={"gdd": "NA"}
    ).days.tolist() == [[2]]


def test_daily_temperatures_are_matched_by_site_and_date():
    lines = "set,site,date,count", "a,hill,2022-03-04,1", "b,vale,2022-03-03,1"
    dates = [f"2022-03-0{day}" for day in (2, 3, 4)]
    weather = pl.DataFrame(
        {
            "site": ["hill"] * 3 + ["Vale"] * 3,
            "date": dates * 2,
            "temperature": [1.0, 5, 6.5, 9, 10, 11],
        }
    )
    options = {"sown": 2, "sowing": "1 March 2022", "base": 4}
    trial = trial_from(*lines, temperature=weather, **options)
    np.testing.assert_array_equal(
        trial.degree_days[trial.curves], [[0, 0, 1, 3.5], [0, 5, 11, np.nan]]
    )
    with pytest.raises(dm.DataError, match='no temperature for 2022-03-02 at "hill"'):
        trial_from(*lines, temperature=weather[1:], **options)


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (
            ["set,date,count", "a,2022-03-05,4"],
            {"sown": 3},
            r'Set "a", 2022-03-05 .*row 2.*more than the 3 seeds',
        ),
        (["set,day,count", "a,2,2", "a,4,0", "a,6,2"], {"sown": 3}, r'"a", day 6.*takes 4 seeds'),
        (
            ["seed,day,stage", "s,2,1", "s,4,0", "s,6,1"],
            {},
            r'Seed "s", day 6.*back after it had vanished',
        ),
        (["seed,day,stage", "s,2,0", "s,3,2"], {}, "not there the day before"),
        (["seed,day,stage", "s,0,1"], {}, "day of sowing"),
        (["seed,day,stage", "s,2,1.5"], {}, "row 2.*is not a stage"),
        (["set,day,count", "a,2,1", "a,2,2"], {"sown": 3}, "second record for day 2.*row 3.*row 2"),
        (["set,day,stage_1,stage_2", "a,2,1,"], {"sown": 3}, "only some stages"),
        (["set,day,count,sown", "a,2,1,5", "a,3,1,4", "a,4,1,5"], {}, r"row 3.*--sown 5"),
        (["set,day,count", "a,2,1"], {}, r"sown= \(--sown\)"),
        (["tray,dish,day,count", "a,b,2,1"], {"sown": 3}, "could be any of"),
        (["set,date,count", "a,2022-02-05,1"], {"sown": 3}, "before the sowing"),
        (
            ["set,day,gdd,count", "a,2,9,1", "a,4,8,1"],
            {"sown": 3, "temperature": None},
            "row 3.*summed since sowing",
        ),
        (
            ["set,day,count", "a,2,1"],
            {"sown": 3, "exclude": {"set": "z"}},
            r"exclude= \(--exclude\)",
        ),
    ],
)
def test_bad_records_are_named(lines, options, message):
    dated = {"sowing": "2022-03-01"} if "date" in lines[0] else {}
    with pytest.raises(dm.DataError, match=message):
        trial_from(*lines, **{"temperature": 9, **dated, **options})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"days": [2, 2]}, "does not come after"),
        ({"days": [2, 9]}, "degree days stop"),
        ({"days": [2]}, "shape"),
        ({"degree_days": [0, 5, 3, 4]}, "cumsum"),
        ({"counts": [[1, 0.5]]}, r"counts\[0, 1\] is 0.5"),
        ({"counts": [[1], [1, 2]]}, "regular array"),
        ({"sown": None}, "counts= and sown="),
        ({"covariates": {"x": [1, 2]}}, "one value for each"),
    ],
)
def test_bad_arrays_are_refused(changes, message):
    sound = {"days": [2, 3], "degree_days": [0, 1, 2, 3], "counts": [[1, 2]], "sown": 3}
    with pytest.raises(dm.DataError, match=message):
        dm.Trial.from_arrays(**{**sound, **changes})


def test_the_command_prints_json_and_writes_its_folder(truth, design, tmp_path, capsys):
    trial = dm.GerminationModel().simulate(truth, **design, sets=40, sown=5, record="totals").trial
    rows = {
        "dish": np.repeat(trial.sets, 8),
        "day": trial.days.ravel(),
        "count": trial.totals.ravel(),
    }
    pl.DataFrame(rows).write_csv(tmp_path / "trial.csv")
    flags = ["--sown", "5", "--temperature", "15", "--json", "--out", str(tmp_path / "out")]
    with pytest.raises(SystemExit, match="0"):
        main(["germination", str(tmp_path / "trial.csv"), *flags])
    printed = json.loads(capsys.readouterr().out)
    assert (printed["params"]["growth"], printed["unidentified"], printed["seeds"]) == (
        None,
        ["growth"],
        200,
    )
    fit = dm.load(tmp_path / "out" / "fit.json")
    assert fit.model.loglik(trial, fit.params) == pytest.approx(printed["loglik"])
    assert (
        pl.read_csv(tmp_path / "out" / "coefficients.csv")
        .filter(parameter="growth")["estimate"]
        .item()
        is None
    )

import io
import json
from pathlib import Path

import dormancy as dm
import polars as pl
import pytest
from support.command import dormancy
from support.surveys import example_fit, laws

pytestmark = pytest.mark.usefixtures("rough_rates")


def test_the_demo_ends_with_the_path_of_its_report(tmp_path):
    done = dormancy("demo", "--out", folder := tmp_path / "demo")
    assert Path(done.out.splitlines()[-1]) == folder / "report.html"
    written = {path.name for path in folder.iterdir()}
    assert written >= {
        "fit.json",
        "report.html",
        "bank.csv",
        "forecast.csv",
        "rates.csv",
        "coefficients.csv",
    }


def test_forecast_and_report_need_the_saved_fit_alone(tmp_path, undrawn):
    example_fit(emergence="~ crop").save(tmp_path / "fit.json")
    table = pl.read_csv(
        io.StringIO(dormancy("forecast", tmp_path, "--steps", 2, "--rotation", "crop=summer").out)
    )
    assert laws(table) == pytest.approx(
        laws(dm.load(tmp_path / "fit.json").forecast(2, rotation={"crop": ["summer"]}))
    )
    assert (
        "\nremoval,2026"
        in dormancy("forecast", tmp_path, "--remove", "all", "--rotation", "crop=summer").out
    )
    assert (
        "past years, drawn at random"
        in Path(dormancy("report", tmp_path / "fit.json").out.strip()).read_text()
    )


def test_json_is_one_object_with_the_fit_of_the_library(weeds):
    found = json.loads(
        dormancy("fit", weeds, "--radius", 70, "--formula", "emergence=~ crop", "--json").out
    )
    assert found["params"] == example_fit(emergence="~ crop").params
    assert [found[key] for key in ("patches", "times", "surveyed", "converged", "warnings")] == [
        108,
        15,
        1620,
        True,
        [],
    ]


@pytest.mark.parametrize(
    ("flags", "has", "lacks"),
    [
        ("--nearest 4 --without survival --fixed initial=-0.5", "colonisation", "survival"),
        (
            "--nearest 2 --bank-classes 3 --with drift --without colonisation",
            "drift",
            "colonisation",
        ),
        ("--rings 60,120 --emission zero-inflated", "colonisation_ring2", "colonisation"),
        ("--kernel --radius 200 --transition maximum", "log_scale", "excess_zeros"),
        ("--with persistence --transition sparse --reach 2 --ungated", "move_gap_3", "migration"),
        (
            "--formula ~crop --penalty 0.1 --groups field",
            "production:crop[T.winter]",
            "initial:crop[T.winter]",
        ),
        ("--model occupancy --radius 70 --intervals profile", "colonisation", "emergence"),
        (
            "--emission table --bank-classes 2 --method gibbs --iterations 50",
            "emission[4|bank=1]",
            "emergence",
        ),
    ],
)
def test_model_flags(weeds, flags, has, lacks):
    params = json.loads(dormancy("fit", weeds, "--starts", 2, "--json", *flags.split()).out)[
        "params"
    ]
    assert has in params and lacks not in params


def test_presence_data_get_the_occupancy_model_and_are_told(weeds):
    done = dormancy("fit", weeds, "--classes", "presence")
    assert "occupancy model is used" in done.err and "Occupancy model" in done.out


def test_a_simulated_survey_is_fitted_back(tmp_path):
    dormancy(
        "simulate",
        "--patches",
        400,
        "--nearest",
        4,
        "--param",
        "survival=3",
        "--out",
        tmp_path / "s.csv",
        "--bank",
        tmp_path / "b.csv",
    )
    found = json.loads(dormancy("fit", tmp_path / "s.csv", "--nearest", 4, "--json").out)
    survival = next(row for row in found["coefficients"] if row["parameter"] == "survival")
    assert abs(survival["estimate"] - 3) < 4 * survival["std_error"] < 2
    assert len(pl.read_csv(tmp_path / "b.csv")) == 400 * 21


def test_apply_keeps_the_class_bounds_of_the_fit(weeds, tmp_path):
    counts = pl.read_csv(weeds).with_columns(count=pl.col("class") ** 3).drop("class")
    counts.filter(pl.col("time") < 2024).write_csv(tmp_path / "early.csv")
    counts.with_columns(pl.col("count").replace(64, 999)).write_csv(tmp_path / "later.csv")
    early = dm.AbundanceModel().fit(dm.read_survey(tmp_path / "early.csv"))
    with pytest.raises(dm.DataError, match="must mean the same"):
        early.apply(dm.read_survey(tmp_path / "later.csv"))
    found = json.loads(
        dormancy(
            "apply", tmp_path / "later.csv", "--fit", early.save(tmp_path / "fit.json"), "--json"
        ).out
    )
    same = dm.read_survey(counts, classes=list(early.survey.scale.bounds))
    assert found["loglik"] == pytest.approx(early.model.loglik(same, early.params))


GOOD = "species,patch,year,density\n" + "".join(
    f"A,{p},{y},{p * y % 4 * 2.5}\n" for p in (1, 2, 3) for y in (1, 2, 3)
)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (GOOD, "--value cover", "cover"),
        (GOOD.replace("A,1,1,2.5", "A,1,1,-2"), "", "row 2"),
        (GOOD.replace("A,1,1,2.5", "A,1,1,12a"), "", "12a"),
        (GOOD + "A,1,1,3\n", "", "duplicates"),
        (GOOD, "--distances two.csv", "3 patches"),
        (GOOD, "--where species=B", '"B"'),
        (GOOD, "--where year=1", "year"),
        (GOOD, "--radius 5", "--coords"),
        (GOOD, "--without survive", 'Did you mean "survival"'),
        (GOOD, "--fixed survival=high", "needs a number"),
        (GOOD, "--out two.csv/results", "is a file"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_bad_input_gets_one_message_and_writes_nothing(text, flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("survey.csv").write_text(text)
    Path("two.csv").write_text("0,1\n1,0\n")
    done = dormancy("fit", "survey.csv", "--out", "results", *flags.split())
    assert (done.status, done.out) == (2, "")
    assert message in done.err.partition("Error: ")[2]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["survey.csv", "two.csv"]

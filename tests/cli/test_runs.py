"""Commands that follow one another, and slips that must stop one before it starts."""

import json
import os
import subprocess
import sys
from pathlib import Path

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.cli import fit
from dormancy.cli.simulate import survey_table
from dormancy.survey import analyse
from support.command import dormancy

pytestmark = [
    pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning"),
    pytest.mark.usefixtures("rough_rates"),
]
QUICK = "--iterations", 8, "--no-sensitivity"


def small(**labels):
    """A simulated survey of 12 patches, which lie in three clusters."""
    rng = np.random.default_rng(0)
    return dm.Survey.from_array(
        rng.integers(0, 3, (12, 6)),
        coords=[(100 * (k // 4) + k % 4, 0) for k in range(12)],
        covariates={"crop": rng.choice(["pea", "oat"], (12, 6)), "rain": rng.random((12, 6))},
        **labels,
    )


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, undrawn):
    monkeypatch.chdir(tmp_path)
    survey_table(small()).write_csv("s.csv")
    Path("rain.csv").write_text("year,rain\n7,0.5\n")
    Path("late.csv").write_text("year,crop\n9,pea\n")
    Path("crop.csv").write_text("year,crop\n7,pea\n")


def groups_of(applied):
    return dict(applied.survey.to_frame().select("patch", "group").unique().rows())


def test_an_analysis_applies_to_its_own_file_and_leaves_no_report_unnoticed():
    assert not dormancy("analyse", "s.csv", *QUICK, "--out", "a").status
    assert not dormancy("apply", "s.csv", "--fit", "a", "--out", "b").status
    assert pl.read_csv("b/bank.csv").equals(pl.read_csv("a/bank.csv"))
    assert Path(dormancy("report", "a").out.strip()).name == "report-2.html"
    assert "report-2.html" in dormancy("fit", "s.csv", "--starts", 1, "--out", "a").err


def test_known_patches_keep_their_groups_and_a_new_one_gets_its_own():
    whole = small()
    found = dm.analyse(whole.select(patches=range(1, 12)), iterations=8, sensitivity=False).fit
    with pytest.warns(dm.DataWarning, match='patches "12", so each is a new group'):
        assert groups_of(found.apply(whole)) == {**groups_of(found), "12": "patch 12"}
    unplaced = dm.Survey.from_array(whole.classes[10::-1], patches=range(11, 0, -1))
    applied = found.apply(unplaced)
    assert groups_of(applied) == groups_of(found)
    assert np.array_equal(applied.survey.space.points, whole.space.points[10::-1])


def test_a_new_patch_joins_the_group_that_its_label_names():
    whole = small(patches=[f"{field}_{k}" for field in "ABC" for k in range(4)])
    found = dm.analyse(whole.select(patches=whole.patches[1:]), iterations=8, sensitivity=False)
    assert groups_of(found.fit.apply(whole))["A_0"] == "A"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("analyse --covariates crop", "name it with --covariate."),
        ("analyse --covariates crop --by crop", "name it with --covariate."),
        ("analyse --covariate crop --covariates late.csv", "no row for year 7"),
        ("analyse --covariate crop --rotation crop=bean", '"bean"'),
        ("analyse --covariate rain --rotation rain=wet", "is a number"),
        ("fit --covariates crop", "--formula"),
    ],
)
def test_future_covariates_that_cannot_be_read_stop_the_command_first(flags, words, monkeypatch):
    monkeypatch.setattr(analyse, "analyse", print)
    monkeypatch.setattr(fit, "fit_and_diagnose", None)
    command, *rest = flags.split()
    done = dormancy(command, "s.csv", *rest)
    assert (done.status, done.out) == (2, "")
    assert words in done.err


def test_the_remedies_for_unused_covariates_work(undrawn):
    for command in (
        ("analyse", "s.csv", *QUICK, "--covariate", "crop"),
        ("fit", "s.csv", "--starts", 1, "--formula", "emergence=~ crop"),
    ):
        done = dormancy(*command, "--covariates", "crop.csv", "--out", command[0], "--json")
        assert "emergence:crop[T.pea]" in json.loads(done.out)["params"]
        assert Path(command[0], "forecast.csv").exists()
    for command in ("report fit", "forecast fit", "apply s.csv --fit fit"):
        done = dormancy(*command.split(), "--rotation", "rain=1", "--rotation", "crop=pea")
        assert done.status == 0 and "does not use" in done.err
    done = dormancy("forecast", "fit", "--covariates", "rain.csv", "--resample")
    assert done.status == 0 and "no covariate that the model uses" in done.err


def test_the_units_of_a_covariate_change_no_draw_or_get_a_clear_error():
    survey, model = small(), dm.AbundanceModel(emergence="~ rain + (1|time)")

    def slope(unit):
        rain = {"rain": survey.covariates["rain"].values * unit}
        found = model.fit(dm.Survey.from_array(survey.classes, covariates=rain), iterations=8)
        return found.params["emergence:rain"] * unit

    assert slope(2.0**130) == pytest.approx(slope(1), rel=1e-9)
    with pytest.raises(dm.DataError, match="larger units"):
        slope(1e200)


#: Presses Ctrl-C as NumPy starts to load.
EARLY = """
import signal, sys
def press(event, details):
    if event == "import" and details[0] == "numpy":
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(press)
"""


@pytest.mark.parametrize("launch", ["bin/dormancy", "-m dormancy", "own_script.py"])
def test_ctrl_c_while_loading_gives_a_traceback_only_in_a_users_program(launch, monkeypatch):
    Path("bin").mkdir()
    Path("bin/sitecustomize.py").write_text(EARLY)
    for script in ("bin/dormancy", "own_script.py"):
        Path(script).write_text("from dormancy.cli import main\nmain()\n")
    monkeypatch.setenv("PYTHONPATH", str(Path("bin").resolve()), prepend=os.pathsep)
    done = subprocess.run([sys.executable, *launch.split(), "demo"], capture_output=True, text=True)
    if launch == "own_script.py":
        assert "KeyboardInterrupt" in done.stderr
    else:
        assert (done.returncode, done.stderr) == (130, "")

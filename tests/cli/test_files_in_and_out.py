"""The further files that commands read, what they say of them, and the reports that they keep."""

import json
from pathlib import Path

import pytest
from dormancy.cli.flags import flag_groups
from dormancy.cli.reading import SurveySource, read_with_notices
from dormancy.cli.survey_flags import FutureFlags, NeighbourFlags
from dormancy.errors import DataError
from dormancy.tables.variables import read_table
from support.command import dormancy
from support.reading_forms import LONG, text, zipped

TRIAL = [["dish", "day", "count", "sown"]] + [
    [dish, day, n + dish, 25] for dish in (1, 2) for day, n in enumerate([1, 7, 13, 15], 1)
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("trial.csv").write_text(text(TRIAL))
    Path("weeds.csv").write_text(text(LONG, ";", ","))


def side_files(**flags):
    """The weights and the future covariates, as a command with these flags gets them."""
    found = {}

    @flag_groups
    def command(source: SurveySource, near: NeighbourFlags, future: FutureFlags):
        found["weights"] = near.rule(read_with_notices(source.read))
        found["future"] = future.covariates and read_table(future.scenario().covariates)

    defaults = {name: p.default for name, p in command.__signature__.parameters.items()}
    command(**defaults | {"file": "weeds.csv", **flags})
    return found


@pytest.mark.parametrize("matrix", ["0\t1,500\t2\n1,500\t0\t1\n2\t1\t0", "0,1.5,2\n1.5,0,1\n2,1,0"])
def test_weights_take_the_decimal_mark_unless_they_show_their_own(matrix):
    Path("weights.txt").write_text(matrix)
    assert side_files(weights="weights.txt", decimal=",")["weights"][0].tolist() == [0, 1.5, 2]


def test_future_covariates_are_spelt_as_the_survey_is():
    content = "year\train\tcrop\n2008\t1,250\tżyto\n2009\t-999\tżyto"
    Path("next.txt").write_bytes(content.encode("cp1250"))
    found = side_files(covariates="next.txt", decimal=",", missing=["-999"], encoding="cp1250")
    assert found["future"].rows() == [(2008, 1.25, "żyto"), (2009, None, "żyto")]


def test_a_file_that_takes_no_options_gets_a_remedy_without_them():
    Path("next.csv").write_text("year;rain\n2008;1.250")
    with pytest.raises(DataError, match="separator\\. Save it with commas"):
        read_table("next.csv")
    Path("next.csv").write_text("year,rain\n2008,1.250")
    assert read_table("next.csv")["rain"].to_list() == [1.25]


def test_a_doubt_is_printed_once(capsys):
    Path("weeds.csv").write_text(text([*LONG, ["Total", "", 42]]))
    side_files()
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "Total" in line]
    assert line.startswith("Warning: ")


def test_inspect_knows_a_trial_within_an_archive():
    Path("z.zip").write_bytes(zipped({"t.csv": TRIAL, "weeds.csv": LONG}))
    assert json.loads(dormancy("inspect", "z.zip#t.csv", "--json").out)["seeds"] == 50


def test_the_survival_day_is_checked_before_the_fit(monkeypatch):
    monkeypatch.delattr("dormancy.cli.germination.fit_trial")
    run = dormancy("germination", "trial.csv", "--survival-day", 9)
    assert "--survival-day must be a whole number from 1 to 4" in run.err


def test_a_report_that_says_more_is_kept():
    dormancy("germination", "trial.csv", "--timing", "best", "--out", "o")
    full = Path("o/report.html").read_bytes()
    for more in ([], ["--out", "o"]):
        run = dormancy("report", "o", *more)
        assert Path(run.out.strip()) == Path("o/report-2.html")
        assert '"Timings, best first"' in run.err
    assert Path("o/report.html").read_bytes() == full

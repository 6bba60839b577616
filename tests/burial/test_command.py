import json

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from support.bags import USUAL, counts
from support.command import dormancy, flat


@pytest.fixture
def file(tmp_path):
    ages, sites = np.tile(USUAL, 2), np.repeat(["<b>low</b>", "$high$"], 10)
    alive = counts(np.repeat([0.3, 0.6], 10) ** ages, 0, 0.03)
    table = pl.DataFrame({"site": sites, "months": 12 * ages, "alive": alive})
    table.write_csv(tmp_path / "bags.csv")
    return tmp_path / "bags.csv"


def run(file, *more):
    return dormancy("burial", file, "--buried", 50, "--age", "months", "--alive", "alive", *more)


def test_the_command_writes_a_report_and_a_fit_that_opens(file, tmp_path):
    out = tmp_path / "out"
    done = run(file, "--formula", "~ site", "--plants", 40, "--out", out)
    assert done.status == 0, done.err
    assert "Take the longer wait" in flat(done.out)
    page = (out / "report.html").read_text("utf-8")
    assert "Years to clear" in page and "<img" in page and "<b>low" not in page
    fit = dm.load(out / "fit.json")
    assert pl.read_csv(out / "rates.csv")["lower"].to_list() == pytest.approx(fit.rates()["lower"])
    assert pl.read_csv(out / "years_to_clear.csv").equals(fit.years_to_clear(plants=40))
    assert fit.save(tmp_path / "again.json").read_text() == (out / "fit.json").read_text()
    curves = fit.curves()
    assert curves["observed"].to_list() == pytest.approx(curves["fitted"].to_list(), abs=0.1)
    assert [len(fit.plot(kind).axes) for kind in ("decay", "rates")] == [2, 1]


def test_a_later_run_leaves_no_stale_years_to_clear(file, tmp_path, undrawn):
    run(file, "--plants", 40, "--out", tmp_path / "out")
    run(file, "--out", tmp_path / "out")
    assert not (tmp_path / "out" / "years_to_clear.csv").exists()
    assert dormancy("report", tmp_path / "out").status == 0


def test_json(file):
    found = json.loads(run(file, "--decay", "weibull", "--plants", 5, "--json").out)
    assert (found["model"], found["units"], found["seeds"]) == ("burial", 20, 1000)
    assert [row["decay"] for row in found["years_to_clear"]] == ["exponential", "weibull"]


def test_bad_input_is_one_message(file):
    done = run(file, "--where", "months=12", "--decay", "weibull")
    assert done.status == 2 and "--decay exponential" in flat(done.err)

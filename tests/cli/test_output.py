"""What commands write, and what they must leave alone."""

import codecs
import errno
import io
import json
import ntpath
import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import dormancy as dm
import polars as pl
import pytest
import typer.core
from dormancy.cli import main
from dormancy.survey.community.findings import CommunityFindings
from dormancy.survey.report.findings import SurveyFindings
from support.command import dormancy
from support.surveys import WEED

pytestmark = pytest.mark.usefixtures("rough_rates")

FIT = ("fit", "survey.csv", "--starts", 2)


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prepared")
    survey = dm.AbundanceModel().simulate(WEED, patches=30, times=8).survey
    survey.to_frame().with_columns(
        patch="Pré Łąka " + pl.col("patch"),
        species=pl.lit("vetch"),
        crop=pl.when(pl.col("time") % 2 == 0).then(pl.lit("oat")).otherwise(pl.lit("pea")),
    ).write_csv(folder / "survey.csv")
    assert not dormancy("fit", folder / "survey.csv", "--starts", 2, "--out", folder / "o").status
    return folder


@pytest.fixture(autouse=True)
def here(prepared, tmp_path, monkeypatch):
    shutil.copytree(prepared, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    for findings in (SurveyFindings, CommunityFindings):  # their plots are slow
        monkeypatch.setattr(findings, "html", lambda _: "Report")


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "fit o/species.csv --by species --out o",
        "fit o/species.csv#sheet --by species --out o/../o",
        "fit soft.csv --by species --out o",
        "fit hard.csv --by species --out link",
        "fit ~/o/species.csv --by species --out ~/o",
        "fit survey.csv --covariates o/forecast.csv --out o",
        "germination o/rates.csv --out o",
        "forecast o/fit.json --out o/fit.json",
        "forecast o --out link/fit.json",
        "report o --out o/fit.json",
        "apply survey.csv --fit o --out o",
        "simulate --fit o --bank o/fit.json",
    ],
)
def test_an_input_is_never_a_target(command, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    shutil.copy("survey.csv", "o/species.csv")
    os.link("o/species.csv", "hard.csv")
    if "soft" in command or "link" in command:
        if os.name == "nt":
            pytest.skip("Windows restricts symbolic links")
        os.symlink("o/species.csv", "soft.csv")
        os.symlink("o", "link")
    before, done = everything(), dormancy(*command.split())
    assert (done.status, done.out) == (2, "")
    assert "is an input of this command" in done.err and done.err.count("\n") == 1
    assert everything() == before


def test_nor_is_standard_input_or_another_target(monkeypatch):
    with open("o/bank.csv") as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert "is an input" in dormancy("fit", "-", "--out", "o").err
    assert "one file" in dormancy("simulate", "--out", "a.csv", "--bank", "o/../a.csv").err


def test_nothing_is_left_of_an_earlier_fit_and_nothing_else_is_removed():
    Path("o/curves.csv").write_text("my own notes\n")
    Path("o/returns.csv").write_text("patch,blank_years,chance\n")
    assert not dormancy(*FIT, "--formula", "emergence=~ crop", "--out", "o").status
    assert not Path("o/returns.csv").exists()  # this fit has none
    assert not dormancy(*FIT, "--by", "species", "--out", "o").status
    kept = {"curves.csv", "report.html", "tasks"}
    assert set(os.listdir("o")) == {*kept, "species.csv", "groups.csv"}
    shutil.copy("survey.csv", "o/species.csv")
    assert not dormancy("fit", "o/species.csv", "--starts", 2, "--out", "o").status
    assert Path("o/species.csv").read_bytes() == Path("survey.csv").read_bytes()
    assert not Path("o/groups.csv").exists()


def test_a_result_that_cannot_be_saved_is_printed_and_changes_nothing(monkeypatch):
    before, room = everything(), iter(range(2))

    def fills_up(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fills_up)
    done = dormancy(*FIT, "--without", "survival", "--json", "--out", "o")
    assert done.status == 2 and "No space left" in done.err and "not saved" in done.err
    assert "survival" not in json.loads(done.out)["params"]
    done = dormancy("forecast", "o", "--out", "o/forecast.csv")
    assert done.status == 2 and done.out.startswith("patch,time,mode")
    assert everything() == before


def test_what_cannot_be_written_is_found_before_the_survey_is_read(monkeypatch):
    Path("o/rates.csv").chmod(0o444)
    assert "rates.csv: It is read-only" in dormancy("fit", "absent.csv", "--out", "o").err

    def refuse(*_, **__):  # a folder's permissions would not stop an administrator
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "touch", refuse)
    assert "No file can be made" in dormancy("fit", "absent.csv", "--out", "new/deep").err
    assert not Path("new").exists()


def test_accents_are_marked_for_excel_and_survive_any_console(monkeypatch):
    assert Path("o/bank.csv").read_bytes().startswith(codecs.BOM_UTF8 + b"patch,")
    assert Path("o/rates.csv").read_bytes().startswith(b"rate,")
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n")
    monkeypatch.setattr(sys, "stdout", console)
    with pytest.raises(SystemExit):
        main(["forecast", "o"])
    assert console.buffer.getvalue() == Path("o/forecast.csv").read_bytes()[3:]
    assert "Pré Łąka" in console.buffer.getvalue().decode()


def test_windows_leaves_a_formula_alone(monkeypatch, capsys):
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**{**vars(os), "name": "nt"}))
    monkeypatch.setattr(os.path, "expanduser", ntpath.expanduser)
    monkeypatch.setenv("USERPROFILE", "C:\\Users\\ana")
    monkeypatch.setenv("USERNAME", "ana")
    monkeypatch.setattr(sys, "argv", ["dormancy", *map(str, FIT), "--formula", "~ crop", "--json"])
    with pytest.raises(SystemExit):
        main()
    assert "survival:crop[T.pea]" in json.loads(capsys.readouterr().out)["params"]


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "o"))
    assert not dormancy("forecast", "~", "--out", "~/next.csv").status
    assert dm.load("~/fit.json").save("~/again.json") == tmp_path / "o" / "again.json"
    dm.fit_many(dm.AbundanceModel(), {"rare": dm.Survey.from_array([[0, 1]])}, out="~/many")
    assert {"next.csv", "again.json", "many"} <= set(os.listdir("o"))
    assert not Path("~").exists()

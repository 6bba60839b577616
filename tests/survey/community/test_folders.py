"""A folder of species holds one run, and only what that run would give again."""

import json
import shutil
from pathlib import Path

import dormancy as dm
import numpy as np
import pytest
from dormancy.inference.tasks import Runner
from dormancy.survey.community.each_species import for_each
from support.command import dormancy, flat

EARLIER = Path(__file__).parents[2] / "fixtures" / "v2" / "analyses"
ANALYSE = ("analyse", "simulated.csv", "--by", "species", "--iterations", 8, "--out", ".")


def survey(top=1):
    return dm.Survey.from_array(np.full((2, 2), top))


def rows(folder, surveys, work=lambda s: {"row": {"top": s.n_classes - 1}}, **settings):
    options = {"check": bool, "settings": settings, "scarcity": lambda _: ""}
    found = for_each(work, surveys, **options, runner=Runner(threads=1), folder=folder)
    return [record["row"] for record in found.values()]


def test_a_second_run_cannot_enter_a_folder_that_is_in_use(tmp_path):
    def first(own):
        with pytest.raises(dm.DataError, match="Another run is using"):
            rows(tmp_path, {"a": survey(2)})
        return {"row": {"top": 1}}

    assert rows(tmp_path, {"a": survey()}, first)[0]["status"] == "fitted"
    assert rows(tmp_path, {"a": survey()}, None)[0]["top"] == 1


def test_a_record_of_another_run_is_never_taken_for_this_ones(tmp_path):
    for top in (1, 2):
        rows(tmp_path / str(top), {"a": survey(top)})
    shutil.copy(tmp_path / "1" / "tasks" / "0.json", tmp_path / "2" / "tasks")
    with pytest.raises(dm.DataError, match="another run's results"):
        rows(tmp_path / "2", {"a": survey(2)})


def test_mending_a_species_cell_by_cell_gives_each_new_outcome_and_keeps_the_rest(tmp_path):
    for fault in ("row 3 is bad", "row 9 is bad"):
        assert rows(tmp_path, {"a": survey(), "b": dm.DataError(fault)})[1]["reason"] == fault
    found = rows(tmp_path, {"a": survey(), "b": survey(2)}, lambda _: {"row": {"top": "new"}})
    assert [row["top"] for row in found] == [1, "new"]
    with pytest.raises(dm.DataError, match='differs from this one in: "data"'):
        rows(tmp_path, {"a": survey(3), "b": survey(2)})


def test_a_failure_in_the_core_is_tried_again(tmp_path):
    def short_of_memory(_):
        raise dm.ModelError("Could not start 4 threads.")

    assert rows(tmp_path, {"a": survey()}, short_of_memory)[0]["status"] == "failed"
    assert rows(tmp_path, {"a": survey()})[0]["status"] == "fitted"


@pytest.fixture
def earlier(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(EARLIER, tmp_path / "run"))
    return {path: path.read_bytes() for path in Path("tasks").glob("*.json")}


def test_a_finished_run_of_the_earlier_model_opens_whole_and_says_what_it_is(earlier):
    surveys = dm.read_surveys("simulated.csv", by="species")
    with pytest.warns(dm.MisfitWarning, match="earlier model"):
        found = dm.analyse(surveys, iterations=8, out=".")
    saved = json.loads(earlier[Path("tasks", "1.json")])
    assert found["b"].fit.params == saved["fit"]["params"]
    assert found.table()["rate_survival"][1] == saved["row"]["rate_survival"]
    assert found["b"].fit.bank().height == 12 * 9
    assert all("earlier model" in flat(shown) for shown in (found, found["b"]))
    assert {path: path.read_bytes() for path in earlier} == earlier


@pytest.mark.parametrize("change", ["unfinished", "other data"])
def test_the_earlier_model_is_never_mixed_with_this_one(earlier, change):
    if change == "unfinished":
        Path("tasks", "1.json").unlink()
    else:
        lines = Path("simulated.csv").read_text().splitlines()
        Path("simulated.csv").write_text("\n".join(lines[:-1]))
    done = dormancy(*ANALYSE)
    assert done.status == 2 and "begun under an earlier model" in done.err
    assert Path("tasks", "0.json").read_bytes() == earlier[Path("tasks", "0.json")]

"""A folder of species holds one run, and only what that run would give again."""

import errno
import json
import shutil
from pathlib import Path

import dormancy as dm
import numpy as np
import pytest
from dormancy.inference.tasks import Runner
from dormancy.survey import power
from dormancy.survey.community import analyses, fit_many
from dormancy.survey.community.each_species import for_each
from support.command import dormancy, flat

pytestmark = pytest.mark.usefixtures("rough_rates")

EARLIER = Path(__file__).parents[2] / "fixtures" / "v2" / "analyses"
#: Folders of simulated data, from the two releases that numbered their records.
NUMBERED = EARLIER.with_name("runs")
COMMANDS = {
    "fit": "fit simulated.csv --by species --starts 2",
    "analyse": "analyse simulated.csv --by species --iterations 8",
    "power": "power --model occupancy --patches 10,20 --times 5 --replicates 2",
}
ANALYSE = ("analyse", "simulated.csv", "--by", "species", "--iterations", 8, "--out", ".")


def survey(top=1):
    return dm.Survey.from_array(np.full((2, 2), top))


def rows(
    folder, surveys, work=lambda s: {"row": {"top": s.n_classes - 1}}, defaults=(), **settings
):
    options = {"check": bool, "defaults": defaults, "settings": settings, "scarcity": lambda _: ""}
    found = for_each(work, surveys, **options, runner=Runner(threads=1), folder=folder)
    return [record["row"] for record in found.values()]


def test_a_second_run_cannot_enter_a_folder_that_is_in_use(tmp_path):
    def first(own):
        with pytest.raises(dm.DataError, match="Another run is using"):
            rows(tmp_path, {"a": survey(2)})
        return {"row": {"top": 1}}

    assert rows(tmp_path, {"a": survey()}, first)[0]["status"] == "fitted"
    assert rows(tmp_path, {"a": survey()}, None)[0]["top"] == 1


def again(_):
    return {"row": {"top": "again"}}


def tops(*arguments, **settings):
    return [row.get("top") for row in rows(*arguments, **settings)]


def test_a_killed_run_resumes_where_there_are_no_locks(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    rows(tmp_path, {"a": survey()})
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    (tmp_path / "tasks" / "run.lock").write_text("12345\nanother-host\n")
    assert tops(tmp_path, {"a": survey(), "b": survey()}, again) == [1, "again"]


def test_deleting_the_lock_as_advised_lets_a_run_in(tmp_path):
    def first(_):
        with pytest.raises(dm.DataError) as refusal:
            rows(tmp_path, {"b": survey(2)})
        Path(refusal.value.remedies[-1].words.partition("delete ")[2][:-1]).unlink()
        return {"row": {"top": tops(tmp_path, {"b": survey(2)})}}

    assert tops(tmp_path, {"a": survey()}, first) == [[2]]


def test_only_a_species_that_is_mended_or_added_is_fitted(tmp_path):
    for fault in ("row 3 is bad", "row 9 is bad"):
        assert rows(tmp_path, {"a": survey(), "b": dm.DataError(fault)})[1]["reason"] == fault
    assert tops(tmp_path, {"b": survey(2), "a": survey()}, again) == ["again", 1]
    assert tops(tmp_path, {"A": survey(), "a": survey(3)}, again) == ["again", "again"]
    assert tops(tmp_path, {"a": survey()}, None) == [1]  # a slip in the data lost nothing


@pytest.mark.parametrize("damage", ["edited", "partial", "cut short", "empty", "another's"])
def test_a_species_whose_record_is_damaged_is_fitted_again(tmp_path, damage):
    surveys = {"a": survey(), "b": survey(2)}
    rows(tmp_path, surveys)
    first, second = sorted(tmp_path.glob("tasks/*.json"))
    text = first.read_text()
    damaged = {
        "edited": text.replace('"top": 1', '"top": 7'),
        "partial": json.dumps({k: v for k, v in json.loads(text).items() if k != "row"}),
        "cut short": text[:50],
        "empty": "",
        "another's": second.read_text(),
    }
    first.write_text(damaged[damage])
    with pytest.warns(dm.DormancyWarning, match=first.name):
        assert tops(tmp_path, surveys, again) == ["again", 2]
    assert tops(tmp_path, surveys, None) == ["again", 2]


def test_other_settings_are_refused_until_the_advice_is_followed(tmp_path):
    rows(tmp_path, {"a": survey()}, seed=0)
    with pytest.raises(dm.DataError, match='differs from this one in: "seed"') as refusal:
        rows(tmp_path, {"b": survey()}, seed=1)
    shutil.rmtree(str(refusal.value).partition("delete ")[2].removesuffix(" to start again."))
    assert tops(tmp_path, {"a": survey()}, again, seed=1) == ["again"]


def test_a_new_option_keeps_a_folder_usable_while_it_has_its_default(tmp_path):
    rows(tmp_path, {"a": survey()})
    assert tops(tmp_path, {"a": survey()}, again, defaults=["new"], new=None) == [1]
    with pytest.raises(dm.DataError, match='"new"'):
        rows(tmp_path, {"a": survey()}, new=2)


@pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")
def test_distances_and_weights_are_saved_once_and_checked(tmp_path):
    rng = np.random.default_rng(0)
    apart, weights = rng.random((2, 120, 120))
    np.fill_diagonal(weights, 0)
    surveys = {
        name: dm.Survey.from_array(rng.integers(0, 2, (120, 4)), distances=apart) for name in "abc"
    }

    def fitted():
        model = dm.AbundanceModel(neighbours=weights)
        return dm.fit_many(model, surveys, starts=1, iterations=5, out=tmp_path)

    table = fitted().table()
    assert max(file.stat().st_size for file in tmp_path.glob("tasks/*.json")) < apart.nbytes / 10
    shared = {file: file.read_text() for file in tmp_path.glob("tasks/shared/*")}
    assert len(shared) == 2
    assert np.array_equal(fitted()["b"].survey.space.matrix, apart)
    for file, text in shared.items():
        file.write_text(text.replace("1", "2"))
    with pytest.warns(dm.DormancyWarning, match="Damaged"):
        assert fitted().table().equals(table)
    assert {file: file.read_text() for file in shared} == shared


@pytest.fixture
def tried(tmp_path, monkeypatch, undrawn):
    """In a copy of the numbered folders, a list of the tasks that are run."""
    monkeypatch.chdir(shutil.copytree(NUMBERED, tmp_path / "runs"))
    calls = []
    for module, name in ((fit_many, "_fit"), (analyses, "_record"), (power, "_batch")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, real=real: calls.append(a) or real(*a))
    return calls


def resumed(folder):
    done = dormancy(*COMMANDS[folder.partition("-")[0]].split(), "--out", folder, "--json")
    assert not done.status, done.err
    return json.loads(done.out), done.err


@pytest.mark.parametrize("folder", sorted(path.name for path in NUMBERED.glob("*-*")))
def test_a_numbered_folder_opens_whole_and_resumes(folder, tried):
    saved = {path: path.read_bytes() for path in Path(folder).glob("tasks/*.json")}
    whole, _ = resumed(folder)
    assert not tried
    if "species" in whole:
        row = json.loads(saved[Path(folder, "tasks", "1.json")])["row"]
        assert whole["species"][1]["rate_survival"] == row["rate_survival"]
    del saved[lost := Path(folder, "tasks", "0.json")]
    lost.unlink()
    assert resumed(folder)[0] == resumed(folder)[0]
    assert len(tried) == 1
    assert {path: path.read_bytes() for path in saved} == saved


@pytest.mark.parametrize("folder", ["fit-stamped", "fit-unstamped"])
def test_a_numbered_folder_allows_for_species_that_are_removed_or_mended(folder, tried):
    lines = Path("simulated.csv").read_text().splitlines()
    lines = [line for line in lines if ",a," not in line]
    lines[-1] = lines[-1].replace(lines[-1].split(",c,")[0], "12,8,")
    Path("simulated.csv").write_text("\n".join(lines))
    assert [row["surveyed"] for row in resumed(folder)[0]["species"]] == [96, 95, 96]
    assert len(tried) == 1


@pytest.mark.parametrize(
    ("file", "change", "redone"),
    [
        ("fit-stamped/tasks/run.json", None, 3),
        ("fit-stamped/tasks/0.json", ('"params"', '"parms"'), 1),
        ("fit-unstamped/tasks/0.json", ('"loglik": -', '"loglik": -1'), 1),
        ("power-stamped/tasks/1.json", ('"dormancy"', '"d"'), 1),
    ],
)
def test_what_is_damaged_in_a_numbered_folder_is_done_again(file, change, redone, tried):
    path = Path(file)
    path.write_text(path.read_text().replace(*change) if change else "")
    assert f'"{path.name}"' in resumed(path.parts[0])[1]
    assert "Damaged" not in resumed(path.parts[0])[1]
    assert len(tried) == redone


@pytest.mark.parametrize("folder", ["power-stamped", "power-new"])
def test_one_command_never_takes_the_folder_of_another(folder, tried):
    resumed(folder)
    saved = {path: path.read_bytes() for path in Path(folder).rglob("*.*")}
    done = dormancy(*COMMANDS["fit"].split(), "--out", folder)
    assert done.status == 2 and "another command" in done.err
    assert {path: path.read_bytes() for path in Path(folder).rglob("*.*")} == saved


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

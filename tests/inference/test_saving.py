import errno
import json
import os
import pickle
from pathlib import Path

import dormancy as dm
import pytest
from support.surveys import example_fit, laws

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def saved(tmp_path):
    return example_fit(emergence="~ crop").save(tmp_path / "fit.json")


def test_a_fit_opens_whole(saved, tmp_path):
    fit, loaded = example_fit(emergence="~ crop"), dm.load(saved)
    assert str(loaded) == str(fit) == str(pickle.loads(pickle.dumps(fit)))
    assert loaded.maxima.equals(fit.maxima)
    assert loaded.survey.to_frame().equals(fit.survey.to_frame())
    assert loaded.save(tmp_path / "again.json").read_text() == saved.read_text()


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("v*/*.json")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_fits_saved_by_earlier_releases_open_whole(path, tmp_path):
    """The fixtures are fits to simulated data. They are never rewritten."""
    before, fit = json.loads(path.read_text()), dm.load(path)
    members = fit.members.values() if before["kind"] == "average" else [fit]
    for member, stored in zip(members, before.get("members", {"": before}).values(), strict=True):
        assert member.params == stored["params"]
        assert [str(w) for w in member.warnings] == [w["message"] for w in stored["warnings"]]
        assert member.coefficients()["parameter"].to_list() == list(stored["params"])
        if not member.loglik_error:
            assert member.likelihood(member.theta)[0] == pytest.approx(stored["loglik"], abs=1e-8)
    if before["kind"] != "germination":
        assert laws(
            fit.forecast(rotation={"crop": ["winter"]} if "crop" in fit.survey.covariates else None)
        ).sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "", "cut short"),
        (lambda text: "[1]", "not a fit"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "newer"),
        (lambda text: text.replace('"curvature"', '"bend"'), "damaged"),
        (lambda text: text.replace('"data": "', '"data": "AAAA'), "damaged"),
        (lambda text: text.replace('"~ crop"', "\"~ I(open('made', 'w'))\""), "not allowed"),
    ],
)
def test_a_bad_file_gets_a_clear_error(saved, damage, message, monkeypatch):
    monkeypatch.chdir(saved.parent)
    saved.write_text(damage(saved.read_text()))
    with pytest.raises((dm.DataError, dm.ModelError), match=f"fit.json.*{message}"):
        dm.load(saved)
    assert os.listdir() == ["fit.json"]


@pytest.mark.parametrize(
    "failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()]
)
def test_a_failed_save_leaves_the_earlier_file(saved, failure, monkeypatch):
    def fail(_):
        raise failure

    earlier = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        example_fit().save(saved)
    assert saved.read_bytes() == earlier
    assert os.listdir(saved.parent) == ["fit.json"]

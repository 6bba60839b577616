import errno
import json
import os
import pickle
import random
from functools import reduce
from operator import getitem
from pathlib import Path

import dormancy as dm
import numpy as np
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
        if member.method == "nuts":  # applying it works the likelihood out again, from its effects
            assert member.apply(member.survey).loglik == pytest.approx(stored["loglik"], abs=1e-8)
        elif not member.loglik_error:
            assert member.likelihood(member.theta)[0] == pytest.approx(stored["loglik"], abs=1e-8)
    if before["kind"] not in ("germination", "burial"):
        assert laws(
            fit.forecast(rotation={"crop": ["winter"]} if "crop" in fit.survey.covariates else None)
        ).sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "", "cut short"),
        (lambda text: "[1]", "not a fit"),
        (lambda text: text.replace('"version": 2', '"version": 99'), "newer"),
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


def edited(path, target, change):
    content = json.loads(path.read_text())
    change(content)
    target.write_text(json.dumps(content))
    return target


@pytest.mark.parametrize("name", ["abundance", "applied", "gibbs", "coupled", "germination"])
def test_edited_parameters_do_not_open_with_the_old_likelihood(name, tmp_path):
    def change(content):
        content["params"] = {name: value + 2 for name, value in content["params"].items()}

    with pytest.raises(dm.DataError, match="was edited"):
        dm.load(edited(FIXTURES / "v1" / f"{name}.json", tmp_path / "fit.json", change))


def test_any_edit_of_a_new_file_is_noticed_but_a_new_layout_is_none(saved, tmp_path):
    other = tmp_path / "other.json"
    with pytest.raises(dm.DataError, match="was edited"):
        dm.load(edited(saved, other, lambda c: c["curvature"].update(saddle=True)))
    other.write_text(json.dumps(json.loads(saved.read_text()), indent=4, sort_keys=True))
    assert dm.load(other).params == dm.load(saved).params


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 1)):
            yield from places(value[key], (*path, key))


ODD = [None, True, -1, 0, 2.5, 1e300, 10**400, "", "x", "~ x", [], [[]], [None], {}, {"x": 1}]


@pytest.mark.parametrize("name", ["occupancy", "gibbs", "germination", "average"])
def test_only_the_packages_own_errors_come_out_of_the_loader(name, tmp_path):
    source, rng, refused = FIXTURES / "v1" / f"{name}.json", random.Random(0), 0
    everywhere = list(places(json.loads(source.read_text())))[1:]

    def change(content):
        *outer, last = rng.choice(everywhere)
        holder = reduce(getitem, outer, content)
        if rng.random() < 0.1:
            del holder[last]
        else:
            holder[last] = rng.choice(ODD)

    for _ in range(80):
        try:
            dm.load(edited(source, tmp_path / "fit.json", change))
        except (dm.DataError, dm.ModelError):
            refused += 1
    assert refused > 40


def test_a_file_with_an_idle_power_or_a_spaced_factor_still_opens(tmp_path):
    classes = dm.example().survey.classes[:30]
    covariates = {"z": np.linspace(0, 1, 30), "code": np.arange(30) % 2}
    fit = dm.AbundanceModel(emergence="~ z + C( code )").fit(
        dm.Survey.from_array(classes, covariates=covariates), starts=2
    )

    def as_released(content):
        del content["digest"]
        content["model"]["emergence"] = "~ z + z^2 + C( code )"
        content["params"] = {k.replace("T.1", "T.1.0"): v for k, v in content["params"].items()}

    path = fit.save(tmp_path / "fit.json")
    with pytest.warns(dm.MisfitWarning, match=r"I\(x\*\*2\)"):
        assert dm.load(edited(path, path, as_released)).params == fit.params

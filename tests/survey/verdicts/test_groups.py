import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.survey.verdicts import groups
from support.surveys import grid
from support.worlds import COORDS, FIELD


def together(found):
    """Whether each pair of patches shares a group."""
    codes = found.survey.covariates[found.column].values.ravel()
    return codes[:, None] == codes


def survey(patches, **place):
    return dm.Survey.from_array(np.eye(patches, 3, dtype=int), **place)


def test_a_named_column_comes_before_the_positions():
    halves = np.arange(90) % 2
    found = groups.find(survey(90, coords=COORDS, covariates={"half": halves}), "half")
    assert (together(found) == (halves[:, None] == halves)).all()


def test_labels_come_before_the_positions():
    rows = [(p, q, t, (p + t) % 2) for p in range(3) for q in range(4) for t in (2001, 2002)]
    table = pl.DataFrame(rows, ["plot", "quadrat", "year", "count"], orient="row")
    found = groups.find(dm.read_survey(table, patch=["plot", "quadrat"], value="count"), None)
    assert (together(found) == np.kron(np.eye(3), np.ones((4, 4)))).all()
    assert "patch labels" in found.source


@pytest.mark.parametrize("kind", ["coords", "distances"])
def test_fields_are_found_from_positions(kind):
    places = COORDS + np.random.default_rng(0).normal(0, 3, COORDS.shape)
    given = places if kind == "coords" else np.linalg.norm(places[:, None] - places, axis=2)
    found = groups.find(survey(90, **{kind: given}), None)
    assert (together(found) == (FIELD[:, None] == FIELD)).all()


def test_an_even_grid_is_cut_into_blocks_and_says_so():
    found = groups.find(survey(144, coords=grid(144)), None)
    assert set(together(found).sum(axis=1)) == {9}
    assert "no small, separate clusters" in found.source


def test_a_column_called_group_is_kept():
    own = np.arange(90.0)
    found = groups.find(survey(90, coords=COORDS, covariates={"group": own}), None)
    assert (found.survey.covariates["group"].values.ravel() == own).all()
    assert found.column != "group"


@pytest.mark.parametrize("values", [np.zeros(8), np.arange(8)])
def test_a_group_is_neither_everything_nor_one_patch(values):
    with pytest.raises(dm.ModelError, match="groups of 8 patches"):
        groups.find(survey(8, covariates={"g": values}), "g")


def test_two_large_sites_are_cut_into_blocks():
    """A good year reaches a field, not half of the survey."""
    found = groups.find(survey(72, coords=np.r_[grid(36), grid(36) + 100]), None)
    assert set(together(found).sum(axis=1)) == {9}
    assert not together(found)[:36, 36:].any()


@pytest.mark.parametrize(
    ("name", "values", "taken"),
    [
        ("Field_ID", FIELD // 2, True),
        ("site", np.repeat(FIELD[:, None] // 2, 3, axis=1), True),
        ("soil", FIELD // 2, False),
        ("field_size", FIELD // 2, False),
        ("block", FIELD[:, None] // 2 + [0, 0, 1], False),
        ("plot", np.arange(90), False),
        ("field", np.where(FIELD, FIELD // 2, np.nan), False),
    ],
)
def test_a_column_of_fields_that_never_changes_comes_before_the_positions(name, values, taken):
    found = groups.find(survey(90, coords=COORDS, covariates={name: values}), None)
    assert found.column == (name if taken else "group")


def test_of_two_such_columns_the_finer_is_taken_and_the_other_named():
    found = groups.find(survey(90, covariates={"site": FIELD // 5, "field": FIELD}), None)
    assert found.column == "field"
    assert 'and not of "site"' in found.source

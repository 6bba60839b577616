import dormancy as dm
import numpy as np
import pytest


@pytest.mark.parametrize(
    ("classes", "options", "message"),
    [
        ([[0, 1.5]], {}, r"classes\[0, 1\] is 1.5"),
        ([[0, -2]], {}, "is -2"),
        ([[0, 5]], {"n_classes": 5}, "from 0 to 4"),
        ([0, 1], {}, r"\[patch, time\]"),
        ([["a"]], {}, "whole numbers"),
        ([[0, 1]], {"times": [2001, 2003]}, "consecutive"),
        ([[0], [1]], {"patches": ["a", "a"]}, "repeats"),
        ([[0], [1]], {"distances": np.zeros((3, 3))}, "3 by 3, but there are 2"),
        ([[0], [1]], {"coords": [[0, 0], [np.nan, 1]]}, "row 2"),
        ([[0, 1], [1, 1]], {"covariates": {"x": [1, 2]}}, "as many patches as years"),
    ],
)
def test_bad_arrays_are_refused(classes, options, message):
    with pytest.raises(dm.DataError, match=message):
        dm.Survey.from_array(classes, **options)


def test_nan_and_masks_mean_not_surveyed():
    masked = np.ma.masked_array([[1, 99]], [[False, True]])
    assert dm.Survey.from_array(masked).classes.tolist() == [[1, -1]]
    assert dm.Survey.from_array([[1, np.nan]]).classes.tolist() == [[1, -1]]


def test_a_selection_keeps_its_covariates_and_places():
    whole = dm.example().survey
    part = whole.select(patches=["B2", "A1"], times=[2012, 2013])
    expected = whole.to_frame().join(part.to_frame(), on=["patch", "time"], how="semi")
    assert part.to_frame().equals(expected.sort("patch", "time"))
    assert part.space.points.tolist() == [[0, 0], [270, 0]]
    with pytest.raises(dm.DataError, match='no patch "Z9"'):
        whole.select(patches=["Z9"])

import io

import dormancy as dm
import pytest


def test_repeated_presence_is_not_summed_into_abundance():
    text = "patch,year,presence\nA,1,1\nA,1,1\nA,2,0\nB,1,1\nB,2,1\n"
    with pytest.raises(dm.DataError, match="look like presence"):
        dm.read_survey(io.StringIO(text), duplicates="sum")
    assert dm.read_survey(io.StringIO(text), duplicates="max").classes.tolist() == [[1, 0], [1, 1]]


def test_a_minus_beside_a_plus_is_not_dropped_silently():
    text = "patch,year,count,tilled\nA,1,9,+\nA,2,0,-\nB,1,30,-\nB,2,1,+\n"
    with pytest.warns(dm.DataWarning, match="row 3.*rename"):
        dm.read_survey(io.StringIO(text))

import dormancy as dm
import numpy as np
import pytest
from support.surveys import with_gaps


def test_the_lagged_correlation_equals_a_plain_loop():
    survey = with_gaps(dm.example().survey.select(patches=dm.example().survey.patches[:18]), 0.1)
    y, points, found = survey.classes, survey.space.points, []
    for i, j in np.ndindex(18, 18):
        both = (y[i, :-1] >= 0) & (y[j, 1:] >= 0)
        a, b = y[i, :-1][both], y[j, 1:][both]
        if 60 <= np.linalg.norm(points[i] - points[j]) < 110 and a.std() and b.std():
            found.append(np.corrcoef(a, b)[0, 1])
    assert dm.lagged_correlation(survey, bins=[60, 110]).row(1) == pytest.approx(
        (60, 110, len(found), np.mean(found))
    )

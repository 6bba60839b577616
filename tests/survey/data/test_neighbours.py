import dormancy as dm
import numpy as np
import pytest
from dormancy.survey.data.space import Coordinates, Distances
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from support.surveys import WEED, grid


def links(rule, **place):
    patches = len(next(iter(place.values())))
    (graph,) = rule.graphs(dm.Survey.from_array(np.zeros((patches, 1), int), **place))
    return [
        graph.sources[a:b].tolist() for a, b in zip(graph.starts, graph.starts[1:], strict=False)
    ]


@settings(max_examples=50)
@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=4, max_size=30),
    st.integers(1, 3),
)
def test_coordinates_and_distances_give_the_neighbours_of_a_plain_search(points, k):
    apart = cdist(points, points)
    others = [[j for j in range(len(points)) if j != i] for i in range(len(points))]
    close = [[j for j in row if apart[i, j] < k] for i, row in enumerate(others)]
    nearest = [sorted(sorted(row, key=apart[i].__getitem__)[:k]) for i, row in enumerate(others)]
    for place in ({"coords": points}, {"distances": apart}):
        assert links(dm.within(k), **place) == close
        assert links(dm.nearest(k), **place) == nearest


def test_longitude_and_latitude_are_measured_in_metres():
    points = [[179.9995, 60], [-179.9995, 60]]  # 55.6 m apart, across the date line
    assert links(dm.within(56), coords=points, lonlat=True) == [[1], [0]]
    assert links(dm.within(55), coords=points, lonlat=True) == [[], []]


def test_every_way_to_say_all_gives_one_likelihood():
    survey = dm.AbundanceModel().simulate(WEED, patches=9, times=8, coords=grid(9)).survey
    rules = ("all", dm.within(99), dm.nearest(8), np.ones((9, 9)), csr_array(np.full((9, 9), 0.3)))
    assert len({dm.AbundanceModel(neighbours=rule).loglik(survey, WEED) for rule in rules}) == 1


@pytest.mark.parametrize(
    ("rule", "message"), [(dm.within(5), "coords= or distances="), (np.ones((3, 3)), "3 by 3")]
)
def test_a_rule_that_does_not_suit_the_survey(rule, message):
    with pytest.raises(dm.ModelError, match=message):
        dm.AbundanceModel(neighbours=rule).loglik(dm.Survey.from_array(np.ones((4, 3))), WEED)


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 2), min_size=2, max_size=40), st.integers(0, 50))
def test_the_nearest_patches_are_those_of_a_full_sort(places, k):
    points, k = np.array(places, float), 1 + k % (len(places) - 1)
    matrix = np.linalg.norm(points[:, None] - points, axis=2)
    np.testing.assert_allclose(Coordinates(points).nearest(k), Distances(matrix).nearest(k))

"""What was released keeps working, and what was saved keeps opening with the same numbers."""

import json

import pytest
from promises.surface import HERE, NEW_MEMBERS, PARTS, seeded


@pytest.mark.parametrize("part", PARTS)
def test_nothing_released_is_gone(part):
    lines = (HERE / "released.txt").read_text().splitlines()
    released = {line.partition(": ")[2] for line in lines if line.startswith(f"{part}: ")}
    assert released
    assert sorted(released - set(PARTS[part]())) == []


def test_every_listed_member_is_promised():
    listed = {f"python: {name}.{m}" for name, text in NEW_MEMBERS.items() for m in text.split()}
    assert listed - set((HERE / "released.txt").read_text().splitlines()) == set()


def test_seeds_and_saved_fits_give_the_released_numbers():
    # Another processor or NumPy rounds differently, and a search then ends a hair away.
    found = seeded()
    for name, released in json.loads((HERE / "seeded.json").read_text()).items():
        tolerance = 1e-9 if "/" in name else 1e-4
        assert found[name] == pytest.approx(released, rel=tolerance, abs=tolerance), name

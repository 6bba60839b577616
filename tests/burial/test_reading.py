import io

import dormancy as dm
import pytest

BAGS = {"buried": "put", "age": "age", "alive": "left"}


def read(*lines, **options):
    return dm.read_burial(io.StringIO("\n".join(lines)), **options)


@pytest.mark.parametrize(
    ("header", "ages", "options"),
    [
        ("age", "1 2", {}),
        ("age", "12 24", {"time_unit": "months"}),
        ("Age (months)", "12 24", {}),
        ("days buried", "365.25 730.5", {}),
    ],
)
def test_ages_become_years(header, ages, options):
    rows = [f"{age},7" for age in ages.split()]
    found = read(f"{header},left", *rows, buried=20, age=header, alive="left", **options)
    assert found.ages.ravel().tolist() == [1, 2]
    assert found.buried.tolist() == [20, 20]


def test_ages_come_from_dates_in_columns_or_given_once():
    lines = "in;out;left", "01/10/2020;01/10/2021;7", "01/10/2020;13/04/2021;9"
    for start in ("in", "2020-10-01"):
        found = read(*lines, buried=20, alive="left", buried_on=start, lifted_on="out")
        assert found.ages.ravel() * 365.25 == pytest.approx([365, 194])
    with pytest.raises(dm.DataError, match=r"row 2.* before the burial"):
        read(*lines, buried=20, alive="left", buried_on="out", lifted_on="in")


def test_a_large_age_with_no_unit_is_doubted():
    with pytest.warns(dm.DataWarning, match="24 may not be in years"):
        read("put,age,left", "20,24,7", **BAGS)


@pytest.mark.parametrize(
    ("cells", "options"),
    [("0.29 0.5 1", {}), ("29 50 100", {}), ("29% 50% 100%", {}), ("29 50 100", {"percent": True})],
)
def test_the_viable_share_multiplies_the_intact_seeds_and_rounds_half_up(cells, options):
    rows = [f"50,1,{left},{cell}" for left, cell in zip((50, 5, 8), cells.split(), strict=True)]
    found = read("put,age,left,good", *rows, **BAGS, viability="good", **options)
    assert found.counts.ravel().tolist() == [15, 3, 8]
    alone = read("put,age,left,good", *rows, buried=50, age=1, viability="good", **options)
    assert alone.counts.ravel().tolist() == [15, 25, 50]


def test_lost_and_untested_bags_are_set_aside_by_row_but_an_empty_bag_needs_no_test():
    lines = "put,age,left,good", "50,1,10,0.5", "50,1,0,", "50,,,", "50,1,4,", "50,2,lost,"
    with pytest.warns(dm.DataWarning) as caught:
        found = read(*lines, **BAGS, viability="good", missing="lost")
    assert (found.counts.ravel().tolist(), found.rows.tolist()) == ([5, 0], [2, 3])
    assert "2 rows (4, 6) set aside" in str(caught[0].message)
    assert "1 row (5) set aside" in str(caught[1].message)


def test_more_alive_than_buried_names_the_rows_and_its_remedy_works():
    lines = "put,age,left", "20,1,21", "20,1,3", "20,2,25"
    with pytest.raises(dm.DataError, match=r'rows \(2, 4\).*excess="cap"') as caught:
        read(*lines, **BAGS)
    capped = read(*lines, **BAGS, **caught.value.remedies[-1].options)
    assert capped.counts.ravel().tolist() == [20, 3, 20]


def test_a_sowing_keeps_a_year_that_was_not_counted_apart_from_a_zero():
    lines = "plot,a,b,c", "1,6,,2", "2,8,3,0"
    found = read(*lines, buried=10, seedlings=["a", "b", "c"], excess="cap")
    assert found.counts.tolist() == [[6, -1, 2], [8, 2, 0]]
    assert found.ages.tolist() == [[0, 1, 2]] * 2


def test_where_picks_rows_and_numbered_sites_are_factors():
    lines = "kind,site,depth,put,age,left", "a,1,2,9,1,3", "a,2,5,9,1,4", "b,3,5,9,1,oops"
    found = read(*lines, **BAGS, where={"kind": "a"})
    assert found.covariates["site"].levels == ("1", "2")
    assert found.covariates["depth"].values.ravel().tolist() == [2, 5]


@pytest.mark.parametrize(
    ("row", "changes", "message"),
    [
        (",1,3,1", {}, r'row 2, column "put".* no number buried'),
        ("0,1,0,1", {}, "not a number buried"),
        ("9,,3,1", {}, "not an age"),
        ("9,-1,3,1", {}, "not an age"),
        ("9,2019,3,1", {"time_unit": "years"}, "over 200 years"),
        ("9,1,2.5,1", {}, "not a count"),
        ("9,1,3,140", {"viability": "good"}, "not from 0 to 100"),
        ("9,1,3,40", {"viability": "good", "percent": False}, "not from 0 to 1"),
        ("9,1,12,0.5", {"viability": "good"}, "more seeds counted than buried"),
        ("9,1,3,1", {"buried": None}, "buried="),
        ("9,1,3,1", {"alive": None}, "alive="),
        ("9,1,3,1", {"age": None}, "either age="),
        ("9,1,3,1", {"alive": "lift"}, 'Did you mean "left"'),
        ("9,1,3,1", {"alive": "put"}, "both name"),
        ("9,1,3,1", {"seedlings": ["left", "good"]}, "either seedlings="),
        ("9,1,3,1", {"age": None, "alive": None, "seedlings": "left"}, "two years or more"),
        ("9,1,3,1", {"excess": "drop"}, "not known"),
    ],
)
def test_bad_input_names_its_cause(row, changes, message):
    with pytest.raises(dm.DataError, match=message):
        read("put,age,left,good", row, **BAGS | changes)

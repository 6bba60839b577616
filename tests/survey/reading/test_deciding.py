"""What the user says is final, what is guessed has been tried, and every row is accounted for."""

import pytest
from dormancy.errors import DataError, DataWarning
from dormancy.survey.reading.surveys import read_surveys
from dormancy.tables.messages import OpenQuestions
from support.reading_forms import CLASSES, LONG, PATCHES, YEARS, changed, file, read, with_column

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.errors.DataWarning")

MIXED = [
    ["bed", "year", "kind", "share", "height"],
    *([bed, year, "sedge", 7, 30] for bed in "ABC" for year in (1, 2, 3)),
    ["A", 1, "flax", 20, 12],
    ["A", 2, "flax", "", 15],
    ["B", 3, "flax", 20, 11],
]
FLAX = [[1, -1, 0], [0, 0, 1], [0, 0, 0]]
ASK = {"patch": "bed", "value": "share", "classes": "presence"}
PLANTS = [
    ["plot", "year", "tag", "height"],
    *(
        ["A", year, tag, 10.5 * tag]
        for year, tags in ((1, "1"), (2, "12"), (3, "123"))
        for tag in map(int, tags)
    ),
    ["B", 1, 7, 4.5],
    ["B", 3, 7, 6.5],
]
NESTED = [
    ["farm", "plot", "year", "count"],
    *([farm, plot, year, 9 * (year % 2)] for farm in "EW" for plot in (1, 2) for year in (1, 2)),
]


def guess(rows, **options):
    with pytest.raises(DataError) as caught:
        read(rows, **options)
    return caught.value.guess if isinstance(caught.value, OpenQuestions) else {}


@pytest.mark.parametrize("name", ["kind", "species", "name"])
def test_an_empty_value_is_no_zero_beside_a_column_of_species(name):
    rows = changed(MIXED, 1, 2, name)
    survey = read(rows, where={name: "flax"}, absent="zero-if-visited", **ASK)
    assert survey.classes.tolist() == FLAX
    account = survey.account
    assert (account.rows, account.used, account.left) == (
        12,
        2,
        {"not asked for": 9, "no value": 1},
    )
    assert account.zeros == {"with no record, where another species was recorded": 6}
    assert account.decision.columns("species", "value", "covariate") == (name, "share", "height")


def test_a_column_that_may_hold_species_is_asked_about_where_it_matters():
    options = {"where": {"kind": "flax"}, "absent": "zero", **ASK}
    assert guess(MIXED, **options) == {"species": "kind"}
    assert read(MIXED, species="kind", **options).classes.tolist() == FLAX
    assert read(MIXED, layout="long", **options).patches == ["A", "B"]


def test_species_are_not_pooled_behind_another_choice():
    rows = with_column(changed(MIXED, 1, 2, "species"), "layer", lambda *row: row[4] > 12)
    with pytest.raises(DataError, match="holds 2 species"):
        read(rows, where={"layer": True}, absent="zero-if-visited", duplicates="max", **ASK)


def test_empty_cells_that_may_be_zeros_are_asked_about():
    rows = with_column(changed(changed(LONG, 1, 2, "flax"), 3, 2, ""), "depth", lambda *_: 4)
    with pytest.raises(DataError, match="may be zeros, or values that were not") as caught:
        read(rows, value="flax", absent="zero")
    answers = [{"value": "flax", **remedy.options} for remedy in caught.value.remedies]
    assert [read(rows, absent="zero", **answer).classes[0, 1] for answer in answers] == [-1, 0]


def test_a_column_keeps_the_role_that_it_is_given():
    rows = [["species", "count", "year"], *LONG[1:]]
    assert read(rows, patch="species", time="count", value="year").classes.tolist() == CLASSES


def test_the_guess_tells_species_and_places_from_values():
    rows = [
        ["site", "year", "variable", "value"],
        *([*r[:2], s, r[2]] for r in LONG[1:] for s in ("flax", "rush")),
    ]
    assert guess(rows) == {"where": {"variable": "flax"}}
    rows = [
        ["site", "position", "year", "seedlingsFound"],
        *([s, PATCHES.index(p) + 1, y, n] for s in "NS" for p, y, n in LONG[1:]),
    ]
    assert guess(rows) == {"value": "seedlingsFound", "patch": ["site", "position"]}


def test_a_count_of_quadrats_is_no_part_of_a_patch():
    rows = [["species", "site", "year", "quadrats"]]
    rows += [[s, p, y, (y + len(p + s)) % 3] for s in ("flax", "sedge") for p, y, _ in LONG[1:]]
    assert guess(rows) == {"patch": ["site"], "where": {"species": "flax"}}


@pytest.mark.parametrize(
    "rows",
    [
        [["sample", *LONG[0][1:]], *([f"{p}-{y}", y, n] for p, y, n in LONG[1:])],
        [["plot", "year", "a", "b"], *([p, y, y % 10 + len(p), len(p)] for p, y, _ in LONG[1:])],
        [["bed", *LONG[0][1:]], *LONG[1:], LONG[2]],
        [
            ["plot", "year", "kind", "score"],
            *([*r[:2], s, "rare"] for r in LONG[1:] for s in ("flax", "rush")),
        ],
    ],
    ids=["patches seen once", "no zeros", "repeats", "words"],
)
def test_a_guess_that_makes_no_sense_is_withheld(rows):
    assert guess(rows) == {}


@pytest.mark.parametrize("name", ["tag", "plant", "nr"])
def test_a_row_per_plant(name):
    rows = changed(PLANTS, 1, 2, name)
    assert guess(rows) == {"count_rows": True, "absent": "zero"}
    survey = read(rows, count_rows=True, absent="zero", classes=[2, 3])
    assert (survey.classes.tolist(), survey.covariates) == ([[1, 2, 3], [1, 0, 1]], {})


def test_rows_that_are_no_plants():
    rows = [*PLANTS, ["B", 2, "", ""]]
    assert read(rows, count_rows=True, value="tag", classes=[2, 3]).classes[1].tolist() == [1, 0, 1]
    rows = with_column(
        rows, "species", lambda _, __, tag, ___: tag and ("rush" if tag == 2 else "flax")
    )
    found = read_surveys(
        file(rows), by="species", count_rows=True, absent="zero-if-visited", classes=[2, 3]
    )
    assert found["flax"].classes.tolist() == [[1, 1, 2], [1, 0, 1]]
    with pytest.raises(DataError, match="holds 2 species"):
        read(rows, count_rows=True)
    with pytest.raises(DataError, match="Omit duplicates="):
        read(PLANTS, count_rows=True, duplicates="max")


@pytest.mark.parametrize("absent", [None, "zero", "missing"])
def test_patches_that_are_never_revisited(absent):
    rows = [LONG[0], *([f"{year}_{patch}", year, n] for patch, year, n in LONG[1:])]
    with pytest.raises(DataError, match="no patch has two years"):
        read(rows, absent=absent)


def test_doubts_whatever_the_options():
    with pytest.warns(DataWarning, match="8 of 9 patches are seen in one year only"):
        read([*LONG[:5], *([f"{p}-{y}", y, n] for p, y, n in LONG[5:])], absent="missing")
    with pytest.warns(DataWarning, match='column "density" is not read as the value'):
        read(with_column(LONG, "depth", lambda _, year, __: 9 * (year % 2)), value="depth")


def test_counting_rows_beside_a_column_of_counts_is_doubted():
    with pytest.warns(DataWarning, match='column "density" is not read as the value'):
        read(LONG, count_rows=True)


def test_a_wide_survey_may_mark_its_own_visits():
    rows = [
        ["plot", 2004, 2005, "surveyed_2004", "surveyed_2005"],
        ["A", 9, "", 1, 1],
        ["B", "", "", 1, 0],
    ]
    survey = read(rows, classes="presence")
    assert (survey.classes.tolist(), survey.covariates) == ([[1, 0], [0, -1]], {})


def test_positions_by_site():
    farms = [["farm", "x", "y"], ["W", 0, 5], ["E", 900, 7]]
    for patch, rows in (
        (["farm", "plot"], NESTED),
        ("plot", [NESTED[0], *([f, f"{f}{p}", *r] for f, p, *r in NESTED[1:])]),
    ):
        survey = read(rows, patch=patch, coords=file(farms))
        assert survey.space.points.tolist() == [[900, 7]] * 2 + [[0, 5]] * 2
        assert any('a position for each "farm"' in note for note in survey.notes)
    with pytest.raises(DataError, match='no column "plot"'):
        read(NESTED, patch=["farm", "plot"], coords=file([*farms, ["E", 950, 7]]))


def test_keys_name_the_columns_of_every_side_table():
    def sides():
        points = [
            ["stake", "patch", "x", "y"],
            *([p, "other", at, 0] for at, p in enumerate(PATCHES)),
        ]
        visits = [["stake", "when"], *(row[:2] for row in LONG[1:-1])]
        rain = [["when", "rain"], *([year, year % 10] for year in YEARS)]
        return {"coords": file(points), "surveyed": file(visits), "attach": file(rain)}

    survey = read(LONG, keys={"patch": "stake", "year": "when"}, **sides())
    assert (survey.space.points[:, 0].tolist(), survey.surveyed) == ([0, 1, 2], 11)
    assert survey.covariates["rain"].values.tolist() == [[4, 5, 6, 7]]
    points = [["stake", "x", "y", "z"], *([p, at, 0, 3] for at, p in enumerate(PATCHES))]
    assert guess(LONG, coords=file(points)) == {"keys": {"patch": "stake"}}
    with pytest.warns(DataWarning, match='No side table has a column "stake"'):
        read(LONG, keys={"patch": "stake"})


def test_each_row_that_is_set_aside_has_its_reason():
    rows = [
        LONG[0],
        ["", "", "plants/m2"],
        *changed(LONG, 3, 2, "NA")[1:7],
        *LONG[:1],
        *LONG[7:],
        ["Total", "", 9],
    ]
    account = read(
        rows, where={"patch": ["P1", "P2"]}, surveyed=file([r[:2] for r in LONG if r != LONG[1]])
    ).account
    assert (account.rows, account.used) == (15, 6)
    assert account.left == {
        "units under the header": 1,
        "repeats of the header": 1,
        "totals or remarks": 1,
        "not asked for": 4,
        "not surveyed, by the visits": 1,
        "no value": 1,
    }


@pytest.mark.parametrize("absent", ["zero", "zero-if-visited"])
@pytest.mark.parametrize("name", ["genus", "habit"])
def test_a_trait_of_the_species_hides_no_visits(name, absent):
    rows = with_column(changed(MIXED, 1, 2, "species"), name, lambda *row: row[2][::-1])
    survey = read(rows, where={name: "xalf", "species": "flax"}, absent=absent, **ASK)
    assert survey.classes.tolist() == FLAX


def test_a_guess_does_not_overrule_the_meaning_of_absence():
    rows = [row for row in MIXED if row[:3] not in (["A", 1, "sedge"], ["B", 3, "sedge"])]
    rows.remove(["A", 2, "sedge", 7, 30])
    options = {"where": {"kind": "flax"}, "absent": "zero-if-visited", **ASK}
    with pytest.warns(DataWarning, match="would have zeros if it holds species"):
        read(rows, **options)
    with pytest.raises(DataError, match="name it with species=") as caught:
        read([[*row[:3], row[3] or 0] for row in rows], **options)
    assert not isinstance(caught.value, OpenQuestions)
    assert read(rows, species="kind", **options).classes.tolist() == FLAX


def test_repeated_rows_may_be_plants():
    with pytest.raises(DataError, match="is repeated") as caught:
        read([["plot", "year", "area"], *([*row[:2], at] for at, row in enumerate(PLANTS[1:]))])
    assert {"count_rows": True} in [remedy.options for remedy in caught.value.remedies]


@pytest.mark.parametrize(
    ("header", "when"),
    [(["year", "month"], lambda y, m: [y, m]), (["date"], lambda y, m: [f"200{y}-0{m}-20"])],
)
def test_plants_that_are_counted_at_two_visits_a_year_are_doubted(header, when):
    rows = [["plot", *header], *([p, *when(y, m)] for p, y, *_ in PLANTS[1:] for m in (4, 9))]
    with pytest.warns(DataWarning, match=f'differ in "{header[-1]}", so a plant'):
        read(rows, count_rows=True, absent="zero")


def test_patches_never_take_the_places_of_another_numbering():
    rows = [row[1:] for row in NESTED[:5]]
    stakes = [["id", "stake", "x", "y", "memo"], [1, 2, 70, 0, ""], [2, 1, 30, 0, "wet"]]
    with pytest.raises(DataError, match='no column "plot"'):
        read(rows, coords=file(stakes))
    twice = changed(stakes, 1, 0, "plot")
    with pytest.raises(DataError, match='no column "plt", which keys='):
        read(rows, coords=file(twice), keys={"plt": "stake"})
    for ours in ("plot", "patch"):
        survey = read(rows, coords=file(twice), keys={ours: "stake"})
        assert survey.space.points[:, 0].tolist() == [30, 70]
    plain = [[row[0], *row[2:]] for row in stakes]
    assert read(rows, coords=file(plain)).space.points[:, 0].tolist() == [70, 30]


def test_a_column_per_patch_is_pointed_to_the_matrix():
    with pytest.raises(DataError, match='"time-by-patch"'):
        read([["year", "east", "west"], [2001, 0, 9], [2002, 9, 0]])


def test_a_patchy_covariate_is_not_taken_for_a_second_species():
    rows = [["plot", "year", "flax", "litter"], ["A", 1, 9, ""], ["A", 2, "", 3], ["B", 1, 8, 2]]
    rows += [["B", 3, "", ""]]
    with pytest.raises(DataError, match="may be zeros, or values that were not"):
        read(rows, value="flax", absent="zero")
    with pytest.warns(DataWarning, match="Until then they are read as zeros"):
        read(with_column(rows, "moss", lambda *row: row[3]), value="flax", absent="zero")


def test_columns_with_two_roles_are_listed_in_one_order():
    names = list("abcdef")
    with pytest.raises(DataError, match='"a", "b", "c", "d", "e", "f" is given more than one role'):
        read([[*names, "year"], [*range(6), 2004]], patch=names, value=names)

"""Species down the side, tables of samples, and visits with a column per patch."""

import pandas as pd
import pytest
from dormancy.errors import DataError, DataWarning
from dormancy.survey.reading.surveys import read_survey, read_surveys
from support.reading_forms import CLASSES, LONG, PATCHES, YEARS, assert_clean, changed, file, read

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.errors.DataWarning")

PLOTS, WHEN, POA = (list(column) for column in zip(*LONG[1:], strict=True))
NUMBERS = list(range(101, 113))
SAMPLES = [["releve", "plot", "year"], *map(list, zip(NUMBERS, PLOTS, WHEN, strict=True))]
SIDE = [["Poa annua", *POA], ["Viola arvensis", *[9] * 12]]
BY_SAMPLE = [["releve", "Poa annua", "Viola"], *map(list, zip(NUMBERS, POA, [9] * 12, strict=True))]


def headed(corner, form):
    return [[corner, *map(form.format, PLOTS, WHEN)], *SIDE]


TURNED = {
    "patch then year": headed("species", "{}_{}"),
    "year then patch": headed("Taxon", "X{1}.{0}"),
    "row names": headed("", "{} {}"),
    "an unknown name": headed("name", "{}-{}"),
    "patches over years": [["", *PLOTS], ["species", *WHEN], *SIDE],
    "years over patches": [["", *WHEN], ["species", *PLOTS], *SIDE],
    "a row of years over the header": [["Year", *WHEN], ["Species", *PLOTS], *SIDE],
    "labelled rows": [
        ["Meadow survey"],
        ["releve", *NUMBERS],
        ["plot", *PLOTS],
        ["year", *WHEN],
        *SIDE,
    ],
    "traits and totals": [
        [row[0], trait, *row[1:], total]
        for row, trait, total in zip(
            headed("species", "{}_{}"),
            ["family", "Poaceae", "Violaceae"],
            ["Total", 42, 108],
            strict=True,
        )
    ],
}


@pytest.mark.parametrize("form", TURNED)
def test_species_down_the_side(form):
    assert_clean(read(TURNED[form], where={"species": "Poa annua"}))
    assert_clean(read(TURNED[form], value="Poa annua"))
    assert_clean(read_surveys(file(TURNED[form]), by="species")["Poa annua"])
    with pytest.raises(DataError) as caught:
        read(TURNED[form])
    assert read(TURNED[form], **caught.value.guess).patches == PATCHES


def test_a_fault_in_a_turned_table_is_named_where_it_stands():
    with pytest.raises(DataError, match='row 2, column "P1_2005": "x1" is not a number'):
        read(changed(headed("species", "{}_{}"), 2, 2, "x1"), value="Poa annua")
    with pytest.warns(DataWarning, match='"P1_2OO5" is not named as a sample'):
        read(changed(headed("species", "{}_{}"), 1, 2, "P1_2OO5"), value="Poa annua")


def test_rows_that_could_be_patches_or_species_are_asked_about():
    rows = [
        ["code", "A_2004", "A_2005", "B_2004", "B_2005"],
        ["poa", 0, 9, 9, 0],
        ["vio", 9, 9, 0, 0],
    ]
    with pytest.raises(DataError, match="If these are patches") as caught:
        read(rows)
    found = read_surveys(
        file(rows), by="code", classes="presence", **caught.value.remedies[1].options
    )
    assert found["poa"].classes.tolist() == [[0, 1], [1, 0]]
    assert read(rows, value="a").patches == ["poa", "vio"]


def test_species_are_no_patches():
    rows = [["species", 2004, 2005], ["Poa annua", 0, 9], ["Viola arvensis", 9, 0]]
    with pytest.raises(DataError, match="look like species"):
        read(rows)
    assert len(read(rows, patch="species").patches) == 2
    with pytest.warns(DataWarning, match="look like species"):
        read(changed(rows, 1, 0, "plot"))
    with pytest.warns(DataWarning, match="look like species"):
        read([["code", 1, 2], ["POAAN", 0, 9], ["VIOAR", 9, 0]])


def test_a_column_per_patch_beside_species_and_years():
    rows = [["year", "species", *PATCHES]]
    rows += [
        [y, s, *row[1 + at :: 4]]
        for s, row in zip("ab", SIDE, strict=True)
        for at, y in enumerate(YEARS)
    ]
    with pytest.raises(DataError, match="If each patch has a column") as caught:
        read(rows, where={"species": "a"})
    assert_clean(read(rows, where={"species": "a"}, **caught.value.remedies[-1].options))


JOINED = {
    "a column per species": (BY_SAMPLE, SAMPLES[:1] + SAMPLES[:0:-1], {}),
    "long": (
        [["releve", "species", "cover"], *([n, "Poa annua", v] for n, v, _ in BY_SAMPLE[1:] if v)],
        SAMPLES,
        {},
    ),
    "turned": ([["species", *NUMBERS], *SIDE], SAMPLES, {}),
    "turned by R": ([["", *(f"X{n}" for n in NUMBERS)], *SIDE], changed(SAMPLES, 1, 0, ""), {}),
    "numbers with a point": (
        [BY_SAMPLE[0], *([float(n), *r] for n, *r in BY_SAMPLE[1:])],
        SAMPLES,
        {},
    ),
    "row names": (changed(BY_SAMPLE, 1, 0, ""), SAMPLES, {}),
    "two names": (BY_SAMPLE, changed(SAMPLES, 1, 0, "nr"), {}),
    "two names, as given": (BY_SAMPLE, changed(SAMPLES, 1, 0, "nr"), {"keys": {"releve": "nr"}}),
    "a key named like a patch": (changed(BY_SAMPLE, 1, 0, "id"), changed(SAMPLES, 1, 0, "id"), {}),
    "no key": ([row[1:] for row in BY_SAMPLE], [row[1:] for row in SAMPLES], {}),
    "unusual names": (
        BY_SAMPLE,
        [["releve", "bed", "when"], *SAMPLES[1:]],
        {"patch": "bed", "time": "when"},
    ),
    "a key of two columns": (
        [["plot", "round", "Poa annua", "Viola"], *([p, y - 2003, n, 9] for p, y, n in LONG[1:])],
        [["plot", "round", "year"], *([p, y - 2003, y] for p, y, _ in LONG[1:])],
        {},
    ),
}


@pytest.mark.parametrize("form", JOINED)
def test_species_with_their_samples(form):
    species, samples, options = JOINED[form]
    survey = read(species, surveyed=file(samples), where={"species": "Poa annua"}, **options)
    assert survey.classes.tolist() == CLASSES
    assert (survey.patches, survey.times) == (PATCHES, YEARS)


def test_frames_are_joined_by_their_index():
    species = pd.DataFrame(BY_SAMPLE[1:], columns=BY_SAMPLE[0]).set_index("releve")
    samples = pd.DataFrame(SAMPLES[:0:-1], columns=SAMPLES[0]).set_index("releve")
    assert_clean(read_survey(species, surveyed=samples, value="Poa annua"))


def test_a_match_that_is_not_by_name_is_doubted():
    for form in ("no key", "two names"):
        with pytest.warns(DataWarning, match="To be sure of the match"):
            read(JOINED[form][0], surveyed=file(JOINED[form][1]), value="Poa annua")


def test_samples_that_do_not_match_are_named():
    with pytest.raises(DataError, match="give that in surveyed="):
        read(BY_SAMPLE, value="Poa annua")
    with pytest.raises(
        DataError, match=r'row 13, column "releve": "112" is not an event or a sample'
    ):
        read(BY_SAMPLE, value="Poa annua", surveyed=file(SAMPLES[:-1]))
    with pytest.raises(DataError, match='"112" is not an event or a sample'):
        read(JOINED["turned"][0], value="Poa annua", surveyed=file(SAMPLES[:-1]))
    with pytest.raises(DataError, match=r'row 14.*"101" is listed twice'):
        read(BY_SAMPLE, value="Poa annua", surveyed=file([*SAMPLES, SAMPLES[1]]))


@pytest.mark.parametrize(
    "visits",
    [
        [PATCHES, [2004] * 3, [2005, 2006, 2005], [2006, 2007, 2006], [2007, "NA", 2007]],
        [["year", *PATCHES], *([year, 1, int(year != 2005), 1] for year in YEARS)],
    ],
)
def test_visits_with_a_column_per_patch(visits):
    survey = read([row for row in LONG if row[2]], surveyed=file(visits))
    assert survey.classes.tolist() == [CLASSES[0], [4, -1, 0, 2], CLASSES[2]]


@pytest.mark.parametrize("corner", ["sample", ""])
def test_rows_labelled_by_patch_and_year(corner):
    rows = [[corner, "Poa annua", "Viola"], *([f"{p}_{y}", n, 9] for p, y, n in LONG[1:])]
    assert_clean(read(rows, value="Poa annua"))


def test_a_column_that_is_in_the_way_of_turning_is_named():
    rows = [["species", "use", "A_2004", "A_2005", "B_2004"], ["Poa annua", "forage", 0, 9, 9]]
    assert read(rows, value="Poa annua").patches == ["A", "B"]
    with pytest.raises(DataError, match=r'has a column "value".*Rename it'):
        read(changed(rows, 1, 1, "value"), value="Poa annua")

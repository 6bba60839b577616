import contextlib
import csv

import numpy as np
import pytest
from dormancy.errors import DataError
from dormancy.survey.reading.pair_matrices import read_matrix
from dormancy.survey.reading.surveys import read_surveys
from dormancy.tables.variables import read_table
from hypothesis import given, settings
from hypothesis import strategies as st
from support.reading_forms import LONG, WIDE, file, read, text, workbook

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.errors.DataWarning")

BOUNDS = [1, 10, 1000]
LABELS = st.sampled_from(["1", "01", "1.1", "1.10", "a b", "Pré", "北", "x,y", "u;v", 'q"', "=A1"])
AMOUNTS = st.sampled_from([0, 0, 0.25, 1, 7.5, 10, 999.75, 1234.5, 20000, None])
YEAR_FORMS = st.sampled_from(["{}", "{}.0", "X{}", "{}-05-12", "12/05/{}"])


@st.composite
def surveys(draw):
    patches = draw(st.lists(LABELS, min_size=2, max_size=6, unique=True))
    first = draw(st.integers(1950, 2020))
    years = range(first, first + draw(st.integers(2, 5)))
    values = {(patch, year): draw(AMOUNTS) for patch in patches for year in years}
    return patches, years, values | {(patches[0], year): 2.5 for year in years}


def laid_out(draw, patches, years, values):
    spelled = draw(YEAR_FORMS).format
    mark = draw(st.sampled_from(["NA", "n/a", "-"]))
    cell = {key: mark if value is None else value for key, value in values.items()}
    layout = draw(st.sampled_from(["long", "sparse", "wide", "time-by-patch"]))
    if layout == "wide":
        header, options = ["Plot", *map(spelled, years)], {}
        body = [[patch, *(cell[patch, year] for year in years)] for patch in patches]
    elif layout == "time-by-patch":
        header, options = ["year", *patches], {"layout": layout}
        body = [[spelled(year), *(cell[patch, year] for patch in patches)] for year in years]
    else:
        header = draw(st.sampled_from([LONG[0], [" PARCELLE", "Année", "Effectif "]]))
        body, options = [[p, spelled(year), value] for (p, year), value in cell.items()], {}
    if layout == "sparse":
        visits = [["patch", "year", "surveyed"], *([*k, v != mark] for k, v in cell.items())]
        body, options = [r for r in body if r[2] not in (0, mark)], {"surveyed": file(visits)}
    title = draw(st.sampled_from([[], [["Simulated survey"], []]]))
    return [*title, header, *draw(st.permutations(body))], options


def saved(draw, rows):
    if draw(st.integers(0, 5)) == 0:
        return workbook(survey=rows)
    separator, decimal = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", ",,"]))
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    return text(rows, separator, decimal, end, quoting).encode(encoding)


@settings(max_examples=150)
@given(surveys(), st.data())
def test_random_surveys_in_random_forms_read_back_equal(drawn, data):
    patches, years, values = drawn
    rows, options = laid_out(data.draw, *drawn)
    survey = read(saved(data.draw, rows), classes=BOUNDS, **options)
    assert (sorted(survey.patches), survey.times) == (sorted(patches), list(years))
    for (patch, year), value in values.items():
        expected = -1 if value is None else (value > 0) + sum(value >= b for b in BOUNDS)
        assert survey.classes[survey.patches.index(patch), year - years[0]] == expected


PIECES = st.sampled_from(
    [
        *(bytes([byte]) for byte in b",;\t\n\r\" '-.+#019eX\0\xe9\xff"),
        *(b"NA", b"inf", b"1e999", b"2004", b"patch", b"year", b"species", b"Total", b"x", b"y"),
        *(b"\xff\xfe", b"\xef\xbb\xbf", b"sep=;\n", b"9" * 25, "²٣İß".encode()),
    ]
)
SEEDS = st.sampled_from(
    [
        b"",
        text(LONG).encode(),
        text(WIDE, ";", ",").encode(),
        b"species,plot,year,count,crop,x,y\na,A,1,0,oat,0,0\na,A,2,3,pea,0,0\nb,B,2,1,oat,1,1\n",
        b"patch,x,y\nP1,0,0\nP2,0,1\nP10,1,1\n",
        b",P1,P2,P10\nP1,0,1,2\nP2,1,0,3\nP10,2,3,0\n",
    ]
)
READERS = [
    read,
    lambda data: read(data, absent="zero", duplicates="sum"),
    lambda data: read(data, layout="patch-by-time", classes="as-is"),
    lambda data: read(data, layout="time-by-patch", decimal=","),
    lambda data: read(LONG, coords=file(data)),
    lambda data: read(LONG, surveyed=file(data)),
    lambda data: read_surveys(file(data), by="species", absent="zero"),
    lambda data: read_matrix(file(data), ["P1", "P2", "P10"]),
    lambda data: read_table(file(data)),
]


@settings(max_examples=60)
@given(SEEDS, st.lists(st.tuples(st.integers(0, 160), st.integers(0, 6), PIECES), max_size=8))
def test_damaged_text_only_ever_raises_data_errors(data, edits):
    for at, cut, piece in edits:
        at %= len(data) + 1
        data = data[:at] + piece + data[at + cut :]
    for reader in READERS:
        with contextlib.suppress(DataError):
            result = reader(data)
            if hasattr(result, "classes"):
                assert np.all((result.classes >= -1) & (result.classes < result.n_classes))


@given(st.binary(max_size=60) | st.text(max_size=60).map(str.encode))
def test_arbitrary_bytes_only_ever_raise_data_errors(data):
    with pytest.raises(DataError):
        read(data)

import bz2
import contextlib
import csv
import gzip
import lzma
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from dormancy.errors import DataError
from dormancy.survey.reading.pair_matrices import read_matrix
from dormancy.survey.reading.surveys import read_surveys
from dormancy.tables.variables import read_table
from hypothesis import given, settings
from hypothesis import strategies as st
from support.reading_forms import LONG, WIDE, file, ods, read, text, xls, xlsx, zipped

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.errors.DataWarning")

BOUNDS = [1, 10, 1000]
LABELS = st.sampled_from(["1", "01", "1.1", "1.10", "a b", "Pré", "北", "x,y", "u;v", 'q"', "=A1"])
AMOUNTS = st.sampled_from([0, 0, 0.25, 1, 7.5, 10, 999.75, 1234.5, 20000, None])
LAYOUTS = ["long", "sparse", "wide", "time-by-patch", "species", "columns", "events"]
LAYOUTS += ["joined", "turned", "turned and joined", "rows of labels", "column per patch"]
HEADERS = [
    LONG[0],
    [" PARCELLE", "Année", "Effectif "],
    ["pool", "harvest_year", "count"],
    ["locationID", "eventDate", "individualCount"],
]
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
    layout = draw(st.sampled_from(LAYOUTS))
    extra = []
    if layout == "wide":
        header, options = ["Plot", *map(spelled, years)], {}
        body = [[patch, *(cell[patch, year] for year in years)] for patch in patches]
    elif layout == "time-by-patch":
        header, options = ["year", *patches], {"layout": layout}
        body = [[spelled(year), *(cell[patch, year] for patch in patches)] for year in years]
    else:
        header = draw(st.sampled_from(HEADERS))
        body, options = [[p, spelled(year), value] for (p, year), value in cell.items()], {}
    if layout == "sparse":
        visits = [["patch", "year", "surveyed"], *([*k, v != mark] for k, v in cell.items())]
        body, options = [r for r in body if r[2] not in (0, mark)], {"surveyed": file(visits)}
    if layout == "species":  # the patch-years with no mark were visited, as a grass shows
        header, options = ["taxon", *header], {"where": {"taxon": "a"}, "absent": "zero-if-visited"}
        body = [["a", *r] for r in body if r[2]] + [
            ["grass", *r[:2], 1] for r in body if r[2] != mark
        ]
    if layout == "columns":
        header, extra = [*header[:2], "Poa", "Poa"], [["", "", "annua", "nemoralis"]]
        body, options = [[*row, 1] for row in body], {"value": "Poa annua"}
    if layout == "events":
        events = [[at, *row[:2]] for at, row in enumerate(body) if row[2] != mark]
        events += [[f"-{at}", *row[:2]] for at, row in enumerate(body) if row[2] == mark]
        names = ["eventID", "locationID", "eventDate"]
        options = {"surveyed": file(saved(draw, [names, *events]))}
        body = [[f"-{at}" if r[2] == mark else at, r[2]] for at, r in enumerate(body) if r[2]]
        header = ["eventID", "individualCount"]
    numbers = {key: 100 + at for at, key in enumerate(draw(st.permutations(list(cell))))}
    side = [["Poa annua", *(n or "" for n in cell.values())], ["Viola arvensis", *[1] * len(cell)]]
    chosen = {"where": {"species": "Poa annua"}, "absent": "zero-if-visited"}
    if "joined" in layout:
        samples = [
            ["releve", "plot", "year"],
            *([n, p, spelled(y)] for (p, y), n in numbers.items()),
        ]
        options = {"surveyed": file(saved(draw, samples)), "value": "Poa annua"}
        header, body = ["releve", "Poa annua", "Viola"], [[numbers[k], cell[k], 1] for k in cell]
    if layout == "turned and joined":
        header, body = ["species", *(numbers[key] for key in cell)], side
    if layout == "turned":
        form = draw(st.sampled_from(["{}_{}", "{1} {0}"]))
        header, body, options = ["taxon", *(form.format(*key) for key in cell)], side, chosen
    if layout == "rows of labels":
        header, extra = ["plot", *(p for p, _ in cell)], [["year", *(spelled(y) for _, y in cell)]]
        body, options = side, chosen
    if layout == "column per patch":
        header, options = ["species", "year", *patches], chosen | {"layout": "time-by-patch"}
        body = [["Poa annua", year, *(cell[patch, year] for patch in patches)] for year in years]
    if layout == "long" and draw(st.booleans()):
        extra = [["", "", "plants/m2"]]
    title = draw(st.sampled_from([[], [["Simulated survey"], []]]))
    return [*title, header, *extra, *draw(st.permutations(body))], options


def saved(draw, rows):
    if book := draw(st.sampled_from([None, None, None, xlsx, xls, ods])):
        return book(rows)
    separator, decimal = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", ",,"]))
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    pack = draw(st.sampled_from([bytes, bytes, gzip.compress, bz2.compress, lzma.compress, in_zip]))
    return pack(text(rows, separator, decimal, end, quoting).encode(encoding))


def in_zip(content):
    return zipped({"data/survey.csv": content})


@settings(max_examples=110)
@given(surveys(), st.data())
def test_random_surveys_in_random_forms_read_back_equal(drawn, data):
    patches, years, _ = drawn
    rows, options = laid_out(data.draw, *drawn)
    rain = [["year", "rain"], *data.draw(st.permutations([[y, y % 7] for y in years]))]
    place = {patch: at**2 for at, patch in enumerate(patches)}
    pairs = [[a, b, abs(place[a] - place[b])] for a in patches for b in patches if a < b]
    options["attach"] = file(saved(data.draw, rain))
    options["distances"] = file(saved(data.draw, [["from", "to", "distance"], *pairs]))
    survey = read(saved(data.draw, rows), classes=BOUNDS, **options)
    assert_same(survey, *drawn)
    assert survey.covariates["rain"].values.tolist() == [[year % 7 for year in years]]
    line = np.array([place[patch] for patch in survey.patches])
    np.testing.assert_array_equal(survey.space.matrix, abs(line[:, None] - line))


@settings(max_examples=15)
@given(surveys(), st.sampled_from(["gzip", "bzip2", "xz", None]), st.booleans())
def test_random_surveys_saved_as_r_data_read_back_equal(drawn, compression, workspace):
    rows = [[*key, np.nan if value is None else value] for key, value in drawn[2].items()]
    frame = pd.DataFrame(rows, columns=LONG[0]).astype({"patch": object, "year": float})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "survey"
        write, content = (rdata.write_rda, {"a": frame}) if workspace else (rdata.write_rds, frame)
        write(path, content, compression=compression)
        assert_same(read(path.read_bytes(), classes=BOUNDS), *drawn)


def assert_same(survey, patches, years, values):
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
        b"from,to,dist\nP1,P2,1\nP1,P10,2\nP2,P10,3\n",
        b"eventID,locationID,eventDate,individualCount\n1,A,2004,0\n2,A,2005,3\n",
        b",P1,P2,P10\nP1,0,1,2\nP2,1,0,3\nP10,2,3,0\n",
    ]
)
READERS = [
    read,
    lambda data: read(data, absent="zero", duplicates="sum"),
    lambda data: read(data, layout="patch-by-time", classes="as-is"),
    lambda data: read(data, layout="time-by-patch", decimal=","),
    lambda data: read(LONG, coords=file(data)),
    lambda data: read(LONG, attach=file(data)),
    lambda data: read(LONG, distances=file(data)),
    lambda data: read(LONG, surveyed=file(data)),
    lambda data: read_surveys(file(data), by="species", absent="zero"),
    lambda data: read_matrix(file(data), ["P1", "P2", "P10"]),
    lambda data: read_table(file(data)),
]


@settings(max_examples=45)
@given(SEEDS, st.lists(st.tuples(st.integers(0, 160), st.integers(0, 6), PIECES), max_size=8))
@pytest.mark.slow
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

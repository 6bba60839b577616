"""What R stores in short or in attributes. samples/make.R wrote the files."""

import gzip
from pathlib import Path

import pytest
from dormancy.errors import DataError, DataWarning
from dormancy.tables.messages import Notes
from dormancy.tables.sources import load_grid
from dormancy.tables.variables import read_table
from support.reading_forms import file

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = Path(__file__).parent / "samples"
STORED = SAMPLES / "stored.rds"
YEARS = ["2007", "2006", "2005", "2004"]


def columns(source, **options):
    return [column.to_list() for column in load_grid(source, Notes(), **options).frame]


@pytest.mark.parametrize("name", ["stored.rds", "stored-ascii.rds"])
@pytest.mark.parametrize(
    ("table", "shown"),
    [
        ("falling", [["year", *YEARS], ["depth", "2", "1", "0", "-1"]]),
        ("matrix", [["", *YEARS], ["P1", "1", "2", "3", "4"]]),
        ("reordered", [["", "4", "2", "1"], ["2004", "8", "6", "5"]]),
        ("unmoved", [["2004", "5", "6", "7", "8"]]),
        ("spelt", [["patch", "0.3", "2e+05", "0.333333333333333", "1e-04", "987654321987"]]),
        ("declared", [["count", "3", None, None], ["crop", "pea", "oat", "pea"]]),
    ],
)
def test_a_table_is_read_as_r_shows_it(name, table, shown):
    assert columns(SAMPLES / name, sheet=table) == shown


def test_columns_must_fit_the_shape():
    with pytest.raises(DataError, match="2 values stand where 3 belong"):
        columns(STORED, sheet="ragged")


def test_a_missing_time_zone_is_doubted_where_it_could_change_the_year():
    with pytest.warns(DataWarning, match='"2004-12-31 23:00:00" may lie in another year'):
        read_table(f"{STORED}#midnight")
    assert read_table(f"{STORED}#summer").height == 1


def test_text_is_read_in_the_encoding_of_the_file():
    data = gzip.decompress(STORED.read_bytes())
    header = b"\0\0\0" + data[17:18] + data[18 : 18 + data[17]]
    data = data.replace(b"\0\4\0\x09\0\0\0\3pea", b"\0\0\0\x09\0\0\0\3" + "лён".encode("cp1251"))
    russian = data.replace(header, b"\0\0\0\6CP1251")
    assert columns(file(russian), sheet="declared")[1][1] == "лён"
    assert columns(file(data), sheet="declared", encoding="cp1251")[1][1] == "лён"
    load_grid(file(data), notes := Notes(), sheet="declared")
    assert any("is not UTF-8" in line for line in notes.warned)

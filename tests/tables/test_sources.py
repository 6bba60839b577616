import codecs
import datetime
import io
import subprocess
import sys
import zipfile

import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from dormancy import limits
from dormancy.errors import DataError, DataWarning
from dormancy.survey.reading.surveys import read_survey
from dormancy.tables.variables import read_table
from support.reading_forms import LONG, WIDE, assert_clean, changed, file, read, text, workbook

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = text(LONG)
FORMS = {
    "clean": CLEAN,
    "tabs": text(LONG, "\t"),
    "pipes": text(LONG, "|"),
    "spaces": text(LONG, " "),
    "semicolons and decimal commas": text(LONG, ";", ","),
    "tabs and decimal commas": text(LONG, "\t", ","),
    "quoted decimal commas": text(LONG, ",", ","),
    "declared separator": "sep=;\n" + text(LONG, ";"),
    "windows line ends": text(LONG, end="\r\n"),
    "old mac line ends": text(LONG, end="\r"),
    "doubled line ends": text(LONG, end="\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": text(LONG, "\t").encode("utf-16"),
    "utf-16 big-endian, unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "titles": "Weed survey, Dijon, 2004\nSite:,North\n\n" + CLEAN,
    "padded title": "Weed survey,,\n,,\n" + CLEAN,
    "empty rows and columns": text([[], *(["", r[0], " ", *r[1:], ""] for r in LONG), [""] * 6]),
    "blank lines": text(LONG, end="\n\n"),
    "stray spaces": text([[f" {cell}\xa0" for cell in row] for row in LONG]),
    "header case": text([["PATCH ", " Year", "Density (plants/m²)"], *LONG[1:]]),
    "french header": text([["Parcelle", "Année", "Densité"], *LONG[1:]], ";", ","),
    "row names": text([[at or "", *row] for at, row in enumerate(LONG)]),
    "write.table": text([LONG[0], *([at, *row] for at, row in enumerate(LONG[1:], 1))], " "),
    "rows reversed": text([LONG[0], *LONG[:0:-1]]),
    "two files joined": text([*LONG[:5], LONG[0], *LONG[5:]]),
    "xlsx": workbook(survey=LONG),
    "xlsx with a title, off the corner": workbook((2, 1), survey=[["Survey"], [], *WIDE], b=[]),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_read_as_the_clean_file(form):
    survey = read(FORMS[form])
    assert_clean(survey)
    assert not survey.covariates


def test_path_parquet_and_standard_input(tmp_path, monkeypatch):
    (tmp_path / "a[1].csv").write_text(CLEAN)
    pl.read_csv(CLEAN.encode()).write_parquet(tmp_path / "a.parquet")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    for source in (tmp_path / "a[1].csv", str(tmp_path / "a.parquet"), "-", io.StringIO(CLEAN)):
        assert_clean(read_survey(source))


def test_frames():
    polars, pandas = pl.read_csv(CLEAN.encode()), pd.read_csv(io.StringIO(CLEAN))
    for frame in (
        polars,
        polars.lazy(),
        polars.cast({"patch": pl.Categorical, "year": pl.Float32}),
        polars.with_columns(year=pl.date("year", 5, 1)),
        pandas,
        pandas[::-1],
        pandas.convert_dtypes().astype({"patch": "category"}),
        pandas.set_index(["patch", "year"]),
        pandas.pivot(index="patch", columns="year", values="density"),
    ):
        assert_clean(read_survey(frame))


def test_pandas_and_workbooks_need_no_pyarrow(tmp_path):
    (tmp_path / "a.xlsx").write_bytes(workbook(survey=LONG))
    script = f"""
import sys; sys.modules["pyarrow"] = None
import pandas
from dormancy.survey.reading.surveys import read_survey
for source in pandas.DataFrame({LONG[1:]}, columns={LONG[0]}), sys.argv[1]:
    print(read_survey(source).surveyed)"""
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.xlsx"])
    assert printed.split() == [b"12", b"12"]


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        ("cp1252", "Côte d'Époisses"),
        ("cp1251", "Северное поле за рекой"),
        ("cp932", "北の小麦畑です"),
    ],
)
def test_code_pages_are_guessed_aloud(encoding, label):
    data = CLEAN.replace("P2", label).encode(encoding)
    with pytest.warns(DataWarning, match="not UTF-8.*encoding="):
        assert label in read(data).patches
    assert label in read(data, encoding=encoding).patches


def test_composed_and_decomposed_accents_are_one_label():
    content = CLEAN.replace("P2", "Pré", 2).replace("P2", "Pre\u0301")
    assert read(content).patches == ["P1", "P10", "Pré"]


def test_sheets(tmp_path):
    assert_clean(read(workbook(notes=[["Simulated"]], Counts=LONG)))
    book = workbook(notes=[["Data", "simulated"]], Counts=LONG)
    with pytest.raises(DataError, match=r'sheets "notes", "Counts".*sheet='):
        read(book)
    with pytest.raises(DataError, match='no sheet "other"'):
        read(book, sheet="other")
    (tmp_path / "a.xlsx").write_bytes(book)
    assert_clean(read_survey(f"{tmp_path}/a.xlsx#Counts"))
    for sheet in ("counts", 2, "2"):
        assert_clean(read(book, sheet=sheet))


def test_workbook_cells_keep_their_digits_dates_and_rows():
    rows = [["patch", "year", "n"], ["1.10", datetime.date(2004, 5, 1), 1e-12], [1.1, 2005, 1 / 3]]
    table = read_table(file(workbook(survey=rows)))
    assert table.rows() == [("1.10", 2004, 1e-12), ("1.1", 2005, pytest.approx(1 / 3, abs=1e-15))]
    with pytest.raises(DataError, match='row 8, column "density": "12a"'):
        read(workbook((3, 2), survey=changed(LONG, 5, 2, "12a")))


@pytest.mark.parametrize("title", ["", "Survey\n\n"])
@pytest.mark.parametrize("remark", ["dry", '12" tall', '"wet,\nvery"', ' "a, b"'])
def test_long_files_name_the_right_row(title, remark):
    lines = [f"P{at // 2},{2004 + at % 2},{at},{remark if at == 250 else ''}" for at in range(300)]
    content = title + "patch,year,count,remark\n" + "\n".join(lines)
    assert read(content).covariates["remark"].levels == (" ".join(remark.split()).strip('"'),)
    with pytest.raises(DataError, match=f'row {282 + title.count(chr(10))}, column "count"'):
        read(content.replace(",280,", ",28o,"))


def test_totals_and_remarks_are_set_aside_aloud():
    with pytest.warns(DataWarning) as caught:
        assert_clean(read([*WIDE, ["Total", 7.5, 2.5, 15.25, 16.5], [], ["Counted in May"]]))
    assert len(caught) == 2
    assert caught[0].filename.endswith("reading_forms.py")


def test_a_failed_formula_is_reported():
    out = io.BytesIO()
    with xlsxwriter.Workbook(out) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate(LONG):
            sheet.write_row(at, 0, row)
        sheet.write_formula("C3", "=1/0", None, "#DIV/0!")
    with pytest.warns(DataWarning, match="cell C3"):
        assert read(out.getvalue()).classes[0, 1] == -1


def test_header_row_can_be_given():
    rows = [["site", "year", "count"], ["a", "b", "c"], *LONG[1:]]
    assert_clean(read(rows, header_row=2, patch="a", time="b", value="c"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        (LONG[:1], "no rows of data"),
        (CLEAN.replace("3.25", "3,25"), "row 4 has more cells than the header"),
        (CLEAN.replace("P2,2005", '"P2,2005'), "row 7: a quotation mark"),
        ([[*row, at or "density"] for at, row in enumerate(LONG)], r"density \(column 3\)"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\1", "not a text table"),
        (b"\xd0\xcf\x11\xe0\0", "with no password"),
        (workbook(survey=LONG)[:900], "cannot be read as an xlsx"),
        (b"PAR1\0\0PAR1", "cannot be read as Parquet"),
        (CLEAN.replace("P1,", "é,").encode() + "è,2004,1".encode("cp1252"), "mixes UTF-8"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_broken_files(content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_wrong_sources(tmp_path):
    for source in (tmp_path / "absent.csv", tmp_path, None, 3):
        with pytest.raises(DataError, match="path"):
            read_survey(source)
    with pytest.raises(DataError, match="encoding='klingon'"):
        read(CLEAN, encoding="klingon")


def test_a_stray_cell_far_down_a_sheet_is_refused():
    rows = [*LONG, *[[]] * 9999, [*[None] * 9999, "x"]]
    with pytest.raises(DataError, match=r"row 10,013, column 10,000.*limit"):
        read(workbook(survey=rows))


def test_unpacked_size_is_limited(monkeypatch):
    book = io.BytesIO(workbook(survey=LONG))
    with zipfile.ZipFile(book, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/media/blank", bytes(200_000))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100_000)
    with pytest.raises(DataError, match="when unpacked, and the limit is 100,000"):
        read(book.getvalue())


def test_size_of_the_survey_is_limited():
    frame = pl.DataFrame({"patch": [*range(20_000), 0], "year": [*range(20_000), 1], "count": 1})
    with pytest.raises(DataError, match="400,000,000 patch-years, and the limit"):
        read_survey(frame)
    with pytest.raises(DataError, match="columns, and the limit"):
        read("a," * 60_000)

import bz2
import gzip
import io
import lzma
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import dormancy as dm
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlwt
from dormancy import limits
from dormancy.errors import DataError, DataWarning
from dormancy.tables import sheet_outlines
from dormancy.tables.variables import read_table
from support.reading_forms import (
    CLASSES,
    DENSITIES,
    LONG,
    WIDE,
    assert_clean,
    changed,
    file,
    ods,
    read,
    text,
    workbook,
    xls,
    xlsx,
    zipped,
)

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = Path(__file__).parent / "samples"
CLEAN = text(LONG).encode()
PACKED = {
    "gzip": gzip.compress(CLEAN),
    "bzip2": bz2.compress(CLEAN),
    "xz": lzma.compress(CLEAN),
    "zip": zipped({"a/weeds.csv": CLEAN, "__MACOSX/a/._weeds.csv": b"\0", "README.txt": "Hello"}),
    "zipped workbook": zipped({"weeds.xlsx": xlsx(LONG)}),
}
BOOKS = pytest.mark.parametrize("book", [xlsx, xls, ods])


@pytest.mark.parametrize("form", PACKED)
def test_compressed_files(form, monkeypatch):
    assert_clean(read(PACKED[form]))
    with pytest.raises(DataError, match=r"(?i)download it again"):
        read(PACKED[form][:-30])
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(DataError, match="when unpacked, and the limit is 100"):
        read(PACKED[form])


def test_a_file_in_a_zip_and_a_sheet_in_that(tmp_path):
    path = tmp_path / "data.zip"
    path.write_bytes(zipped({"d/a.csv": WIDE, "d/b.xlsx": workbook(one=[[1, 2]], two=LONG)}))
    with pytest.raises(DataError, match=r'files "d/a.csv", "d/b.xlsx".*data.zip#d/a.csv'):
        dm.read_survey(path)
    for member in ("d/a.csv", "A.csv", "b.xlsx#two"):
        assert_clean(dm.read_survey(f"{path}#{member}"))
        assert_clean(dm.read_survey(path, sheet=member))


@BOOKS
def test_workbooks(book):
    assert_clean(read(book(LONG)))
    with pytest.raises(DataError, match='row 7, column "density": "12a"'):
        read(book([[], [], *([None, *row] for row in changed(LONG, 5, 2, "12a"))]))


@BOOKS
def test_merged_cells_fill_their_range(book):
    body = [[None, row[0] if row[1] == 2004 else None, *row[1:]] for row in LONG[1:]]
    rows = [[None, "Simulated weeds"], [None, *LONG[0]], *body]
    survey = read(book(rows, [(0, 0, 1, 3), (2, 5, 1, 1), (6, 9, 1, 1), (10, 13, 1, 1)]))
    assert_clean(survey)
    assert any("merged cells, such as B3:B6" in note for note in survey.notes)


@BOOKS
def test_a_merged_header_of_two_rows(book):
    rows = [
        ["plot", 2004, None, 2005],
        [None, "count", "crop", "count", "crop"],
        ["A", 0, "pea", 9, "oat"],
        ["B", 9, "oat", 0, "oat"],
    ]
    survey = read(book(rows, [(0, 1, 0, 0), (0, 0, 1, 2), (0, 0, 3, 4)]), classes="presence")
    assert survey.classes.tolist() == [[0, 1], [1, 0]]
    assert survey.covariates["crop"].to_numpy().tolist() == [["pea", "oat"], ["oat", "oat"]]


@pytest.mark.parametrize("save", [xls, ods, lambda rows: gzip.compress(text(rows).encode())])
def test_trials_come_in_these_formats_too(save):
    rows = [["seed", "day", "stage"], ["a", 3, 0], ["a", 5, 1], ["b", 3, 1], ["b", 5, 2]]
    assert dm.read_trial(file(save(rows)), temperature=15).stages.tolist() == [[0, 1], [1, 2]]


def with_formulas(rows, cells, stored, stale=True):
    """A workbook whose named cells hold a formula, followed by the XML of its stored result."""
    with zipfile.ZipFile(io.BytesIO(xlsx(rows))) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet] = re.sub(
        f'<c r="({cells})".*?</c>', rf'<c r="\1"><f>B1</f>{stored}</c>', parts[sheet]
    )
    if not stale:
        parts["xl/workbook.xml"] = parts["xl/workbook.xml"].replace('fullCalcOnLoad="1"', "")
    return zipped(parts)


@pytest.mark.parametrize("stored", ["", "<v/>", "<v />", "<v></v>", "<v>0</v>"])
@pytest.mark.parametrize(("rows", "cells"), [(LONG, "C3|C13"), (WIDE, "C2|E4"), (WIDE, "C1|D1")])
def test_formulas_that_were_never_calculated_are_named(rows, cells, stored, monkeypatch):
    monkeypatch.setattr(sheet_outlines, "_CHUNK", 333)
    names = cells.replace("|", '", "')
    with pytest.raises(DataError, match=f'never calculated, in "{names}". Open.*save it'):
        read(with_formulas(rows, cells, stored), absent="zero")


@pytest.mark.parametrize("address", [r' r="[A-Z]*\d+"', r' r="[A-Z]\d+"', r' r="([BC]?1[1-3])"'])
def test_cells_and_rows_need_no_address(address, monkeypatch):
    monkeypatch.setattr(sheet_outlines, "_CHUNK", 333)
    with zipfile.ZipFile(io.BytesIO(with_formulas(LONG, "C12", ""))) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    with pytest.raises(DataError, match='never calculated, in "C12"'):
        read(zipped(parts | {sheet: re.sub(address, "", parts[sheet])}))


def test_uncalculated_formulas_in_xls_and_ods():
    with pytest.warns(DataWarning, match='"C3" are read as empty'):
        read(xls(changed(LONG, 3, 2, xlwt.Formula("1/2"))))
    with zipfile.ZipFile(io.BytesIO(ods(LONG))) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    stored = 'office:value-type="float" office:value="0.5"'
    parts["content.xml"] = parts["content.xml"].replace(stored, 'table:formula="of:=1/2"')
    with pytest.raises(DataError, match='never calculated, in "C3"'):
        read(zipped(parts))


def test_formulas_that_do_not_matter_or_have_a_result():
    assert_clean(read(with_formulas(LONG, "C2|C7", "<v>0</v>", stale=False)))
    assert_clean(read(with_formulas(LONG, "C5", "<v>15</v>")))
    with pytest.warns(DataWarning, match='"D2", "D3".*column is set aside'):
        rows = [[*row, at or "share"] for at, row in enumerate(LONG)]
        assert_clean(read(with_formulas(rows, "D[23]", "<v/>")))
    with pytest.warns(DataWarning, match="total"):
        assert_clean(read(with_formulas([*LONG, ["Total", None, 1]], "C14", "<v/>")))


@pytest.mark.parametrize("name", ["survey.rds", "survey-ascii.rds", "survey.rda"])
def test_r_data_frames(name):
    survey = dm.read_survey(SAMPLES / name)
    assert_clean(survey)
    found = survey.covariates
    assert found["dose"].levels == ("100", "20", "5")
    assert found["dose"].to_numpy().tolist() == [["20"], ["5"], ["100"]]
    assert found["grazing"].levels == ("none", "light", "heavy")
    assert found["grazing"].to_numpy().tolist() == [["none", "light", "heavy", None]]
    np.testing.assert_array_equal(found["depth"].values[2], [9, 10, 11, np.nan])
    assert found["wet"].to_numpy().tolist() == [["true", "false", None, "true"]]
    assert found["owner"].levels == ("Zoé",)
    assert found["seen"].levels[0] == "2004-01-01 00:30:00"


def test_an_r_workspace():
    path = SAMPLES / "workspace.RData"
    with pytest.raises(DataError, match=r'tables "density", "distances", "weather\$yearly"\. '):
        dm.read_survey(path)
    survey = dm.read_survey(path, sheet="density", distances=f"{path}#distances")
    assert_clean(survey)
    assert survey.space.matrix.tolist() == [[0, 3, 4], [3, 0, 5], [4, 5, 0]]
    assert read_table(f"{path}#weather$yearly")["rain"].to_list() == [210, 95, 340, 180]


def test_r_files_that_cannot_be_used():
    with pytest.raises(DataError, match="holds no table"):
        dm.read_survey(SAMPLES / "function.rds")
    with pytest.raises(DataError, match="2,000,000,000 numbers in one sequence"):
        dm.read_survey(SAMPLES / "sequence.rds")
    with pytest.raises(DataError, match="cannot be read as R data"):
        read(gzip.decompress((SAMPLES / "survey.rds").read_bytes())[:300])


@pytest.mark.parametrize("library", ["pandas", "polars", "parquet"])
def test_declared_factors(library):
    columns = {
        "dose": ([20, 5, 100] * 4, [100, 5, 20]),
        "crop": (["pea", "oat"] * 6, ["pea", "oat"]),
    }
    if library == "pandas":
        frame = pd.DataFrame(LONG[1:], columns=LONG[0])
        frame = frame.assign(**{name: pd.Categorical(*c) for name, c in columns.items()})
    else:
        frame = pl.read_csv(CLEAN).with_columns(
            pl.Series(name, list(map(str, values)), pl.Enum(list(map(str, levels))))
            for name, (values, levels) in columns.items()
        )
    if library == "parquet":
        frame.write_parquet(out := io.BytesIO())
        frame = file(out.getvalue())
    survey = dm.read_survey(frame)
    assert survey.covariates["dose"].to_numpy()[0].tolist() == ["20", "5", "100", "20"]
    assert any('"dose" is declared a factor' in note for note in survey.notes)
    model = dm.AbundanceModel(emergence="~ dose + crop", penalty=1)
    with pytest.warns(dm.DormancyWarning):  # twelve patch-years determine little
        names = model.fit(survey, starts=1, iterations=2).coefficients()["parameter"]
    assert [name for name in names if ":" in name] == [
        "emergence:dose[T.5]",
        "emergence:dose[T.20]",
        "emergence:crop[T.pea]",
    ]


def test_declared_factors_and_masks_in_arrays():
    covariates = {
        "dose": pd.Categorical([20, 5, 100], [100, 5, 20, 1]),
        "rain": np.ma.masked_equal([1, 2, -9, 4], -9),
    }
    found = dm.Survey.from_array(CLASSES, covariates=covariates).covariates
    assert (found["dose"].levels, found["dose"].values.tolist()) == (
        ("100", "5", "20"),
        [[2], [1], [0]],
    )
    np.testing.assert_array_equal(found["rain"].values, [[1, 2, np.nan, 4]])


def test_a_masked_entry_was_not_surveyed():
    masked = np.ma.masked_equal(DENSITIES, 12)
    columns = {"patch": ["P1", "P2", "P10"], **{str(2004 + at): masked[:, at] for at in range(4)}}
    for source in (masked, list(masked), columns):
        survey = dm.read_survey(source, layout="patch-by-time")
        assert survey.classes.tolist() == [*CLASSES[:2], [0, 2, -1, 0]]


def test_the_home_folder_is_expanded(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "a").write_bytes(
        workbook(one=LONG, two=[["patch", "year"], *(r[:2] for r in LONG[1:])])
    )
    (tmp_path / "a#1.csv").write_text("0,1,2\n1,0,3\n2,3,0")
    assert_clean(dm.read_survey("~/a#one", surveyed="~/a#two", distances=Path("~/a#1.csv")))


_CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
import dormancy as dm
for path in sys.argv[1:]:
    try:
        print(dm.read_survey(path).surveyed)
    except dm.DataError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
def test_far_cells_cost_little(tmp_path):
    lines = ["patch,year,count", *(f"P{at // 2},{2004 + at % 2},{at % 9}" for at in range(20_000))]
    files = {
        f"{at}.csv": "\n".join([*lines[:at], lines[at] + "," * 16_000, *lines[at + 1 :]]).encode()
        for at in (0, 5, 9000)
    }
    far = [*LONG, *[[]] * 60_000, [*[None] * 255, "x"]]
    files |= {f"far.{book.__name__}": book(far) for book in (xlsx, xls, ods)}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    printed = subprocess.check_output(
        [sys.executable, "-c", _CAPPED, *files],
        cwd=tmp_path,
        env=os.environ | {"POLARS_MAX_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"},
        text=True,
    ).splitlines()
    assert printed[:3] == ["20000"] * 3
    assert ["(IV60014)" in line and "Delete the stray" in line for line in printed[3:]] == [
        True
    ] * 3

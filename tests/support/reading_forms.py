"""A small simulated survey, and the forms in which people would save it."""

import csv
import io

import numpy as np
import xlsxwriter
from dormancy.survey.reading.surveys import read_survey

PATCHES = ["P1", "P2", "P10"]
YEARS = [2004, 2005, 2006, 2007]
DENSITIES = [[0, 0.5, 3.25, 15], [7.5, 0, 0, 1.5], [0, 2, 12, 0]]
CLASSES = [[0, 1, 3, 4], [4, 0, 0, 2], [0, 2, 4, 0]]  # log:5 has the bounds 1, 3 and 7
LONG = [["patch", "year", "density"]] + [
    [patch, year, DENSITIES[i][j]]
    for i, patch in enumerate(PATCHES)
    for j, year in enumerate(YEARS)
]
WIDE = [["patch", *YEARS]] + [[patch, *row] for patch, row in zip(PATCHES, DENSITIES, strict=True)]


def text(rows, separator=",", decimal=".", end="\n", quoting=csv.QUOTE_MINIMAL):
    out = io.StringIO()
    writer = csv.writer(out, delimiter=separator, lineterminator=end, quoting=quoting)
    for row in rows:
        writer.writerow(repr(c).replace(".", decimal) if isinstance(c, float) else c for c in row)
    return out.getvalue()


def file(content, name="weeds.csv"):
    """An open file that holds these rows, this text or these bytes."""
    content = text(content) if isinstance(content, list) else content
    stream = io.BytesIO(content.encode() if isinstance(content, str) else content)
    stream.name = name
    return stream


def read(content, **options):
    return read_survey(file(content), **options)


def workbook(corner=(0, 0), **sheets):
    out = io.BytesIO()
    with xlsxwriter.Workbook(
        out, {"in_memory": True, "default_date_format": "d/m/yy", "strings_to_formulas": False}
    ) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows, corner[0]):
                sheet.write_row(at, corner[1], row)
    return out.getvalue()


def changed(rows, row, column, cell):
    """A copy with one cell changed. Rows count from 1, as in messages."""
    rows = [list(line) for line in rows]
    rows[row - 1][column] = cell
    return rows


def assert_clean(survey, patches=PATCHES, years=YEARS):
    assert (survey.patches, survey.times) == (patches, years)
    np.testing.assert_array_equal(survey.classes, CLASSES)
    assert survey.scale.bounds == (1, 3, 7)

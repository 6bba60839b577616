"""A small simulated survey, and the forms in which people would save it."""

import csv
import io
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import xlsxwriter
import xlwt
from dormancy.germination.reading.trials import read_trial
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


def trial_from(*lines, **options):
    return read_trial(io.StringIO("\n".join(lines)), **options)


def with_column(rows, name, make):
    """A copy with one more column, whose cells ``make`` gives from those of their rows."""
    return [[*rows[0], name], *([*row, make(*row)] for row in rows[1:])]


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


def xls(rows, merged=()):
    """``merged`` holds the first and last row, then column, of each range, counted from 0."""
    book, out = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("survey", cell_overwrite_ok=True)
    for top, bottom, left, right in merged:
        sheet.merge(top, bottom, left, right)
    for at, row in enumerate(rows):
        for place, cell in enumerate(row):
            if cell not in (None, ""):
                sheet.write(at, place, cell)
    book.save(out)
    return out.getvalue()


def xlsx(rows, merged=()):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True, "strings_to_formulas": False}) as book:
        sheet = book.add_worksheet("survey")
        for top, bottom, left, right in merged:
            sheet.merge_range(top, left, bottom, right, "")
        for at, row in enumerate(rows):
            sheet.write_row(at, 0, row)
    return out.getvalue()


def ods(rows, merged=()):
    """As LibreOffice writes it, with runs of empty cells and rows to the end of the sheet."""
    spans = {(a, c): (b - a + 1, d - c + 1) for a, b, c, d in merged}

    def cell(value, span):
        more = ' table:number-rows-spanned="{}" table:number-columns-spanned="{}"'.format(*span)
        if isinstance(value, str):
            content = f'office:value-type="string"{more}><text:p>{escape(value)}</text:p>'
        else:
            content = f'office:value-type="float" office:value="{value}"{more}>'
        return f"<table:table-cell {content}</table:table-cell>"

    def gap(kind, count):
        what = {"cell": "columns", "row": "rows"}[kind]
        inner = "<table:table-cell/>" * (kind == "row")
        tag = f"table:table-{kind}"
        return f'<{tag} table:number-{what}-repeated="{count}">{inner}</{tag}>' * (count > 0)

    body, last = "", -1
    for at, row in enumerate(rows):
        line, end = "", -1
        for place, value in enumerate(row):
            if value not in (None, ""):
                line += gap("cell", place - end - 1) + cell(value, spans.get((at, place), (1, 1)))
                end = place
        if line:
            body += gap("row", at - last - 1)
            body += f"<table:table-row>{line}{gap('cell', 1023 - end)}</table:table-row>"
            last = at
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="survey">{body}{gap("row", 1_048_575 - last)}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped(
        {"mimetype": kind, "content.xml": content, "META-INF/manifest.xml": "<manifest/>"}
    )


def zipped(files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, text(content) if isinstance(content, list) else content)
    return out.getvalue()

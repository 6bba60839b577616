import csv
import io

import numpy as np
import polars as pl
from dormancy.survey.data.survey import Survey
from dormancy.survey.reading.surveys import read_survey
from dormancy.tables.variables import read_table
from dormancy.tables.writing import csv_text, write_csv
from hypothesis import given
from hypothesis import strategies as st

RISKY = ["=SUM(A1)", "+1+1", "-A1", "@cmd", "\t=1", " =1"]


def test_formulas_stay_text_in_cells_and_headers():
    frame = pl.DataFrame({"=name": [*RISKY, None], "number": -1.5})
    frame = frame.with_columns(level=pl.col("=name").cast(pl.Categorical))
    header, *rows = csv.reader(io.StringIO(csv_text(frame)))
    assert header == ["'=name", "number", "level"]
    assert rows == [*(["'" + text, "-1.5", "'" + text] for text in RISKY), ["", "-1.5", ""]]


def test_terminal_escapes_are_spelt_out_in_cells_and_headers():
    frame = pl.DataFrame({"\x1b]0;x\x07": ["\x1b[2Ja", "b\x9b1m", "c\rd", "e\tf\ng"]})
    for each in (frame, frame.cast(pl.Categorical)):
        cells = [cell for (cell,) in csv.reader(io.StringIO(csv_text(each)))]
        assert cells == [r"\x1b]0;x\x07", r"\x1b[2Ja", r"b\x9b1m", r"c\rd", "e\tf\ng"]


def test_a_written_survey_reads_back_unchanged(tmp_path):
    patches = ["'=x", "-3", "1.1", "1.10", "=SUM(A1)"]
    classes = [[0, 1, 2], [2, -1, 0], [0, 0, 0], [1, 1, 1], [-1, 2, 2]]
    covariates = {"=crop": ["@a", "b", "b", "b", "-c"], "rain": [0.1, 1 / 3, 1e-9]}
    survey = Survey.from_array(classes, patches=patches, covariates=covariates)
    again = read_survey(write_csv(survey.to_frame(), tmp_path / "survey.csv"))
    assert again.to_frame().sort("patch", "time").equals(survey.to_frame().sort("patch", "time"))
    np.testing.assert_array_equal(again.class_counts, survey.class_counts)


@given(st.lists(st.text("=+-@'\",;\n a1é", min_size=1).map(str.strip).filter(bool), min_size=1))
def test_any_label_reads_back(labels):
    frame = pl.DataFrame({"patch": labels, "time": 1, "mean": -0.5})
    assert read_table(io.StringIO(csv_text(frame))).equals(frame)

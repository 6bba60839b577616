"""The manual's page on R, run in R."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[1] / "docs" / "r.md"
CHECKS = """
stopifnot(
  survey$surveyed == 1618,
  is.data.frame(verdicts),
  verdicts$answer[verdicts$question == "dormancy"] == "yes",
  is.numeric(rates$estimate),
  "emergence:crop[T.summer]" %in% coefficients$parameter,  # winter was declared first
  nrow(bank) == 108 * 16,
  nrow(coming) == 108 * 2,
  sum(is.na(to_r(survey$to_frame())$class)) + nrow(weeds) - nrow(to_r(survey$to_frame())) == 2,
  length(dm$load("fit.json")$bank_paths(2)$tolist()) == 2
)

# Without from_r, an integer NA arrives as the lowest integer.
weeds$count <- as.integer(weeds$count)
stopifnot(dm$read_survey(weeds, value = "count")$surveyed == 1618)

few <- data.frame(plot = c("A", "B"), year = rep(2001:2002, each = 2), count = c(0, 12, 30, 0))
few$grazed <- c(TRUE, NA, FALSE, TRUE)
read <- dm$read_survey(from_r(few), distances = from_r(dist(c(A = 0, B = 5))), classes = list(20))
stopifnot(sum(is.na(to_r(read$to_frame())$grazed)) == 1)
stopifnot(dm$read_survey(from_r(few), where = list(plot = "A"))$surveyed == 2)
"""


def has_reticulate():
    asking = ["Rscript", "-e", 'quit(status = !nzchar(system.file(package = "reticulate")))']
    return shutil.which("Rscript") and subprocess.run(asking).returncode == 0


def test_the_page_goes_from_a_data_frame_to_a_report(tmp_path):
    if not os.environ.get("DORMANCY_REQUIRE_R") and not has_reticulate():
        pytest.skip("R, or its package reticulate, is not installed")
    code = re.findall(r"```r\n(.*?)```", PAGE.read_text(), flags=re.S)
    (tmp_path / "page.R").write_text("\n".join([*code, CHECKS]))
    done = subprocess.run(
        ["Rscript", "page.R"],
        cwd=tmp_path,
        env={**os.environ, "RETICULATE_PYTHON": sys.executable},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Is there dormancy?" in (tmp_path / "report.html").read_text(encoding="utf-8")

import io
import shutil
from dataclasses import replace

import dormancy as dm
import matplotlib
import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from support.surveys import WEED, grid

pytestmark = pytest.mark.usefixtures("rough_rates")

LABELS = ["<script>alert(1)</script>", "[red]", "$x$"]


@pytest.fixture(scope="module")
def fit():
    base = dm.example().survey
    crop = np.array([*LABELS, "$\\broken{$"])[np.arange(108 * 15).reshape(108, 15) % 4]
    survey = dm.Survey.from_array(
        base.classes,
        covariates={"crop": crop},
        coords=base.space.points,
        patches=[f"{LABELS[p % 3]}{p}" for p in range(108)],
    )
    return dm.AbundanceModel(neighbours=dm.within(70), emergence="~ crop").fit(survey)


def drawn_text(figure):
    buffer = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg")
    return buffer.getvalue().replace("&lt;", "<").replace("&gt;", ">")


def test_the_report_loads_offline_at_any_width_with_labels_as_typed(fit, tmp_path):
    browser_path = shutil.which("chromium") or shutil.which("google-chrome")
    if browser_path is None:
        pytest.skip("Chromium is not installed")
    path = fit.report(tmp_path / "report.html", scenario=dm.Scenario(rotation={"crop": LABELS}))
    trouble = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser_path).new_page()
        page.on(
            "request", lambda r: r.url.startswith(("data:", path.as_uri())) or trouble.append(r.url)
        )
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.goto(path.as_uri())
        assert all(label in page.inner_text("body") for label in LABELS)
        assert page.evaluate("document.scripts.length") == 0
        assert (
            page.evaluate("[...document.images].filter(i => i.naturalWidth && i.alt).length") == 8
        )
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert trouble == []


def test_labels_stay_as_typed_in_plots_terminal_and_notebook(fit):
    plans = {label: dm.Scenario(rotation={"crop": [label]}) for label in LABELS}
    fan = fit.scenarios(plans, simulations=20).plot()
    for text in (str(fit), *map(drawn_text, (fit.plot("rates"), fit.plot("coefficients"), fan))):
        assert all(label in text for label in LABELS[1:])
    assert LABELS[0] in drawn_text(fit.plot("survey"))
    assert "&lt;script&gt;" in fit._repr_html_() and "<script>" not in fit._repr_html_()


def test_a_label_cannot_steer_the_terminal(fit):
    crop = replace(fit.survey.covariates["crop"], levels=("\x1b[2J", "b", "c", "d"))
    text = str(fit.model.fit(replace(fit.survey, covariates={"crop": crop}), starts=2))
    assert "\x1b" not in text and "\\x1b[2J" in text


def test_a_large_survey_is_pooled_into_rows_that_can_be_seen():
    model = dm.AbundanceModel()
    survey = model.simulate(WEED, patches=10_000, times=8, coords=grid(10_000)).survey
    shown = model.at(survey, WEED).plot("bank").axes[0].images[0].get_array()
    assert shown.shape == (400, 8)
    assert shown.mean() == pytest.approx(survey.classes.mean())

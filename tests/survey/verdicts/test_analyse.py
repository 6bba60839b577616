"""``analyse`` as a user meets it, on one species and on many."""

import html
import inspect
import io
import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster
from dormancy.survey.community import analyses
from dormancy.survey.report.words import stated
from dormancy.survey.verdicts.answers import Evidence
from dormancy.survey.verdicts.comparisons import beside
from dormancy.survey.verdicts.diagnosis import _late_start
from dormancy.survey.verdicts.result import Analysis
from dormancy.survey.verdicts.study import MAIN, Outcome
from support.clusters import LOOPBACK
from support.command import dormancy, flat
from support.worlds import NEAR, Seeds

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")
#: Draws for the tests that need no settled answer.
BRIEF = 40


@cache
def small(seed=0):
    return Seeds(carry=0.5).survey(seed).select(patches=range(1, 19), times=range(1, 9))


@cache
def dormant():
    return dm.analyse(
        Seeds(carry=0.5).survey(0), neighbours=NEAR, whole_patches=True, sensitivity=False
    )


@cache
def report():
    return dormant()._findings().html()


@cache
def summary(found):
    return flat(found)


def with_outcomes(**changed):
    """The dormant analysis, with other outcomes: each is the main one, changed."""
    study = dormant()._study
    others = {name: Outcome(**vars(study.main) | own) for name, own in changed.items()}
    return Analysis(replace(study, outcomes={MAIN: study.main, **others}))


def test_a_process_that_is_there_gets_a_yes_and_one_that_is_not_gets_a_bound():
    found = dormant()
    assert found.verdicts["answer"].to_list() == ["yes", "not shown"]
    draws = found.fit.draws[:, :, found.fit.names.index("colonisation")]
    assert found.verdicts["probability"][1] == pytest.approx((draws > 0).mean())
    text = summary(found)
    assert text.startswith("Verdicts Is there dormancy? Yes")
    assert "see how high neighbour colonisation could still be" in text
    assert re.search(rf"(to|still be) {found.verdicts['upper'][1]:.0%}", text)
    assert '10 groups are those of the column "field"' in text
    assert "taken to be annual" in text
    order = [text.index(t) for t in ("Rates", "The bank and next", "The report adds")]
    assert order == sorted(order)
    assert len(str(found).splitlines()) <= 40


def test_a_small_survey_gets_the_whole_budget_of_draws_for_the_limits_of_its_rates():
    draws = dormant().fit.draws
    assert draws.shape[0] * draws.shape[1] > 7000


def test_the_published_figures_are_those_of_the_plain_fit():
    plain = dm.AbundanceModel(neighbours=NEAR).fit(Seeds(carry=0.5).survey(0))
    assert dormant().published.equals(plain.rates())


def test_a_finding_that_does_not_hold_throughout_is_marked():
    main = dormant()._study.main
    assert "*" not in summary(with_outcomes(same={}))
    low = {**main.rates, "survival": {**main.rates["survival"], "estimate": 0.001, "lower": 0.0}}
    found = with_outcomes(
        other={"probabilities": {**main.probabilities, "dormancy": 0.9}, "rates": low}
    )
    assert found.verdicts["holds_throughout"].to_list() == [False, True]
    assert "* This does not hold throughout: the answer differs with other." in summary(found)
    assert "* Other choices of classes or law move survival (0.1%)" in summary(found)


def test_chains_that_disagree_give_no_firm_answer_and_no_interval():
    main = dormant()._study.main
    errors = {"dormancy": [0.01, 0.9, 1.0], "colonisation": main.errors["colonisation"]}
    found = with_outcomes(**{MAIN: {"converged": False, "errors": errors}})
    assert found.verdicts["answer"].to_list() == ["possible", "not shown"]
    assert "could not judge" in summary(found) and "does not find" not in summary(found)
    assert not re.search(r"\(\d+% to \d+%\)", summary(found))


def test_two_modes_are_told_apart_by_their_rates():
    rates = dormant()._study.main.rates
    low = {**rates, "survival": {"rate": "survival", "estimate": 0.02, "lower": 0, "upper": 0.1}}
    text = summary(with_outcomes(**{MAIN: {"modes": [rates, low]}}))
    assert re.search(r"Two explanations fit.* differ in survival \(about \d+% or 2%\)\.", text)


def test_a_choice_that_did_not_settle_neither_agrees_nor_disagrees():
    main = dormant()._study.main
    low = {**main.rates, "survival": {**main.rates["survival"], "estimate": 0.001, "lower": 0.0}}
    errors = dict.fromkeys(main.errors, (0.1, 0.2, 1.0))
    found = with_outcomes(other={"converged": False, "rates": low, "errors": errors})
    assert found.verdicts["holds_throughout"].to_list() == [None, None]
    assert "*" not in summary(found)
    assert "The sampler did not settle with other." in summary(found)


def test_without_a_second_ground_survival_is_not_worded_as_a_fact_about_seeds():
    unsure = Analysis(replace(dormant()._study, whole_patches=False))
    assert unsure.verdicts["answer"][0] == "possible"
    assert unsure.verdicts["reason"][0] in summary(unsure)
    for phrase in ("bank lasts a year", "of them hold seeds"):
        assert phrase in summary(dormant()) and phrase not in summary(unsure)


def test_each_rate_is_stated_once():
    rows = dormant()._study.main.rates
    for shown in (summary(dormant()), flat(report())):
        for rate in ("survival", "germination", "lifetime", "colonisation"):
            assert shown.count(stated(rows[rate])) == 1
        assert "ears to empty" not in shown


@pytest.mark.parametrize(
    ("theirs", "said", "unsaid"),
    [
        ((0.5, 0.45, 0.55), ["inside", "narrower for survival"], ["outside"]),
        ((0.9, 0.3, 0.95), ["outside this analysis's interval for survival"], ["narrower"]),
        ((0.5, None, None), ["cannot be compared"], ["inside", "outside", "narrower"]),
    ],
)
def test_the_comparison_with_the_published_model_follows_its_figures(theirs, said, unsaid):
    def outcome(figures):
        row = dict(zip(["estimate", "lower", "upper"], figures, strict=True), rate="survival")
        return Outcome({}, {"survival": row}, True, None)

    text = beside(outcome((0.5, 0.4, 0.6)), outcome(theirs))
    assert all(words in text for words in said) and not any(words in text for words in unsaid)


def test_a_patch_that_never_has_plants_is_given_few_seeds_and_twins_get_the_same():
    classes = np.array(Seeds(carry=0.5, uneven=False).survey(0).classes[:40, :12])
    classes[:15] = 0
    found = dm.analyse(dm.Survey.from_array(classes), sensitivity=False, iterations=100)
    seeds = 1 - found.fit.bank().filter(time=13)["p0"].to_numpy()
    assert seeds[:15].max() < 0.25 < 0.6 < seeds[15:].mean()
    assert np.ptp(seeds[:15]) == 0


def test_a_comeback_is_listed_and_named():
    survey = Seeds(carry=0.5, failed=(5,)).survey(0).select(patches=range(1, 46), times=range(1, 9))
    found, shares = (
        dm.analyse(survey, sensitivity=False, iterations=8),
        (survey.classes > 0).mean(0),
    )
    assert found.comebacks.columns == ["time", "before", "during", "after"]
    assert found.comebacks.rows() == [(5, shares[:4].max(), 0, shares[5])]
    assert "(5, from 0 of 45 patches to" in found.verdicts["reason"][0]
    assert dormant().comebacks.schema == found.comebacks.schema


def test_shrubs_get_no_answer_and_the_remedy_gives_the_right_forecast():
    rng = np.random.default_rng(0)
    age = np.arange(18) - rng.integers(-4, 9, (16, 1))
    shrubs = dm.Survey.from_array(np.clip(np.ceil(age / rng.uniform(4, 12, (16, 1))), 0, 4))
    annual = dm.analyse(shrubs, sensitivity=False, whole_patches=True, iterations=100)
    assert annual.verdicts["answer"][0] == "not shown"
    doubts = [str(warning) for warning in annual.fit.warnings]
    assert any("hardly ever vanish" in doubt and "--perennial" in doubt for doubt in doubts)
    head = flat(str(annual).partition("\nRates")[0])
    assert all(flat(doubt) in head for doubt in doubts)
    perennial = dm.analyse(shrubs, sensitivity=False, perennial=True, iterations=100)
    assert 1 - perennial.fit.forecast()["p0"].mean() > 0.95
    assert "taken to be perennial" in flat(perennial) and "--perennial" not in flat(perennial)


def test_a_forecast_far_from_the_recent_years_is_warned_of():
    classes = np.array(Seeds(uneven=False).survey(0).classes[:40])
    classes[:, -5:] = 0
    found = dm.analyse(dm.Survey.from_array(classes), sensitivity=False, iterations=BRIEF)
    assert "far above the last 5 surveyed years, which had them in 0% of patches" in flat(found)


@pytest.mark.parametrize(("lead", "warned"), [([0, 0, 0], True), ([-1, 0, 0], False)])
def test_zeros_before_a_species_appears_everywhere_are_doubted(lead, warned):
    survey = dm.Survey.from_array(np.tile([*lead, 1, 0], (12, 1)))
    doubts = [str(doubt) for doubt in _late_start(Evidence(survey, False, False, ""))]
    assert ["in 12 patches in year 4" in doubt for doubt in doubts] == [True] * warned


def test_a_species_that_is_too_scarce_is_told_so_and_not_run_to_the_cap():
    classes = np.zeros((20, 8), int)
    classes[:5, ::3] = 1
    with pytest.warns(dm.IdentifiabilityWarning, match="too scarce to judge"):
        found = dm.analyse(dm.Survey.from_array(classes), sensitivity=False)
    assert found.fit.draws.shape[1] == 300
    assert "too scarce" in found.verdicts["reason"][0]


def test_every_remedy_is_an_option_of_analyse_and_another_law_keeps_the_rest():
    found = dm.analyse(
        small().select(times=range(1, 6)), sensitivity=False, iterations=8, emission="ordinal"
    )
    named = set(re.findall(r"(\w+)=", flat(found)))
    assert "iterations" in named
    assert named - {"classes"} <= set(inspect.signature(dm.analyse).parameters)
    assert found.fit.model.emission == "ordinal"
    assert found.fit.model.random_terms == dormant().fit.model.random_terms


def test_too_few_draws_are_refused_before_any_species():
    with pytest.raises(dm.ModelError, match="iterations"):
        dm.analyse({"a": small()}, iterations=3)


def test_the_report_leads_with_the_answers_and_folds_the_diagnostics_away():
    page = report()
    parts = "Is there dormancy?", '"highlights"', "<nav", "<h2>Rates", "<h2>Methods", "<details"
    places = [page.index(part) for part in parts]
    assert places == sorted(places)
    assert page.count("<strong>") == 4
    assert {"Checks", "Coefficients"} <= set(re.findall("<summary><h2>(.*?)</h2>", page))
    assert re.findall('href="#(.*?)"', page) == re.findall(' id="(.*?)"', page)
    assert "Covariates" not in page  # an empty section
    assert dormant().methods() in html.unescape(page)
    for cited in ("Le Coz et al. 2019", "Hoffman and Gelman 2014", "Vehtari et al. 2021"):
        assert cited in dormant().methods()


def test_the_report_gives_one_figure_for_next_year():
    figures = re.findall(
        r"<strong>(\d+%)</strong> of patches|expected in (\d+%) of|>18</td>.*?>(\d+%)", report()
    )
    assert len(figures) == 3 and len({"".join(each) for each in figures}) == 1


def test_sensitivity_tries_other_classes_and_the_ordinal_law():
    found = dm.analyse(small(), neighbours=NEAR, iterations=BRIEF)
    table = found.sensitivity
    choices = ["as analysed", "ordinal law", "binomial law", "3 classes", "presence only"]
    assert table["choice"].to_list() == choices
    assert table["rate_survival"][0] == found.verdicts["estimate"][0]
    assert table["rate_survival"].n_unique() == len(choices)


def test_the_draws_can_be_set_as_the_samplers_warnings_advise():
    assert dm.analyse(small(), sensitivity=False, iterations=20).fit.draws.shape[:2] == (4, 20)


def test_without_positions_neighbours_are_not_judged():
    presence = dm.Survey.from_array(np.minimum(small().classes, 1))
    found = dm.analyse(presence)  # rates are given only once the sampler has settled
    assert found.verdicts.row(1)[:3] == ("colonisation", "not shown", None)
    assert "neighbours cannot be judged" in flat(found)
    assert "The patches have no groups" in flat(found)
    assert found.sensitivity["choice"][1] == "3 bank classes"
    assert flat(found).count("Seed rain, the chance that an empty") == 1
    assert "Colonisation" not in flat(found)
    two = dm.analyse(small().select(patches=[1, 2]), sensitivity=False, iterations=BRIEF)
    assert "cannot be judged with fewer than 3 patches" in flat(two)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "feild"}, 'Did you mean "field"'),
        ({"group": ["field"]}, "name of one column"),
        ({"covariates": "rain"}, "rain"),
        ({"neighbours": dm.within(1)}, "No patch has a neighbour"),
        ({"sensitivity": "no"}, "True or False"),
        ({"out": "results"}, "many species"),
        ({"level": 95}, "level"),
        ({"whole_patches": "yes"}, "True or False"),
        ({"emission": "table"}, "ordinal"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises((dm.ModelError, dm.DataError), match=message):
        dm.analyse(small(), **options)


def test_many_species_resume_and_do_not_depend_on_who_runs_them(tmp_path, monkeypatch):
    rare = replace(small(), classes=np.zeros_like(small().classes))
    surveys = {"a": small(), "b": small(1), "rare": rare, "bad": dm.DataError("unreadable")}
    with ThreadPoolExecutor(2) as pool:
        found = dm.analyse(surveys, neighbours=NEAR, iterations=BRIEF, out=tmp_path, executor=pool)
    table = found.table()
    assert table["status"].to_list() == ["fitted", "fitted", "too rare", "failed"]
    alone = dm.analyse(small(1), neighbours=NEAR, iterations=BRIEF, sensitivity=False)
    assert str(found["b"]) == str(alone)
    assert table["dormancy_probability"][1] == alone.verdicts["probability"][0]
    assert "2 were analysed, 1 were too rare, and 1 failed" in flat(found)

    monkeypatch.setattr(analyses, "run_analysis", None)
    assert (
        dm.analyse(surveys, neighbours=NEAR, iterations=BRIEF, out=tmp_path).table().equals(table)
    )
    with pytest.raises(dm.ModelError, match="unreadable"):
        found["bad"]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_local_verdicts():
    surveys = {"a": small(), "b": small(1)}
    with (
        LocalCluster(n_workers=2, processes=True, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        remote, local = (dm.analyse(surveys, iterations=BRIEF, executor=e) for e in (client, None))
    assert remote.table()["status"].to_list() == ["fitted"] * 2
    assert remote.table().equals(local.table())


def test_the_command_writes_what_python_gives(tmp_path, undrawn):
    rows = small().to_frame()
    rows.write_csv(tmp_path / "survey.csv")
    options = ["--value", "class", "--classes", "as-is", "--group", "field", "--no-sensitivity"]
    options += ["--iterations", BRIEF]
    done = dormancy("analyse", tmp_path / "survey.csv", *options, "--json", "--out", tmp_path / "a")
    assert done.status == 0, done.err
    survey = dm.read_survey(tmp_path / "survey.csv", value="class", classes="as-is")
    found = dm.analyse(survey, group="field", sensitivity=False, iterations=BRIEF)
    assert json.loads(done.out)["verdicts"] == found.verdicts.to_dicts()
    assert dm.load(tmp_path / "a" / "fit.json").params == found.fit.params
    written = {path.stem for path in (tmp_path / "a").iterdir()}
    assert {"verdicts", "comebacks", "published", "random_effects", "forecast", "report"} <= written


def test_the_command_takes_many_species(tmp_path):
    named = {"<b>vetch": small(), "=poppy": small(1)}
    rows = pl.concat(s.to_frame().with_columns(species=pl.lit(n)) for n, s in named.items())
    rows.write_csv(tmp_path / "all.csv")
    options = ["--value", "class", "--classes", "as-is", "--by", "species", "--out", tmp_path / "a"]
    done = dormancy("analyse", tmp_path / "all.csv", *options, "--iterations", BRIEF)
    assert "2 were analysed" in flat(done.out)
    page = (tmp_path / "a" / "report.html").read_text()
    assert "&lt;b&gt;vetch" in page
    assert "<b>vetch" not in page
    written = pl.read_csv(io.StringIO((tmp_path / "a" / "species.csv").read_text()))
    assert not written["species"].str.starts_with("=").any()

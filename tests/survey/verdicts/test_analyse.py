"""``analyse`` as a user meets it, on one species and on many."""

import io
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster
from dormancy.survey.analyse import Analysis
from dormancy.survey.verdicts import many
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
    return dm.analyse(Seeds(carry=0.5).survey(0), neighbours=NEAR, sensitivity=False)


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
    text = flat(found)
    assert text.startswith("Verdicts Is there dormancy? Yes")
    assert f"could still be {found.verdicts['upper'][1]:.0%}" in text
    assert "10 groups are clusters of the patches' positions" in text
    order = [text.index(t) for t in ("Rates", "Years", "The bank and next", "Beside the published")]
    assert order == sorted(order)


def test_the_published_figures_are_those_of_the_plain_fit():
    plain = dm.AbundanceModel(neighbours=NEAR).fit(Seeds(carry=0.5).survey(0))
    assert dormant().published.equals(plain.rates())


def test_a_finding_that_does_not_hold_throughout_is_marked():
    main = dormant()._study.main
    assert "*" not in flat(with_outcomes(same={}))
    low = {**main.rates, "survival": {**main.rates["survival"], "estimate": 0.001, "lower": 0.0}}
    found = with_outcomes(
        other={"probabilities": {**main.probabilities, "dormancy": 0.97}, "rates": low}
    )
    assert found.verdicts["holds_throughout"].to_list() == [False, True]
    assert "* This does not hold throughout: the answer differs with other." in flat(found)
    assert "* The chance that a bank survives a year does not hold throughout" in flat(found)


def test_a_sampler_that_did_not_settle_gives_no_yes():
    found = with_outcomes(**{MAIN: {"converged": False}})
    assert found.verdicts["answer"].to_list() == ["not shown"] * 2
    assert "did not settle" in flat(found)


def test_a_choice_that_did_not_settle_neither_agrees_nor_disagrees():
    main = dormant()._study.main
    low = {**main.rates, "survival": {**main.rates["survival"], "estimate": 0.001, "lower": 0.0}}
    found = with_outcomes(other={"converged": False, "rates": low})
    assert found.verdicts["holds_throughout"].to_list() == [None, None]
    assert "*" not in flat(found)
    assert "There is no answer with other, where the sampler did not settle." in flat(found)


@pytest.mark.parametrize(("probability", "shown"), [(0.97475, "97.4%"), (0.0, "under 0.1%")])
def test_a_probability_is_never_rounded_up(probability, shown):
    found = with_outcomes(**{MAIN: {"probabilities": {"dormancy": probability, "colonisation": 0}}})
    assert f"Is there dormancy? Not shown: the probability is {shown}," in flat(found)


def test_a_warning_that_asks_for_another_model_says_how_and_that_works():
    found = dm.analyse(small(), sensitivity=False, iterations=8)
    assert "narrow priors=" in flat(found)
    assert "analysis.fit.model.replace(...)" in flat(found)
    model = found.fit.model.replace(priors={"survival": (1, 0.01)})
    assert model.fit(found.fit.survey, iterations=8).params["survival"] == pytest.approx(
        1, abs=0.05
    )


def test_too_few_draws_are_refused_before_any_species():
    with pytest.raises(dm.ModelError, match="iterations"):
        dm.analyse({"a": small()}, iterations=3)


def test_the_report_leads_with_the_verdicts(tmp_path):
    page = dormant().report(tmp_path / "report.html").read_text()
    parts = ("Is there dormancy?", ">Rates<", "Good years and good ground", "The years to come")
    places = [page.rindex(part) for part in parts]
    assert places == sorted(places)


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
    found = dm.analyse(presence, iterations=BRIEF)
    assert found.verdicts.row(1)[:3] == ("colonisation", "not shown", None)
    assert "neighbours cannot be judged" in flat(found)
    assert "The patches have no groups" in flat(found)
    assert "with a bank of 3 classes" in flat(found)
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

    monkeypatch.setattr(many, "conduct", None)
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


def test_the_command_writes_what_python_gives(tmp_path):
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
    assert {"verdicts", "published", "random_effects", "forecast", "report"} <= written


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

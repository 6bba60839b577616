"""Are the verdicts of ``analyse`` right in a world that shares none of its assumptions?"""

from dataclasses import replace
from functools import cache

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.selection import chi_square_p
from dormancy.survey.analysis.fitted import lowers
from dormancy.survey.analysis.questions import QUESTIONS, reduced
from dormancy.survey.verdicts import groups
from dormancy.survey.verdicts.study import YES, Outcome, Plan, prepare, probabilities
from support.studies import repeated, with_error
from support.worlds import NEAR, YEARS, Seeds

SURVEYS = 100
#: The draws of each chain on presence data, where the default can take half a minute a survey.
BRIEF = 200
FEWER = 30
TRUTHS = {"neither": {}, "dormancy": {"carry": 0.5}, "colonisation": {"dispersal": 0.5}}
COLUMNS = [f"{method}: {question}" for method in ("analyse", "compare") for question in QUESTIONS]


def answers(survey, seed):
    """Whether each question gets a yes: by the fit of ``analyse``, then by ``compare``."""
    model, grouped, _ = prepare(Plan(NEAR, None, (), False, 0.95, seed, 1), survey)
    given, found = survey.covariates["field"].values.ravel(), groups.find(survey, None)
    found = found.survey.covariates[found.column].values.ravel()
    assert ((given[:, None] == given) == (found[:, None] == found)).all()
    options, brief = Options(seed=seed, threads=1), survey.n_classes == 2
    fit = estimate(model, grouped, replace(options, iterations=BRIEF if brief else None))
    outcome = Outcome(probabilities(fit), {}, brief or fit.converged, None)
    plain = (dm.OccupancyModel if survey.n_classes == 2 else dm.AbundanceModel)(neighbours=NEAR)
    full = estimate(plain, survey, options)
    tests = [
        chi_square_p(2 * (full.loglik - estimate(null, survey, options).loglik), 1) <= 0.05
        and not lowers(full, QUESTIONS[question])
        for question, null in reduced(plain).items()
    ]
    return [*(outcome.answer(question) == YES for question in QUESTIONS), *tests, fit.converged]


def shares(world, classes, count=SURVEYS):
    found = repeated(lambda seed: answers(world.survey(seed, classes), seed), count).mean(axis=0)
    return dict(zip([*COLUMNS, "chains mixed"], found.tolist(), strict=True))


@cache
def by_truth(classes, count=SURVEYS):
    return pl.DataFrame(
        {
            "ground": ground,
            "truth": truth,
            **shares(Seeds(uneven=ground == "uneven", **own), classes, count),
        }
        for ground in ("even", "uneven")
        for truth, own in TRUTHS.items()
    )


def false_rate(table):
    return max(table.filter(pl.col("truth") != q)[f"analyse: {q}"].max() for q in QUESTIONS)


def test_verdicts_on_abundance(record):
    table = by_truth("log:5")
    text = f"""
        This world follows single seeds, so the model is only an approximation of it. It has 10
        fields of 9 patches, surveyed for 17 years and read in five classes. With dormancy, half of
        the seeds are still in the soil a year later. With colonisation, half go to the neighbours.
        On uneven ground, the plants vary with the patch, field, year and field-year, by log
        standard deviations of 0.5, 0.4, 0.4 and 0.4.

        Each figure is the share of {SURVEYS} surveys in which the answer was "yes". For `compare`,
        that is a chi-square p-value of 0.05 or less, with a positive effect. The groups were found
        from the positions. In every survey they were exactly the fields, so naming the fields gives
        the same model. The zero-inflated law of `analyse` was chosen on other surveys of this
        world.
    """
    record(2, "Verdicts in a world of single seeds", text, table)
    assert false_rate(table) <= 0.07


WEAK = pytest.mark.xfail(strict=True, reason="on uneven ground it is found only 73% of the time")


@pytest.mark.parametrize("question", [pytest.param("dormancy", marks=WEAK), "colonisation"])
def test_verdicts_on_abundance_find_a_process_three_times_in_four(question):
    assert by_truth("log:5").filter(truth=question)[f"analyse: {question}"].min() >= 0.75


def test_verdicts_on_presence(record):
    table = by_truth("presence", FEWER).drop("chains mixed")
    text = f"""
        The first {FEWER} surveys of each kind, read as presence and absence.
        `compare` then uses the occupancy model.
        The sampler mixes slowly on presence, so here each of its four chains stopped at {BRIEF}
        draws, and a "yes" counted whether or not they had mixed. `analyse` itself draws more, and
        withholds a "yes" until they have.
    """
    record(3, "Verdicts from presence alone", text, table)
    assert false_rate(table) <= 0.07


def test_verdicts_where_the_model_is_still_wrong(record):
    worlds = {
        "ground and local years vary smoothly, over 60 m": Seeds(smooth=60),
        "good years come in runs, with a correlation of 0.7": Seeds(runs=0.7),
        "a third of the plants are overlooked": Seeds(overlooked=1 / 3),
    }
    count = 20
    table = pl.DataFrame({"world": n, **shares(w, "log:5", count)} for n, w in worlds.items())
    text = f"""
        Uneven ground with neither dormancy nor colonisation, so every "yes" is false. Each figure
        is a share of {count} surveys. [Limits](limits.md) says what follows.
    """
    record(4, "Verdicts where the model is still wrong", text, table)
    assert table["chains mixed"].min() >= 0.9


def test_verdicts_removing_all_plants(record):
    world, steps, count = Seeds(carry=0.5), 5, 20
    scenarios = {"as now": dm.Scenario(), "weeded": dm.Scenario(remove="all")}

    def study(seed):
        survey = world.survey(seed)
        model, grouped, _ = prepare(Plan(NEAR, "field", (), False, 0.95, seed, 1), survey)
        changes = []
        for each in (model, dm.AbundanceModel(neighbours=NEAR)):
            outlook = each.fit(grouped, seed=seed, threads=1).scenarios(scenarios, steps=steps)
            changes.append(np.diff(outlook.summary.filter(time=YEARS + steps)["occupancy"])[0])
        truly = [(world.plants(seed, steps, weeded)[:, -1] > 0).mean() for weeded in (False, True)]
        return [truly[1] - truly[0], *changes]

    truth, *found = repeated(study, count).T
    rows = [
        (
            name,
            with_error(change),
            float((change < 0).mean()),
            None if change is truth else with_error(change - truth),
        )
        for name, change in zip(
            ("the world itself", "`analyse`", "the published model"), (truth, *found), strict=True
        )
    ]
    table = pl.DataFrame(
        rows, ["by", "change in occupancy", "share below 0", "error"], orient="row"
    )
    text = f"""
        On uneven ground with dormancy, every plant is removed before it seeds, from the end of the
        survey on. The table gives the change that this makes to the share of patches with plants
        {steps} years later, over {count} surveys.
    """
    record(5, "The scenario of removing all plants", text, table)
    assert truth.mean() < 0
    assert (found[0] < 0).mean() >= 0.9

"""Are the verdicts of ``analyse`` right in a world that shares none of its assumptions?"""

from functools import cache

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.selection import chi_square_p
from dormancy.survey.fit import SurveyFit
from dormancy.survey.model.life_cycle import QUESTIONS, reduced
from dormancy.survey.results.fitted import lowers
from support.studies import analysed, repeated, with_error
from support.worlds import NEAR, YEARS, Seeds

SURVEYS, FEWER = 50, 20
TRUTHS = {"neither": {}, "dormancy": {"carry": 0.5}, "colonisation": {"dispersal": 0.5}}
COLUMNS = [f"{method}: {question}" for method in ("analyse", "compare") for question in QUESTIONS]


def answers(survey, seed):
    """Whether each question gets a yes: by ``analyse`` with whole patches, then by ``compare``."""
    study, options = (
        analysed(survey, seed, neighbours=NEAR, whole_patches=True),
        Options(seed=seed, threads=1),
    )
    plain = (dm.OccupancyModel if survey.n_classes == 2 else dm.AbundanceModel)(neighbours=NEAR)
    full = estimate(plain, survey, options)
    tests = [
        chi_square_p(2 * (full.loglik - estimate(null, survey, options).loglik), 1) <= 0.05
        and not lowers(full, QUESTIONS[question])
        for question, null in reduced(plain).items()
    ]
    return [*(study.verdict(q).answer == "yes" for q in QUESTIONS), *tests, study.fit.converged]


def shares(world, classes, count):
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

        Each figure is the share of {SURVEYS} surveys in which the answer was "yes", with
        `whole_patches=True` and the fields as groups. For `compare`, a yes is a chi-square p-value
        of 0.05 or less, with a positive effect. The model of `analyse` was chosen partly on
        other surveys of this world.
    """
    record(2, "Verdicts in a world of single seeds", text, table)
    assert false_rate(table) <= 0.07


@pytest.mark.parametrize("question", QUESTIONS)
def test_verdicts_on_abundance_find_a_process_four_times_in_five(question):
    assert by_truth("log:5").filter(truth=question)[f"analyse: {question}"].min() >= 0.8


def test_verdicts_on_presence(record):
    table = by_truth("presence", FEWER)
    text = f"""
        The first {FEWER} surveys of each kind, read as presence and absence. `compare` then uses
        the occupancy model. The prior of `production` was chosen on other surveys of this world.
    """
    record(3, "Verdicts from presence alone", text, table)
    assert false_rate(table) <= 0.07
    assert table["chains mixed"].mean() >= 0.9


def test_verdicts_where_a_quarter_is_counted(record):
    kinds, rows = ("yes", "possible", "not shown"), []
    for carry, failed in ((0, ()), (0, (7, 13)), (0.5, ()), (0.5, (7, 13))):
        world = Seeds(carry=carry, overlooked=0.75, failed=failed)

        def study(seed, world=world):
            found = analysed(world.survey(seed), seed, neighbours=NEAR)
            answer = found.verdict("dormancy").answer
            return [*(answer == kind for kind in kinds), bool(found.evidence.comebacks)]

        labels = "yes" if carry else "no", len(failed)
        rows.append((*labels, *repeated(study, FEWER).mean(axis=0).tolist()))
    table = pl.DataFrame(rows, ["dormancy", "failed years", *kinds, "comeback"], orient="row")
    text = f"""
        Uneven ground, on which each plant has one chance in four of being counted, as when a
        quadrat covers a quarter of its patch. So the patches are not declared whole. In a failed
        year every seedling dies, and the seed rain from outside goes on, which by itself can give a
        comeback. Each figure is a share of {FEWER} surveys.
    """
    record(4, "Verdicts where a quarter of the plants are counted", text, table)
    assert table.filter(dormancy="no", **{"failed years": 0})["yes"].item() <= 0.07


def test_verdicts_where_the_model_is_still_wrong(record):
    worlds = {
        "ground and local years vary smoothly, over 60 m": Seeds(smooth=60),
        "good years come in runs, with a correlation of 0.7": Seeds(runs=0.7),
        "a third of the plants are overlooked": Seeds(overlooked=1 / 3),
    }
    count = 20
    table = pl.DataFrame({"world": n, **shares(w, "log:5", count)} for n, w in worlds.items())
    text = f"""
        Uneven ground with neither dormancy nor colonisation, so every "yes" is false. The patches
        are declared whole, which in the last row they are not. Each figure
        is a share of {count} surveys. [Limits](limits.md) says what follows.
    """
    record(5, "Verdicts where the model is still wrong", text, table)
    assert table["chains mixed"].min() >= 0.9


def test_verdicts_removing_all_plants(record):
    world, steps, count, futures = Seeds(carry=0.5), 5, 20, 30
    scenarios = {"as now": dm.Scenario(), "weeded": dm.Scenario(remove="all")}

    def study(seed):
        survey = world.survey(seed)
        plain, changes = dm.AbundanceModel(neighbours=NEAR).fit(survey, seed=seed, threads=1), []
        for fit in (SurveyFit(analysed(survey, seed, neighbours=NEAR).fit), plain):
            outlook = fit.scenarios(scenarios, steps=steps, simulations=500)
            changes.append(np.diff(outlook.summary.filter(time=YEARS + steps)["occupancy"])[0])
        truly = [
            np.mean([world.plants(seed, steps, weeded, run)[:, -1] > 0 for run in range(futures)])
            for weeded in (False, True)
        ]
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
        The truth is the mean of {futures} futures of each.
    """
    record(6, "The scenario of removing all plants", text, table)
    assert truth.mean() < 0
    assert (found[0] < 0).mean() >= 0.9
    assert abs((found[0] - truth).mean()) <= 0.05

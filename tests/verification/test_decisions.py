"""Can a decision rest on closed ground, on returns, on contrasts and on covariates?"""

from dataclasses import replace

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.survey.fit import SurveyFit
from dormancy.survey.model.chains import IndependentChains
from dormancy.survey.model.design import Design
from dormancy.survey.results.forecast import future_for
from dormancy.survey.verdicts.model import AnalysisOptions, build_model
from support.studies import analysed, repeated
from support.surveys import EPOISSES_SPECIES, clarkia, epoisses, mclaughlin, portal
from support.worlds import COORDS, FIELD, NEAR, YEARS, Seeds

LATER = ("emission", "transition")


def test_decisions_closed_ground(record):
    years, count, futures, rows = np.arange(3, 9), 40, 10, []
    scenarios = {c: dm.Scenario(remove="all", closed=c) for c in (True, False)}
    for carry in (0, 0.3, 0.5, 0.65):
        world = Seeds(carry=carry)

        def study(seed, world=world):
            fit = SurveyFit(analysed(world.survey(seed), seed, neighbours=NEAR).fit)
            found = fit.scenarios(scenarios, steps=8, simulations=500).summary["occupancy"]
            runs = [world.plants(seed, 8, True, run, closed=True) for run in range(futures)]
            truth = (np.array(runs)[:, :, YEARS:] > 0).mean(axis=(0, 1))
            return np.vstack([truth, found.to_numpy().reshape(2, 8)])[:, years - 1]

        truth, closed, left_open = repeated(study, count).mean(axis=0)
        shown = [
            ", ".join(f"{s:.2f}" for s in row[[0, 2, 5]]) for row in (truth, closed, left_open)
        ]
        rows.append((f"{carry:g}", *shown, float(np.abs(closed - truth).max())))
    names = ["carry-over", "truth", "closed ground", "open ground", "largest error, closed"]
    table = pl.DataFrame(rows, names, orient="row")
    text = f"""
        In the world of single seeds, every plant is removed before it seeds, and no seed arrives.
        The table gives the share of patches with plants after 3, 5 and 8 years, as a mean over
        {count} surveys fitted by `analyse`. The truth is the mean of {futures} futures of each. The
        error is the largest over the years 3 to 8. Open ground leaves the seed rain on. The rule
        for closed ground is the second that was tried: changing only the law of an empty bank erred
        by 0.11 on these surveys.
    """
    record(40, "Removing all plants on closed ground", text, table)
    assert table["largest error, closed"].max() <= 0.1


def held_out(survey, seed, neighbours):
    """Each patch's blank years, its chance of plants in the last five years, and what came."""
    later = survey.classes[:, -5:]
    early = survey.select(times=survey.times[:-5])
    found = SurveyFit(analysed(early, seed, neighbours=neighbours).fit).returns(5, simulations=400)
    return found.with_columns(came=1.0 * (later > 0).any(axis=1)).filter((later >= 0).all(axis=1))


def test_decisions_returns(field_data, record):
    kinds = pl.read_csv(field_data / "portal" / "Portal_plant_species.csv")
    annuals = kinds.filter(pl.col("community").str.contains("Winter Annual"))["speciescode"]
    desert = [survey for name, survey in portal(field_data).items() if name in annuals]
    desert = sorted(desert, key=lambda survey: -(survey.classes > 0).sum())[:8]
    cases = {
        "McLaughlin": (list(mclaughlin(field_data).values()), None),
        "Epoisses": ([epoisses(field_data, name) for name in EPOISSES_SPECIES], NEAR),
        "Portal": ([s.select(times=range(1982, 2020)) for s in desert], dm.within(20)),
        "Clarkia": ([clarkia(field_data)], None),
    }
    parts = []
    for place, (surveys, near) in cases.items():

        def study(at, surveys=surveys, near=near, place=place):
            parts.append(held_out(surveys[at], 0, near).with_columns(survey=pl.lit(place)))
            return 0

        repeated(study, len(surveys))
    blank, rows = pl.col("blank_years"), ["0", "1 or 2", "3 to 5", "6 or more", "never seen"]
    place = ((blank > 0).cast(int) + (blank > 2) + (blank > 5)).fill_null(4)
    row = place.replace_strict(dict(enumerate(rows)))
    found = pl.concat(parts).with_columns(row=row)
    means = found.group_by("survey", "row").agg(pl.mean("chance", "came"))
    cells = {(s, r): f"{chance:.2f} / {came:.2f}" for s, r, chance, came in means.rows()}
    bare = found.filter(blank.fill_null(1) > 0)

    def brier(part):
        constant = part["came"].mean()
        return [float(((part["came"] - guess) ** 2).mean()) for guess in (part["chance"], constant)]

    table = pl.DataFrame(
        [[r, *(cells.get((place, r), "") for place in cases)] for r in rows]
        + [
            [
                "Brier score on bare patches, model / constant",
                *("{:.3f} / {:.3f}".format(*brier(bare.filter(survey=p))) for p in cases),
            ]
        ],
        ["blank years so far", *cases],
        orient="row",
    )
    errors, (model, constant) = means["chance"] - means["came"], brier(bare)
    text = f"""
        Each survey is fitted by `analyse` without its last five years. A cell gives the mean chance
        of plants in those years from `fit.returns()`, then the share of patches that had some.
        There are 13 species at McLaughlin, 7 at Epoisses, and the 8 commonest winter annuals at
        Portal, up to 2019. Clarkia is the seedlings of Siegmund and others (2023,
        doi:10.1086/726785).

        Pooled over all {len(bare):,} bare patches, the Brier score is {model:.3f}. The best
        constant, chosen with hindsight, has {constant:.3f}. The chance is within 0.1 of what
        happened in {(errors.abs() <= 0.1).sum()} of the {len(errors)} cells. It is at worst
        {errors.max():.2f} too high, and {-errors.min():.2f} too low.
    """
    record(41, "Returns in five held-out years", text, table)
    assert model < constant


def true_means(design, theta, bank, scenario, steps, futures=1000):
    """The expected occupancy and mean bank class in the last year, from the true bank."""
    future, rng = (
        future_for(IndependentChains(design, 1), scenario, steps).survey,
        np.random.default_rng(0),
    )
    thetas = design.effect_map(future, LATER).drawn(np.tile(theta, (futures, 1)), rng)
    classes = design.survey.classes
    states = (np.tile(each[:, -1], (futures, 1)) for each in (bank, classes))
    start = *states, design.simulator.neighbours(theta, classes, 1)[-1], np.zeros(0)
    times = np.tile(np.arange(steps, dtype=np.uint32), (futures, 1))
    removed = np.full((90, steps), scenario.remove is not None)
    conditions = times, removed, scenario.closed, np.zeros(90, np.uint32)
    totals = design.simulator_of(future, LATER).forecast(thetas, start, conditions, 0, 1)[-1]
    return totals[:, -1, 0, [0, 3]].mean(axis=0) / 90


def test_decisions_contrasts(record):
    count, steps = 100, 5
    crop = np.where((FIELD[:, None] + np.arange(YEARS)) % 3 == 0, "summer", "winter")
    covariates = {"field": FIELD.astype(str), "crop": crop}
    blank = dm.Survey.from_array(
        np.zeros((90, YEARS)), n_classes=5, coords=COORDS, covariates=covariates
    )
    options = AnalysisOptions(NEAR, "field", ("crop",), False, 0.95, 0, 1)
    mixed = build_model(options, blank)[0]
    plain = dm.AbundanceModel(neighbours=NEAR, emergence="~ crop")
    truth = {"initial": -0.5, "emergence": -3.0, "emergence:crop[T.winter]": 0.5, "survival": 4.0}
    truth |= {"germination": 4.0, "seed_rain": -2.5, "production": 3.0, "colonisation": 1.5}
    truth |= {"excess_zeros": -2.0, "emergence:sd(field)": 0.05, "emergence:sd(patch)": 0.05}
    winter, summer = ({"crop": [season]} for season in ("winter", "summer"))
    scenarios = {
        "winter": dm.Scenario(rotation=winter),
        "summer crops": dm.Scenario(rotation=summer),
        "removal on closed ground": dm.Scenario(rotation=winter, remove="all", closed=True),
    }
    rows = []
    for name, model in (("`analyse`", mixed), ("the published model", plain)):

        def study(seed, model=model):
            design = Design(model, blank)
            theta = design.with_new_effects(
                np.array([truth.get(n, 0.5) for n in design.names]), seed
            )
            plants, bank = design.simulator.simulate(theta, seed, 1)
            survey = replace(blank, classes=plants)
            if model is mixed:
                fit = SurveyFit(analysed(survey, seed, NEAR, ["crop"], "field").fit)
            else:
                fit = model.fit(survey, seed=seed, threads=1)
            found = fit.scenarios(scenarios, steps=steps, seed=seed).contrasts.filter(
                pl.col("quantity").is_in(["occupancy", "bank_mean_class"]), time=YEARS + steps
            )
            design = Design(model, survey)
            means = np.array(
                [true_means(design, theta, bank, s, steps) for s in scenarios.values()]
            )
            true = (means[1:] - means[0]).ravel()
            lower, upper = found["lower"].to_numpy(), found["upper"].to_numpy()
            return (lower <= true) & (true <= upper)

        held = repeated(study, count).mean(axis=0).reshape(2, 2).tolist()
        rows += [
            (name, scenario, *own) for scenario, own in zip([*scenarios][1:], held, strict=True)
        ]
    names = ["model", "against winter crops", "patches with plants", "mean class of the bank"]
    table = pl.DataFrame(rows, names, orient="row")
    text = f"""
        Each model is fitted to {count} surveys simulated from itself, of 90 patches by {YEARS}
        years. The table gives how often the 95% interval of a contrast in the fifth year held the
        true expected difference. That is the mean of 1,000 futures from the true parameters,
        effects and bank. The published model's draws come from the normal approximation, whose
        intervals can be too short.
    """
    record(42, "Coverage of contrasts", text, table)
    least = table.select(pl.min_horizontal(pl.col(pl.Float64))).to_series()
    assert least[:2].min() >= 0.9
    if least[2:].min() < 0.9:
        pytest.xfail("the published model's draws come from a normal approximation")


def test_decisions_noise_as_a_covariate(record):
    shapes = {"site and year": ((10, YEARS), 100), "site": ((10, 1), 50), "patch": ((90, 1), 50)}
    rows = []
    for level, (shape, count) in shapes.items():

        def study(seed, shape=shape):
            noise = np.random.default_rng([seed, 1]).normal(size=shape)
            columns = {"site": FIELD.astype(str), "transect": (np.arange(90) // 3).astype(str)}
            columns["noise"] = noise[FIELD] if shape[0] == 10 else noise
            classes = Seeds(carry=0.5).survey(seed).classes
            survey = dm.Survey.from_array(classes, n_classes=5, covariates=columns)
            effect = analysed(survey, seed, None, ["noise"], "transect").main.effects["noise"]
            return effect["lower"] > 0 or effect["upper"] < 0

        rows.append((level, count, float(repeated(study, count).mean())))
    table = pl.DataFrame(rows, ["noise given by", "surveys", "called an effect"], orient="row")
    text = """
        In the uneven world of single seeds, `analyse` is given a covariate of pure noise. The ten
        fields are the sites, and the groups are transects of three patches within them, so the
        covariate's own level has to be found. An effect is called if its 95% interval leaves out 0.
    """
    record(43, "Noise as a covariate", text, table)
    assert table["called an effect"].max() <= 0.1

"""Intervals of laboratory germination tests, on dishes simulated with SciPy's distributions."""

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit, roots_hermitenorm

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")

TESTS = 600
DAYS = np.array([1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 21])
#: Each lot's viable share, and the scale of its times in days.
LOTS = {"fast": (0.9, 3.5), "usual": (0.7, 5.0), "slow": (0.4, 8.0)}
DISHES, SEEDS = 4, 25
LAWS = {
    "log-logistic": stats.fisk(4),
    "weibull": stats.weibull_min(2.5),
    "log-normal": stats.lognorm(0.45),
}
RATES = {"emergence": "final germination", "days_to_half_emergence": "median time"}


def germinated(law, lot, shift, delay, days):
    viable, scale = lot
    return expit(logit(viable) + shift) * law.cdf(days / (scale * np.exp(delay)))


def simulated(law, lots, spreads, rng):
    counts = []
    for lot in np.repeat(list(lots.values()), DISHES, axis=0):
        shares = germinated(law, lot, *rng.normal(0, spreads), DAYS)
        counts.append(rng.multinomial(SEEDS, np.diff(shares, prepend=0, append=1))[:-1])
    names = {"lot": np.repeat(list(lots), DISHES)}
    return dm.Trial.from_arrays(DAYS, counts=counts, sown=SEEDS, counted="new", covariates=names)


def truths(law, lots, spreads):
    """The final germination and its median time, over all the dishes that a lot could give."""
    nodes, weights = roots_hermitenorm(21)
    weights = np.outer(weights, weights) / weights.sum() ** 2
    rows = []
    for name, lot in lots.items():

        def mean(day, less=0.0, lot=lot):
            shares = germinated(law, lot, spreads[0] * nodes[:, None], spreads[1] * nodes, day)
            return (weights * shares).sum() - less

        final = mean(DAYS[-1])
        half = optimize.brentq(mean, 0.1, DAYS[-1], (final / 2,))
        rows += [(name, *pair) for pair in zip(RATES, (final, half), strict=True)]
    return pl.DataFrame(rows, ["lot", "rate", "truth"], orient="row")


def coverage(tables, truth, by=("rate",)):
    """An interval that is missing counts as a miss."""
    held = pl.col("truth").is_between("lower", "upper").fill_null(False)
    return pl.concat(tables).join(truth, on=["lot", "rate"]).group_by(by).agg(held.mean()).sort(by)


def told(fit):
    return any("--groups set" in str(warning) for warning in fit.warnings)


def test_intervals_cover_where_the_model_holds(record):
    rows = []
    for number, (timing, law) in enumerate(LAWS.items()):
        rng, model = (
            np.random.default_rng(number),
            dm.GerminationModel(timing=timing, formula="~ lot"),
        )
        fits = [model.fit(simulated(law, LOTS, (0, 0), rng), threads=1) for _ in range(TESTS)]
        found = coverage([fit.rates() for fit in fits], truths(law, LOTS, (0, 0)), ("rate", "lot"))
        misfit = [any(isinstance(w, dm.MisfitWarning) for w in fit.warnings) for fit in fits]
        assert found["truth"].is_between(0.92, 0.98).all(), found
        assert max(np.mean(misfit), np.mean([told(fit) for fit in fits])) < 0.05
        for rate, name in RATES.items():
            shares = dict(found.filter(rate=rate).select("lot", "truth").rows())
            rows.append({"timing": timing, "rate": name, **{lot: shares[lot] for lot in LOTS}})
    record(
        80,
        "Germination tests: coverage of the intervals",
        f"""The share of 95% intervals that held the truth, in {TESTS} simulated tests under each
        timing. A test has three seed lots of {DISHES} dishes of {SEEDS} seeds, and {len(DAYS)}
        visits in {DAYS[-1]} days. The lots are 90%, 70% and 40% viable, and take about 3.5, 5 and
        8 days. Each lot has its own curve. Under 5% of these tests drew a warning that the curve
        misfits, and under 5% one that the dishes differ.""",
        pl.DataFrame(rows),
    )


def test_final_germination_is_covered_near_none_and_all(record):
    law, rng = LAWS["log-logistic"], np.random.default_rng(3)
    lots = {f"{viable:.1%}": (viable, 3.5) for viable in (0.005, 0.03, 0.97, 0.995)}
    model = dm.GerminationModel(timing="log-logistic", formula="~ lot")
    tables = [model.fit(simulated(law, lots, (0, 0), rng), threads=1).rates() for _ in range(TESTS)]
    finals = [table.filter(rate="emergence") for table in tables]
    found = coverage(finals, truths(law, lots, (0, 0)), ("lot",))
    edges = pl.concat(finals).group_by("lot").agg(edge=pl.col("estimate").is_in([0.0, 1.0]).mean())
    assert (found["truth"] >= 0.92).all(), found
    record(
        81,
        "Germination tests: lots near 0% and 100%",
        f"""The same design, with log-logistic lots in which almost no seed, or almost every seed,
        is viable. Of {DISHES * SEEDS} seeds only a few counts are then likely, so no interval can
        cover exactly 95%.""",
        edges.join(found, on="lot")
        .sort(pl.col("lot").str.strip_chars("%").cast(float))
        .rename({"lot": "viable", "edge": "estimate is 0% or 100%", "truth": "coverage"}),
    )


def test_dishes_that_differ_are_reported_and_robust_intervals_cover(record):
    law, rows = LAWS["log-logistic"], []
    model = dm.GerminationModel(timing="log-logistic", formula="~ lot")
    for number, spreads in enumerate([(0.4, 0.1), (0.8, 0.25)], 4):
        rng, truth = np.random.default_rng(number), truths(law, LOTS, spreads)
        fits = [model.fit(simulated(law, LOTS, spreads, rng), threads=1) for _ in range(TESTS)]
        plain, robust = (
            dict(coverage([fit.rates(**options) for fit in fits], truth).rows())
            for options in ({}, {"method": "robust", "groups": "set"})
        )
        warned = float(np.mean([told(fit) for fit in fits]))
        assert min(robust.values()) >= 0.9, robust
        rows += [(*spreads, warned, name, plain[r], robust[r]) for r, name in RATES.items()]
    assert warned > 0.9
    names = ["sd of viability", "sd of time", "warned", "rate", "usual", "robust"]
    record(
        82,
        "Germination tests: dishes that differ",
        f"""The log-logistic lots above, in {TESTS} tests where each dish has its own logit of
        viability and log of time, with these standard deviations. The truth is the mean over all
        the dishes that a lot could give. The table gives the share of tests that warned of the
        differences, and the coverage of the usual 95% intervals and of those with `--groups set`.
        Slight differences often pass unwarned, so robust intervals are the safer habit.""",
        pl.DataFrame(rows, names, orient="row"),
    )

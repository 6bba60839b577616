"""Intervals, verdicts and years to clear from simulated bags."""

from functools import partial
from itertools import product

import dormancy as dm
import numpy as np
import polars as pl
from dormancy.burial.findings import years_to_clear
from dormancy.inference.intervals import Request
from support.bags import USUAL, bags, counts, figures
from support.studies import repeated, with_error

EXPERIMENTS, WORLDS, PATCHES = 1000, 200, 90


def usual_design(carry, correlation, seed):
    fit = dm.BurialModel().fit(bags(counts(carry**USUAL, seed, correlation)))
    found = fit._carry_over(None, 0.95)
    return found.lower <= carry <= found.upper, found.answer() == "yes", found.answer() == "no"


def test_burial_intervals_and_answers(record):
    rows = [
        (carry, spread, *repeated(partial(usual_design, carry, spread), EXPERIMENTS).mean(axis=0))
        for carry, spread in product((0.02, 0.05, 0.3, 0.8), (0.03, 0.1, 0.3))
    ]
    table = pl.DataFrame(rows, ["carry-over", "correlation", "held", "yes", "no"], orient="row")
    text = f"""
        Five bags of 50 seeds are lifted after one year, and five after two. The counts are
        beta-binomial, with the given correlation within a bag. Each row has {EXPERIMENTS:,}
        simulated experiments: the share whose 95% profile interval held the carry-over, and the
        shares that gave each firm answer. The line between the answers is at 0.05.
    """
    record(100, "Buried seeds: the usual design", text, table)
    assert table["held"].min() >= 0.9
    assert max(table.filter(pl.col("carry-over") == 0.05).select("yes", "no").max().row(0)) <= 0.07


def sites_that_differ(sites, seed):
    ages, site = np.tile(USUAL, sites), np.arange(sites).repeat(10)
    # One site's carry-over is exp(-rate), with gamma rates; all bags together keep 0.5 a year.
    rates = np.random.default_rng([seed, 1]).gamma(4, 2**0.25 - 1, sites)
    data = bags(counts(np.exp(-rates[site] * ages), seed, 0.05), ages, site=site)
    fit = dm.BurialModel(decay="weibull").fit(data)
    limits = figures(fit.rates())[1:], figures(fit.rates(method="robust", groups="site"))[1:]
    return [lower <= 0.5 <= upper for lower, upper in limits]


def test_burial_robust_intervals(record):
    rows = [(n, *repeated(partial(sites_that_differ, n), 200).mean(axis=0)) for n in (4, 12)]
    table = pl.DataFrame(rows, ["sites", "profile", "robust"], orient="row")
    text = """
        The same design at each of several sites, whose rates of decay vary by 50%, with one Weibull
        curve fitted to all. Of 200 simulated experiments, the share whose 95% interval held the
        mean carry-over of 0.5.
    """
    record(101, "Buried seeds: sites that differ", text, table)
    assert table["robust"].min() >= 0.9


def last_plants(carries, shares, rng):
    """Each patch's plants in the last year of seeding (year 0), and the year of its last plant.

    This is the uneven world of single seeds with no dispersal, but with a bank for each kind of
    seed. Every kind has the same chance of ever coming up.
    """
    field = np.arange(PATCHES) // 9

    def factor(sd, size=None):
        return rng.lognormal(-(sd**2) / 2, sd, size)

    ground, up_chance = (
        factor(0.5, PATCHES) * factor(0.4, 10)[field],
        0.3 * (1 - carries) / (1 - carries[0]),
    )
    bank, last = np.full((PATCHES, len(carries)), 10), np.zeros(PATCHES)
    for year in range(-100, 300):
        up = rng.binomial(bank, up_chance)
        plants = rng.poisson(0.8 * up.sum(axis=1) * ground * factor(0.4) * factor(0.4, 10)[field])
        bank = rng.binomial(bank - up, carries / (1 - up_chance))
        if year < 0:
            shed = 0.9 * plants / (1 + plants / 30) * rng.gamma(1.5, 1 / 1.5, PATCHES)
            bank += rng.poisson(np.outer((shed + 0.6) * (1 - carries[0]) / 0.3, shares))
        elif year == 0:
            now = plants
        last[plants > 0] = year
    return now[now > 0], last[now > 0]


def cleared(carry, lasting, seed):
    """The share of patches with a late plant, and the median wait, under each rule."""
    carries, shares = np.array([carry, carry**0.2]), np.array([1 - lasting, lasting])
    now, last = last_plants(carries, shares, np.random.default_rng([seed, 1]))
    fit = dm.BurialModel().fit(bags(counts(carries ** USUAL[:, None] @ shares, seed)))
    regions = fit._findings(Request()).regions
    tables = {plants: years_to_clear(regions, plants, 0.05) for plants in set(now.tolist())}
    years = np.array([tables[plants]["years"] for plants in now.tolist()])
    waits = years[:, 0], years.max(axis=1)
    return [(np.mean(last >= wait), np.median(wait)) for wait in waits]


def test_burial_years_to_clear(record):
    rows, risks = [], []
    for lasting, carry in product((0.0, 0.1), (0.3, 0.5, 0.65)):
        found = repeated(partial(cleared, carry, lasting), WORLDS)
        late, waits = found[..., 0].T, found[..., 1].T
        cells = [(with_error(late[at], 100, 1), f"{np.median(waits[at]):g}") for at in (0, 1)]
        rows.append((f"{lasting:.0%}", carry, *cells[0], *cells[1]))
        risks += [] if lasting else late.mean(axis=1).tolist()
    headers = [
        "long-lived",
        "carry-over",
        "exponential: risk, %",
        "its wait",
        "the longer: risk, %",
        "that wait",
    ]
    text = f"""
        In the uneven world of single seeds, no plant seeds and no seed arrives from some year on.
        Each patch with plants in that year gets its years to clear at a risk of 5%, from its own
        count and from bags of the usual design with a correlation of 0.1. The risk is the share of
        those patches with any plant from then on, over {WORLDS} simulated worlds of 90 patches. The
        wait is the median, in years. "The longer" takes the longer of the two laws, and may be
        endless. Long-lived seeds, a tenth of those shed and buried, last five times as long.
    """
    record(102, "Buried seeds: years to clear", text, pl.DataFrame(rows, headers, orient="row"))
    assert max(risks) <= 0.07

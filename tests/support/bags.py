"""Simulated bags of seeds, and their likelihood written plainly."""

import dormancy as dm
import numpy as np
import polars as pl
from scipy import stats

#: Two lifts of five bags.
USUAL = np.repeat([1.0, 2.0], 5)


def counts(left, seed, correlation=0.1, buried=50):
    """Seeds alive in bags that differ around these shares."""
    rng, size = np.random.default_rng(seed), 1 / correlation - 1
    return rng.binomial(buried, rng.beta(size * left, size * (1 - left)))


def bags(alive, ages=USUAL, buried=50, **covariates):
    table = pl.DataFrame({"years": np.asarray(ages, float), "alive": alive, **covariates})
    return dm.read_burial(table, buried=buried, age="years", alive="alive")


def loglik(alive, left, correlation, buried=50):
    size = 1 / correlation - 1
    return stats.betabinom.logpmf(alive, buried, size * left, size * (1 - left)).sum(axis=-1)


def figures(table, name="carry_over"):
    """The estimate and the limits of a rate, or of the years to clear under a decay."""
    column = "rate" if "rate" in table.columns else "decay"
    return table.filter(pl.col(column) == name).row(0)[-4:-1]

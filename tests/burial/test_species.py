"""What a burial fit tells an analysis."""

from dataclasses import replace

import dormancy as dm
import numpy as np
import pytest
from dormancy.inference.carry_over import CarryOver
from support.bags import USUAL, bags, counts, figures

AGES = np.tile(USUAL, 8)
NAMES = np.repeat(["Short", "Long"], 40)
ALIVE = counts(np.repeat([0.01, 0.7], 40) ** AGES, 0)
pytestmark = pytest.mark.filterwarnings("ignore::dormancy.MisfitWarning")


def fitted(formula="~ 1", rows=slice(None), **columns):
    data = bags(ALIVE[rows], AGES[rows], **{name: each[rows] for name, each in columns.items()})
    return dm.BurialModel(formula=formula).fit(data)


@pytest.mark.parametrize(
    ("limits", "last_lift", "sowing", "answer"),
    [
        ((0.05, 0.3), 0.9, False, "yes"),
        ((0.05, 0.3), 1, True, "yes"),
        ((0.05, 0.3), 0.8, False, None),
        ((0.04, 0.05), 2, False, None),
        ((0.0, 0.049), 2, False, "no"),
        ((0.0, 0.049), 2, True, None),
    ],
)
def test_the_rule(limits, last_lift, sowing, answer):
    assert CarryOver(np.mean(limits), *limits, last_lift, sowing, 10).answer() == answer


@pytest.mark.parametrize("column", ["species", "seed_lot"])
def test_each_species_has_the_carry_over_of_its_own_bags(column):
    fit = fitted(f"~ {column}", **{column: NAMES})
    short, long = (fit._carry_over(name, 0.9, in_community=True) for name in ("Short", " LONG"))
    assert (short.answer(), long.answer(), short.units, short.last_lift) == ("no", "yes", 40, 2)
    alone = figures(fitted(rows=slice(40)).rates(level=0.9))
    assert (short.estimate, short.lower, short.upper) == pytest.approx(alone)


@pytest.mark.parametrize("column", ["species", "SpeciesID", "seed_lot"])
def test_a_carry_over_names_its_seeds_whatever_their_column_is_called(column):
    fit = fitted(f"~ {column}", **{column: NAMES})
    assert fit._carry_over("long", 0.95).species == ("Long",)


def test_a_blank_species_column_adds_no_name():
    codes = ["SHO"] * 40 + [None] * 40
    fit = dm.BurialModel(formula="~ species").fit(bags(ALIVE, AGES, species=NAMES, taxon=codes))
    assert fit._carry_over("Short", 0.95).species == ("Short", "SHO")
    assert fit._carry_over("Long", 0.95).species == ("Long",)


def test_species_are_never_pooled():
    apart, pooled = fitted("~ species", species=NAMES), fitted(species=NAMES)
    assert apart._carry_over("Other", 0.95) is pooled._carry_over("Other", 0.95) is None
    with pytest.raises(dm.ModelError, match=r'"Long", "Short".*--where species=Long'):
        apart._carry_over(None, 0.95)
    with pytest.raises(dm.ModelError, match=r'species=Short.*formula="~ species"'):
        pooled._carry_over("Short", 0.95)


def test_the_bags_of_one_species_do_not_answer_for_a_community():
    named, nameless = fitted(rows=slice(40), species=NAMES), fitted(rows=slice(40))
    assert named._carry_over("Short", 0.95, in_community=True).answer() == "no"
    assert named._carry_over("Long", 0.95, in_community=True) is None
    with pytest.raises(dm.ModelError, match='column "species"'):
        nameless._carry_over("Short", 0.95, in_community=True)
    unnamed = nameless._carry_over("Short", 0.95)
    assert unnamed.species == ()
    assert replace(unnamed, species=("Short",)) == named._carry_over(None, 0.95)
    with pytest.warns(dm.DataWarning, match='of "Short", and were taken to be "SHO"'):
        assert named._carry_over("SHO", 0.95).answer() == "no"


def test_sites_are_pooled_with_an_interval_that_allows_for_their_differences():
    ages, sites = np.tile(USUAL, 10), np.arange(10).repeat(10)
    data = bags(counts(np.linspace(0.2, 0.8, 10)[sites] ** ages, 1, 0.02), ages, site=sites)
    found = dm.BurialModel(formula="~ site").fit(data)._carry_over(None, 0.95)
    pooled = dm.BurialModel().fit(data)
    robust = figures(pooled.rates(method="robust", groups="site"))
    assert (found.estimate, found.lower, found.upper) == pytest.approx(robust)
    assert np.ptp(robust) > 2 * np.ptp(figures(pooled.rates()))

"""A change to a table that leaves its meaning alone gives the same data, or a question."""

import numpy as np
import pytest
from dormancy.errors import DataError
from support.random_surveys import LAYOUTS, NAMES, written
from support.reading_forms import read

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.errors.DataWarning")


def data(table):
    survey = read(table.rows, **table.options)
    account = survey.account
    assert account.used + sum(account.left.values()) == account.rows
    cells = sum(
        cell != ""
        for row in table.rows[1:]
        for name, cell in zip(table.rows[0], row, strict=True)
        if "_2" in str(name)
    )
    assert account.rows == (cells or len(table.rows) - 1)
    assert min(account.left.values(), default=1) > 0
    cells = [(patch, year) for patch in survey.patches for year in survey.times]
    return dict(zip(cells, survey.classes.ravel().tolist(), strict=True))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_names_order_and_unrelated_columns_never_change_the_data(layout, seed):
    rng = np.random.default_rng([seed, LAYOUTS.index(layout)])
    table = written(layout, rng)
    assert data(table) == table.expected
    if layout == "matrix":
        return
    assert data(table.shuffled(rng)) == table.expected
    changes = [table.widened(rng), table.widened(rng).widened(rng).shuffled(rng)]
    for old in table.named():
        new = rng.choice([name for name in NAMES if name not in table.rows[0]])
        changes += [table.renamed(old, str(new)), table.renamed(old, "zz").widened(rng)]
    for changed in changes:
        try:
            found = data(changed)
        except DataError as error:
            assert any(remedy.options for remedy in error.remedies), error
        else:
            assert found == table.expected, (changed.rows[0], changed.options)


@pytest.mark.parametrize("name", ["date", "site", "season", "plot_type", "Month", "survey date"])
@pytest.mark.parametrize("layout", ["species", "wide species"])
@pytest.mark.parametrize("absent", ["zero", "zero-if-visited"])
def test_species_under_the_name_of_a_date_or_a_place_are_asked_about(layout, name, absent):
    table = written(layout, np.random.default_rng(0)).renamed("taxon", name)
    table.options["absent"] = absent
    with pytest.raises(DataError, match="if it holds species") as caught:
        data(table)
    table.options.update(caught.value.remedies[0].options)
    assert data(table) == table.expected

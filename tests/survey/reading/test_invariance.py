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
    assert account.rows == len(table.rows) - 1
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

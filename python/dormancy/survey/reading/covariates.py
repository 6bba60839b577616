"""The covariates of a survey, from its own rows, other species' rows and the visits."""

from dataclasses import dataclass, field

import numpy as np

from dormancy.arrays import Integers
from dormancy.survey.reading.lattice import Lattice
from dormancy.survey.reading.records import Records
from dormancy.survey.reading.visits import Visits
from dormancy.tables.covariates import Covariate
from dormancy.tables.names import folded, is_named
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.table import Cells
from dormancy.tables.variables import Variable


@dataclass(frozen=True, eq=False)
class Attributes:
    """``shared`` covariates hold for every species. ``specific`` ones differ between them.

    Where they differ in a few cells only, ``agreed`` lists the records of the other cells.
    """

    lattice: Lattice
    shared: dict[str, Covariate] = field(default_factory=dict)
    specific: dict[str, Variable] = field(default_factory=dict)
    agreed: dict[str, Integers] = field(default_factory=dict)

    def of(self, own: Integers | None, subject: str, notes: Notes) -> dict[str, Covariate]:
        """The covariates of the species whose records are ``own``."""
        found = dict(self.shared)
        for name, variable in self.specific.items():
            rows = slice(None) if own is None else np.r_[own, self.agreed.get(name, own[:0])]
            covariate, clashes = variable.at(rows).spread(
                self.lattice.cells[rows], self.lattice.shape
            )
            if clashes.size:
                # A second measure of the plants is expected to differ between repeats.
                notes.add(
                    f"{subject}: column {quoted(name)} has two values for "
                    f"{self.lattice.describe(clashes[0])}, and is left unknown in "
                    f"{counted(len(clashes), 'such patch-year')}.",
                    "" if is_named("value", name) else "two values",
                )
            if not covariate.missing.all():
                found[name] = covariate
        return found


def gather(records: Records, visits: Visits | None, lattice: Lattice, notes: Notes) -> Attributes:
    """Parse each covariate once. A column of the visits goes before one of the same name."""
    found = Attributes(lattice)
    if visits is not None and lattice.visit_cells is not None:
        listed = Attributes(Lattice(lattice.patches, lattice.times, lattice.visit_cells))
        listed.specific.update(_parsed(visits.records.covariates, len(visits.done), notes))
        found.shared.update(listed.of(None, visits.records.table.source, notes))
    taken = {folded(name) for name in found.shared}
    for name, variable in _parsed(records.covariates, len(lattice.cells), notes).items():
        if folded(name) in taken:
            if name not in records.plan.columns("patch"):
                notes.add(f"Column {quoted(name)} is in both tables; that of the visits is used.")
            continue
        covariate, clashes = variable.spread(lattice.cells, lattice.shape)
        if (amount := is_named("value", name)) or clashes.size:
            found.specific[name] = variable
            if not amount and 10 * clashes.size <= np.count_nonzero(~covariate.missing):
                found.agreed[name] = np.flatnonzero(~lattice.flags(clashes)[lattice.cells])
        elif not covariate.missing.all():
            found.shared[name] = covariate
    return found


def _parsed(columns: dict[str, Cells], records: int, notes: Notes) -> dict[str, Variable]:
    """A column with a value per row lends it to each record of that row."""
    found = {name: Variable.parse_or_set_aside(cells, notes) for name, cells in columns.items()}
    return {name: v.map(lambda own: np.resize(own, records)) for name, v in found.items() if v}

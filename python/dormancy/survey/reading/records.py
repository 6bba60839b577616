"""A survey's table in long form, whatever its layout."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dormancy.arrays import Flags, Integers
from dormancy.tables.labels import Labels
from dormancy.tables.table import Cells, Table


@dataclass(frozen=True, eq=False)
class Records:
    """One record per cell of ``values``: its patch, its year and, maybe, its species.

    ``measure`` is what the table calls its values. ``spread`` is true where years, patches or
    species have a column each, so that an empty cell is like a row that was never written;
    ``species_columns`` where it is the species that do, and ``guessed`` if the user named none.
    The cells of a covariate repeat, if they are fewer than the records. ``chosen`` flags the
    records of the species in ``where=``; the others still show what was surveyed, as do
    the ``nameless``, with which people record a patch that held no plants.
    ``hidden_species`` tells whether ``where=`` chose among species under an unknown header.
    """

    values: Cells
    patches: Labels
    years: Integers
    measure: str = ""
    spread: bool = False
    species_columns: bool = False
    guessed: bool = False
    patch_columns: tuple[str, ...] = ()
    time_column: str | None = None
    covariates: dict[str, Cells] = field(default_factory=dict)
    species: Labels | None = None
    chosen: Flags | None = None
    nameless: Flags | None = None
    hidden_species: Callable[[], bool] = lambda: False

    @property
    def table(self) -> Table:
        return self.values.table

    @property
    def several_species(self) -> bool:
        if self.species is not None:
            return len(self.species.names) > 1
        return self.species_columns or (self.chosen is not None and not self.chosen.all())

    def describe(self, at: int) -> str:
        return f'patch "{self.patches.names[self.patches.codes[at]]}" in {self.years[at]}'


def repeated(labels: Labels, times: int) -> Labels:
    return labels if times == 1 else Labels(labels.names, np.tile(labels.codes, times))

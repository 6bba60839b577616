"""The counts of a burial experiment."""

from dataclasses import dataclass, replace
from typing import Self

from dormancy.arrays import Flags, Floats, Integers
from dormancy.tables.covariates import Covariate
from dormancy.tables.messages import counted

ARRAYS = ("buried", "counts", "ages", "rows")  # the fields with one row for each bag or plot


@dataclass(frozen=True, eq=False, repr=False)
class Burial:
    """Buried bags of seeds, or sown plots, as ``read_burial`` returns them.

    Attributes:
        buried: The seeds put in each bag or plot.
        counts: A row for each bag or plot. A bag has one column: its seeds alive. A plot has a
            column of new seedlings for each year, with -1 where they were not counted.
        ages: The years in the soil at each count. A sowing's first seedlings have age 0.
        rows: The row of the file that each bag or plot came from.
        covariates: The file's other columns.
        notes: How the file was read.
    """

    buried: Integers
    counts: Integers
    ages: Floats
    rows: Integers
    covariates: dict[str, Covariate]
    notes: tuple[str, ...]

    @property
    def sowing(self) -> bool:
        """Whether seedlings were counted, and not seeds."""
        return bool(self.counts.shape[1] > 1)

    @property
    def unit(self) -> str:
        """What a row is: a "bag" or a "plot"."""
        return "plot" if self.sowing else "bag"

    def last_lift(self, among: Flags | slice = slice(None)) -> float:
        """Return the greatest age, in years, at which a bag or plot was counted.

        Args:
            among: A mask of the bags or plots to consider. By default, all.
        """
        return float(self.ages[among].max(where=self.counts[among] >= 0, initial=0))

    def __repr__(self) -> str:
        seeds = f"{counted(int(self.buried.sum()), 'seed')} in {counted(len(self.rows), self.unit)}"
        return f"Burial of {seeds}, last counted at age {self.last_lift():.3g}"

    def _take(self, rows: Flags) -> Self:
        covariates = {name: c.map(lambda v: v[rows]) for name, c in self.covariates.items()}
        return replace(self, covariates=covariates, **{n: getattr(self, n)[rows] for n in ARRAYS})

"""The interface by which a survey's analysis uses a burial fit without importing ``burial``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

# A seed bank counts as persistent if at least this share of its seeds lasts a year.
PERSISTENT_SHARE = 0.05
# Seeds must have been followed for this many years before they can show what lasts a year.
SHORTEST_BURIAL = 0.9


@dataclass(frozen=True)
class CarryOver:
    """The share of buried seeds that are alive and have not germinated after a year.

    Attributes:
        estimate: That share.
        lower: The lower limit of its interval, at the level asked for.
        upper: The upper limit.
        last_lift: The years until the last bag was lifted (dug up), or the last plot counted.
        sowing: Whether only seedlings were counted. Seeds that stay dormant then look dead, so
            a sowing can show a bank, but never its absence.
        units: The number of bags or plots that the estimate rests on.
        species: The species' names in the records of those seeds, if there are any.
    """

    estimate: float
    lower: float
    upper: float
    last_lift: float
    sowing: bool
    units: int
    species: tuple[str, ...] = ()

    def answer(self) -> str | None:
        """Whether the bank is persistent: "yes", "no", or None if the seeds cannot tell."""
        if self.last_lift < SHORTEST_BURIAL:
            return None
        if self.lower >= PERSISTENT_SHARE:
            return "yes"
        if self.upper < PERSISTENT_SHARE and not self.sowing:
            return "no"
        return None


class BurialEvidence(Protocol):
    """A fit to buried seeds."""

    def _carry_over(
        self, species: str | None, level: float, *, in_community: bool = False
    ) -> CarryOver | None:
        """The carry-over of a species, or None if no bag is known to hold it.

        Args:
            species: The name of the analysed species, if it is known.
            level: The coverage of the interval.
            in_community: Whether each species of a community is asked about in turn. Bags then
                count only for the species that they are labelled with.

        Raises:
            ModelError: If the bags mix several species, or their species is not known.
        """
        ...

"""Model-free evidence of a seed bank: years that failed everywhere, and returns to a patch.

If an annual fails across a whole survey, no plant nearby sheds seeds. What comes up a year later
was in the soil, or came from far away.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from dormancy.survey.data.survey import Survey

#: The peak is the highest share of patches with plants in this many previous surveyed years.
RECENT = 5
#: A failed year has at most this fraction of the peak. The peak, applied to that year's surveyed
#: patches, must come to at least this many. These limits are our own.
_FAILED_SHARE, _MIN_EXPECTED = Fraction(1, 20), 10
#: A comeback has at least this fraction of the peak, in at least this many patches.
_COMEBACK_SHARE, _COMEBACK_PATCHES = Fraction(1, 4), 5
#: Plants hardly ever return with fewer returns than this, or than this share of their records.
_FEWEST_RETURNS, _MIN_RETURN_SHARE = 10, 0.01
#: Plants seem to be perennial if under the first share of them vanish in a year, or under the
#: second if they also hardly ever return.
_VANISHING, _VANISHING_IF_NO_RETURNS = 0.02, 0.15


@dataclass(frozen=True)
class FailedYear:
    time: int
    peak: float
    #: The patches with plants and those surveyed, in this year and in the next.
    during: tuple[int, int]
    after: tuple[int, int]
    came_back: bool


def failed_years(survey: Survey) -> list[FailedYear]:
    occupied, visited = (survey.classes > 0).sum(axis=0), (survey.classes >= 0).sum(axis=0)
    counts = [*zip(occupied.tolist(), visited.tolist(), strict=True), (0, 0)]
    failed: list[FailedYear] = []
    earlier: list[Fraction] = []
    for time, during, after in zip(survey.times, counts, counts[1:], strict=False):
        if not (surveyed := during[1]):
            continue
        share, peak = Fraction(*during), max(earlier[-RECENT:], default=Fraction(0))
        if share <= peak * _FAILED_SHARE and peak * surveyed >= _MIN_EXPECTED:
            back = after[0] >= _COMEBACK_PATCHES and Fraction(*after) >= peak * _COMEBACK_SHARE
            failed.append(FailedYear(time, float(peak), during, after, back))
        earlier.append(share)
    return failed


@dataclass(frozen=True)
class Turnover:
    """Counts of changes in presence between consecutive visits to a patch."""

    #: The visits that found plants, and that were followed by another.
    followed: int
    #: The number of those at whose next visit the plants had gone, and of later returns.
    vanished: int
    returned: int

    @classmethod
    def of(cls, survey: Survey) -> Self:
        patch, _ = visits = np.nonzero(survey.classes >= 0)
        present, same_patch = survey.classes[visits] > 0, patch[1:] == patch[:-1]
        vanished_in = patch[1:][same_patch & present[:-1] & ~present[1:]]
        ends_bare = np.zeros(len(survey.patches), dtype=bool)
        last = np.r_[~same_patch, True][: len(patch)]  # each patch's last visit
        ends_bare[patch[last]] = ~present[last]
        never_back = int(ends_bare[np.unique(vanished_in)].sum())
        followed = int((same_patch & present[:-1]).sum())
        return cls(followed, len(vanished_in), len(vanished_in) - never_back)

    @property
    def hardly_returns(self) -> bool:
        return self.returned < max(_FEWEST_RETURNS, _MIN_RETURN_SHARE * self.followed)

    @property
    def seems_perennial(self) -> bool:
        most = _VANISHING_IF_NO_RETURNS if self.hardly_returns else _VANISHING
        return self.followed >= _FEWEST_RETURNS and self.vanished < most * self.followed

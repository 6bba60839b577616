"""From the evidence to an answer, and to its reason in words.

The model's test finds any memory in a patch beyond last year's recorded plants. Seeds give that,
and so do other things. So a yes for dormancy needs a second ground, which rules those out.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from dormancy.survey.data.survey import Survey
from dormancy.survey.report.words import OTHER_MEMORY
from dormancy.survey.verdicts.comebacks import FailedYear, Turnover, failed_years

#: The posterior chance that a process is positive, from which the model's test is passed.
SURE = 0.975
YES, POSSIBLE, NOT_SHOWN = "yes", "possible", "not shown"
NO_POSITIONS = (
    "The survey does not say where its patches are, so neighbours cannot be judged. Give coords= "
    "or distances= (--coords, --distances)."
)
PERENNIAL = "perennial=True (--perennial)"
_TOO_FEW = "Neighbours cannot be judged with fewer than 3 patches."
_UNSETTLED = "the sampler did not settle (see the warnings)"
_SETTLE = "A year with no seeding, soil cores or buried seeds would settle it."


@dataclass(frozen=True)
class Verdict:
    answer: str
    reason: str


@dataclass(frozen=True)
class Grounds:
    """What is known apart from the model's test."""

    survey: Survey
    whole_patches: bool
    perennial: bool
    #: Why the species is too scarce to judge, if it is.
    scarce: str

    @cached_property
    def failed(self) -> list[FailedYear]:
        return failed_years(self.survey)

    @property
    def comebacks(self) -> list[FailedYear]:
        return [year for year in self.failed if year.came_back]

    @cached_property
    def turnover(self) -> Turnover:
        return Turnover.of(self.survey)

    def verdict(self, question: str, probability: float | None, settled: bool) -> Verdict:
        if probability is None:
            return Verdict(NOT_SHOWN, NO_POSITIONS if self.survey.space is None else _TOO_FEW)
        if self.scarce:
            return Verdict(NOT_SHOWN, self.scarce)
        passed, sure = settled and probability >= SURE, _rounded_down(probability)
        short = f"the probability is {sure}, and a yes needs {SURE:.1%}" if settled else _UNSETTLED
        if question == "dormancy":
            return self._dormancy(passed, sure, short)
        if passed:
            return Verdict(YES, f"Neighbours' plants add to a bank, with a probability of {sure}.")
        return Verdict(NOT_SHOWN, f"The model does not find it: {short}.")

    def _dormancy(self, passed: bool, sure: str, short: str) -> Verdict:
        found = f"The model finds a memory beyond last year's plants, with a probability of {sure}"
        if self.turnover.hardly_returns:
            hint = f" If they live through the year, give {PERENNIAL}."
            return Verdict(
                NOT_SHOWN,
                f"Plants hardly ever vanish from a patch and return ({self._returns()}), so the "
                "survey cannot show what waits in the soil."
                + hint
                * (self.turnover.seems_to_live_on and not self.perennial),
            )
        buds = " In a perennial, roots or buds may be what waited." * self.perennial
        if passed and self.comebacks:
            faked = "This takes each failed year to have been surveyed, and not just entered as 0."
            return Verdict(YES, f"{found}, and {self._comebacks()}. {faked}{buds}")
        if passed and self.whole_patches:
            return Verdict(
                YES,
                f"{found}. The patches were declared whole, with every plant counted, and plants "
                f"vanished from one and returned {self._returns()}.{buds}",
            )
        if passed:
            lack = (
                "no year that failed everywhere was followed by a comeback"
                if self.failed
                else "no year failed everywhere, so there was no comeback to see"
            )
            return Verdict(POSSIBLE, f"{found}, but {lack}. {OTHER_MEMORY} {_SETTLE}")
        if self.comebacks:
            return Verdict(
                POSSIBLE,
                f"The {self._comebacks().removeprefix('the ')}. But the model does not confirm a "
                f"bank: {short}. Seeds from far away, or a year that was not surveyed but entered "
                f"as 0, could explain it too. {_SETTLE}{buds}",
            )
        return Verdict(NOT_SHOWN, f"The model does not find it: {short}.")

    def _returns(self) -> str:
        count, times = self.turnover.returned, self.survey.times
        return f"{count:,} time{'s' * (count != 1)} in years {times[0]} to {times[-1]}"

    def _comebacks(self) -> str:
        years = "; ".join(
            "{}, from {:,} of {:,} patches to {:,} of {:,}".format(y.time, *y.during, *y.after)
            for y in self.comebacks
        )
        return f"the plants came back after a year that failed everywhere ({years})"


def _rounded_down(probability: float) -> str:
    """So that one short of a yes never reads as enough."""
    if not 0.001 <= probability <= 0.999:
        return "over 99.9%" if probability > 0.5 else "under 0.1%"
    return f"{math.floor(1000 * probability + 1e-9) / 10:.1f}%"

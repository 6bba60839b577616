"""The rules that turn evidence into a verdict on dormancy or colonisation, with its reason.

The model's test detects any dependence on a patch's past beyond last year's recorded plants. A seed
bank causes that, but so do overlooked plants, for example. So a yes for dormancy needs further
evidence: buried seeds, whole patches surveyed, or a "comeback": a recovery of the plants after a
year in which they failed everywhere.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from dormancy.arrays import Floats
from dormancy.display.numbers import percent, with_interval
from dormancy.errors import listing
from dormancy.inference.carry_over import PERSISTENT_SHARE, SHORTEST_BURIAL, CarryOver
from dormancy.inference.mixing import share_with_error
from dormancy.survey.data.survey import Survey
from dormancy.survey.report.words import MEMORY_CAVEAT
from dormancy.survey.verdicts.comebacks import FailedYear, Turnover, failed_years

#: The test is passed if a process is positive with at least this posterior probability.
CUTOFF = 0.975
#: A probability within this many Monte Carlo standard errors of ``CUTOFF`` is borderline.
_MARGIN = 2.5
YES, NO, POSSIBLE, NOT_SHOWN = "yes", "no", "possible", "not shown"
NO_POSITIONS = (
    "The survey does not say where its patches are, so neighbours cannot be judged. Give coords= "
    "or distances= (--coords, --distances)."
)
PERENNIAL = "perennial=True (--perennial)"
_TOO_FEW = "Neighbours cannot be judged with fewer than 3 patches."


@dataclass(frozen=True)
class SignTest:
    """The posterior probability that a process is positive, as far as the draws can tell."""

    probability: float
    #: Its Monte Carlo standard error, and its least and greatest value in a single chain.
    error: float
    least: float
    greatest: float
    converged: bool

    @classmethod
    def of(cls, values: Floats, converged: bool) -> Self:
        """From the value of the process in each draw, as [chain, draw]."""
        by_chain = (values > 0).mean(axis=1)
        ends = float(by_chain.min()), float(by_chain.max())
        return cls(*share_with_error(values > 0), *ends, converged)

    @property
    def passed(self) -> bool:
        """Chains that have not converged can still pass, if each of them does so alone."""
        clear = self.probability - _MARGIN * self.error >= CUTOFF
        return clear and (self.converged or self.least >= CUTOFF)

    @property
    def borderline(self) -> bool:
        """Whether another seed might pass the test, though this one does not."""
        close = self.probability + _MARGIN * self.error >= CUTOFF
        return not self.passed and (close or (not self.converged and self.greatest >= CUTOFF))

    def __str__(self) -> str:
        """The probability, to no more digits than its error supports."""
        if self.probability - _MARGIN * self.error > 0.99:
            return "over 99%"
        if self.probability + _MARGIN * self.error < 0.01:
            return "under 1%"
        step = 1 if self.error < 0.01 else 5 if self.error < 0.04 else 10
        return f"about {min(max(step * round(100 * self.probability / step), step), 100 - step)}%"

    @property
    def shortfall(self) -> str:
        """Why the test is not passed."""
        if not self.converged:
            split = ", and the answer is borderline" if self.borderline else ""
            return (
                f"The model could not judge, since its chains disagree{split} (see the warnings)."
            )
        if self.borderline:
            return (
                f"The model's test is borderline: the probability is {self}, which is within its "
                f"Monte Carlo error of the {CUTOFF:.1%} that is needed."
            )
        return f"The model does not find it: the probability is {self}, and {CUTOFF:.1%} is needed."


@dataclass(frozen=True)
class Verdict:
    answer: str
    reason: str
    #: Whether Monte Carlo error could change the answer.
    borderline: bool = False


@dataclass(frozen=True)
class Evidence:
    """What is known apart from the model's test."""

    survey: Survey
    #: Whether each patch is a separate piece of habitat, with all its plants counted.
    whole_patches: bool
    perennial: bool
    #: Why the species is too scarce to judge, if it is.
    scarce: str
    buried: CarryOver | None = None

    @cached_property
    def failed(self) -> list[FailedYear]:
        return failed_years(self.survey)

    @property
    def comebacks(self) -> list[FailedYear]:
        return [year for year in self.failed if year.came_back]

    @cached_property
    def turnover(self) -> Turnover:
        return Turnover.of(self.survey)

    def verdict(self, question: str, test: SignTest | None) -> Verdict:
        alone = self.from_survey(question, test)
        if question != "dormancy" or self.buried is None:
            return alone
        if (settled := self.from_burial()) is None:
            return replace(alone, reason=f"{alone.reason} {_burial_in_words(self.buried)}")
        if settled.answer == NO and test is not None and test.passed:
            other = "The memory that the model finds in the survey must have another cause."
            return replace(settled, reason=f"{settled.reason} {other}")
        return settled

    def from_burial(self) -> Verdict | None:
        """The answer on dormancy that buried seeds give, if they give one."""
        if self.buried is None or (answer := self.buried.answer()) is None:
            return None
        summary = _burial_in_words(self.buried)
        if answer == NO and self.comebacks:
            return Verdict(POSSIBLE, f"{summary} Yet {self._comebacks()}, so the two disagree.")
        return Verdict(answer, summary)

    def from_survey(self, question: str, test: SignTest | None) -> Verdict:
        if test is None:
            return Verdict(NOT_SHOWN, NO_POSITIONS if self.survey.space is None else _TOO_FEW)
        if self.scarce:
            return Verdict(NOT_SHOWN, self.scarce)
        if question == "dormancy":
            return self._dormancy(test)
        if test.passed:
            return Verdict(YES, f"Neighbours' plants add to a bank, with a probability of {test}.")
        return Verdict(POSSIBLE if test.borderline else NOT_SHOWN, test.shortfall, test.borderline)

    def _dormancy(self, test: SignTest) -> Verdict:
        if self.turnover.hardly_returns:
            reason = (
                f"Plants hardly ever vanish from a patch and return ({self._returns()}), so the "
                "survey cannot show what waits in the soil."
            )
            if self.turnover.seems_perennial and not self.perennial:
                reason += f" If they live through the year, give {PERENNIAL}."
            return Verdict(NOT_SHOWN, reason)
        found = f"The model finds a memory beyond last year's plants, with a probability of {test}"
        buds = " In a perennial, roots or buds may be what waited." if self.perennial else ""
        advice = "" if self.buried else " Buried seeds would settle it: give burial= (--burial)."
        if test.passed and self.comebacks:
            note = "This takes each failed year to have been surveyed, and not just entered as 0."
            return Verdict(YES, f"{found}, and {self._comebacks()}. {note}{buds}")
        if test.passed and self.whole_patches:
            return Verdict(
                YES,
                f"{found}, and plants vanished from a patch and returned {self._returns()}. The "
                "patches were declared whole, so this assumes that no plant was missed or weeded "
                f"out before it was counted.{buds}",
            )
        if test.passed:
            lack = "no year failed everywhere, so there was no comeback to see"
            if self.failed:
                lack = "no year that failed everywhere was followed by a comeback"
            return Verdict(POSSIBLE, f"{found}, but {lack}. {MEMORY_CAVEAT}{advice}")
        if self.comebacks:
            reason = (
                f"The {self._comebacks().removeprefix('the ')}. Seeds from far away, or a year "
                "that was not surveyed but entered as 0, could explain that too. "
            )
            return Verdict(POSSIBLE, f"{reason}{test.shortfall}{advice}{buds}", test.borderline)
        if test.borderline:
            return Verdict(POSSIBLE, f"{test.shortfall}{advice}", borderline=True)
        return Verdict(NOT_SHOWN, test.shortfall)

    def _returns(self) -> str:
        count, times = self.turnover.returned, self.survey.times
        return f"{count:,} time{'' if count == 1 else 's'} in years {times[0]} to {times[-1]}"

    def _comebacks(self) -> str:
        years = "; ".join(
            "{}, from {:,} of {:,} patches to {:,} of {:,}".format(y.time, *y.during, *y.after)
            for y in self.comebacks
        )
        return f"the plants came back after a year that failed everywhere ({years})"


def _burial_in_words(buried: CarryOver) -> str:
    source = f"{buried.units:,} sown plots" if buried.sowing else f"{buried.units:,} buried bags"
    source += f" of {listing(buried.species)}" if buried.species else ""
    summary = (
        f"In {source}, the carry-over (the share of seeds that last a year) is "
        f"{with_interval(vars(buried), percent)}."
    )
    limit = f"the {PERSISTENT_SHARE:.0%} that makes a bank persistent"
    if answer := buried.answer():
        return f"{summary} That is {'above' if answer == YES else 'below'} {limit}."
    if buried.last_lift < SHORTEST_BURIAL:
        return f"{summary} That settles nothing, since no seed was followed for a year."
    if buried.upper < PERSISTENT_SHARE:
        return f"{summary} That is no proof, since in a sowing, seeds that stay dormant look dead."
    return f"{summary} That could lie on either side of {limit}: more seeds would settle it."

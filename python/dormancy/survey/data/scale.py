"""The record of how a survey's values became classes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scale:
    """A rule for classes, fixed when a survey is read and kept by every part of it.

    ``bounds`` holds the lowest value of classes 2, 3, ...; class 0 is zero, and class 1 is
    anything between zero and the first bound. It is empty where values were classes already.
    """

    rule: str = "as-is"
    bounds: tuple[float, ...] = ()
    description: str = "classes as given"

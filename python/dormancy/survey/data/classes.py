"""Rules that turn counts, densities and codes into abundance classes."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dormancy.arrays import Classes, Floats
from dormancy.errors import DataError
from dormancy.limits import MAX_CLASSES

#: The class bounds of the Barralis scale for weeds, in plants per square metre.
BARRALIS = (0.1, 1.0, 3.0, 10.0, 20.0, 50.0)
BRAUN_BLANQUET = ("0", "r", "+", "1", "2", "3", "4", "5")
#: The codes of each scale of cover, in the order of their classes.
SCALES = {"braun-blanquet": BRAUN_BLANQUET, "domin": tuple(map(str, range(11)))}

#: Percent cover at the midpoints of the classes of Braun-Blanquet's and Daubenmire's scales.
_MIDPOINTS = (0.1, 0.5, 2.5, 3, 15, 37.5, 38, 62.5, 63, 85, 87.5, 88, 97.5, 98)
_MAX_SCALE_VALUES = 12
_RULES = ("auto", "counts", "presence", "barralis", *SCALES)
_RULES_WITH_SIZE = ("log", "as-is", "from-0", "from-1")


@dataclass(frozen=True)
class Scale:
    """The record of how a survey's values became classes. Every part of the survey keeps it.

    ``bounds`` holds the lowest value of classes 2, 3, ...; class 0 is zero, and class 1 is
    anything between zero and the first bound. It is empty where values were classes already.
    """

    rule: str = "as-is"
    bounds: tuple[float, ...] = ()
    description: str = "classes as given"


@dataclass(frozen=True)
class Rule:
    """How the user asks for values to become classes. ``size`` is their number, if given."""

    name: str
    size: int | None = None
    bounds: tuple[float, ...] = ()

    @classmethod
    def parse(cls, given: object) -> "Rule":
        """The rule meant by ``classes=``.

        >>> Rule.parse("log:4").size, Rule.parse("1,5,20").bounds
        (4, (1.0, 5.0, 20.0))
        """
        if not isinstance(given, str):
            return cls("bounds", bounds=_checked_bounds(given, given))
        name, colon, size = given.strip().lower().partition(":")
        if name in _RULES + _RULES_WITH_SIZE and not colon:
            return cls(name)
        if name not in _RULES_WITH_SIZE:
            parts = re.split(r"[,;\s]+", given.strip("[]() "))
            return cls("bounds", bounds=_checked_bounds(parts, given))
        if not re.fullmatch(r"[0-9]{1,3}", size) or not 2 <= int(size) <= MAX_CLASSES:
            raise DataError(
                f"classes={given!r} (--classes): the number of classes must be "
                f"from 2 to {MAX_CLASSES}."
            )
        return cls(name, int(size))

    @property
    def numbered(self) -> bool:
        """Whether the values are the numbers of classes already."""
        return self.name in ("as-is", "from-0", "from-1")

    @property
    def coded(self) -> bool:
        """Whether the values stand for classes, and are not amounts."""
        return self.numbered or self.name in SCALES


def classify(values: Floats, rule: Rule) -> tuple[Classes, int, Scale]:
    """The class of each value (-1 for NaN), the number of classes, and the rule's record.

    Numbered classes and codes of cover arrive here as classes counted from 0.

    >>> classify(np.array([0, 0.5, 3, 15, np.nan]), Rule("log"))[0]
    array([ 0,  1,  3,  4, -1], dtype=int8)
    """
    largest = float(np.fmax.reduce(values, axis=None, initial=0.0))
    if rule.coded:
        return np.nan_to_num(values, nan=-1).astype(np.int8), *_coded(rule, int(largest))
    if rule.name == "presence":
        size, scale = 2, Scale("presence", (), "presence: class 0 for zero, class 1 above zero")
    else:
        size, scale = _bounded(rule, largest)
    classes = (values > 0).astype(np.int8)
    for bound in scale.bounds:
        classes += values >= bound
    classes -= np.isnan(values)
    return classes, size, scale


def attainable_classes(values: Floats, cover: bool = False) -> tuple[Classes, int, Scale]:
    """Five classes of equal width in log(1 + value), less any that no such value can fall in.

    No count lies between 0 and 0.9, for example. ``cover`` says that values are plant cover.

    >>> classes, size, scale = attainable_classes(np.array([0.0, 1, 2, 4, 12]))
    >>> classes.tolist(), size, [round(bound, 1) for bound in scale.bounds]
    ([0, 1, 1, 2, 3], 4, [2.6, 5.8])
    """
    classes, size, scale = unchanged = classify(values, Rule("log"))
    empty = [at for at in range(1, size - 1) if not (classes == at).any()]
    if not empty:
        return unchanged
    step, edges = _step(values[values > 0], cover), (0.0, *scale.bounds)
    lowest = {at: max(1, math.ceil(edges[at - 1] / step)) * step if step else 0 for at in empty}
    impossible = [at for at in empty if lowest[at] >= edges[at]]
    if not impossible:
        return unchanged
    bounds = tuple(bound for at, bound in enumerate(scale.bounds, 1) if at not in impossible)
    rule = Rule("counts", bounds=bounds) if bounds else Rule("presence")
    classes, size, scale = classify(values, rule)
    text = f"{scale.description} (log:5, less {len(impossible)} that no such value can fall in)"
    return classes, size, replace(scale, description=text)


def _step(amounts: Floats, cover: bool) -> float:
    """The smallest possible difference between such values, as 1 for counts; 0 if continuous.

    It is infinite for a scale of a few fixed values, where nothing lies between those seen.
    """
    distinct = np.unique(amounts)
    whole = not (distinct % 1).any()
    if (cover or not whole) and len(distinct) <= _MAX_SCALE_VALUES:
        midpoints = len(distinct) > 2 and np.isin(distinct, _MIDPOINTS).all()
        if midpoints or len(amounts) >= 3 * len(distinct):
            return math.inf
    multiples = distinct / distinct[0]  # counts over an area, as in plants per square metre
    counted = multiples[-1] < 1e6 and np.allclose(multiples, multiples.round(), 0, 0.01)
    return float(distinct[0] if counted and len(distinct) >= 5 else whole)


def _coded(rule: Rule, largest: int) -> tuple[int, Scale]:
    if rule.name == "braun-blanquet":
        words = f"Braun-Blanquet codes {', '.join(BRAUN_BLANQUET)} as classes 0 to 7"
        return len(BRAUN_BLANQUET), Scale(rule.name, (), words)
    if rule.name == "domin":
        return len(SCALES["domin"]), Scale(rule.name, (), "Domin scores 0 to 10, with + as 1")
    size = rule.size or max(2, largest + 1)
    if rule.name == "from-1":
        words = f"classes given as 1 to {size}, renumbered 0 to {size - 1}; 0 is no plants"
        return size, Scale(rule.name, (), words)
    return size, Scale("as-is", (), f"classes as given, 0 to {size - 1}; 0 is no plants")


def _bounded(rule: Rule, largest: float) -> tuple[int, Scale]:
    """The number of classes and the scale, for a rule with bounds."""
    name, bounds = rule.name, BARRALIS if rule.name == "barralis" else rule.bounds
    if name == "log":
        size = rule.size or 5
        width = math.log1p(largest or 1.0) / (size - 1)
        # Rounded, so that a count which lies exactly on a bound is not left just under it.
        bounds = tuple(float(f"{math.expm1(k * width):.13g}") for k in range(1, size - 1))
        name = f"log:{size}"
    words = ["class 0 for zero", "1 above zero"]
    words += [f"{at} from {bound:.6g}" for at, bound in enumerate(bounds, 2)]
    return len(bounds) + 2, Scale(name, bounds, f"{name}: {', '.join(words)}")


def _checked_bounds(parts: object, given: object) -> tuple[float, ...]:
    try:
        if not isinstance(parts, Iterable):
            raise TypeError
        bounds = [float(part) for part in parts]
    except (TypeError, ValueError):
        raise DataError(
            f'classes={given!r:.80} (--classes) is not known. Choose "auto", "counts", "log:5", '
            '"presence", "as-is", "from-0", "from-1", "barralis", "braun-blanquet", "domin", '
            "or bounds such as 2,5,20."
        ) from None
    # Zero and infinity bound every scale, so naming them changes nothing.
    bounds = bounds[1:] if bounds[:1] == [0] else bounds
    bounds = bounds[:-1] if bounds[-1:] == [math.inf] else bounds
    rising = all(low < high for low, high in pairwise([0, *bounds, math.inf]))
    if not rising or not 1 <= len(bounds) <= MAX_CLASSES - 2:
        raise DataError(
            f"classes={given!r:.80} (--classes): give 1 to {MAX_CLASSES - 2} increasing bounds "
            f"above zero, which make at most {MAX_CLASSES} classes."
        )
    return tuple(bounds)

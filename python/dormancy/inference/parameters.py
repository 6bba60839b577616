"""Checks of users' parameter values, and random starting values."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import ModelError, listing, suggestion


def named_values(option: str, given: Any, names: Sequence[str]) -> dict[str, float]:
    """Check that ``given`` maps some of ``names`` to finite numbers."""
    if not isinstance(given, Mapping):
        raise ModelError(f"{option} must map parameter names to numbers; got {given!r:.60}.")
    known = set(names)
    for name, value in given.items():
        if name not in known:
            raise ModelError(
                f'{option} names "{name}", which this model does not have. '
                f"{suggestion(name, names)}"
            )
        if isinstance(value, bool) or not isinstance(value, Real) or not _in_range(value):
            raise ModelError(f'{option}: "{name}" must be a finite number; got {value!r:.60}.')
    return {name: float(value) for name, value in given.items()}


def _in_range(value: Any) -> bool:
    # A huge integer is compared as it is, since float() would overflow.
    return abs(value if isinstance(value, int) else float(value)) < 1e100


def vector(params: Any, names: Sequence[str]) -> Floats:
    """The values of ``params`` in the order of ``names``, all of which it must have."""
    values = named_values("params", params, names)
    if absent := [name for name in names if name not in values]:
        raise ModelError(f"params lacks {listing(absent)}. Give every parameter of the model.")
    return np.array([values[name] for name in names])


def spread(ranges: Floats, count: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube sample (McKay et al. 1979) over ``ranges[parameter] = (low, high)``."""
    strata = rng.permuted(np.tile(np.arange(count), (len(ranges), 1)), axis=1).T
    share = (strata + rng.random(strata.shape)) / count
    return np.asarray(ranges[:, 0] + share * (ranges[:, 1] - ranges[:, 0]))


def checked_penalty(penalty: Any) -> float:
    number = isinstance(penalty, Real) and not isinstance(penalty, bool)
    if not number or not 0 <= float(penalty) < math.inf:
        raise ModelError(f"penalty must be a number, zero or more; got {penalty!r}.")
    return float(penalty)

"""Checking users' priors, and the coordinates in which the sampler applies them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from dormancy.arrays import Flags, Floats
from dormancy.errors import ModelError
from dormancy.inference.coding import INTERCEPT, Coding

#: By name: the mean and standard deviation of a normal, or the scale of a half-normal.
Priors = Mapping[str, Sequence[float] | float]

#: The scale of the half-normal prior of a random term's standard deviation.
SD_SCALE = 1.5
#: The prior standard deviation of a contrast between factor levels, or of the effect of moving a
#: numeric covariate by two of its standard deviations.
EFFECT_SD = 2.0

#: The sampler's link for a positive number is ``scale * log(1 + exp(x))``, with this scale at
#: first. It is a log link below about that size, and linear above.
SOFTPLUS_SCALE = 0.3
#: Starts are drawn with the prior standard deviation capped at this, to avoid flat likelihood.
_WIDEST_START = 3.0


def checked_priors(given: Any) -> dict[str, Any]:
    """The priors in the form that a saved fit holds. Their names are checked later."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ModelError(
            'priors must be like {"survival": (4, 3), "emergence:sd(time)": 1.5}; '
            f"got {given!r:.60}."
        )
    checked: dict[str, Any] = {}
    for name, value in given.items():
        is_sd = ":sd(" in str(name)
        numbers = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
        numeric = all(isinstance(v, Real) and not isinstance(v, bool) for v in numbers)
        shaped = numeric and len(numbers) == (1 if is_sd else 2)
        if not (shaped and abs(numbers[0]) < 1e12 and 1e-12 < numbers[-1] < 1e12):
            form = "a mean and a standard deviation above 0, such as (4, 3)"
            if is_sd:
                form = "one scale above 0, such as 1.5"
            raise ModelError(f'The prior of "{name}" must be {form}; got {value!r:.60}.')
        checked[str(name)] = float(numbers[0]) if is_sd else [float(v) for v in numbers]
    return checked


@dataclass
class PriorCoordinates:
    """A reparametrisation in which the priors are independent normals, some truncated at 0.

    The parameters are ``offset + basis @ coordinates``. Those not ``free`` are fixed.
    """

    offset: Floats
    free: Flags
    #: The nonzero entries of the basis, as (parameter's index, coordinate's index, value).
    basis: list[tuple[int, int, float]] = field(default_factory=list)
    #: Each coordinate's mean and standard deviation, and its softplus scale if it must be positive.
    priors: list[tuple[float, float, float | None]] = field(default_factory=list)

    def add(
        self, index: int, mean: float, sd: float, positive: bool = False, unit: float = 1.0
    ) -> int | None:
        """Give a parameter a prior, unless it is fixed. Returns the index of its new
        coordinate, which is the parameter divided by ``unit``."""
        if not self.free[index]:
            return None
        self.basis.append((index, len(self.priors), unit))
        self.priors.append((mean / unit, sd / unit, SOFTPLUS_SCALE if positive else None))
        return len(self.priors) - 1

    def coordinate_of(self, index: int) -> int:
        """The index of the coordinate that ``add`` made for this parameter."""
        return next(coordinate for at, coordinate, _ in self.basis if at == index)

    def starts(self, count: int, together: Flags, low: Flags, rng: np.random.Generator) -> Floats:
        """Starts for ``count`` chains, spread over the middle 90% of each prior as a Latin
        hypercube. The coordinates marked ``together`` are all small in the first half of the
        chains, and all large in the rest. Those marked ``low`` start in their priors' lower half.
        """
        means, sds = np.reshape([prior[:2] for prior in self.priors], (-1, 2)).T
        sds = np.minimum(sds, _WIDEST_START)
        scales = np.array([scale or np.nan for *_, scale in self.priors])
        strata = rng.permuted(np.tile(np.arange(count), (len(means), 1)), axis=1).T
        quantiles = 0.05 + 0.9 * (strata + rng.random(strata.shape)) / count
        quantiles[:, together] = np.where(np.arange(count) < count // 2, 0.05, 0.7)[:, None]
        quantiles[:, low] /= 2
        positive = ~np.isnan(scales)
        mass = np.where(positive, ndtr(means / sds), 1)  # the mass left by truncation at 0
        values = means - sds * ndtri(np.maximum(mass * (1 - quantiles), 1e-300))
        ratios = np.clip(values / scales, 1e-3, 1e12)
        inverse_softplus = ratios + np.log(-np.expm1(-ratios))
        return np.asarray(np.where(positive, inverse_softplus, values))

    def rescaled(self, thetas: Floats) -> list[tuple[float, float, float | None]]:
        """The priors, with each softplus scale set from the spread of the draws ``thetas``."""
        spreads: dict[int, float] = {}
        for index, coordinate, unit in self.basis:
            spreads.setdefault(coordinate, thetas[:, index].std() / abs(unit or 1))
        return [
            (mean, sd, scale and float(np.clip(0.4 * spreads[coordinate], 0.01, 1)))
            for coordinate, (mean, sd, scale) in enumerate(self.priors)
        ]

    def add_formula(
        self,
        coding: Coding,
        first: int,
        given: Sequence[Sequence[float] | None],
        default: tuple[float, float],
        positive: bool,
    ) -> int | None:
        """Give priors to a formula's coefficients, which start at the index ``first``.

        The ``default`` prior, or the one given for the intercept, is for the formula's mean over
        the data. So no default depends on a covariate's units or origin. Returns the index of that
        mean's coordinate, if it has one.
        """
        # Each column's mean and mean square: gram is X'X / n, and X @ as_intercept is all ones.
        means, squares = coding.gram @ coding.as_intercept, np.diag(coding.gram)
        is_indicator = [  # a factor's column of 0s and 1s
            "[" in name and math.isclose(mean, square)
            for name, mean, square in zip(coding.columns, means, squares, strict=True)
        ]
        if INTERCEPT not in coding.columns:
            for at, size in enumerate(np.where(is_indicator, 1, np.sqrt(squares)).tolist()):
                mean, sd = given[at] or (default[0] * coding.as_intercept[at], default[1] / size)
                self.add(first + at, mean, sd, unit=1 / size)
            return None
        intercept = coding.columns.index(INTERCEPT)
        mean, sd = given[intercept] or default
        baseline = self.add(first + intercept, mean, sd, positive)
        sizes = np.where(is_indicator, 1, 2 * np.sqrt(np.maximum(squares - means**2, 1e-300)))
        for at, size in enumerate(sizes.tolist()):
            if at != intercept:
                mean, sd = given[at] or (0, EFFECT_SD / size)
                coordinate = self.add(first + at, mean, sd, unit=1 / size)
                # The intercept is the mean predictor minus the mean of each other term.
                if baseline is not None and coordinate is not None:
                    self.basis.append((first + intercept, coordinate, -means[at] / size))
                elif baseline is not None:
                    self.offset[first + intercept] -= means[at] * self.offset[first + at]
        return baseline

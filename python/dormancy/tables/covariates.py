"""Covariates of a survey: numbers or factors, per patch, per year or per cell."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dormancy.arrays import Flags, Floats, Integers
from dormancy.errors import DataError
from dormancy.tables.frames import categorical, declared_order, unmasked


@dataclass(frozen=True, eq=False)
class Covariate:
    """Values that broadcast to [patch, time], with NaN where one is missing.

    A factor has ``levels``, the first of which is the reference, and its values are positions
    among them. Numbers that were typed as "01" or "3.10" also have their ``text``, as a factor.
    """

    values: Floats
    levels: tuple[str, ...] | None = None
    text: "Covariate | None" = None

    @classmethod
    def from_values(cls, name: str, given: Any, shape: tuple[int, int]) -> "Covariate":
        """Make a covariate of a user's numbers or text, for ``shape`` = (patches, years)."""
        if isinstance(given, Covariate):
            return given
        if (column := categorical(given)) is not None and (order := declared_order(column)):
            text = column.cast(pl.String)
            order = tuple(filter(set(text).__contains__, order))
            codes = text.cast(pl.Enum(order)).to_physical().cast(pl.Float64).to_numpy()
            return cls(_oriented(name, codes, shape), order)
        given = unmasked(given)
        # As objects, since NumPy would turn a NaN among text into the word "nan".
        array = given if isinstance(given, np.ndarray) else np.array(given, dtype=object)
        array = _oriented(name, array, shape)
        if array.dtype.kind in "iuf":
            return cls(array.astype(np.float64))
        flat = array.ravel().tolist()
        present = [value is not None and value == value for value in flat]  # NaN != NaN
        known = [value for value, ok in zip(flat, present, strict=True) if ok]
        values = np.full(array.size, np.nan)
        if all(isinstance(v, int | float | np.number) and not isinstance(v, bool) for v in known):
            values[present] = known
            return cls(values.reshape(array.shape))
        levels, codes = np.unique(np.array(known, dtype=str), return_inverse=True)
        values[present] = codes
        return cls(values.reshape(array.shape), tuple(levels.tolist()))

    @property
    def missing(self) -> Flags:
        return ~np.isfinite(self.values)

    @property
    def labels(self) -> "Covariate":
        """The covariate for use as labels, where 3.1 is not 3.10."""
        return self.text or self

    def map(self, arrange: Callable[[Floats], Floats]) -> Self:
        """The covariate with its values, and their text, picked or reshaped by a function."""
        return type(self)(arrange(self.values), self.levels, self.text and self.text.map(arrange))

    def take(self, patches: Integers, times: Integers) -> Self:
        """The covariate at these positions."""
        rows = self.map(lambda values: values[patches] if len(values) > 1 else values)
        return rows.map(lambda values: values[:, times] if values.shape[1] > 1 else values)

    def recoded(self, levels: tuple[str, ...] | None) -> Floats:
        """The values as positions among other levels, which include this factor's own."""
        if self.levels is None or levels is None:
            return self.values
        index = {level: at for at, level in enumerate(levels)}
        positions = np.array([*(index[level] for level in self.levels), np.nan])
        return np.asarray(positions[np.nan_to_num(self.values, nan=-1).astype(np.intp)])

    def to_series(self) -> pl.Series:
        """All the values in one column: numbers, or a factor's labels."""
        column = pl.Series(self.values.ravel(), nan_to_null=True)
        if self.levels is None:
            return column
        return pl.Series(self.levels, dtype=pl.String).gather(column.cast(pl.UInt32))

    def to_numpy(self) -> NDArray[Any]:
        """The numbers, or a factor's labels with None where one is missing."""
        if self.levels is None:
            return self.values
        return self.to_series().to_numpy().reshape(self.values.shape)


def _oriented(name: str, array: NDArray[Any], shape: tuple[int, int]) -> NDArray[Any]:
    """The array with two axes that broadcast to ``shape``. An ambiguous shape is an error."""
    patches, times = shape
    if array.ndim == 0:
        return array.reshape(1, 1)
    if array.ndim == 2 and array.shape[0] in (1, patches) and array.shape[1] in (1, times):
        return array
    if array.shape == (patches,) and patches == times > 1:
        raise DataError(
            f'Covariate "{name}" has {patches} values, and there are as many patches as years. '
            f"Give it the shape ({patches}, 1) if it is per patch, or (1, {times}) if per year."
        )
    if array.shape == (patches,):
        return array[:, None]
    if array.shape == (times,):
        return array[None, :]
    raise DataError(
        f'Covariate "{name}" has shape {array.shape}. It needs one value per patch '
        f"({patches}), per year ({times}), or per patch and year {shape}."
    )

from collections.abc import Sequence
from typing import TypeAlias, type_check_only

import numpy as np
from numpy.typing import NDArray

from dormancy._core import Likelihood

_Floats: TypeAlias = NDArray[np.float64]

class Gradient:
    def __init__(self, likelihood: Likelihood) -> None: ...
    def at(self, theta: _Floats) -> tuple[float, _Floats]: ...
    def density(
        self,
        offset: _Floats,
        basis: Sequence[tuple[int, int, float]],
        priors: Sequence[tuple[float, float, bool]],
        mixing: _Floats,
        groupings: Sequence[tuple[int, int | None, NDArray[np.uint32], _Floats]],
    ) -> Density: ...

@type_check_only
class Density:
    @property
    def dimension(self) -> int: ...
    def at(self, position: _Floats) -> tuple[float, _Floats, _Floats]: ...
    def chains(
        self, starts: Sequence[_Floats], tuning: tuple[int, float, int], seed: int, threads: int
    ) -> Chains: ...

@type_check_only
class Chains:
    def order(self, draws: int, leading: int, every: int) -> None: ...
    def done(self) -> int: ...
    def wait(self) -> list[tuple[_Floats, _Floats, _Floats, int]] | None: ...
    def stop(self) -> None: ...

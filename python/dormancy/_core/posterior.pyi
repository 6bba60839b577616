from collections.abc import Sequence
from typing import TypeAlias, type_check_only

import numpy as np
from numpy.typing import NDArray

from dormancy._core import Likelihood

_Floats: TypeAlias = NDArray[np.float64]

class Gradient:
    def __init__(self, likelihood: Likelihood, lanes: int = 16) -> None: ...
    def at(self, theta: _Floats) -> tuple[float, _Floats]: ...
    def density(
        self,
        offset: _Floats,
        basis: Sequence[tuple[int, int, float]],
        priors: Sequence[tuple[float, float, float | None]],
        groupings: Sequence[tuple[int, int | None, NDArray[np.uint32], _Floats]],
    ) -> Density: ...

@type_check_only
class Density:
    @property
    def dimension(self) -> int: ...
    def at(self, positions: _Floats, threads: int) -> _Floats: ...
    def thetas(self, positions: _Floats) -> _Floats: ...
    def moved(self, positions: _Floats, to: Density) -> _Floats: ...
    def chains(
        self,
        metric: tuple[_Floats, _Floats],
        starts: _Floats,
        tuning: tuple[float, float | None, int, int],
        seed: int,
    ) -> Chains: ...

@type_check_only
class Chains:
    def advance(self, draws: int, leading: int, every: int, threads: int) -> list[_Floats]: ...

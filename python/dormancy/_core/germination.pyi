from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Counts = NDArray[np.uint32]
_Given = tuple[_Floats, _Floats]

class Dishes:
    def evaluate(self, at: _Floats, threads: int) -> tuple[_Floats, _Floats, _Floats]: ...
    def maxima(self) -> _Floats: ...

class Germination:
    def __init__(
        self,
        timing: str,
        clocks: Sequence[_Floats],
        sets: tuple[_Counts, _Counts, NDArray[np.int64], _Counts],
        exact: bool,
        deaths: bool,
        threads: int,
    ) -> None: ...
    @staticmethod
    def dishes(law: str, counts: tuple[_Counts, _Counts, _Floats, _Counts]) -> Dishes: ...
    @staticmethod
    def shares(law: str, z: _Floats) -> _Floats: ...
    @staticmethod
    def quantiles(law: str, shares: _Floats) -> _Floats: ...
    @property
    def exact(self) -> bool: ...
    def drawn(
        self, at: _Given, effort: tuple[int, int, int], seed: int, threads: int
    ) -> tuple[Germination, _Floats]: ...
    def evaluate(self, at: _Given, threads: int) -> tuple[_Floats, _Floats, _Floats, _Floats]: ...
    def simulate(
        self, at: _Given, seed: int, threads: int
    ) -> tuple[_Counts, NDArray[np.int32]]: ...
    @staticmethod
    def laws(timing: str, at: _Given, clock: _Floats) -> tuple[_Floats, _Floats, _Floats]: ...

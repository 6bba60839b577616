from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Counts = NDArray[np.uint32]
_Given = tuple[_Floats, _Floats]

class Germination:
    def __init__(
        self,
        degree_days: Sequence[_Floats],
        sets: tuple[_Counts, _Counts, NDArray[np.int64], _Counts],
        exact: bool,
        threads: int,
    ) -> None: ...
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
    def laws(at: _Given, degree_days: _Floats) -> tuple[_Floats, _Floats, _Floats]: ...

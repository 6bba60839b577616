from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dormancy._core.coupled import Coupled as Coupled
from dormancy._core.germination import Germination as Germination
from dormancy._core.posterior import Gradient as Gradient

_Floats = NDArray[np.float64]
_Classes = NDArray[np.int8]
_Indices = NDArray[np.uint32]
_Link = tuple[str, str, int, int]

VERSION: str

def instruction_set() -> str: ...
def law_names() -> tuple[list[str], list[str]]: ...

class Structure:
    def __init__(
        self,
        classes: tuple[int, int],
        rings: int,
        reach: int,
        gated: bool,
        emission: tuple[str, list[str]],
        transition: tuple[str, list[str]],
    ) -> None: ...
    def reads(self, role_name: str, term_name: str) -> bool: ...
    def extras(self, role_name: str) -> list[tuple[str, str, tuple[float, float]]]: ...

class Model:
    def __init__(
        self,
        structure: Structure,
        parameters: Sequence[_Link],
        kernel: bool,
        effects: Sequence[tuple[_Link, int, int]],
        further: int,
    ) -> None: ...
    def table(
        self,
        theta: Sequence[float],
        design: Design,
        role_name: str,
        parents: tuple[int, Sequence[float], float],
    ) -> _Floats: ...

class Design:
    def __init__(
        self, matrix: _Floats, cells: _Indices | None, patches: int, times: int
    ) -> None: ...

class Landscape:
    def __init__(
        self, rings: Sequence[tuple[_Indices, _Indices, _Floats | None] | None], aggregate: str
    ) -> None: ...

class Simulator:
    def __init__(self, model: Model, design: Design, landscape: Landscape) -> None: ...
    def neighbours(self, theta: _Floats, plants: _Classes, threads: int) -> _Floats: ...
    def simulate(self, theta: _Floats, seed: int, threads: int) -> tuple[_Classes, _Classes]: ...
    def forecast(
        self,
        thetas: _Floats,
        start: tuple[_Classes, _Classes, _Floats, _Floats],
        scenario: tuple[NDArray[np.uint32], NDArray[np.bool_], bool, NDArray[np.uint32]],
        seed: int,
        threads: int,
    ) -> tuple[_Floats, ...]: ...
    def long_run(
        self, thetas: _Floats, years: tuple[int, int], seeds: list[int], threads: int
    ) -> _Floats: ...

class Counts: ...

class Likelihood:
    def __init__(self, simulator: Simulator, plants: _Classes, threads: int) -> None: ...
    def evaluate(self, thetas: _Floats) -> tuple[_Floats, _Floats]: ...
    def expected_counts(self, theta: _Floats) -> tuple[float, Counts]: ...
    def complete(self, counts: Counts, theta: _Floats) -> tuple[float, _Floats]: ...
    def tally(self, counts: Counts, theta: _Floats, role_name: str) -> _Floats: ...
    def posterior(self, theta: _Floats) -> _Floats: ...
    def viterbi(self, theta: _Floats) -> NDArray[np.uint8]: ...
    def predict(self, theta: _Floats) -> tuple[_Floats, _Floats]: ...
    def draw(
        self, theta: _Floats, seed: int, draw: int
    ) -> tuple[NDArray[np.uint8], _Classes, Counts]: ...

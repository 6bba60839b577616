"""Array types used throughout the package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Classes = NDArray[np.int8]  # abundance classes
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

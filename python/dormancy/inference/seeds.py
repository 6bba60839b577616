"""Seeds for the random number generator: one independent stream per task."""

from typing import Any

import numpy as np

from dormancy.errors import whole


def checked_seed(seed: Any) -> int:
    return whole("seed", seed, 0, 2**63 - 1)


def child_seed(seed: int, *task: int) -> int:
    """The seed of a numbered task, independent of every other's."""
    sequence = np.random.SeedSequence(checked_seed(seed), spawn_key=task)
    return int(sequence.generate_state(1, np.uint64)[0] >> np.uint64(1))  # below 2**63

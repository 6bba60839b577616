"""Draws of the random effects from the no-U-turn sampler, and its counts of failed trajectories."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dormancy.arrays import Floats, Integers
from dormancy.inference.saved_arrays import array_from_dict, array_to_dict

#: Effects are kept as whole multiples of this, on the link scale, so that a saved fit is small.
STEP = 1 / 128
#: The effects of only some draws are kept: about ``_TOTAL_EFFECTS`` values in all, within these
#: bounds on the number of draws.
_MAX_DRAWS, _MIN_DRAWS, _TOTAL_EFFECTS = 400, 100, 400_000


@dataclass(frozen=True, eq=False)
class Posterior:
    """The random effects, if there are any, of some evenly spaced draws."""

    #: The indices of those draws, with the chains laid end to end.
    kept: Integers
    #: The effects as [kept draw, level of a random term], in units of ``STEP``.
    steps: NDArray[np.int16]
    divergences: int = 0
    #: The number of draws whose trajectory reached the maximum tree depth before a U-turn.
    cut_off: int = 0

    @property
    def effects(self) -> Floats:
        return self.steps.astype(np.float64) * STEP

    def to_dict(self) -> dict[str, Any]:
        # Store all the low bytes, then all the high bytes. Adding 128 makes the high byte 0 for
        # any effect between -1 and 1, so that half of the array compresses very well.
        planes = (self.steps.T + 128).astype("<i2")[:, :, None].view(np.int8).transpose(2, 0, 1)
        return {
            "kept": array_to_dict(self.kept.astype(np.int64)),
            "effects": array_to_dict(planes),
            "divergences": self.divergences,
            "cut_off": self.cut_off,
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        kept, planes = array_from_dict(saved["kept"]), array_from_dict(saved["effects"])
        if kept.dtype != np.int64 or planes.dtype != np.int8 or not kept.size:
            raise ValueError("its random effects are of the wrong kind")
        pairs = np.ascontiguousarray(planes.transpose(2, 1, 0))
        steps = pairs.view("<i2").reshape(len(kept), planes.shape[1]) - 128
        counts = int(saved["divergences"]), int(saved.get("cut_off", 0))
        return cls(kept.reshape(len(kept)), steps.astype(np.int16), *counts)


def rounded(effects: Floats) -> NDArray[np.int16]:
    """The effects as whole multiples of ``STEP``."""
    return np.asarray(np.clip(np.rint(effects / STEP), -32_000, 32_000), dtype=np.int16)


def draws_to_keep(levels: int) -> int:
    return int(np.clip(_TOTAL_EFFECTS // max(levels, 1), _MIN_DRAWS, _MAX_DRAWS))


def evenly(total: int, count: int) -> Integers:
    """At most ``count`` evenly spaced indices in ``range(total)``."""
    count = min(count, total)
    return np.arange(count) * total // count

"""What estimation and analysis need of any model, whatever its data."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from dormancy.data.arrays import Flags, Floats, Integers
from dormancy.errors import ModelError, listing, suggestion, whole


class Likelihood(ABC):
    """A model prepared for one data set. Call it with parameters in the order of ``names``."""

    names: list[str]
    #: The number of independent-looking records, which scales the search, AICc and BIC.
    observations: int
    #: Mean products of the design columns behind the parameters. The search works in the
    #: coordinates that make this the identity, so a covariate's units do not matter.
    gram: Floats
    #: Which parameters a ridge penalty acts on.
    penalised: Flags
    data: Any
    threads: int

    def __call__(self, theta: Any) -> tuple[Any, Floats]:
        """Return the log-likelihood and its gradient; for a 2-d ``theta``, one of each per row."""
        try:
            array = np.asarray(theta, dtype=np.float64)
        except (TypeError, ValueError):
            raise ModelError(f"theta must be numbers for {listing(self.names)}.") from None
        if array.ndim not in (1, 2) or array.shape[-1] != len(self.names):
            raise ModelError(
                f"theta has shape {array.shape}, but the model has {len(self.names)} parameters: "
                f"{listing(self.names)}."
            )
        values, gradients = self.evaluate(np.atleast_2d(array))
        return (float(values[0]), gradients[0]) if array.ndim == 1 else (values, gradients)

    @abstractmethod
    def evaluate(self, thetas: Floats) -> tuple[Floats, Floats]:
        """Log-likelihoods and gradients, by row; -inf and zeros where the data are impossible."""

    @abstractmethod
    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        """Starting values, spread widely."""

    @abstractmethod
    def simulate(self, theta: Floats, seed: int) -> Any:
        """New data with the same design and the same gaps."""

    @abstractmethod
    def on(self, data: Any) -> Self:
        """This likelihood for other data with the same design."""

    @abstractmethod
    def pointwise(self, theta: Floats) -> Floats:
        """Each record's log-probability given the earlier ones. They sum to the log-likelihood."""

    @abstractmethod
    def groups(self, names: Sequence[str]) -> Integers:
        """For each record of ``pointwise``, a number for its combination of these columns."""

    @abstractmethod
    def fingerprint(self) -> str:
        """A digest of the observations: fits can be compared only if theirs are equal."""

    def check_estimable(self) -> None:  # noqa: B027
        """Raise a DataError if no fit could mean anything."""

    def unused(self) -> dict[str, float]:
        """Parameters that no record can inform, with the values to hold them at."""
        return {}

    def pilot(self) -> Self | None:
        """For very large data, a part that is enough to tell which starts lead to one maximum."""
        return None

    def canonical(self, thetas: Floats) -> Floats:
        """Of parameter vectors that mean the same, the one to report."""
        return thetas


class Model(ABC):
    """A statement of processes and formulas, not yet tied to data."""

    #: The name under which fits of this model are saved.
    kind: ClassVar[str]
    penalty: float
    #: The arguments that make this model, in a form that JSON can hold.
    settings: dict[str, Any]

    @abstractmethod
    def prepare(self, data: Any, threads: int, reference: Any = None) -> Likelihood:
        """The likelihood of ``data``, with formulas coded as on ``reference`` if one is given."""

    @abstractmethod
    def describe(self) -> str:
        """The model in a sentence."""

    @abstractmethod
    def data_to_dict(self, data: Any) -> dict[str, Any]:
        """The model's kind of data, as a saved fit holds it."""

    @abstractmethod
    def data_from_dict(self, saved: dict[str, Any]) -> Any: ...

    def replace(self, **changes: Any) -> Self:
        """Return a model like this one, with some arguments changed."""
        return type(self)(**{**self.settings, **changes})

    def __repr__(self) -> str:
        defaults = type(self)().settings
        changed = [f"{k}={v!r:.80}" for k, v in self.settings.items() if v != defaults.get(k)]
        return f"{type(self).__name__}({', '.join(changed)})"


def named_values(option: str, given: Any, names: Sequence[str]) -> dict[str, float]:
    """Check that ``given`` maps some of ``names`` to finite numbers."""
    if not isinstance(given, Mapping):
        raise ModelError(f"{option} must map parameter names to numbers; got {given!r:.60}.")
    known = set(names)
    for name, value in given.items():
        if name not in known:
            raise ModelError(
                f'{option} names "{name}", which this model does not have. '
                f"{suggestion(name, names)}"
            )
        if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < 1e100:
            raise ModelError(f'{option}: "{name}" must be a finite number; got {value!r}.')
    return {name: float(value) for name, value in given.items()}


def vector(params: Any, names: Sequence[str]) -> Floats:
    """The values of ``params`` in the order of ``names``, all of which it must have."""
    values = named_values("params", params, names)
    if absent := [name for name in names if name not in values]:
        raise ModelError(f"params lacks {listing(absent)}. Give every parameter of the model.")
    return np.array([values[name] for name in names])


def spread(ranges: Floats, count: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube over ``ranges[parameter] = (low, high)``."""
    strata = rng.permuted(np.tile(np.arange(count), (len(ranges), 1)), axis=1).T
    share = (strata + rng.random(strata.shape)) / count
    return ranges[:, 0] + share * (ranges[:, 1] - ranges[:, 0])


def checked_penalty(penalty: Any) -> float:
    if (
        isinstance(penalty, bool)
        or not isinstance(penalty, Real)
        or not 0 <= float(penalty) < math.inf
    ):
        raise ModelError(f"penalty must be a number, zero or more; got {penalty!r}.")
    return float(penalty)


def checked_seed(seed: Any) -> int:
    return whole("seed", seed, 0, 2**63 - 1)


def child_seed(seed: int, *task: int) -> int:
    """The seed of a numbered task, independent of every other's."""
    sequence = np.random.SeedSequence(checked_seed(seed), spawn_key=task)
    return int(sequence.generate_state(1, np.uint64)[0] >> np.uint64(1))


def thread_count(threads: int | None) -> int:
    """The number of threads asked for, or else the cores that this process may use."""
    if threads is not None:
        return whole("threads", threads, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

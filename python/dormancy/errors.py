"""The errors and warnings of the package, and helpers that word them."""

import difflib
import sys
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from traceback import walk_stack
from typing import Any


@dataclass(frozen=True)
class Remedy:
    """One thing to do about an error or a warning: in ``words``, and as any ``options`` to give.

    An option's value is None where only the user can know it. A ``likely`` remedy is one that a
    function such as ``read_survey`` may try by itself, to suggest a complete command.
    """

    words: str
    options: Mapping[str, Any] = field(default_factory=dict)
    likely: bool = False


class _WithRemedies(Exception):
    """An exception whose message is its ``cause``, followed by the words of its ``remedies``."""

    def __init__(self, cause: object = "", *remedies: Remedy | str) -> None:
        self.cause = str(cause)
        self.remedies = tuple(Remedy(r) if isinstance(r, str) else r for r in remedies if r)
        super().__init__(" ".join([self.cause, *(remedy.words for remedy in self.remedies)]))


class DataError(_WithRemedies, ValueError):
    """The data cannot be read or used as given. It has a ``cause`` and ``remedies``."""


class ModelError(_WithRemedies, ValueError):
    """The model or an option is invalid, or does not suit the data."""


class DormancyWarning(_WithRemedies, UserWarning):
    """A result that needs a second look. A fit keeps its warnings in ``fit.warnings``."""


class DataWarning(DormancyWarning):
    """Something in the data was set aside, or looks like a mistake."""


class ConvergenceWarning(DormancyWarning):
    """The search stopped before it reached a maximum."""


class BoundaryWarning(DormancyWarning):
    """An estimate lies on the boundary: a probability of 0 or 1."""


class IdentifiabilityWarning(DormancyWarning):
    """The data cannot determine some parameters."""


class RivalMaximaWarning(DormancyWarning):
    """Another maximum fits almost as well, with other estimates."""


class MisfitWarning(DormancyWarning):
    """The model does not describe the data, or cannot answer the question put to it."""


def warn(warning: DormancyWarning) -> None:
    """Raise a warning at the line of the user's script.

    Python shows each warning once per source line. If it pointed to a line of this package, the
    same warning from a second fit would be hidden.
    """
    modules = [frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe())]
    outermost = max(at for at, name in enumerate(modules) if name.startswith("dormancy."))
    warnings.warn(warning, stacklevel=outermost + 2)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items for a message.

    >>> listing(["a", "b", "c"], most=2)
    '"a", "b" and 1 more'
    """
    quoted = [f'"{item}"' for item in items]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(name: object, known: Collection[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    close = difflib.get_close_matches(str(name), list(known), n=1)
    if close:
        return f'Did you mean "{close[0]}"?'
    return f"Choose from {listing(known, 16)}." if known else "There are none."


def choice(option: str, value: object, known: Collection[str]) -> str:
    """Return ``value`` if it is one of ``known``; raise a ModelError otherwise."""
    if not isinstance(value, str) or value not in known:
        raise ModelError(f"{option}={value!r} is not known. Choose from {listing(known, 16)}.")
    return value


def as_int(value: Any) -> Any:
    """A whole float as an integer, since R passes 3 as 3.0. Any other value is unchanged."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def keep_as_ints(frozen: object, *fields: str) -> None:
    """Apply ``as_int`` to fields of a frozen dataclass, from its ``__post_init__``."""
    for name in fields:
        object.__setattr__(frozen, name, as_int(getattr(frozen, name)))


def whole(option: str, value: object, least: int, most: int | None = None) -> int:
    """Return ``value`` if it is a whole number in range; raise a ModelError otherwise."""
    value = as_int(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    span = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
    raise ModelError(f"{option} must be a whole number {span}; got {value!r}.")

"""``Model``: the abstract interface that fitting and saving need of every model."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from dormancy.inference.likelihood import Likelihood


class Model(ABC):
    """A model's formulas and settings, before it is given any data."""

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
        """The data in a form that JSON can hold, for a saved fit."""

    @abstractmethod
    def data_from_dict(self, saved: dict[str, Any]) -> Any: ...

    @property
    def nesting_settings(self) -> tuple[str, ...]:
        """The settings that a larger model must share, for this one to be nested in it."""
        return ("penalty",)

    def differs_at_zero(self, simpler: "Model") -> str:
        """Why fixing this model's extra parameters at 0 does not give ``simpler``; else ""."""
        return ""

    def replace(self, **changes: Any) -> Self:
        """Return a model like this one, with some arguments changed.

        Args:
            changes: New values for arguments of the model, as in ``survival=None``.
        """
        return type(self)(**{**self.settings, **changes})

    def __repr__(self) -> str:
        defaults = type(self)().settings
        changed = [f"{k}={v!r:.80}" for k, v in self.settings.items() if v != defaults.get(k)]
        return f"{type(self).__name__}({', '.join(changed)})"

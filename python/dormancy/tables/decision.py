"""What a reader decided about a table, and what then became of its rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field

#: The reason given for rows that the user's options leave out.
NOT_ASKED = "not asked for"


@dataclass(frozen=True)
class Decision:
    """A table's layout, and the columns of each role. ``given`` has the roles that the user set."""

    layout: str
    roles: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    given: frozenset[str] = frozenset()

    def columns(self, *roles: str) -> tuple[str, ...]:
        return tuple(column for role in roles for column in self.roles.get(role, ()))

    def column(self, role: str) -> str | None:
        return next(iter(self.columns(role)), None)


@dataclass(frozen=True)
class Account:
    """Of the ``rows`` under the header, those ``used``, and those ``left`` out for each reason.

    ``zeros`` counts the zeros that the table did not spell out, by the reason for each.
    """

    decision: Decision
    columns: tuple[str, ...]
    rows: int
    used: int
    left: Mapping[str, int]
    zeros: Mapping[str, int] = field(default_factory=dict)

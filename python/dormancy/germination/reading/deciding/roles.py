"""Giving columns their roles: first those that the user named, then by their usual names."""

from dataclasses import replace
from typing import Any

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError, Remedy, listing
from dormancy.germination.reading.deciding import names
from dormancy.germination.reading.plan import TrialPlan, TrialRows
from dormancy.tables.messages import flag, offer, quoted
from dormancy.tables.numbers import parse_numbers


class Roles:
    """Builds a ``TrialPlan``. ``free`` columns have no role yet; ``said`` roles are the user's."""

    def __init__(self, records: TrialRows) -> None:
        self.records, self.notes, self.options = records, records.notes, records.options
        self.plan, table = TrialPlan("", given=frozenset(self.options.named)), records.table
        for role, given in self.options.named.items():
            if isinstance(given, tuple):
                self.give(role, *(table.column(name, role) for name in given))
            elif isinstance(given, str) and (role in ("sown", "degree_days") or table.find(given)):
                self.give(role, table.column(given, role))

    @property
    def free(self) -> list[str]:
        taken = set(self.plan.columns(*self.plan.roles))
        return [column for column in self.records.table.columns if column not in taken]

    def of(self, *roles: str) -> tuple[str, ...]:
        return self.plan.columns(*roles)

    def settle(self, **fields: Any) -> None:
        self.plan = replace(self.plan, **fields)

    def question(self, cause: str, *remedies: Remedy | str) -> DataError:
        return DataError(f"{self.records.table.source}: {cause}", *remedies)

    def said(self, *roles: str) -> bool:
        return not self.plan.given.isdisjoint(roles)

    def usual(self, kind: str) -> list[str]:
        return names.usual(kind, self.free)

    def numbers(self, column: str) -> Floats:
        return parse_numbers(self.records.shares(column)).values

    def varies(self, column: str, groups: Integers) -> bool:
        """Whether a column differs within any group of rows."""
        codes, some = self.records.codes(column), np.zeros(groups.max() + 1, dtype=np.int64)
        some[groups] = codes
        return bool((some[groups] != codes).any())

    def give(self, role: str, *columns: str) -> None:
        """Assign columns to a role. Only a temperature or a sowing date may have a second role."""
        for other, taken in self.plan.roles.items():
            both = [column for column in columns if column in taken and other != role]
            if both and {role, other}.isdisjoint(("temperature", "sowing")):
                raise DataError(f"Column {quoted(both[0])} cannot be both {other}= and {role}=.")
        if columns:
            self.settle(roles={**self.plan.roles, role: columns})

    def one(self, role: str, among: list[str] | None = None) -> str | None:
        """The column that has the role, or else the only one that is likely to."""
        if role in self.plan.roles or self.said(role):
            return self.plan.column(role)
        found = self.usual(role) if among is None else among
        if found[1:]:
            cause = f"{flag(role)} could be any of the columns {listing(found)}."
            raise self.question(cause, offer("Name the right one.", **{role: None}))
        if found:
            self.notes.add(f"Column {quoted(found[0])} is read as {role}=.")
        self.give(role, *found)
        return self.plan.column(role)

    def needed(self, role: str, *others: Remedy | str, among: list[str] | None = None) -> str:
        if (found := self.one(role, among)) is None:
            action = f"Name one of {listing(self.free, 12)}" if self.free else "Add one"
            remedy = offer(action + ("," if others else "."), **{role: None})
            raise self.question(f"no column is known to be {flag(role)}.", remedy, *others)
        return found

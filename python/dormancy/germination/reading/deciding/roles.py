"""Giving a trial's columns roles, such as "day" or "count": as the user says, or by their names."""

from dataclasses import replace
from typing import Any

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError, Remedy, listing
from dormancy.germination.reading.deciding import names
from dormancy.germination.reading.plan import TrialOptions, TrialPlan, TrialRows
from dormancy.tables.messages import Notes, flag, offer, quoted
from dormancy.tables.numbers import parse_numbers
from dormancy.tables.table import Table


class Roles(TrialRows):
    """A trial's table while its ``plan``, or how to read it, is built on the user's options."""

    def __init__(self, table: Table, options: TrialOptions, notes: Notes) -> None:
        super().__init__(table, options, notes, TrialPlan("", given=frozenset(options.named)))
        for role, given in options.named.items():
            if isinstance(given, tuple):
                self.assign(role, *(table.column(name, role) for name in given))
            elif isinstance(given, str) and (role in ("sown", "degree_days") or table.find(given)):
                self.assign(role, table.column(given, role))

    @property
    def unused(self) -> list[str]:
        """The columns that have no role yet."""
        taken = set(self.plan.columns(*self.plan.roles))
        return [column for column in self.table.columns if column not in taken]

    def update(self, **fields: Any) -> None:
        self.plan = replace(self.plan, **fields)

    def was_given(self, *roles: str) -> bool:
        """Whether the user gave any of these roles."""
        return not self.plan.given.isdisjoint(roles)

    def named_like(self, *kinds: str) -> list[str]:
        """The unused columns with a usual name for a kind: the first of ``kinds`` that has any."""
        return next(filter(None, (names.named_like(kind, self.unused) for kind in kinds)), [])

    def numbers(self, column: str) -> Floats:
        return parse_numbers(self.without_percent(column)).values

    def varies(self, column: str, groups: Integers) -> bool:
        """Whether a column differs within any group of rows."""
        codes, one_each = self.codes(column), np.zeros(groups.max() + 1, dtype=np.int64)
        one_each[groups] = codes
        return bool((one_each[groups] != codes).any())

    def assign(self, role: str, *columns: str) -> None:
        """Assign columns to a role. Only a temperature or a sowing date may have a second role."""
        for other, taken in self.plan.roles.items():
            both = [column for column in columns if column in taken and other != role]
            if both and {role, other}.isdisjoint(("temperature", "sowing")):
                raise DataError(f"Column {quoted(both[0])} cannot be both {other}= and {role}=.")
        if columns:
            self.update(roles={**self.plan.roles, role: columns})

    def find(self, role: str, among: list[str] | None = None) -> str | None:
        """The column with this role. If none has it, the only candidate ``among`` these gets it."""
        if role in self.plan.roles or self.was_given(role):
            return self.plan.column(role)
        found = self.named_like(role) if among is None else among
        if len(found) > 1:
            cause = f"{flag(role)} could be any of the columns {listing(found)}."
            raise self.table.error(cause, offer("Name the right one.", **{role: None}))
        if found:
            self.notes.add(f"Column {quoted(found[0])} is read as {role}=.")
        self.assign(role, *found)
        return self.plan.column(role)

    def require(self, role: str, *others: Remedy | str, among: list[str] | None = None) -> str:
        """As ``find``, but finding none is an error, which also offers the ``others`` remedies."""
        if (found := self.find(role, among)) is None:
            action = f"Name one of {listing(self.unused, 12)}" if self.unused else "Add one"
            remedy = offer(action + ("," if others else "."), **{role: None})
            raise self.table.error(f"no column is known to be {flag(role)}.", remedy, *others)
        return found

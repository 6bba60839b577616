"""The parts of ``dormancy inspect``'s output that surveys and trials share."""

from textwrap import TextWrapper
from typing import Any

from dormancy.arrays import Flags
from dormancy.display.terminal import printable
from dormancy.errors import listing
from dormancy.tables.covariates import Covariate
from dormancy.tables.messages import counted
from dormancy.tables.table import NOT_ASKED, Account

#: A description of the data. ``--json`` prints it, and the text is written from it.
Facts = dict[str, Any]


def covariate_facts(covariate: Covariate, needed: Flags | bool = True) -> Facts:
    """A covariate's levels or range, and how many of the ``needed`` entries are missing.

    "labels" are its numbers as they were typed, if some look like labels, as 01 and 3.10 do.
    """
    known = covariate.values[~covariate.missing]
    numeric = len(known) and not covariate.levels
    return {
        "levels": covariate.levels,
        "range": [float(known.min()), float(known.max())] if numeric else None,
        "labels": covariate.text and covariate.text.levels and covariate.text.levels[:100],
        "unknown": int((covariate.missing & needed).sum()),
    }


def covariate_in_words(facts: Facts) -> str:
    if facts["levels"]:
        return f"a factor with {counted(len(facts['levels']), 'level')}: {listing(facts['levels'])}"
    if not facts["range"]:
        return "empty"
    typed = f"; as labels, {listing(facts['labels'][:4])} and so on" if facts["labels"] else ""
    return "numbers from {:.6g} to {:.6g}".format(*facts["range"]) + typed


def account_facts(account: Account) -> Facts:
    """The layout, each column's roles, what became of the rows, and the zeros filled in."""
    decision, aside = account.decision, dict(account.left)
    roles: dict[str, list[str]] = {column: [] for column in account.columns}
    for role, columns in decision.roles.items():
        for column in columns:
            roles.setdefault(column, []).append(role)
    return {
        "layout": decision.layout,
        "columns": {column: " and ".join(each) or "not used" for column, each in roles.items()},
        "roles_given": sorted(decision.given),
        "rows": {
            "total": account.rows,
            "used": account.used,
            "not_asked_for": aside.pop(NOT_ASKED, 0),
            "set_aside": aside,
        },
        "zeros_filled": dict(account.zeros),
    }


def columns_in_words(facts: Facts) -> list[str]:
    by_role: dict[str, list[str]] = {}
    for column, role in facts["columns"].items():
        given = role.split(" and ")[0] in facts["roles_given"]
        by_role.setdefault(f"{role} (as you said)" if given else role, []).append(column)
    roles = [f"{role}: {listing(columns, 60)}" for role, columns in by_role.items()]
    return section(f"Columns (layout: {facts['layout']})", roles)


def account_in_words(facts: Facts) -> list[str]:
    """The lines for ``account_facts``."""
    rows = facts["rows"]
    items = [f"{rows['used']:,} used", f"{rows['not_asked_for']:,} {NOT_ASKED}"]
    items += [f"{n:,} set aside: {why}" for why, n in rows["set_aside"].items()] or ["0 set aside"]
    zeros = [f"{count:,} {why}" for why, count in facts["zeros_filled"].items()]
    filled = f"Zeros filled in: {sum(facts['zeros_filled'].values()):,}"
    return [
        *columns_in_words(facts),
        *section(f"Rows: {rows['total']:,}", items),
        *(section(filled, zeros) or ["", filled]),
    ]


def section(title: str, items: list[str]) -> list[str]:
    wrapper = TextWrapper(100, "  ", "    ", break_long_words=False, break_on_hyphens=False)
    return ["", title, *(wrapper.fill(printable(item)) for item in items)] if items else []

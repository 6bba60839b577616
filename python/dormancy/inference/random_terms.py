"""Random terms such as ``(1|field:time)``, taken out of a formula before it is parsed."""

import re
from dataclasses import dataclass
from keyword import iskeyword

from dormancy.errors import ModelError
from dormancy.inference.formula import CONSTANT, MAX_LENGTH, normalised

#: A column's name, bare or in backticks.
_NAME = r"\s*(?:`[^`]+`|[^\W\d][\w.]*)\s*"
#: A whole random term. It captures the names after the bar, joined by ":" or "/".
_TERM = re.compile(rf"\s*\(\s*1\s*\|({_NAME}(?:[:/]{_NAME})*)\)\s*")
#: A quoted text, or else any one character.
_TOKEN = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|.""", re.DOTALL)


@dataclass(frozen=True)
class RandomTerm:
    """Normal random intercepts in one ``process``, such as survival: one for each combination of
    values in ``columns``."""

    process: str
    columns: tuple[str, ...]

    @property
    def group(self) -> str:
        return ":".join(self.columns)

    @property
    def name(self) -> str:
        """The name of its standard deviation."""
        return f"{self.process}:sd({self.group})"


def split(process: str, formula: object) -> tuple[str, list[tuple[str, ...]]]:
    """The checked formula without its random terms, and the columns of each of those.

    >>> split("emergence", "~ crop + (1|field/patch)")
    ('~ crop', [('field',), ('field', 'patch')])
    """
    if not isinstance(formula, str) or "|" not in formula or len(formula) > MAX_LENGTH:
        return normalised(process, formula), []
    rest, groups = [], []
    for tokens in _summands(formula.strip().removeprefix("~")):
        text = "".join(tokens)
        if found := _TERM.fullmatch(text):
            groups += _groups(found[1])
        elif "|" in tokens:
            raise ModelError(
                f'The formula of {process} holds "{text.strip()}". A random term is written (1|g), '
                "(1|g:h) or (1|g/h), and joined to the others by +. There are no random slopes: "
                "to let a process vary by group, put (1|g) in that process's own formula."
            )
        else:
            rest.append(text)
    if len({frozenset(group) for group in groups}) < len(groups):
        raise ModelError(f'The formula of {process}, "{formula}", has a random term twice.')
    return normalised(process, "+".join(rest)) if rest else CONSTANT, groups


def quoted(column: str) -> str:
    """A column's name as a formula must spell it."""
    return column if column.isidentifier() and not iskeyword(column) else f"`{column}`"


def _summands(text: str) -> list[list[str]]:
    """The tokens of each part of a formula between plus signs that are outside brackets."""
    parts: list[list[str]] = [[]]
    depth = 0
    for token in _TOKEN.findall(text):
        depth += (token in "([{") - (token in ")]}")
        if token == "+" and not depth:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def _groups(text: str) -> list[tuple[str, ...]]:
    """Expand nesting as lme4 does: "a/b" gives (a,) and (a, b), and "a:b" gives only (a, b)."""
    groups: list[tuple[str, ...]] = []
    columns: dict[str, None] = {}
    for name, after in re.findall(rf"({_NAME})([:/]|$)", text):
        columns[name.strip().strip("`")] = None
        if after != ":":
            groups.append(tuple(columns))
    return groups

"""Inspecting a formula that formulaic has parsed: its uses of ``C()``, and its number of columns.

In formulaic, a term such as ``a:b`` is a product of "factors", which need not be categorical.
"""

import ast
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dormancy.inference.formula import QUOTED, python_tree

#: The transforms that formulaic lacks.
FUNCTIONS = {"sqrt": np.sqrt, "abs": np.abs}
#: The transforms that expand a number into several columns: splines and polynomials.
_BASES = ("bs", "cr", "poly")


@dataclass(frozen=True)
class FactorCall:
    """One use of ``C()``, which makes a factor of a covariate or of an expression."""

    #: The text of the formulaic factor that holds this call.
    factor: str
    argument: ast.expr
    #: Maps each placeholder in ``argument`` to the name in backticks that it replaces.
    quoted: dict[str, str]
    #: The call's ``levels=``, if it has any.
    stated_levels: list[Any] | None
    #: What transforms in the argument learnt from the data that they first saw.
    state: dict[str, Any] = field(default_factory=dict)

    @property
    def column(self) -> str | None:
        """The covariate's name, if the argument is just a name; otherwise None."""
        name = self.argument.id if isinstance(self.argument, ast.Name) else None
        return name and self.quoted.get(name, name)

    @property
    def text(self) -> str:
        code = ast.unparse(self.argument)
        return re.sub(r"\w+", lambda word: self.quoted.get(word[0], word[0]), code)

    def values(self, frame: Any) -> list[Any]:
        """The distinct values of the argument on these rows."""
        import pandas as pd
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.stateful_transforms import stateful_eval

        names = {**TRANSFORMS, **FUNCTIONS, **frame}
        names |= {name: frame[column] for name, column in self.quoted.items()}
        values = stateful_eval(ast.unparse(self.argument), names, None, self.state, None)
        return sorted(pd.unique(np.asarray(values)).tolist())


def factor_calls(terms: Any) -> Iterator[FactorCall]:
    """Every use of ``C()`` in a parsed formula."""
    for factor in dict.fromkeys(factor for term in terms for factor in term.factors):
        for call, quoted in _calls(factor, ("C",)):
            stated = _options(call).get("levels")
            levels = list(stated) if isinstance(stated, list | tuple | set) else None
            yield FactorCall(factor.expr, call.args[0], quoted, levels)


def width(factor: Any, levels: Mapping[str, int]) -> int:
    """The most columns that a part of a term can take, given the counts of factors' levels."""
    columns = levels.get(factor.expr, 1)
    for call, _ in _calls(factor, _BASES):
        options = _options(call)
        sizes = [options.get(name) for name in (0, "df", "degree")]
        knots = options.get("knots")
        sizes.append(len(knots) + 4 if isinstance(knots, list | tuple) else 3)  # a cubic spline
        columns *= int(min(max(s for s in sizes if isinstance(s, int | float)), 1e9))
    return columns


def centred(terms: Any, names: Collection[str]) -> str:
    """A parsed formula as text, with these covariates centred where they are bare or in ``I()``."""

    def word(match: re.Match[str]) -> str:
        return f"center({match[0]})" if match[0].strip("`") in names else match[0]

    def part(factor: Any) -> str:
        text = str(factor.expr)
        if factor.eval_method.value == "lookup":
            bare = text if text.isidentifier() else f"`{text}`"
            return f"center({bare})" if text in names else f"`{text}`"
        if text.startswith("I("):
            return re.sub(rf"{QUOTED}|\b\w+\b(?!\()", word, text)
        return f"{{{text}}}" if factor.eval_method.value == "python" else text

    return "~ 0 + " + " + ".join(":".join(map(part, term.factors)) for term in terms)


def _calls(factor: Any, names: Collection[str]) -> Iterator[tuple[ast.Call, dict[str, str]]]:
    if factor.eval_method.value == "python":
        tree, quoted = python_tree(factor.expr)
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in names:
                yield node, quoted


def _options(call: ast.Call) -> dict[Any, Any]:
    """The arguments after the first, by position from 0 or by name."""
    given = [*enumerate(call.args[1:]), *((k.arg, k.value) for k in call.keywords)]
    return {key: ast.literal_eval(value) for key, value in given}

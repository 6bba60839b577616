"""Parsing formulas, and refusing any that could run code.

formulaic evaluates a formula's terms as Python. A formula may come from someone else's saved
fit, so each term is first checked to hold only column names, arithmetic and listed transforms.
"""

import ast
import re
from functools import lru_cache
from typing import Any

from dormancy.errors import ModelError, listing

CONSTANT = "~ 1"
TRANSFORMS = ("C", "I", "bs", "cr", "poly", "center", "scale", "log", "log10", "exp", "sqrt", "abs")
MAX_LENGTH = 1000
MAX_ORDER = 100  # of a power, a polynomial or a spline
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Mod)


def normalised(process: str, formula: object) -> str:
    """The formula as ``~ terms``, once it is known to be safe."""
    if not isinstance(formula, str) or not formula.strip(" ~") or len(formula) > MAX_LENGTH:
        raise ModelError(
            f'{process} must be a formula such as "~ 1" or "~ crop", or None to turn it off; '
            f"got {formula!r:.60}."
        )
    text = "~ " + formula.strip().removeprefix("~").strip()
    try:
        variables(text)
    except ModelError as error:
        raise ModelError(f'The formula of {process}, "{formula}", {error}') from None
    return text


@lru_cache(maxsize=256)
def variables(formula: str) -> tuple[str, ...]:
    """The covariates that a formula names."""
    if formula == CONSTANT:
        return ()
    found: list[str] = []
    for term in parse(formula):
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                found.append(factor.expr)
            elif factor.eval_method.value == "python":
                found += _checked_names(factor.expr)
    return tuple(dict.fromkeys(found))


def parse(formula: str) -> Any:
    from formulaic import Formula, SimpleFormula

    if any(int(power) > 9 for power in re.findall(r"\)\s*(?:\*\*|\^)\s*(\d+)", formula)):
        raise ModelError("raises its terms to too high a power.")
    try:
        parsed = Formula(formula)
    except Exception as error:  # the parser raises many kinds, all meaning bad syntax
        reason = str(error).partition("\n")[0].rstrip(".")
        raise ModelError(f"cannot be read: {reason}.") from None
    if not isinstance(parsed, SimpleFormula):
        raise ModelError('must be one list of terms with nothing on the left, as in "~ crop".')
    if not len(parsed):
        raise ModelError("has no terms. Use None to turn a process off.")
    return parsed


def _checked_names(expression: str) -> list[str]:
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        name = f"quoted_column_{len(quoted)}"
        quoted[name] = match[1]
        return name

    try:
        # A quote or a backslash near backticks could hide code from this check.
        if "`" in expression and re.search(r"""["'\\#]""", expression):
            raise SyntaxError
        tree = ast.parse(re.sub(r"`([^`]*)`", stand_in, expression), mode="eval")
        return [quoted.get(name, name) for name in _names(tree.body)]
    except (SyntaxError, RecursionError):
        raise ModelError(
            f'holds "{expression}", which is not allowed. A formula may use column names, '
            f"arithmetic, comparisons and {listing(TRANSFORMS, 20)}."
        ) from None


def _names(node: ast.expr) -> list[str]:
    """The names in an allowed expression; a SyntaxError for any other."""
    match node:
        case ast.Name(id=name):
            return [name]
        case ast.Constant(value=int() | float()):
            return []
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            return _names(operand)
        case ast.BinOp(left=left, op=op, right=right) if isinstance(op, _OPERATORS):
            names = _names(left) + _names(right)
            if names or not isinstance(op, ast.Pow):  # a tower of constants would never finish
                return names
        case ast.Compare(left=left, comparators=[right]):
            return _names(left) + ([] if isinstance(right, ast.Constant) else _names(right))
        case ast.Call(func=ast.Name(id=name), args=[first, *rest]) if name in TRANSFORMS:
            options = rest + [keyword.value for keyword in node.keywords]
            plain = all(keyword.arg for keyword in node.keywords) and all(map(_is_option, options))
            if plain and (names := _names(first)):
                return names
    raise SyntaxError


def _is_option(node: ast.expr) -> bool:
    try:
        value = ast.literal_eval(node)
    except (ValueError, TypeError):
        return False
    return not isinstance(value, int) or abs(value) <= MAX_ORDER


#: A formula; True for the model's shared formula; None or False for a process that is off.
Switch = str | bool | None

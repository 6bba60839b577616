"""Parsing formulas, and refusing any that could run code.

formulaic evaluates a formula's terms as Python. A formula may come from someone else's saved
fit, so each term is first checked to hold only column names, arithmetic and listed transforms.
"""

import ast
import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from dormancy.errors import ModelError, listing

CONSTANT = "~ 1"
TRANSFORMS = ("C", "I", "bs", "cr", "poly", "center", "scale", "log", "log10", "exp", "sqrt", "abs")
MAX_LENGTH = 1000
MAX_ORDER = 100  # of a power, a polynomial or a spline
MAX_TERMS = 2000
_MAX_PRODUCTS = 50_000  # the parser multiplies a power out in full before it drops the repeats
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Mod)
_POWERS = ("**", "^")
#: A name in backticks, or a string, with no quote or backslash inside. With one inside, Python and
#: formulaic could disagree on where the text ends.
QUOTED = r"""`[^`'"\\#]*`|'[^`'"\\]*'|"[^`'"\\]*\""""


def normalised(process: str, formula: object) -> str:
    """The formula as ``~ terms``, once it is known to be safe."""
    if isinstance(formula, str) and len(formula) > MAX_LENGTH:
        raise ModelError(
            f"The formula of {process} has {len(formula):,} characters, and the limit is "
            f"{MAX_LENGTH:,}. Use fewer terms, or shorter names for the columns."
        )
    if not isinstance(formula, str) or not formula.strip(" ~"):
        raise ModelError(
            f'{process} must be a formula such as "~ 1" or "~ crop", or None to turn it off; '
            f"got {formula!r:.60}."
        )
    text = "~ " + formula.strip().removeprefix("~").strip()
    try:
        variables(text)
        for base, power in _redundant_powers(text):
            term = "x" if hasattr(base, "args") else base.token
            term = f"`{term}`" if "(" not in term and not term.isidentifier() else term
            raise ModelError(
                f"raises one term to a power, which in a formula leaves it as it is. To fit the "
                f"power of a number, write I({term}**{power})."
            )
    except ModelError as error:
        which = "The shared formula" if process == "formula" else f"The formula of {process}"
        raise ModelError(f'{which}, "{formula}", {error}') from None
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

    try:
        _most_terms(_syntax(formula))
        parsed = Formula(formula)
    except ModelError:
        raise
    except Exception as error:  # the parser raises many kinds, all meaning bad syntax
        reason = str(error).partition("\n")[0].rstrip(".")
        raise ModelError(f"cannot be read: {reason}.") from None
    if not isinstance(parsed, SimpleFormula):
        raise ModelError('must be one list of terms with nothing on the left, as in "~ crop".')
    if not len(parsed):
        raise ModelError("has no terms. Use None to turn a process off.")
    return parsed


def python_tree(expression: str) -> tuple[ast.expr, dict[str, str]]:
    """A term's syntax tree, and a map from placeholders to the names in backticks they replace."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if not match[0].startswith("`"):
            return match[0]
        name = f"quoted_column_{len(quoted)}"
        quoted[name] = match[0][1:-1]
        return f" {name} "

    # Near backticks, any other quote or backslash could hide code from this check.
    if "`" in expression and re.search(r"""[`"'\\#]""", re.sub(QUOTED, "", expression)):
        raise SyntaxError
    return ast.parse(re.sub(QUOTED, stand_in, expression).strip(), mode="eval").body, quoted


def without_redundant_powers(formula: str) -> str:
    """The formula with ``z^2`` written as ``z^1``, which is what it means."""
    if len(formula) > MAX_LENGTH or not any(sign in formula for sign in _POWERS):
        return formula
    for _, power in sorted(_redundant_powers(formula), key=lambda found: -found[1].source_start):
        formula = f"{formula[: power.source_start]}1{formula[power.source_end + 1 :]}"
    return formula


def _syntax(formula: str) -> Any:
    """The parser's tree of operators, before any of them is multiplied out."""
    from formulaic.parser import DefaultFormulaParser

    return DefaultFormulaParser().get_ast(formula)


def _most_terms(node: Any) -> int:
    """How many terms a part of a formula can make; a ModelError if too many."""
    if not hasattr(node, "args"):  # a leaf of the tree
        return 1
    symbol, counts = node.operator.symbol, [_most_terms(part) for part in node.args]
    products = 0
    if symbol in _POWERS:
        if not (power := str(node.args[1])).isdecimal() or int(power) > MAX_ORDER:
            raise ModelError(f"must raise its terms to a whole number up to {MAX_ORDER}.")
        products = counts[0] ** int(power)
        count = sum(math.comb(counts[0], size + 1) for size in range(int(power)))
    elif symbol == ":":
        count = math.prod(counts)
    elif symbol == "*":  # a * b is a + b + a:b
        count = sum(counts) + math.prod(counts)
    else:
        count = sum(counts)
    if count > MAX_TERMS or products > _MAX_PRODUCTS:
        raise ModelError(
            f"multiplies out to too many terms: the limit is {MAX_TERMS:,}, or {_MAX_PRODUCTS:,} "
            "products in a power. Cross fewer covariates; (a + b + c)**2 gives every pair."
        )
    return count


def _redundant_powers(formula: str) -> Iterator[tuple[Any, Any]]:
    """The base and exponent of each power of a single term. In a formula, ``z^2`` is just ``z``."""
    nodes = [_syntax(formula)] if any(sign in formula for sign in _POWERS) else []
    for node in nodes:
        if hasattr(node, "args"):
            nodes += node.args
            if node.operator.symbol in _POWERS:
                base, power = node.args
                if _most_terms(base) == 1 and str(power) != "1":
                    yield base, power


def _checked_names(expression: str) -> list[str]:
    try:
        tree, quoted = python_tree(expression)
        if any(isinstance(node, ast.BitXor) for node in ast.walk(tree)):
            raise ModelError(
                f'holds "{expression}", but a power is written **, as in I(z**2). Write '
                f"{expression.replace(' ^ ', '**').replace('^', '**')}."
            )
        return [quoted.get(name, name) for name in _names(tree)]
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
            if names or not isinstance(op, ast.Pow):  # 9**9**9**9 would never finish
                return names
        case ast.Compare(left=left, comparators=[right]):
            return _names(left) + ([] if isinstance(right, ast.Constant) else _names(right))
        case ast.Call(func=ast.Name(id=name), args=[first, *rest]) if name in TRANSFORMS:
            options = rest + [keyword.value for keyword in node.keywords]
            named = all(keyword.arg for keyword in node.keywords)  # there is no **mapping
            if named and all(map(_is_option, options)) and (names := _names(first)):
                return names
    raise SyntaxError


def _is_option(node: ast.expr) -> bool:
    """Whether a transform's argument is a literal, and no integer beyond ``MAX_ORDER``."""
    try:
        value = ast.literal_eval(node)
    except (ValueError, TypeError):
        return False
    return not isinstance(value, int) or abs(value) <= MAX_ORDER


#: A formula; True for the model's shared formula; None or False for a process that is off.
Switch = str | bool | None

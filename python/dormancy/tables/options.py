"""The options that every reader of a table takes."""

from collections.abc import Mapping

from dormancy.errors import DataError
from dormancy.tables.names import folded
from dormancy.tables.questions import flag
from dormancy.tables.table import MISSING, Style
from dormancy.tables.where import several


def cell_style(decimal: str | None, missing: object) -> Style:
    """The style that ``decimal=`` and ``missing=`` ask for."""
    return Style(decimal=decimal, missing=MISSING | {folded(text) for text in several(missing)})


def conditions(option: str, given: object, example: str) -> dict[str, tuple[str, ...]]:
    """The values that an option such as ``where=`` gives each column, as text."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise DataError(f"{flag(option)} must be like {example}; got {given!r:.60}.")
    return {str(column): several(values) for column, values in given.items()}

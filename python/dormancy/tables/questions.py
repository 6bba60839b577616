"""Errors that an option settles, and that know a likely value for it."""

from typing import Any

from dormancy.errors import DataError


class OptionNeeded(DataError):
    """``answer`` holds keywords of the reader with which it would get past this error."""

    def __init__(self, message: object, /, **answer: Any) -> None:
        super().__init__(str(message))
        self.answer = answer

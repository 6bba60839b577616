"""One error that lists all the options that a table needs, with a tested guess at their values."""

import json
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from dormancy.errors import DataError

T = TypeVar("T")

_MOST_QUESTIONS = 8
#: These pool or drop data, which only the user may choose to do.
_NEVER_GUESSED = {"duplicates", "missing", "exclude"}


class OpenQuestions(DataError):
    """Every question about a table. ``guess`` has keywords that settle them all, or is empty."""

    questions: str
    guess: dict[str, Any]

    def spelled(self, guess: str) -> str:
        """The message, with the guess written in this way."""
        offer = f"\nThis is a guess at what you need. Check it against your data:\n  {guess}"
        return self.questions + offer if self.guess else self.questions


def asking_once(
    read: Callable[[dict[str, Any]], T], given: dict[str, Any], sensible: Callable[[T], bool]
) -> T:
    """Read with the given options. If one is lacking, try likely answers to find what else is.

    The answers are offered only if the table then reads, and what it gives is ``sensible``.
    """
    try:
        return read(given)
    except DataError as error:
        if not (answer := _likely(error)):
            raise
        errors, tried = [error], [""]
    guess: dict[str, Any] = {}
    works = False
    while answer and len(errors) < _MOST_QUESTIONS:
        if "where" in answer:
            answer["where"] = {**((given | guess).get("where") or {}), **answer["where"]}
        if all((given | guess).get(option) == value for option, value in answer.items()):
            break
        guess, answer = guess | answer, {}
        try:
            works = sensible(read(given | guess))
        except DataError as error:
            # An error that no option can mend may be due to a wrong guess, so it is not reported.
            if any(r.options for r in error.remedies) and error.cause != errors[-1].cause:
                errors.append(error)
                answer = _likely(error)
                tried.append(f"With {_keywords(guess)}: ")
    lines = [f"{'' if works else told}{error}" for told, error in zip(tried, errors, strict=True)]
    if lines[1:]:
        numbered = (f"{at}. {line}" for at, line in enumerate(lines, 1))
        lines = [f"The table leaves {len(lines)} questions open.", *numbered]
    asked = OpenQuestions(errors[0].cause, *(r for each in errors for r in each.remedies))
    asked.questions, asked.guess = "\n".join(lines), guess if works else {}
    asked.args = (asked.spelled(_keywords(guess)),)
    raise asked


def _likely(error: DataError) -> dict[str, Any]:
    answers = (dict(remedy.options) for remedy in error.remedies if remedy.likely)
    return next((answer for answer in answers if not _NEVER_GUESSED & set(answer)), {})


def _keywords(options: Mapping[str, Any]) -> str:
    def spelled(value: object) -> str:
        plain = isinstance(value, bool)
        return repr(value) if plain else json.dumps(value, ensure_ascii=False, default=list)

    return ", ".join(f"{name}={spelled(value)}" for name, value in options.items())

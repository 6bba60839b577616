"""Asking at once for all the options that a table needs."""

import json
from collections.abc import Callable
from typing import Any, TypeVar

from dormancy.errors import DataError
from dormancy.tables.questions import OptionNeeded
from dormancy.tables.where import several

T = TypeVar("T")

_MOST_QUESTIONS = 8


class OptionsNeeded(OptionNeeded):
    """Every question about a table, and the whole value of each option that would settle them."""

    def followed_by(self, example: str) -> str:
        """The message, with the answers spelled in another way."""
        return str(self).rpartition("\n")[0] + "\n  " + example


def asking_once(read: Callable[[dict[str, Any]], T], given: dict[str, Any]) -> T:
    """Read with the given options. If one is lacking, try likely answers to find what else is."""
    try:
        return read(given)
    except OptionNeeded as error:
        questions, answers = [str(error)], _merged(given, error.answer)
    while len(questions) < _MOST_QUESTIONS:
        try:
            read(given | answers)
        except OptionNeeded as error:
            if str(error) not in questions:
                questions.append(str(error))
                answers |= _merged(given | answers, error.answer)
                continue
        except DataError:  # it may come of a wrong guess, so it is not worth reporting
            pass
        break
    if questions[1:]:
        numbered = (f"{at}. {question}" for at, question in enumerate(questions, 1))
        questions = [f"The table leaves {len(questions)} questions open.", *numbered]
    keywords = ", ".join(f"{name}={_spelled(value)}" for name, value in answers.items())
    lines = [*questions, "This is a guess at what you need. Check it against your data:"]
    raise OptionsNeeded("\n".join([*lines, f"  {keywords}"]), **answers)


def _merged(given: dict[str, Any], answer: dict[str, Any]) -> dict[str, Any]:
    """Conditions and marks for no value add to those given. Other answers replace them."""
    answer = dict(answer)
    if "where" in answer:
        answer["where"] = {**(given["where"] or {}), **answer["where"]}
    if "missing" in answer:
        answer["missing"] = [*several(given["missing"]), *answer["missing"]]
    return answer


def _spelled(value: object) -> str:
    return (
        repr(value)
        if isinstance(value, bool)
        else json.dumps(value, ensure_ascii=False, default=list)
    )

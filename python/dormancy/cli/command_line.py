"""The command that was run, with further flags, in a form that can be pasted."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

from dormancy.tables.messages import dashed, shell_word
from dormancy.tables.where import several


def command_line(file: str, given: Mapping[str, Any], answers: Mapping[str, Any]) -> str:
    """The command, with the reader's keywords ``answers`` in place of any such flags.

    When called from a program, there is no command to repeat, so it gives ``dormancy inspect``.
    """
    typed = sys.argv[1:] if file in sys.argv[2:] else ["inspect", file, *_flags(given)]
    replaced = {dashed(name) for name in answers}
    words, rest = ["dormancy"], iter(typed)
    for word in rest:
        name, joined, _ = word.partition("=")
        if name not in replaced:
            words.append(word)
        elif not joined and name != "--lonlat":
            next(rest, None)
    return " ".join(map(shell_word, [*words, *_flags(answers)]))


def pasteable(command: str, file: str, options: Mapping[str, Any]) -> str:
    return " ".join(map(shell_word, ["dormancy", command, file, *_flags(options)]))


def _flags(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, bool):
            yield dashed(name if value else f"no_{name}")
            continue
        if isinstance(value, Mapping):
            value = [f"{column}={one}" for column in value for one in several(value[column])]
        if name in ("coords", "coord_columns"):
            value = ",".join(several(value))
        for one in several(value):
            yield from (dashed(name), one)

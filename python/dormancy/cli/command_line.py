"""The command that was run, with further flags, in a form that can be pasted."""

import os
import re
import shlex
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from dormancy.tables.where import several


def command_line(file: str, given: Mapping[str, Any], answers: Mapping[str, Any]) -> str:
    """The command, with the reader's keywords ``answers`` in place of any such flags.

    When called from a program, there is no command to repeat, so it gives ``dormancy inspect``.
    """
    typed = sys.argv[1:] if file in sys.argv[2:] else ["inspect", file, *_flags(given)]
    replaced = {_flag(name) for name in answers}
    words, rest = ["dormancy"], iter(typed)
    for word in rest:
        name, joined, _ = word.partition("=")
        if name not in replaced:
            words.append(word)
        elif not joined and name != "--lonlat":
            next(rest, None)
    return " ".join(map(_quoted, [*words, *_flags(answers)]))


def pasteable(command: str, file: str, options: Mapping[str, Any]) -> str:
    return " ".join(map(_quoted, ["dormancy", command, file, *_flags(options)]))


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _flags(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, bool):
            yield _flag(name if value else f"no_{name}")
            continue
        if isinstance(value, Mapping):
            value = [f"{column}={one}" for column in value for one in several(value[column])]
        if name in ("coords", "coord_columns"):
            value = ",".join(several(value))
        for one in several(value):
            yield from (_flag(name), one)


def _quoted(word: str) -> str:
    """Double quotation marks work in every shell, around text that has none of their signs."""
    if re.fullmatch(r"[\w./:=+-]+", word):
        return word
    if os.name == "nt" or not re.search(r'["$`!\\]', word):
        return '"' + word.replace('"', '""') + '"'
    return shlex.quote(word)

"""How messages name an option, and the remedies that give one."""

import json
import os
import re
import shlex
from typing import Any

from dormancy.errors import Remedy


def likely(words: str, /, **options: Any) -> Remedy:
    """A remedy that ``asking_once`` may try automatically, unless an option's value is None."""
    return Remedy(words, options, None not in options.values())


def offer(words: str, /, **options: Any) -> Remedy:
    """A remedy that only the user may choose."""
    return Remedy(words, options)


def flag(option: str) -> str:
    """An option of a reader, with its flag. The command keeps --seed for random numbers.

    >>> flag("header_row"), flag("seed")
    ('header_row= (--header-row)', 'seed= (--seed-column)')
    """
    return f"{option}= ({dashed(option)})"


def dashed(option: str) -> str:
    spelt = {"seed": "seed-column", "keys": "key", "no_dayfirst": "monthfirst"}
    return "--" + spelt.get(option, option.replace("_", "-"))


def condition(option: str, column: str, value: str) -> str:
    """An option that picks rows, in forms that can be pasted into a program and into a shell.

    >>> print(condition("exclude", "GDD (sum)", "NA"))
    exclude={"GDD (sum)": "NA"} (--exclude "GDD (sum)=NA")
    """
    keyword = json.dumps({column: value}, ensure_ascii=False)
    return f"{option}={keyword} ({dashed(option)} {shell_word(f'{column}={value}')})"


def shell_word(word: str) -> str:
    """The word quoted for a shell: in double quotes where safe, since every shell takes those."""
    if re.fullmatch(r"[\w./:=+-]+", word):
        return word
    if os.name == "nt" or not re.search(r'["$`!\\]', word):
        return '"' + word.replace('"', '""') + '"'
    return shlex.quote(word)


def spelt(words: str) -> str:
    """The words, with each option in backquotes as its keyword and its flag."""
    return re.sub(r"`([a-z_]+)`", lambda option: flag(option[1]), words)


def advice(words: str, /, **answers: Any) -> Remedy:
    """A remedy that asks for the options in backquotes, or that knows likely ``answers``."""
    asked = dict.fromkeys(re.findall(r"`([a-z_]+)`", words))
    return Remedy(spelt(words), answers or asked, bool(answers) and None not in answers.values())

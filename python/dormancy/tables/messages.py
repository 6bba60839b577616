"""What a reader tells the user: notes, warnings, and errors that say which option to give."""

import json
import os
import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from dormancy.errors import DataError, DataWarning, Remedy, listing, warn

T = TypeVar("T")

_MAX_QUESTIONS = 8
#: These options pool or drop data, which only the user may choose to do.
_NEVER_GUESSED = {"duplicates", "missing", "exclude"}


@dataclass
class Notes:
    """A reader's log of what it did, as ``lines`` for the user.

    ``warned`` maps each line that is also a warning to its kind, by which similar warnings are
    merged, and its species. ``about`` is the species now being read.
    """

    lines: list[str] = field(default_factory=list)
    warned: dict[str, tuple[str, str]] = field(default_factory=dict)
    about: str = ""

    def add(self, line: str, warning: str = "") -> None:
        """Log a line, once. With a ``warning``, which names its kind, it is also raised as one."""
        if line not in self.lines:
            self.lines.append(line)
        if warning:
            self.warned.setdefault(line, (warning, self.about))

    def warn(self, line: str, kind: str = "") -> None:
        self.add(line, kind or line)

    def extend(self, other: "Notes") -> None:
        """Take over the lines of other notes. Their warnings stay warnings."""
        for line in other.lines:
            self.add(line, other.warned.get(line, ("",))[0])

    def branch(self, about: str = "") -> "Notes":
        """A copy of the lines so far, for one species. The warnings stay shared."""
        return Notes(list(self.lines), self.warned, about)

    def emit(self) -> None:
        """Raise the warnings. Three or more of one kind become one."""
        kinds: dict[str, dict[str, str]] = defaultdict(dict)
        for line, (kind, about) in self.warned.items():
            kinds[kind][line] = about
        for lines in kinds.values():
            first, *others = lines
            if len(others) > 1:
                names = dict.fromkeys(lines[line] for line in others if lines[line] != lines[first])
                which = f", for {listing(names, 12)}" if names else ""
                first += f" There are {len(others):,} more like this{which}; the notes list each."
            for line in [first] if len(others) > 1 else lines:
                warn(DataWarning(line))


def counted(count: int, noun: str) -> str:
    """A count with its noun.

    >>> counted(1, "row"), counted(1200, "patch")
    ('1 row', '1,200 patches')
    """
    return f"{count:,} {noun if count == 1 else plural(noun)}"


def plural(noun: str) -> str:
    return noun + ("es" if noun.endswith(("ch", "ss")) else "s")


def quoted(text: object) -> str:
    """A cell's text for a message, cut short if it is long."""
    shown = str(text)
    return f'"{shown}"' if len(shown) <= 60 else f'"{shown[:57]}..."'


def suggest(words: str, /, **options: Any) -> Remedy:
    """A remedy that ``read_or_ask_options`` may try out, unless an option's value is None."""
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
    """The command's flag for an option of a reader."""
    irregular = {"seed": "seed-column", "keys": "key", "no_dayfirst": "monthfirst"}
    return "--" + irregular.get(option, option.replace("_", "-"))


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


def spell_flags(words: str) -> str:
    """The words, with each `option` in backquotes written out as option= (--option)."""
    return re.sub(r"`([a-z_]+)`", lambda option: flag(option[1]), words)


def advice(words: str, /, **answers: Any) -> Remedy:
    """A remedy that names options in backquotes. ``answers`` are likely values for them."""
    text, named = spell_flags(words), dict.fromkeys(re.findall(r"`([a-z_]+)`", words))
    return suggest(text, **answers) if answers else offer(text, **named)


class OpenQuestions(DataError):
    """An error that lists every ambiguity in a table. ``guess`` has options that settle them.

    ``guess`` is empty if no such options were found.
    """

    questions: str
    guess: dict[str, Any]

    def spelled(self, guess: str) -> str:
        """The message, ending in ``guess``: the guessed options as keywords, or as a command."""
        offer = f"\nThis is a guess at what you need. Check it against your data:\n  {guess}"
        return self.questions + offer if self.guess else self.questions


def read_or_ask_options(
    read: Callable[[dict[str, Any]], T], given: dict[str, Any], sensible: Callable[[T], bool]
) -> T:
    """Return ``read(given)``, or raise one error that names all the options that are needed.

    After an error, its likely remedy is tried, to uncover the next error. The options so guessed
    are suggested, never applied, and only if the table then reads to a ``sensible`` result.
    """
    try:
        return read(given)
    except DataError as error:
        if not (answer := _likely_answer(error)):
            raise
        errors, tried = [error], [""]
    guess: dict[str, Any] = {}
    works = False
    while answer and len(errors) < _MAX_QUESTIONS:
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
                answer = _likely_answer(error)
                tried.append(f"With {_keywords(guess)}: ")
    lines = [f"{'' if works else lead}{error}" for lead, error in zip(tried, errors, strict=True)]
    if len(lines) > 1:
        numbered = (f"{at}. {line}" for at, line in enumerate(lines, 1))
        lines = [f"The table leaves {len(lines)} questions open.", *numbered]
    asked = OpenQuestions(errors[0].cause, *(r for each in errors for r in each.remedies))
    asked.questions, asked.guess = "\n".join(lines), guess if works else {}
    asked.args = (asked.spelled(_keywords(guess)),)
    raise asked


def _likely_answer(error: DataError) -> dict[str, Any]:
    answers = (dict(remedy.options) for remedy in error.remedies if remedy.likely)
    return next((answer for answer in answers if not _NEVER_GUESSED & set(answer)), {})


def _keywords(options: Mapping[str, Any]) -> str:
    def spelled(value: object) -> str:
        is_bool = isinstance(value, bool)
        return repr(value) if is_bool else json.dumps(value, ensure_ascii=False, default=list)

    return ", ".join(f"{name}={spelled(value)}" for name, value in options.items())

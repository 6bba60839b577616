"""The account of how data were read."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from dormancy.errors import DataWarning, listing, warn

_QUOTED = re.compile(r'"([^"]*)"')
_PARTICULARS = re.compile(r'"[^"]*"|\([^()]*\)|\d[\d,.]*|e?s?\b|\W')


@dataclass
class Notes:
    """What was done, in order. ``doubts`` are the lines that also become warnings."""

    lines: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add(self, line: str) -> None:
        if line not in self.lines:
            self.lines.append(line)

    def doubt(self, line: str) -> None:
        self.add(line)
        if line not in self.doubts:
            self.doubts.append(line)

    def extend(self, other: "Notes") -> None:
        """Take over the lines of other notes. Their doubts stay doubts."""
        for line in other.lines:
            (self.doubt if line in other.doubts else self.add)(line)

    def branch(self) -> "Notes":
        """Notes that go on from these for one species, and share their warnings."""
        return Notes(list(self.lines), self.doubts)

    def warn(self) -> None:
        """Raise the doubts. Three or more that differ only in their particulars become one."""
        kinds = defaultdict(list)
        for line in self.doubts:
            kinds[_PARTICULARS.sub("", line)].append(line)
        for lines in kinds.values():
            for line in lines if len(lines) < 3 else [_gathered(lines)]:
                warn(DataWarning(line))


def _gathered(lines: list[str]) -> str:
    """The first line, then a count of the others, and the names in which they differ."""
    names = zip(*map(_QUOTED.findall, lines), strict=False)
    differing = next((found for found in names if len(set(found)) > 1), ())
    others = [name for name in dict.fromkeys(differing) if name != differing[0]]
    which = f", for {listing(others, 12)}" if others else ""
    return f"{lines[0]} There are {len(lines) - 1:,} more like this{which}; the notes list each."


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

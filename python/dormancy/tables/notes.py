"""The account of how data were read."""

from dataclasses import dataclass, field

from dormancy.errors import DataWarning, warn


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

    def branch(self) -> "Notes":
        """Notes that go on from these for one species, and share their warnings."""
        return Notes(list(self.lines), self.doubts)

    def warn(self) -> None:
        for line in self.doubts:
            warn(DataWarning(line))


def counted(count: int, noun: str) -> str:
    """A count with its noun.

    >>> counted(1, "row"), counted(1200, "patch")
    ('1 row', '1,200 patches')
    """
    ending = "" if count == 1 else "es" if noun.endswith(("ch", "ss")) else "s"
    return f"{count:,} {noun}{ending}"


def quoted(text: object) -> str:
    """A cell's text for a message, cut short if it is long."""
    shown = str(text)
    return f'"{shown}"' if len(shown) <= 60 else f'"{shown[:57]}..."'

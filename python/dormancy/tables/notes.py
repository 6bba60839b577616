"""The notes that tell the user how data were read, and the warnings among them."""

from collections import defaultdict
from dataclasses import dataclass, field

from dormancy.errors import DataWarning, listing, warn


@dataclass
class Notes:
    """What was done, in order. ``warned`` are the lines that also become warnings.

    Each of those has a kind, by which like ones are merged, and any species that it is ``about``.
    """

    lines: list[str] = field(default_factory=list)
    warned: dict[str, tuple[str, str]] = field(default_factory=dict)
    about: str = ""

    def add(self, line: str, kind: str = "") -> None:
        """With a ``kind``, the line is a warning."""
        if line not in self.lines:
            self.lines.append(line)
        if kind:
            self.warned.setdefault(line, (kind, self.about))

    def warn(self, line: str, kind: str = "") -> None:
        self.add(line, kind or line)

    def extend(self, other: "Notes") -> None:
        """Take over the lines of other notes. Their warnings stay warnings."""
        for line in other.lines:
            self.add(line, other.warned.get(line, ("",))[0])

    def branch(self, about: str = "") -> "Notes":
        """Notes that go on from these for one species, and share their warnings."""
        return Notes(list(self.lines), self.warned, about)

    def emit(self) -> None:
        """Raise the warnings. Three or more of one kind become one."""
        kinds: dict[str, dict[str, str]] = defaultdict(dict)
        for line, (kind, about) in self.warned.items():
            kinds[kind][line] = about
        for found in kinds.values():
            first, *others = found
            if others[1:]:
                names = dict.fromkeys(found[line] for line in others if found[line] != found[first])
                which = f", for {listing(names, 12)}" if names else ""
                first += f" There are {len(others):,} more like this{which}; the notes list each."
            for line in [first] if others[1:] else found:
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

"""Which column of a trial's table holds what."""

import re
from dataclasses import dataclass, field

from dormancy.errors import DataError, listing
from dormancy.tables.names import words
from dormancy.tables.notes import Notes, quoted
from dormancy.tables.table import Table

#: For each role, patterns for the words of its header run together, in order of preference.
_NAMES = {
    "set": (
        r"(.*(set|tray|spot|dish|pot|boite|plateau|barquette))(id|no|number|code)?",
        r"(plot|quadrat|replicate|rep|batch|lot|placette)(id|no|number|code)?",
    ),
    "seed": (r"(seed|graine|individual|individu)(id|no|number|code)?",),
    "stage": (r"(pheno|phenological|seedling)?(stage|stade)",),
    "count": (
        r"(n|nb|num|number)?(of|de)?(living|live)?(seedlings|plantules|semis|ind|alive)(count)?"
        r"|counts?|comptage|effectif",
        r"n|nb|number|nombre|total|germinated|emerged",
    ),
    "sown": (
        r"(n|nb|num|number|total)?(of|de)?(seeds|graines)?(sown|semees|seeds|graines)|totalindividuals",
    ),
    "day": (r"(days?|jours?)((since|after|from|depuis|apres).*)?|das",),
    "date": (r"(visit|observation|survey|census)?date(de)?(visite|observation)?",),
    "sowing": (
        r"(sowing|setup|sown|planting)(date|on)|date(of|de)?(sowing|sown|setup|semis)|sowing",
    ),
    "degree_days": (r"(cum|cumulative)?(gdd|(growing)?degreedays|degresjours?|thermaltime)",),
    "temperature": (r"(mean|daily|dailymean)?(temp|temperature)(mean|moyenne|c)?|t(mean|avg|moy)",),
}
_NUMBERED = {"stage": r"(?:seed|graine)(\d+)", "count": r"(?:n|count)?(?:stage|stade)(\d+)"}

#: Headers by which the header row is told from a title above it.
USUAL_HEADERS = (
    "set",
    "tray",
    "tray_id",
    "dish",
    "spot",
    "seed",
    "seed_1",
    "stage",
    "stage_1",
    "count",
    "sown",
    "day",
    "days",
    "gdd",
    "degree_days",
    "temperature",
)


@dataclass
class Columns:
    """A table, and the roles that its columns have been given so far."""

    table: Table
    notes: Notes
    roles: dict[str, str] = field(default_factory=dict)

    @property
    def free(self) -> list[str]:
        return [column for column in self.table.columns if column not in self.roles]

    def named(self, role: str, *names: object) -> list[str]:
        """The columns that an option names."""
        found = [self.table.column(name, role) for name in names]
        for column in found:
            if self.roles.setdefault(column, role) != role:
                raise DataError(
                    f"The column {quoted(column)} cannot be both {self.roles[column]}= and {role}=."
                )
        return found

    def one(self, role: str, given: object = None) -> str | None:
        """The column that an option names, or else the only one with a usual name."""
        if given is not None:
            return self.named(role, given)[0]
        if known := [column for column, taken in self.roles.items() if taken == role]:
            return known[0]
        for pattern in _NAMES[role]:
            found = [
                column for column in self.free if re.fullmatch(pattern, "".join(words(column)))
            ]
            if len(found) > 1:
                raise DataError(
                    f"{self.table.source}: {flag(role)} could be any of the columns "
                    f"{listing(found)}. Name the right one."
                )
            if found:
                self.notes.add(f"Column {quoted(found[0])} is read as {role}=.")
                return self.named(role, found[0])[0]
        return None

    def needed(self, role: str, given: object, remedy: str = "") -> str:
        if (found := self.one(role, given)) is None:
            raise DataError(
                f"{self.table.source}: no column is known to be {flag(role)}. Name one of "
                f"{listing(self.free, 12)}{remedy}."
            )
        return found

    def numbered(self, role: str) -> list[str]:
        """Columns such as Seed_1, Seed_2, ... or stage_1, stage_2, ..., in the order of their
        numbers.
        """
        matches = {
            column: re.fullmatch(_NUMBERED[role], "".join(words(column))) for column in self.free
        }
        found = sorted((int(match[1]), column) for column, match in matches.items() if match)
        if role == "count":
            found = [(number, column) for number, column in found if number > 0]
            if [number for number, _ in found] != list(range(1, len(found) + 1)):
                raise DataError(
                    f"{self.table.source}: the columns {listing(c for _, c in found)} skip or "
                    f"repeat a stage. List them in order in {flag(role)}."
                )
        if found:
            each = "stage" if role == "count" else "tracked seed"
            self.notes.add(
                f"Columns {quoted(found[0][1])} to {quoted(found[-1][1])} are read as one per "
                f"{each}."
            )
        return self.named(role, *(column for _, column in found))


def flag(option: str) -> str:
    """An option of ``read_trial``, with its flag. The command keeps --seed for random numbers."""
    return f"{option}= (--{option.replace('_', '-')}{'-column' * (option == 'seed')})"

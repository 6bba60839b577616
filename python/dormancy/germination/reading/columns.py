"""Which column of a trial's table holds what."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from dormancy.errors import DataError, listing
from dormancy.tables.names import words
from dormancy.tables.notes import Notes, quoted
from dormancy.tables.questions import flag
from dormancy.tables.table import Table

_GERMINANTS = (
    r"(n|nb|no|num|number)?(of|de)?(new|newly|daily)?(seeds|graines)?"
    r"(germ|germinated|germinants|germinations?|germees|emerged)(seeds|count|new)?"
    r"|n?new(seedlings|count)?"
)
_RUNNING = r"(n|germ)?(cum|cumul|cumulative|running)(germ|germinated|germination|count|total)?"
#: Names that may stand for the seeds sown as well as for a count.
_BARE = r"n|nb|number|nombre|total"
_BOUND = "(time|t|days?|hours?|weeks?|date|interval)?({})(time|days?|hours?|h|weeks?|date)?"
UNIT_NAMES = {
    "hours": r"h|hrs?|hours?|heures?",
    "days": r"d|days?|das|j|jours?",
    "weeks": r"w|wks?|weeks?|semaines?",
}

#: For each role, patterns for the words of its header run together, in order of preference.
_NAMES = {
    "set": (r"(.*(set|tray|spot|dish|pot|boite|plateau|barquette))(id|no|number|code)?",),
    "replicate": (r"(plot|quadrat|replicate|rep|batch|lot|placette)(id|no|number|code)?",),
    "seed": (r"(seed|graine|individual|individu)(id|no|number|code)?",),
    "stage": (r"(pheno|phenological|seedling)?(stage|stade)",),
    "count": (
        r"(n|nb|num|number)?(of|de)?(living|live)?(seedlings|plantules|semis|ind|alive)(count)?"
        r"|counts?|comptage|effectif",
        r"germinated|emerged",
        _GERMINANTS,
        _RUNNING,
        _BARE,
    ),
    "bare_count": (_BARE,),
    "interval_count": (
        rf"{_GERMINANTS}|counts?|comptage|effectif",
        r"((n|nb|num|number)(of|de)?)?(seeds|seedlings)|(n|nb|num|number)(of|de)?graines",
        _RUNNING,
        r"n|nb|num|number|nombre",
    ),
    "sown": (
        r"(n|nb|num|number|total)?(of|de)?(seeds|graines)?(sown|semees|seeds|graines)|totalindividuals",
        r"(n|nb|num|number|total)?(of)?viable(seeds)?|n?seedsper(dish|tray|pot|rep)|ntot(al)?",
    ),
    "day": (r"(days?|jours?)((since|after|from|depuis|apres).*)?|das",),
    "time": (
        r"(incubation|elapsed)?(time|temps|t)?(in)?(hours?|heures?|hrs?|h|weeks?|semaines?|days|d)?"
        r"((since|after|from|depuis|apres)(sowing|semis|imbibition|start))?",
    ),
    "start": (_BOUND.format("start|bef|before|begin|from|debut"),),
    "end": (_BOUND.format("end|af|after|stop|to|fin"),),
    "germinated": (
        r"(germ|germination|germinated|emergence|emerged|levee)(date|on|at|days?|time|hours?|weeks?)"
        r"|(date|days?|jours?|time|hours?|weeks?)(of|to|de)?(germ|germination|germinate|emergence|levee)",
    ),
    "date": (r"(visit|observation|survey|census)?date(de)?(visite|observation)?",),
    "sowing": (
        r"(sowing|sow|setup|sown|planting)(date|on)|date(of|de)?(sowing|sown|setup|semis)|sowing",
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
    "hours",
    "start",
    "end",
    "timebef",
    "timeaf",
    "sowdate",
    "germdate",
    "sown_on",
    "germinated_on",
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

    @property
    def possible_counts(self) -> list[str]:
        """The free columns that their names most suggest as counts, and those with bare names."""
        return list(dict.fromkeys([*self.matching("count"), *self.matching("bare_count")]))

    def named(self, role: str, *names: object) -> list[str]:
        """The columns that an option names."""
        found = [self.table.column(name, role) for name in names]
        for column in found:
            if self.roles.setdefault(column, role) != role:
                raise DataError(
                    f"The column {quoted(column)} cannot be both {self.roles[column]}= and {role}=."
                )
        return found

    def with_role(self, role: str) -> list[str]:
        return [column for column, taken in self.roles.items() if taken == role]

    def matching(self, names: str) -> list[str]:
        """The free columns that have the most usual of these names."""
        keys = {column: key for column in self.free if (key := _key(column))}
        for pattern in _NAMES[names]:
            if found := [column for column, key in keys.items() if re.fullmatch(pattern, key)]:
                return found
        return []

    def one(self, role: str, given: object = None, names: str | None = None) -> str | None:
        """The column that an option names, or else the only one with a usual name."""
        if given is not None:
            return self.named(role, given)[0]
        if known := self.with_role(role):
            return known[0]
        found = self.matching(names or role)
        if len(found) > 1:
            raise DataError(
                f"{self.table.source}: {flag(role)} could be any of the columns "
                f"{listing(found)}. Name the right one."
            )
        if found:
            self.notes.add(f"Column {quoted(found[0])} is read as {role}=.")
        return next(iter(self.named(role, *found)), None)

    def needed(self, role: str, given: object, remedy: str = "", names: str | None = None) -> str:
        if (found := self.one(role, given, names)) is None:
            action = f"Name one of {listing(self.free, 12)}" if self.free else "Add one"
            raise DataError(
                f"{self.table.source}: no column is known to be {flag(role)}. {action}{remedy}."
            )
        return found

    def has_numbered(self) -> bool:
        return any(re.fullmatch(p, _key(c)) for c in self.free for p in _NUMBERED.values())

    def numbered(self, role: str) -> list[str]:
        """Columns such as Seed_1, Seed_2, ... or stage_1, stage_2, ..., in the order of their
        numbers.
        """
        matches = {column: re.fullmatch(_NUMBERED[role], _key(column)) for column in self.free}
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


@lru_cache(maxsize=4096)
def _key(column: str) -> str:
    return "".join(words(column))


def names_replicates(column: str) -> bool:
    """Whether a column only numbers dishes or replicates, and so is no treatment."""
    return any(re.fullmatch(p, _key(column)) for p in (*_NAMES["set"], r"rep(licate)?(id|no)?|id"))


def unit_in(header: str) -> str | None:
    """The unit of time that a header names.

    >>> unit_in("Time (h)"), unit_in("days_to_germination"), unit_in("timeAf")
    ('hours', 'days', None)
    """
    for word in reversed(words(re.sub(r"[(\[]", " ", header))):
        for unit, names in UNIT_NAMES.items():
            if re.fullmatch(rf"{names}|(germ|start|end)?{unit[:-1]}s?((since|after|to).*)?", word):
                return unit
    return None

"""The options of ``read_trial`` as flags."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from dormancy.cli.reading import TableSource, conditions, flag
from dormancy.errors import as_int
from dormancy.germination.data.trial import Trial
from dormancy.germination.reading.trials import read_trial


@dataclass(frozen=True)
class TrialFlags:
    """The options of ``read_trial`` that a survey does not have."""

    heading: ClassVar[str] = "Reading a trial"

    set: Annotated[
        list[str] | None,
        flag("COL", "Column of trays, dishes or spots. May be repeated.", "--set"),
    ] = None
    seed_column: Annotated[
        str | None, flag("COL", "Column of tracked seeds, if each has its own rows.")
    ] = None
    stage: Annotated[
        list[str] | None, flag("COL", "Column of stages. Repeat it for a column per seed.")
    ] = None
    count: Annotated[
        list[str] | None,
        flag("COL", "Column of counts. Repeat it for a column per stage, or per day."),
    ] = None
    counted: Annotated[
        str | None,
        flag(
            "WHAT",
            "alive (seedlings), cumulative (germinants so far) or new (since the last visit).",
        ),
    ] = None
    percent: Annotated[
        bool | None,
        flag(None, "Whether counts are percentages of the seeds sown.", "--percent/--no-percent"),
    ] = None
    sown: Annotated[str | None, flag("N|COL", "Seeds in a set.")] = None
    day: Annotated[str | None, flag("COL", "Column of the time since sowing.")] = None
    time_unit: Annotated[
        str | None, flag("UNIT", "hours, days or weeks. By default the column's name tells.")
    ] = None
    start: Annotated[str | None, flag("COL", "Column of the starts of intervals.")] = None
    end: Annotated[str | None, flag("COL", "Column of the ends of intervals.")] = None
    germinated: Annotated[
        str | None, flag("COL", "With a row per seed: its date or day of germination.")
    ] = None
    status: Annotated[
        str | None, flag("COL", "With a row per seed: 1 if it germinated then, 0 if it had not.")
    ] = None
    never: Annotated[
        list[str] | None, flag("TEXT", "With a row per seed: a time that means never, such as 0.")
    ] = None
    last_visit: Annotated[
        str | None, flag("X|DATE|COL", "With a row per seed: when the test ended.")
    ] = None
    date: Annotated[str | None, flag("COL", "Column of the visits' dates.")] = None
    sowing: Annotated[str | None, flag("DATE|COL", "Date of sowing.")] = None
    dayfirst: Annotated[
        bool | None,
        flag(None, "Whether 03/04/2022 is in April or in March.", "--dayfirst/--monthfirst"),
    ] = None
    degree_days: Annotated[
        str | None, flag("COL", "Column of degree days, summed since sowing.")
    ] = None
    temperature: Annotated[
        str | None, flag("X|COL|FILE", "Daily mean: a constant, a column, or a table of days.")
    ] = None
    base: Annotated[
        float | None, flag("X", "Temperature above which degree days count. Default: 5.")
    ] = None
    exclude: Annotated[
        list[str] | None, flag("COL=VALUE", "Leave these rows out. May be repeated.")
    ] = None


@dataclass(frozen=True)
class TrialSource(TrialFlags, TableSource):
    """A file, and the options of ``read_trial``."""

    def read(self) -> Trial:
        return self._read(read_trial)

    def arguments(self) -> dict[str, Any]:
        given = super().arguments()
        given["seed"] = given.pop("seed_column", None)
        given["exclude"] = conditions("exclude", self.exclude or [])
        return given | {
            n: _number_or_name(getattr(self, n)) for n in ("sown", "temperature", "last_visit")
        }


def _number_or_name(text: str | None) -> float | str | None:
    try:
        return None if text is None else as_int(float(text))
    except ValueError:
        return text

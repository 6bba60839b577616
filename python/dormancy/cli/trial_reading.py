"""The options of ``read_trial`` as flags."""

from dataclasses import dataclass
from typing import Any, ClassVar

from dormancy.cli.reading import TableSource, conditions, flags_of
from dormancy.errors import as_int
from dormancy.germination.data.trial import Trial
from dormancy.germination.reading.trials import read_trial


@dataclass(frozen=True)
@flags_of(read_trial)
class TrialFlags:
    """The options of ``read_trial`` that a survey does not have."""

    heading: ClassVar[str] = "Reading a trial"


@dataclass(frozen=True)
class TrialSource(TrialFlags, TableSource):
    """A file, and the options of ``read_trial``."""

    def read(self) -> Trial:
        return self.read_with(read_trial)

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

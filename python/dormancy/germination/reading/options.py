"""The options of ``read_trial``, checked once."""

import math
from numbers import Real
from typing import Any

from dormancy.errors import DataError
from dormancy.germination.data.trial import check_options
from dormancy.tables.options import TableOptions, check_choices, conditions
from dormancy.tables.questions import flag, spelt
from dormancy.tables.where import several

#: The options that name columns, and those that take a column or a value.
COLUMNS = ("set", "seed", "stage", "count", "day", "date", "start", "end", "germinated", "status")
COLUMNS_OR_VALUES = ("sown", "sowing", "last_visit", "degree_days", "temperature")


class TrialOptions(TableOptions):
    """The arguments of ``read_trial``. ``named`` has what the user gave for each role."""

    @classmethod
    def checked(cls, given: dict[str, Any]) -> "TrialOptions":
        check_choices(given, dayfirst=(True, False), percent=(True, False))
        if not (
            (base := given["base"]) is None or (isinstance(base, Real) and math.isfinite(base))
        ):
            raise DataError(f"{flag('base')} must be a number; got {base!r:.60}.")
        check_options("alive" if given["counted"] is None else given["counted"], given["time_unit"])
        named = {role: several(given[role]) for role in COLUMNS if several(given[role])}
        named |= {role: given[role] for role in COLUMNS_OR_VALUES if given[role] is not None}
        if "degree_days" in named and "temperature" in named:
            raise DataError(spelt("Give `degree_days` or `temperature`, not both."))
        rows = {o: conditions(o, given[o], '{"genus": "Abies"}') for o in ("where", "exclude")}
        return cls.of(given | rows | {"named": named, "never": several(given["never"])})

"""The options of ``read_trial``, checked once."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from dormancy.errors import DataError
from dormancy.germination.data.trial import check_options
from dormancy.tables.options import cell_style, conditions
from dormancy.tables.table import Style
from dormancy.tables.where import several


@dataclass(frozen=True)
class Options:
    set: tuple[str, ...]
    seed: str | None
    stage: tuple[str, ...]
    count: tuple[str, ...]
    sown: Any
    day: str | None
    date: str | None
    sowing: Any
    start: str | None
    end: str | None
    germinated: str | None
    last_visit: Any
    counted: str | None
    time_unit: str | None
    dayfirst: bool | None
    degree_days: str | None
    temperature: Any
    base: float | None
    where: dict[str, tuple[str, ...]]
    exclude: dict[str, tuple[str, ...]]
    sheet: str | int | None
    header_row: int | None
    encoding: str | None
    style: Style

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        base = given["base"]
        for option, sound, wanted in (
            ("decimal", given["decimal"] in (None, ".", ","), '"." or ","'),
            ("dayfirst", given["dayfirst"] in (None, True, False), "True or False"),
            ("base", base is None or (isinstance(base, Real) and math.isfinite(base)), "a number"),
        ):
            if not sound:
                raise DataError(
                    f"{option}= (--{option}) must be {wanted}; got {given[option]!r:.60}."
                )
        check_options("alive" if given["counted"] is None else given["counted"], given["time_unit"])
        if given["degree_days"] is not None and given["temperature"] is not None:
            raise DataError(
                "Give degree_days= (--degree-days) or temperature= (--temperature), not both."
            )
        for name in ("set", "stage", "count"):
            given[name] = several(given[name])
        for name in ("where", "exclude"):
            given[name] = conditions(name, given[name], '{"genus": "Abies"}')
        style = cell_style(given.pop("decimal"), given.pop("missing"))
        return cls(**given, style=style)

    @property
    def named_columns(self) -> list[str]:
        single = (self.seed, self.sown, self.day, self.date, self.degree_days, self.temperature)
        named = [
            name
            for name in (*single, self.start, self.end, self.germinated)
            if isinstance(name, str)
        ]
        return [*self.set, *self.stage, *self.count, *self.where, *self.exclude, *named]

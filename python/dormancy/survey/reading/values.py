"""What the cells of a survey measure, and which rule makes classes of them."""

from dataclasses import dataclass, replace

import numpy as np

from dormancy.arrays import Flags, Floats
from dormancy.errors import DataError
from dormancy.limits import MAX_CLASSES
from dormancy.survey.data.classes import BRAUN_BLANQUET, Rule
from dormancy.survey.reading.records import Records
from dormancy.tables.names import is_named
from dormancy.tables.notes import Notes
from dormancy.tables.numbers import Numbers, coded, parse_flags, parse_numbers
from dormancy.tables.table import Cells

_COVER_CODES = {code: float(at) for at, code in enumerate(BRAUN_BLANQUET)}
_COVER_CODES |= dict.fromkeys(("2m", "2a", "2b"), _COVER_CODES["2"]) | {".": 0.0}
_LARGEST_LIKELY_CLASS = 7


@dataclass(frozen=True, eq=False)
class Values:
    """Every record's value, and the rule for them. "auto" still means presence or "log:5"."""

    numbers: Numbers
    rule: Rule

    def checked(self, among: Flags | bool) -> Floats:
        """The values, with numbered classes counted from 0, once ``among`` are sound."""
        cells, rule = self.numbers.cells, self.rule
        if rule.name == "braun-blanquet":
            cells.refuse(
                self.numbers.wrong & among,
                f"is not a Braun-Blanquet code ({', '.join(BRAUN_BLANQUET)}, 2m, 2a or 2b). "
                "Correct it, or list it in missing= (--missing).",
            )
        values = self.numbers.checked(among)
        cells.refuse(
            (values < 0) & among,
            "is negative. Correct it or, if it stands for no survey, list it in missing= "
            "(--missing).",
        )
        cells.refuse(np.isinf(values) & among, "is not a finite number. Correct it.")
        if not rule.numbered:
            return values
        first, size = int(rule.name == "from-1"), rule.size or MAX_CLASSES
        cells.refuse(
            ~np.isin(values, np.arange(first, first + size)) & ~np.isnan(values) & among,
            f"is not a class: these are whole numbers from {first} to {first + size - 1}, and the "
            f'limit is {MAX_CLASSES} classes. For counts, use classes="log:5" (--classes).',
        )
        return values - first


def holds_values(cells: Cells) -> bool:
    """Whether a column could be a species' own: most of what it holds is numbers or codes."""
    for parse in (parse_numbers, parse_flags, _cover_codes):
        found = parse(cells)
        if found.wrong.sum() <= (~np.isnan(found.values) | found.unclear).sum():
            return True
    return False


def parse_values(records: Records, rule: Rule, notes: Notes) -> Values:
    """Read the values as numbers, as yes and no, or as cover codes."""
    cells = records.values
    if rule.name == "braun-blanquet":
        return Values(_cover_codes(cells), rule)
    numbers = parse_numbers(cells)
    if numbers.wrong.any() and rule.name in ("auto", "presence"):
        if not (flags := parse_flags(cells)).wrong.any():
            return Values(flags, Rule("presence"))
        codes = _cover_codes(cells)
        signs = np.isin(codes.values, (_COVER_CODES["r"], _COVER_CODES["+"])).any()
        if signs and not (codes.wrong & ~numbers.wrong).any():
            return Values(codes, Rule("braun-blanquet") if rule.name == "auto" else rule)
    if rule.name == "auto" and is_named("class", records.measure):
        return Values(numbers, Rule("as-is"))
    if rule.name == "auto" and not is_named("amount", records.measure):
        _doubt_small_numbers(numbers.values, records.table.source, notes)
    return Values(numbers, rule)


def settled_rule(rule: Rule, values: Floats, subject: str, notes: Notes) -> Rule:
    """The rule for one species, whose implied zeros are now among its values."""
    if rule.name == "auto":
        amounts = ((values > 0) & (values != 1)).any()
        return replace(rule, name="log" if amounts else "presence")
    if rule.name == "as-is" and not (values == 0).any() and (values > 0).any():
        raise DataError(
            f"{subject}: no class is 0, so the classes may be numbered from 1. Give "
            'classes="from-1" (--classes) if 1 means no plants, or "from-0" if 1 means a few.'
        )
    if rule.bounds and rule.bounds[0] <= 1 and not (values % 1 > 0).any() and (values > 0).any():
        notes.doubt(
            f"Class 1 lies between zero and the first bound, {rule.bounds[0]:g}, so no count "
            "falls in it. In classes= (--classes), give the lowest values of classes 2, 3 and on."
        )
    return rule


def _cover_codes(cells: Cells) -> Numbers:
    return coded(cells, _COVER_CODES)


def _doubt_small_numbers(values: Floats, source: str, notes: Notes) -> None:
    largest = np.fmax.reduce(values, initial=0.0)
    if 1 < largest <= _LARGEST_LIKELY_CLASS and not (values % 1 > 0).any():
        notes.doubt(
            f"{source}: the values are whole numbers up to {largest:g}, and were taken for counts. "
            'If they are classes, give classes="as-is", "from-1" or "braun-blanquet" (--classes); '
            'if counts, "log:5".'
        )

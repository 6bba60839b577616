"""Parsing the values of a survey, and choosing the rule that makes classes of them.

The "measure" is the name of what the values measure, such as "cover". A cell is "wrong" if it does
not parse, and "unclear" if a mark in it could stand for decimals or thousands, as in 1,234.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dormancy.arrays import Classes, Flags, Floats, Integers
from dormancy.errors import DataError
from dormancy.limits import MAX_CLASSES
from dormancy.survey.data.classes import SCALES, Rule, Scale, attainable_classes, classify
from dormancy.tables.messages import Notes, offer
from dormancy.tables.names import is_named, mentions
from dormancy.tables.numbers import Numbers, coded, parse_flags, parse_numbers
from dormancy.tables.table import Cells

#: For each scale of plant cover, the class of each of its codes, with their variant spellings.
_CODES = {name: {c: float(at) for at, c in enumerate(codes)} for name, codes in SCALES.items()}
_CODES["braun-blanquet"] |= dict.fromkeys(("2m", "2a", "2b"), 4.0) | {".": 0.0}
_CODES["domin"] |= {"+": 1.0, ".": 0.0}
#: A code with its meaning after it, as in "3. 1-4%" or "2 (5-25%)".
_EXPLAINED = r"(?s)^(\d{1,2}[abm]?|[r+])(?:[.:)=] +\S| *\(| [-=] [\p{L}<>]).*"
_LARGEST_LIKELY_CLASS = 7


@dataclass(frozen=True, eq=False)
class Values:
    """Every record's value, and the rule for classes. "auto" later becomes presence or counts."""

    numbers: Numbers
    rule: Rule

    @cached_property
    def values(self) -> Floats:
        """The values, with numbered classes counted from 0. ``check`` says if they are valid."""
        return self.numbers.values - 1 if self.rule.name == "from-1" else self.numbers.values

    @cached_property
    def invalid(self) -> Flags:
        values = self.numbers.values
        bad = self.numbers.wrong | self.numbers.unclear | (values < 0) | np.isinf(values)
        return bad | self._no_class() if self.rule.numbered else bad

    def _no_class(self) -> Flags:
        size = self.rule.size or MAX_CLASSES
        return ~np.isin(self.values, np.arange(size)) & ~np.isnan(self.values)

    def check(self, indices: Integers | None) -> None:
        """Raise an error for the first invalid value among these records (None for all)."""
        rows = slice(None) if indices is None else indices
        if not self.invalid[rows].any():
            return
        cells, rule, among = self.numbers.cells, self.rule, np.zeros_like(self.invalid)
        among[rows] = True
        if rule.name in _CODES:
            problem = f"is not a {rule.name.title()} code ({', '.join(_CODES[rule.name])})."
            cells.refuse_unless_missing(self.numbers.wrong & among, problem)
        if self.numbers.wrong.any():
            remedy = 'Name its scale: classes="domin" or "braun-blanquet" (--classes).'
            codes = self.numbers.wrong & among & _explained(cells)
            problem = "is not a number, and looks like a class."
            cells.refuse(codes, problem, offer(remedy, classes=None))
        values = self.numbers.checked(among)
        cells.refuse_unless_missing((values < 0) & among, "is negative.")
        cells.refuse(np.isinf(values) & among, "is not a finite number.", "Correct it.")
        first, size = int(rule.name == "from-1"), rule.size or MAX_CLASSES
        wrong = self._no_class() & among
        from_zero = first and not values[wrong].any()
        other, when = ("from-0", "If 0 means no plants") if from_zero else ("counts", "For counts")
        span = f"whole numbers from {first} to {first + size - 1}"
        problem = f"is not a class: these are {span}, and the limit is {MAX_CLASSES} classes."
        remedy = f'{when}, use classes="{other}" (--classes).'
        cells.refuse(wrong, problem, offer(remedy, classes=other))


def holds_values(cells: Cells) -> bool:
    """Whether a column could hold a species' records: it is mostly numbers or codes."""
    try:
        for parse in (parse_numbers, _cover_codes):
            found = parse(cells)
            if found.wrong.sum() <= (~np.isnan(found.values) | found.unclear).sum():
                return True
    except DataError:  # formulas with no result, which are reported if the column is used
        return True
    return holds_words(cells)


def holds_words(cells: Cells) -> bool:
    """Whether a column says yes and no in words. An "f" or an "n" among other letters does not."""
    try:
        flags, numbers = parse_flags(cells), parse_numbers(cells)
    except DataError:
        return False
    known, wrong = np.count_nonzero(~np.isnan(flags.values)), flags.wrong.sum()
    mostly = not wrong or (4 * wrong < known and (flags.values == 1).any())
    return bool(mostly and (numbers.wrong & ~flags.wrong).any())


def parse_values(cells: Cells, measure: str, rule: Rule, notes: Notes) -> Values:
    """Read the values as numbers, as yes and no, or as cover codes."""
    if rule.name in _CODES:
        return Values(_cover_codes(cells, rule.name), rule)
    if rule.name in ("auto", "presence") and mentions("domin", measure):
        return Values(_cover_codes(cells, "domin"), Rule("domin") if rule.name == "auto" else rule)
    numbers = parse_numbers(cells)
    if numbers.wrong.any() and rule.name in ("auto", "presence"):
        flags = parse_flags(cells)
        not_flags = flags.wrong.sum()
        if 5 * not_flags < numbers.wrong.sum() and not (flags.wrong & ~numbers.wrong).any():
            return Values(flags, Rule("presence"))
        codes = _cover_codes(cells)
        signs = np.isin(codes.values, (1, 2)).any()  # the classes of "r" and "+"
        if signs and not (codes.wrong & ~numbers.wrong).any() and not _explained(cells).any():
            return Values(codes, Rule("braun-blanquet") if rule.name == "auto" else rule)
    if rule.name == "auto" and is_named("class", measure):
        return Values(numbers, Rule("as-is"))
    if rule.name == "auto" and not is_named("amount", measure):
        _warn_of_small_numbers(numbers.values, cells.table.source, notes)
    return Values(numbers, rule)


def classes_of(
    values: Floats, rule: Rule, measure: str, subject: str, notes: Notes
) -> tuple[Classes, int, Scale]:
    """One species' classes, their number, and their scale. ``values`` has its implied zeros."""
    if rule.name not in ("auto", "counts"):
        _check_rule(rule, values, subject, notes)
        return classify(values, rule)
    if rule.name == "auto" and not ((values > 0) & (values != 1)).any():
        return classify(values, Rule("presence"))
    return attainable_classes(values, cover=is_named("cover", measure))


def _check_rule(rule: Rule, values: Floats, subject: str, notes: Notes) -> None:
    if rule.name == "as-is" and not (values == 0).any() and (values > 0).any():
        cause = f"{subject}: no class is 0, so the classes may be numbered from 1."
        remedy = offer('Give classes="from-1" (--classes) if 1 means no plants.', classes="from-1")
        other = offer('Give classes="from-0" if 1 means a few.', classes="from-0")
        raise DataError(cause, remedy, other)
    if rule.bounds and rule.bounds[0] <= 1 and not (values % 1 > 0).any() and (values > 0).any():
        notes.warn(
            f"Class 1 lies between zero and the first bound, {rule.bounds[0]:g}, so no count "
            "falls in it. In classes= (--classes), give the lowest values of classes 2, 3 and on."
        )


def _cover_codes(cells: Cells, scale: str = "braun-blanquet") -> Numbers:
    return coded(cells, _CODES[scale], _EXPLAINED)


def _explained(cells: Cells) -> Flags:
    return cells.flags(lambda text: text.str.contains(_EXPLAINED))


def _warn_of_small_numbers(values: Floats, source: str, notes: Notes) -> None:
    largest = np.fmax.reduce(values, initial=0.0)
    if 1 < largest <= _LARGEST_LIKELY_CLASS and not (values % 1 > 0).any():
        notes.warn(
            f"{source}: the values are whole numbers up to {largest:g}, and were taken for counts. "
            'If they are classes, give classes="as-is", "from-1" or a scale of cover (--classes); '
            'if counts, classes="counts".'
        )

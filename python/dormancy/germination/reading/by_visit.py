"""A row for each visit, of a set or of a seed, to counts by set, visit and stage."""

import numpy as np

from dormancy.arrays import Flags, Integers
from dormancy.errors import DataError
from dormancy.germination.data.trial import MAX_SOWN, by_stage
from dormancy.germination.reading import counting, sets
from dormancy.germination.reading.calendar import Calendar
from dormancy.germination.reading.columns import Columns
from dormancy.germination.reading.options import Options
from dormancy.germination.reading.visits import Grid, Seen
from dormancy.limits import MAX_CLASSES
from dormancy.tables.labels import JOINER
from dormancy.tables.notes import counted, quoted
from dormancy.tables.numbers import parse_numbers, whole_numbers
from dormancy.tables.questions import condition, flag

#: Fewer seedlings than this may all be back at stage 1 by chance.
_MANY = 8


def read(columns: Columns, options: Options, calendar: Calendar) -> Seen:
    layout = Layout(columns, options, calendar)
    names = [*layout.sets, *filter(None, [layout.seed])]
    visits = np.unique(calendar.days, return_inverse=True)[1]
    if layout.stages and layout.counts:
        stages = columns.table.cells(layout.stages[0]).distinct[1]
        visits = visits * (int(stages.max()) + 1) + stages
    if not options.set and not layout.seed:
        names = sets.told_apart(columns, names, visits)
    grid = Grid.of(columns.table.source, sets.labels(columns, names), calendar.days)
    column = next(iter(layout.counts), "")
    return Seen(grid, layout.sets, *layout.read(grid, calendar), None, column, tuple(names))


class Layout:
    """The columns that say whose each row is, and what was seen."""

    def __init__(self, columns: Columns, options: Options, calendar: Calendar) -> None:
        self.columns = columns
        columns.named("set", *options.set)  # so that no guess takes them
        stages, counts = (
            columns.named("stage", *options.stage),
            columns.named("count", *options.count),
        )
        if not stages and not counts:
            stages = columns.numbered("stage")
            counts = [] if stages else columns.numbered("count")
        wide = len(stages) > 1 or len(counts) > 1
        seed = None if (wide or counts) and not options.seed else columns.one("seed", options.seed)
        if seed and not stages:
            stages = [columns.needed("stage", None, f", or give {flag('germinated')}")]
        if not wide and not seed:
            remedy = (
                f", or give {flag('stage')} and {flag('seed')} for tracked seeds, or "
                f"{flag('start')} and {flag('end')} for intervals"
            )
            if not counts:
                names = counting.count_names(
                    columns, "count", options.counted, lambda: calendar.days
                )
                counts = [columns.needed("count", None, remedy, names)]
        self.sets = sets.set_columns(columns, options.set)
        if not wide and not seed and not stages and not self._stage_is_treatment():
            stages = [name for name in [columns.one("stage")] if name]
        if (wide and (seed or (stages and counts))) or (seed and counts):
            raise DataError(
                f"Give one layout: {flag('seed')} with one {flag('stage')}; a stage= for each "
                f"seed; one {flag('count')}, with or without a stage=; or a count= for each stage."
            )
        self.stages, self.counts, self.seed = stages, counts, seed

    def _stage_is_treatment(self) -> bool:
        """A column such as the stage of ripeness: words, or numbers that differ only by set."""
        table, found = self.columns.table, self.columns.matching("stage")
        if len(found) != 1:
            return False
        stages = parse_numbers(table.cells(found[0]))
        treatment = bool(2 * stages.wrong.sum() >= table.height)
        if not treatment and self.sets and not np.isnan(stages.values).any():
            owners = sets.labels(self.columns, self.sets).codes
            pairs = np.unique([owners, stages.values], axis=1)
            treatment = pairs.shape[1] == owners.max() + 1 and stages.values.max() > 1
        if treatment:
            self.columns.notes.add(
                f"Column {quoted(found[0])} is read as a treatment, not as the seedlings' stage."
            )
        return treatment

    def read(self, grid: Grid, calendar: Calendar) -> tuple[str, list[str], Integers, Integers]:
        """The kind of trial, then the labels, owners and counts of a ``Seen``."""
        stages = self._numbers(self.stages, MAX_CLASSES, "a stage")
        counts = self._numbers(self.counts, MAX_SOWN, "a count")
        long_counts = bool(self.stages and self.counts)
        self._refuse_repeats(grid, calendar, stages[:, 0] if long_counts else 0)
        names, every = grid.sets.names, np.arange(len(grid.rows))
        if long_counts:
            return ("stages", names, every, self._by_row_stage(grid, stages[:, 0], counts[:, 0]))
        if self.counts:
            if len(self.counts) > MAX_CLASSES:
                raise DataError(
                    f"There are {len(self.counts)} stages, and the limit is {MAX_CLASSES}."
                )
            return (
                "stages" if len(self.counts) > 1 else "totals",
                names,
                every,
                grid.spread(counts),
            )
        shown = grid.spread(stages).transpose(0, 2, 1).reshape(-1, grid.rows.shape[1])
        owners = np.repeat(every, len(self.stages))
        if not self.seed:
            names = [f"{name}{JOINER}{column}" for name in names for column in self.stages]
        self._check_development(shown, owners, grid, calendar)
        return ("tracked", names, owners, by_stage(shown))

    def _numbers(self, columns: list[str], most: int, what: str) -> Integers:
        """The columns as [row, column]."""
        if not columns:
            return np.zeros((self.columns.table.height, 0), dtype=np.int64)
        return (
            whole_numbers(self.columns.table.cells(*columns), 0, most, what)
            .reshape(len(columns), -1)
            .T
        )

    def _refuse_repeats(self, grid: Grid, calendar: Calendar, stages: Integers | int) -> None:
        keys = (grid.rows[grid.sets.codes, grid.visits]) * (MAX_CLASSES + 2) + stages + 1
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        if (again := first[place] != np.arange(len(keys))).any():
            row = int(again.argmax())
            raise DataError(
                f"{quoted(grid.sets.names[grid.sets.codes[row]])} has a second record for "
                f"{calendar.when(row)}, after row {self.columns.table.rows[first[place[row]]]}. "
                f"Remove one, or if they are different sets, list all the columns that tell them "
                f"apart in {flag('set')}."
                + ' If they are hours apart, give time_unit="hours" (--time-unit).'
                * (calendar.day is None and calendar.unit != "hours")
            )

    def _by_row_stage(self, grid: Grid, stages: Integers, counts: Integers) -> Integers:
        self.columns.table.cells(self.stages[0]).refuse(
            (stages < 0) & (counts > 0), "gives no stage, on a row with a count."
        )
        found = np.zeros((*grid.rows.shape, max(1, stages.max())), dtype=np.int64)
        living = stages > 0
        found[grid.sets.codes[living], grid.visits[living], stages[living] - 1] = counts[living]
        made = np.zeros(grid.rows.shape, dtype=bool)
        made[grid.sets.codes[counts >= 0], grid.visits[counts >= 0]] = True
        self.columns.notes.add(
            "At a visit, a stage with no row has no seedlings. Stage 0 is no seedling."
        )
        return np.where(made[:, :, None], found, -1)

    def _check_development(
        self, stages: Integers, owners: Integers, grid: Grid, calendar: Calendar
    ) -> None:
        """A visit at which every seedling is back at stage 1 records something else."""
        highest = np.pad(np.maximum.accumulate(stages, axis=1)[:, :-1], ((0, 0), (1, 0)))
        grown, rows = (highest > 1) & (stages > 0), grid.rows[owners]
        days = np.unique(grid.days, return_inverse=True)[1].reshape(grid.days.shape)[owners]
        counts = [
            np.bincount(days[which], minlength=days.max() + 1)
            for which in (grown, grown & (stages == 1))
        ]
        reset = grown & ((counts[0] >= _MANY) & (counts[0] == counts[1]))[days]
        if reset.any():
            unit, visit = np.argwhere(reset)[0]
            raise DataError(
                f"{quoted(grid.sets.names[owners[unit]])}, {calendar.when(rows[unit, visit])}: "
                f"every seedling is back at stage 1 ({reset.sum():,} in all), so such rows seem "
                f"to record something else. Leave them out with {self._remedy(rows[reset])}."
            )
        back: Flags = grown & (stages < highest)
        if back.any():
            unit, visit = np.argwhere(back)[0]
            self.columns.notes.add(
                f"{counted(int(back.any(axis=1).sum()), 'seedling')} went back a stage, first in "
                f"{quoted(grid.sets.names[owners[unit]])} on {calendar.when(rows[unit, visit])}. "
                "The model takes that for an overlap of the stages."
            )

    def _remedy(self, rows: Integers) -> str:
        """The narrowest condition that covers these rows."""
        table, found = self.columns.table, []
        for column in table.columns:
            text, codes = table.cells(column).distinct
            if column not in self.stages and len(np.unique(codes[rows])) == 1:
                covered = int((codes == codes[rows[0]]).sum())
                if 2 * covered <= table.height:
                    found.append(
                        (column in self.columns.roles, covered, column, text[int(codes[rows[0]])])
                    )
        if not found:
            return flag("exclude")
        *_, column, value = min(found)
        return condition("exclude", column, value)

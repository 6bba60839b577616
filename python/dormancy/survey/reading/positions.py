"""Reading where a survey's patches are: coordinates or distances, matched by label.

A ``Matcher`` holds the survey's ``lattice`` (its patches and years) and its ``records``, whose
``plan`` says which columns play each role. Its ``match`` pairs another table's rows with the labels
``wanted``: ``lacking`` are those with no row, and ``spare`` are the table's other labels.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError, listing
from dormancy.survey.data.space import Coordinates, Space
from dormancy.survey.reading import clues
from dormancy.survey.reading.options import SurveyOptions
from dormancy.survey.reading.pair_matrices import AllPatches, read_distances
from dormancy.survey.reading.side_tables import KEYS_REMEDY, Matcher, no_key
from dormancy.tables.frames import unmasked
from dormancy.tables.headers import ROW_NAMES
from dormancy.tables.messages import advice, counted, quoted, suggest
from dormancy.tables.names import candidates, is_named
from dormancy.tables.numbers import looks_numeric, parse_numbers
from dormancy.tables.table import Table, filled


def read_space(matcher: Matcher, all_patches: AllPatches) -> Space | None:
    """The distances or coordinates that the options give, or else from columns such as x and y."""
    patches, options, notes = matcher.lattice.patches, matcher.options, matcher.notes
    if options.distances is not None:
        return read_distances(matcher, all_patches)
    if isinstance(options.coords, np.ndarray | list | tuple):
        return Coordinates.checked(unmasked(options.coords), len(patches), bool(options.lonlat))
    if options.coords is not None:
        return _from_table(matcher)
    for records, rows in matcher.sources("position"):
        axes = list(records.plan.columns("position"))
        try:
            return _from_columns(records.table, axes, rows, patches, matcher)
        except DataError as error:
            if options.coord_columns:
                raise
            notes.add(f"Columns {listing(axes)} are not used as coordinates. {error}")
    for name in options.coord_columns:
        matcher.records.table.column(name, "coords")
    return None


def _from_table(matcher: Matcher) -> Coordinates:
    patches, options, notes = matcher.lattice.patches, matcher.options, matcher.notes
    keys = matcher.records.plan.columns("patch")
    table, axes, place = _coordinate_table(matcher)
    if not place:
        if table.height != len(patches):
            raise DataError(
                f"{table.source} has {counted(table.height, 'row')} and no labels, but the survey "
                f"has {counted(len(patches), 'patch')}.",
                "Add a column of patches.",
            )
        order = listing(patches, 4)
        notes.warn(f"{table.source} has no labels, and is taken in the order {order}.")
        return _from_columns(table, axes, np.arange(len(patches)), patches, matcher)
    match = matcher.match(table, place).require_all(table.source, KEYS_REMEDY)
    names, used = match.wanted.names, table.keep(match.rows >= 0)
    if match.spare:
        notes.add(f"{table.source} also has {listing(match.spare)}, which the survey has not.")
    if len(names) < len(patches):
        if len(names) < clues.distinct(used, *place, *axes):  # a label has several positions
            raise no_key(table, keys, options)
        notes.add(
            f"{table.source} has a position for each {listing(place)}, which all its patches "
            "take. They are then at no distance from each other.",
            warning="an inner part of the label" if place[0] in map(table.find, keys[1:]) else "",
        )
    found = _from_columns(used, axes, match.rows[match.rows >= 0], names, matcher)
    return found.take(match.wanted.codes)


def _coordinate_table(matcher: Matcher) -> tuple[Table, list[str], list[str]]:
    """The table of coordinates, with its two axes and any columns that name its places."""
    options, notes, keys = matcher.options, matcher.notes, matcher.records.plan.columns("patch")
    grid = options.load(options.coords, what := "The table of coordinates", notes)
    if len(grid.columns) in (2, 3) and all(map(looks_numeric, grid.lines(0, 1)[0][-2:])):
        header = dict(zip(reversed(grid.columns), ("y", "x", "patch"), strict=False))
        table = replace(grid, frame=grid.frame.rename(header)).part(int(grid.from_frame))
    else:
        table = options.side_table(options.coords, what, notes)
    axes = _axes(table, keys, options)
    others = [column for column in table.columns if column not in axes]
    place = matcher.named_keys(table, others)
    guessed = candidates("patch", others) or [c for c in others if c == ROW_NAMES] or others
    if others and not place:
        complete = [c for c in others if [c] == guessed or filled(table.frame[c]).all()]
        matches = {column: matcher.match(table, [column]) for column in complete}
        matching = [column for column in complete if not matches[column].lacking]
        # The key column was guessed, so refuse it if another would match the patches differently.
        rivals = [c for c in matching if c != ROW_NAMES and not matcher.per_patch(c)]
        differs = ((matches[c].rows != matches[guessed[0]].rows).any() for c in rivals)
        if len(guessed) > 1 or any(differs):
            raise no_key(table, keys, options, matching[0] if len(matching) == 1 else "")
    return table, axes, place or guessed


def _axes(table: Table, keys: Sequence[str], options: SurveyOptions) -> list[str]:
    """The two columns of coordinates. Here, unlike in a survey, "E" and "N" are east and north."""
    axes = [table.column(name, "coord_columns") for name in options.coord_columns]
    axes = axes or clues.axes(table, options) or [c for c in map(table.find, "EN") if c]
    if len(axes) > 1:
        return axes
    first = dict(zip(table.columns, table.lines(0, 1)[0], strict=True))
    free = [c for c in table.columns if c not in (*map(table.find, keys), ROW_NAMES)]
    numeric = [c for c in free if looks_numeric(first[c]) and not is_named("patch", c)]
    cause = f"the coordinates are not clear among the columns {listing(table.columns, 12)}."
    remedy = "Name them with `coord_columns`, the one that runs east first."
    guess = numeric if len(numeric) == 2 else None
    raise table.error(cause, advice(remedy, coord_columns=guess))


def _from_columns(
    table: Table, axes: list[str], rows: Integers, patches: list[str], matcher: Matcher
) -> Coordinates:
    """The coordinates in the columns ``axes``. ``rows`` gives each row's index in ``patches``."""
    lonlat, notes = matcher.options.lonlat, matcher.notes
    if is_named("latitude", axes[0]) and is_named("longitude", axes[1]):
        axes = axes[::-1]
    degrees = is_named("longitude", axes[0]) if lonlat is None else bool(lonlat)
    limit = (360.0, 90.0) if degrees else (1e100, 1e100)
    points = np.column_stack([_axis(table, axes[at], limit[at], rows, patches) for at in (0, 1)])
    unit = "degrees, which give distances in metres" if degrees else "coordinates in the plane"
    notes.add(f"{table.source}: columns {listing(axes)} are {unit}.")
    size = np.abs(points).max(axis=0)
    if lonlat is None and not degrees and 1 < size.max() <= 180 and np.ptp(points, 0).max() < 1:
        notes.warn(
            f"{table.source}: the coordinates look like degrees, but were taken as they stand. "
            "Say which with lonlat=True or False (--lonlat or --no-lonlat)."
        )
    return Coordinates.checked(points, len(patches), degrees)


def _axis(table: Table, column: str, limit: float, rows: Integers, patches: list[str]) -> Floats:
    """One coordinate of each patch, which must be unique and at most ``limit`` in size."""
    cells = table.cells(column)
    values = parse_numbers(cells).checked()
    cells.refuse(np.isinf(values), "is not a finite number.", "Correct it.")
    remedy = "If these are metres, not degrees, give lonlat=False (--no-lonlat)."
    cells.refuse(np.abs(values) > limit, "is out of range.", suggest(remedy, lonlat=False))
    known = ~np.isnan(values)
    axis = np.full(len(patches), np.nan)
    axis[rows[known][::-1]] = values[known][::-1]
    if (moved := known & (axis[rows] != values)).any():
        patch = rows[moved.argmax()]
        name = quoted(patches[patch])
        problem = f"gives patch {name} a second position, after {axis[patch]:.12g}."
        raise cells.error(int(moved.argmax()), problem, "Keep one position per patch.")
    if lacking := [patches[at] for at in np.flatnonzero(np.isnan(axis))]:
        cause = f"column {quoted(column)} has no value for {counted(len(lacking), 'patch')}"
        remedy = "Give every patch a position."
        raise DataError(f"{table.source}, {cause}: {listing(lacking)}.", remedy)
    return axis

"""Where a survey's patches are: coordinates or distances, matched by label."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dormancy.arrays import Floats, Integers
from dormancy.errors import DataError, listing
from dormancy.survey.data.space import Coordinates, Distances, Space
from dormancy.survey.reading.lattice import Lattice
from dormancy.survey.reading.options import Options
from dormancy.survey.reading.pair_lists import as_pair_list, listed_distances
from dormancy.survey.reading.pair_matrices import positions_of, square_matrix
from dormancy.survey.reading.records import Records
from dormancy.survey.reading.visits import Visits, patch_columns
from dormancy.tables.frames import unmasked
from dormancy.tables.headers import ROW_NAMES, with_header
from dormancy.tables.labels import parse_patches
from dormancy.tables.names import candidates, is_named
from dormancy.tables.notes import Notes, counted, quoted
from dormancy.tables.numbers import looks_numeric, parse_numbers
from dormancy.tables.questions import OptionNeeded, likely
from dormancy.tables.table import Table


def read_space(
    records: Records,
    visits: Visits | None,
    lattice: Lattice,
    options: Options,
    unselected: Callable[[], Sequence[str]],
    notes: Notes,
) -> Space | None:
    """The space that the options give, or that columns such as x and y show."""
    patches, coords = lattice.patches, options.coords
    if coords is None and options.coord_columns:
        coords = options.coord_columns
    if options.distances is not None:
        return _distances(patches, options, unselected, notes)
    if coords is not None and not _names_columns(coords):
        if isinstance(coords, np.ndarray | list | tuple):
            return Coordinates.checked(unmasked(coords), len(patches), bool(options.lonlat))
        return _from_table(records.patch_columns, patches, options, notes)
    tables = [(records.table, lattice.cells)]
    if visits is not None and lattice.visit_cells is not None:
        tables.insert(0, (visits.records.table, lattice.visit_cells))
    for table, cells in tables:
        axes = [table.find(name) for name in coords] if coords else _axes(table, options.lonlat)
        found = [axis for axis in axes if axis and axis not in records.values.columns]
        if len(found) == 2:
            rows = cells[: table.height] // len(lattice.times)
            try:
                return _from_columns(table, found, rows, patches, options.lonlat, notes)
            except DataError as error:
                if coords:
                    raise
                notes.add(f"Columns {listing(found)} are not used as coordinates. {error}")
    for name in coords or ():
        records.table.column(name, "coord_columns" if options.coords is None else "coords")
    return None


def _names_columns(coords: Any) -> bool:
    pair = isinstance(coords, list | tuple) and len(coords) == 2
    return pair and all(isinstance(name, str) for name in coords)


def _distances(
    patches: list[str], options: Options, unselected: Callable[[], Sequence[str]], notes: Notes
) -> Distances:
    if isinstance(options.distances, np.ndarray | list | tuple):
        return Distances.checked(unmasked(options.distances), len(patches))
    grid = options.load(options.distances, "The table of distances", notes)
    if pairs := as_pair_list(grid, patches, notes):
        matrix = listed_distances(pairs, patches, notes)
    else:
        matrix = square_matrix(grid, patches, notes, unselected)
    if (away := np.isfinite(matrix.diagonal()) & (matrix.diagonal() > 0)).any():
        notes.doubt(
            f"{grid.source} puts patch {quoted(patches[away.argmax()])} at a distance from itself. "
            "Check that its rows and columns are in the same order."
        )
    return Distances.checked(matrix, len(patches))


def _axes(table: Table, lonlat: bool | None) -> list[str | None]:
    """The columns of x and y; if there are degrees too, those that ``lonlat`` asks for."""
    pairs = [("x", "y"), ("longitude", "latitude")]
    for pair in reversed(pairs) if lonlat else pairs:
        first, second = (candidates(role, table.columns) for role in pair)
        if len(first) == len(second) == 1:
            return [first[0], second[0]]
    return []


def _axes_of_table(table: Table, keys: Sequence[str], options: Options) -> list[str]:
    """In a table of coordinates, unlike in a survey, "E" and "N" can mean nothing else."""
    if options.coord_columns:
        return [table.column(name, "coord_columns") for name in options.coord_columns]
    for found in (_axes(table, options.lonlat), [table.find("E"), table.find("N")]):
        if found and all(found):
            return [axis for axis in found if axis]
    message = (
        f"{table.source}: the coordinates are not clear among the columns "
        f"{listing(table.columns, 12)}. Name them with coord_columns= (--coord-columns), the one "
        "that runs east first."
    )
    first = dict(zip(table.columns, table.lines(0, 1)[0], strict=True))
    free = [c for c in table.columns if c not in (*map(table.find, keys), ROW_NAMES)]
    likely = [c for c in free if looks_numeric(first[c]) and not is_named("patch", c)]
    raise OptionNeeded(message, coord_columns=likely[:2]) if likely[1:] else DataError(message)


def _from_table(
    keys: Sequence[str], patches: list[str], options: Options, notes: Notes
) -> Coordinates:
    grid = options.load(options.coords, "The table of coordinates", notes)
    if len(grid.columns) in (2, 3) and all(map(looks_numeric, grid.lines(0, 1)[0][-2:])):
        names = dict(zip(reversed(grid.columns), ("y", "x", "patch"), strict=False))
        table = replace(grid, frame=grid.frame.rename(names)).part(int(grid.named))
    else:
        table = with_header(grid, notes, expected=[*keys, *options.coord_columns])
    axes = _axes_of_table(table, keys, options)
    others = [column for column in table.columns if column not in axes]
    if others:
        labels = parse_patches(table, others if len(others) == 1 else patch_columns(table, keys))
        patch_of = np.full(len(labels.names), -1)
        patch_of[positions_of(patches, labels.names, table.source)] = np.arange(len(patches))
        rows = patch_of[labels.codes]
        if spare := [name for name, at in zip(labels.names, patch_of, strict=True) if at < 0]:
            notes.add(f"{table.source} also has {listing(spare)}, which the survey has not.")
    elif table.height == len(patches):
        rows = np.arange(len(patches))
        notes.doubt(
            f"{table.source} has no labels, and is taken in the order {listing(patches, 4)}."
        )
    else:
        raise DataError(
            f"{table.source} has {counted(table.height, 'row')} and no labels, but the survey has "
            f"{counted(len(patches), 'patch')}. Add a column of patches."
        )
    return _from_columns(
        table.keep(rows >= 0), axes, rows[rows >= 0], patches, options.lonlat, notes
    )


def _from_columns(
    table: Table,
    axes: list[str],
    rows: Integers,
    patches: list[str],
    lonlat: bool | None,
    notes: Notes,
) -> Coordinates:
    """``rows`` gives the patch of each row of the table."""
    if is_named("latitude", axes[0]) and is_named("longitude", axes[1]):
        axes = axes[::-1]
    degrees = is_named("longitude", axes[0]) if lonlat is None else bool(lonlat)
    reach = (360.0, 90.0) if degrees else (1e100, 1e100)
    points = np.column_stack(
        [_axis(table, axis, most, rows, patches) for axis, most in zip(axes, reach, strict=True)]
    )
    unit = "degrees, which give distances in metres" if degrees else "coordinates in the plane"
    notes.add(f"{table.source}: columns {listing(axes)} are {unit}.")
    size = np.abs(points).max(axis=0)
    if lonlat is None and not degrees and 1 < size.max() <= 180 and np.ptp(points, 0).max() < 1:
        notes.doubt(
            f"{table.source}: the coordinates look like degrees, but were taken as they stand. "
            "Say which with lonlat=True or False (--lonlat or --no-lonlat)."
        )
    return Coordinates.checked(points, len(patches), degrees)


def _axis(table: Table, column: str, most: float, rows: Integers, patches: list[str]) -> Floats:
    cells = table.cells(column)
    values = parse_numbers(cells).checked()
    cells.refuse(np.isinf(values), "is not a finite number. Correct it.")
    cells.refuse(
        np.abs(values) > most,
        "is out of range.",
        likely("If these are metres, not degrees, give lonlat=False (--no-lonlat).", lonlat=False),
    )
    known = ~np.isnan(values)
    axis = np.full(len(patches), np.nan)
    axis[rows[known][::-1]] = values[known][::-1]
    if (moved := known & (axis[rows] != values)).any():
        patch = rows[moved.argmax()]
        raise cells.error(
            int(moved.argmax()),
            f"gives patch {quoted(patches[patch])} a second position, after {axis[patch]:.12g}. "
            "Keep one position per patch.",
        )
    if lacking := [patches[at] for at in np.flatnonzero(np.isnan(axis))]:
        raise DataError(
            f"{table.source}, column {quoted(column)} has no value for "
            f"{counted(len(lacking), 'patch')}: {listing(lacking)}. Give every patch a position."
        )
    return axis

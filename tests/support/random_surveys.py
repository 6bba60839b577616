"""Simulated surveys written in every layout, each with the options that read it."""

from dataclasses import dataclass, replace

import numpy as np

BOUNDS = [2, 4]
LAYOUTS = ["long", "sparse", "wide", "species", "wide species", "columns", "plants", "matrix"]
LAYOUTS += ["turned"]
#: Names that mean nothing, and names that usually mean some other role.
NAMES = ["zz", "pct", "code", "cover", "count", "site", "species", "year", "name", "date", "n"]


@dataclass(frozen=True)
class Written:
    rows: list
    options: dict
    expected: dict

    def named(self):
        """The columns that an option names."""
        plain = [self.options.get(option) for option in ("patch", "time", "value")]
        return [name for name in (*plain, *self.options.get("where", ())) if name]

    def renamed(self, old, new):
        options = {k: new if v == old else v for k, v in self.options.items()}
        if old in options.get("where", ()):
            options["where"] = {new: options["where"][old]}
        header = [new if name == old else name for name in self.rows[0]]
        return replace(self, rows=[header, *self.rows[1:]], options=options)

    def widened(self, rng):
        pools = [[3, 4, 5], [0, 1, 7], [2.5, ""], ["wet", "dry"], ["01", "3.10"], [""]]
        pool = pools[rng.integers(len(pools))]
        cells = [rng.choice(["depth", "remark", "zz9"]), *rng.choice(pool, len(self.rows) - 1)]
        return replace(self, rows=[[*row, x] for row, x in zip(self.rows, cells, strict=True)])

    def shuffled(self, rng):
        down, across = 1 + rng.permutation(len(self.rows) - 1), rng.permutation(len(self.rows[0]))
        return replace(self, rows=[[self.rows[row][at] for at in across] for row in (0, *down)])


def written(layout, rng):
    patches, years = ["1.1", "1.10", "02", "b", "a 7"][: rng.integers(3, 6)], range(2001, 2006)
    counts = {(p, y): int(rng.choice([0, 0, 1, 2, 5, -1])) for p in patches for y in years}
    counts |= {(patches[0], year): 3 * (year % 2) for year in years}
    if layout in ("species", "wide species"):  # a patch in which it never grew
        counts |= {(patches[-1], year): 0 for year in years}
    gap = rng.choice(["NA", ""]) if layout in ("long", "sparse", "species") else "NA"
    cell = {key: gap if n < 0 else n for key, n in counts.items()}
    options = {"patch": "plot", "time": "year", "value": "count"}
    header, body = ["plot", "year", "count"], [[*key, n] for key, n in cell.items()]
    implied = {"absent": rng.choice(["zero", "zero-if-visited"])}
    if layout == "sparse":
        counts[patches[0], 2002] = counts[patches[0], 2004] = 1
        counts |= {(patch, 2001): 2 for patch in patches}
        body = [[*key, gap if n < 0 else n] for key, n in counts.items() if n]
        options["absent"] = "zero"
    if layout in ("wide", "wide species", "matrix"):
        header, options = ["plot", *years], {"patch": "plot"}
        body = [[patch, *(cell[patch, year] for year in years)] for patch in patches]
    if layout == "matrix":
        options = {"layout": "patch-by-time"}
    if layout in ("species", "wide species"):
        grass = [["grass", *row[: 2 - (layout != "species")]] for row in body]
        body = [["flax", *row] for row in body if any(n != 0 for n in row[len(grass[0]) - 1 :])]
        header = ["taxon", *header]
        body += [row + [9] * (len(header) - len(row)) for row in grass]
        options |= implied | {"where": {"taxon": "flax"}}
    if layout == "columns":
        header, options = ["plot", "year", "flax", "rush"], options | implied | {"value": "flax"}
        body = [[p, y, n or "", "" if n else 4] for p, y, n in body]
    if layout == "turned":
        header = ["taxon", *(f"{patch}_{year}" for patch, year in cell)]
        body = [["flax", *(n or "" for n in cell.values())], ["grass", *[9] * len(cell)]]
        options = implied | {"where": {"taxon": "flax"}, "species": "taxon"}
    if layout == "plants":
        counts = {key: max(n, 0) for key, n in counts.items()}
        body = [[*key, tag] for key, n in counts.items() for tag in range(1, n + 1) or [""]]
        header, options = ["plot", "year", "tag"], options | {"value": "tag", "count_rows": True}
    expected = {
        key: -1 if n < 0 else (n > 0) + int(np.sum(n >= np.array(BOUNDS)))
        for key, n in counts.items()
    }
    return Written([header, *body], options | {"classes": BOUNDS}, expected)

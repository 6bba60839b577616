"""Simulated trials, written in every layout and then disturbed, read back as they were."""

import datetime
from collections import Counter

import dormancy as dm
import numpy as np
import polars as pl
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.DataWarning")

SOWN, SOWING = 20, datetime.date(2023, 3, 20)


def simulated(rng, staggered):
    """Dishes numbered within treatments, each with its days and its new germinants."""
    visits, dishes = int(rng.integers(4, 7)), int(rng.integers(1, 4))
    for at, soak in enumerate(["cold", "none", "warm"][: rng.integers(2, 4)]):
        days = (3 * np.arange(1, visits + 1) + at * staggered).tolist()
        for dish in range(1, dishes + 1):
            new = rng.multinomial(SOWN - 3, rng.dirichlet(np.ones(visits + 1)))[:-1]
            new[[0, 2]] += 1
            yield {"soak": soak, "dish": dish}, days, new.tolist()


def visits(dishes, **cells):
    return [
        own | {name: cell(days[at], new[at], sum(new[: at + 1])) for name, cell in cells.items()}
        for own, days, new in dishes
        for at in range(len(days))
    ]


def seeds(dishes):
    """For each seed: its dish, the visit before, and the visit that found it, or None."""
    for own, days, new in dishes:
        spans = [(a, b) for a, b, n in zip([0, *days], days, new, strict=False) for _ in range(n)]
        for seed, span in enumerate(spans + [(days[-1], None)] * (SOWN - len(spans))):
            yield own | {"seed": seed}, *span, days


def day(day, new, total):
    return day


def running(dishes):
    rows = visits(dishes, day=day, germinated=lambda d, n, t: t, sown=lambda *_: SOWN)
    return rows, {"day": "day", "count": "germinated", "sown": "sown"}, {}


def new_by_date(dishes):
    rows = visits(dishes, date=lambda d, *_: SOWING + datetime.timedelta(d), n=lambda d, n, t: n)
    return rows, {"date": "date", "count": "n"}, {"sown": SOWN, "sowing": SOWING, "counted": "new"}


def percentages(dishes):
    rows = visits(dishes, day=day, germ_pct=lambda d, n, t: 100 * t / SOWN)
    return rows, {"day": "day", "count": "germ_pct"}, {"sown": SOWN, "percent": True}


def stage_columns(dishes):
    rows = visits(dishes, day=day, stage_1=lambda d, n, t: n, stage_2=lambda d, n, t: t - n)
    return rows, {"day": "day", "count": ["stage_1", "stage_2"]}, {"sown": SOWN}


def stage_rows(dishes):
    rows = [
        {key: row[key] for key in ("soak", "dish", "day")}
        | {"stage": s, "count": row[f"stage_{s}"]}
        for row in stage_columns(dishes)[0]
        for s in (1, 2)
    ]
    return rows, {"day": "day", "stage": "stage", "count": "count"}, {"sown": SOWN}


def seed_columns(dishes):
    cells = {f"seed_{at}": lambda d, n, t, at=at: int(at < t) for at in range(SOWN)}
    return visits(dishes, day=day, **cells), {"day": "day", "stage": list(cells)}, {}


def seed_visits(dishes):
    rows = [
        own | {"day": day, "stage": int(day >= (end or 99))}
        for own, _, end, days in seeds(dishes)
        for day in days
    ]
    return rows, {"seed": "seed", "day": "day", "stage": "stage"}, {}


def intervals(dishes):
    rows = [
        own | {"start": start, "end": float(end), "count": count}
        for own, days, new in dishes
        for start, end, count in zip(
            [0, *days], [*days, "inf"], [*new, SOWN - sum(new)], strict=True
        )
    ]
    return rows, {"start": "start", "end": "end", "count": "count"}, {}


def day_columns(dishes):
    every = sorted({day for _, days, _ in dishes for day in days})
    rows = [
        own | {"sown": SOWN} | {f"D{d}": dict(zip(days, new, strict=True)).get(d) for d in every}
        for own, days, new in dishes
    ]
    return rows, {"sown": "sown"}, {"counted": "new"}


def seed_intervals(dishes):
    rows = [own | {"start": start, "end": end} for own, start, end, _ in seeds(dishes)]
    return rows, {"seed": "seed", "start": "start", "end": "end"}, {}


def seed_days(dishes):
    rows = [own | {"germ_day": end} for own, _, end, _ in seeds(dishes)]
    return rows, {"germinated": "germ_day"}, {}


def seed_status(dishes):
    rows = [
        own | {"days_to_germination": end or start, "event": int(bool(end))}
        for own, start, end, _ in seeds(dishes)
    ]
    return rows, {"germinated": "days_to_germination", "status": "event"}, {}


def dish_columns(dishes):
    rows = {}
    for row in running(dishes)[0]:
        own = rows.setdefault(
            (row["soak"], row["day"]), {k: row[k] for k in ("soak", "day", "sown")}
        )
        own[f"rep{row['dish']}"] = row["germinated"]
    columns = [name for name in own if "rep" in name]
    return list(rows.values()), {"day": "day", "sown": "sown", "set_columns": columns}, {}


def seed_time_columns(dishes):
    rows = [
        own
        | {"sown": SOWN}
        | {f"Seed{at}": day for at, day in enumerate(np.repeat(days, new).tolist(), 1)}
        for own, days, new in dishes
    ]
    return rows, {"sown": "sown"}, {}


LAYOUTS = [running, new_by_date, percentages, stage_columns, stage_rows, seed_columns, seed_visits]
LAYOUTS += [intervals, day_columns, seed_intervals, seed_days, seed_status]
LAYOUTS += [dish_columns, seed_time_columns]


def truth(dishes):
    found = Counter()
    for own, days, new in dishes:
        found.update({(own["soak"], day): n for day, n in zip(days, new, strict=True)})
        found[own["soak"], "sown"] += SOWN
    return +found


def as_read(frame, options):
    """By treatment, the seeds sown and the germinants of each day."""
    trial, found = dm.read_trial(frame, **options), Counter()
    for at, soak in enumerate(trial.covariates["soak"].to_numpy().ravel()):
        found[soak, "sown"] += trial.sown[at]
        for day, new in zip(trial.days[at].tolist(), trial.changes[at].tolist(), strict=True):
            found[soak, day] += new
    account = trial.account
    assert account.used + sum(account.left.values()) == account.rows
    assert account.rows == frame.height or {"replicate", "germinated_on"} & set(account.columns)
    return +found


def renamed(frame, named, rng):
    """The columns that options name take each other's usual names, or those of other roles."""
    old = [name for given in named.values() for name in np.atleast_1d(given).tolist()]
    misleading = ["x", "temp", "count", "sown", "day", "start", "end", "stage", "tray", "status"]
    names = rng.permutation([n for n in misleading if n in old or n not in frame.columns]).tolist()
    new = dict(zip(old, [*names, *(f"y{at}" for at in range(len(old)))], strict=False))
    return frame.rename(new), {
        role: new[given] if isinstance(given, str) else [new[name] for name in given]
        for role, given in named.items()
    }


def unrelated(frame, rng):
    rows = np.arange(frame.height)
    kinds = [
        rng.integers(0, 2, len(rows)),
        rng.random(len(rows)),
        rows,
        rows % 2,
        rows % 3,
        rows * 0,
    ]
    return frame.with_columns(shelf=kinds[rng.integers(len(kinds))])


def cases(layout, seed):
    """A table and its options, disturbed in each way, and whether a question is allowed."""
    rng = np.random.default_rng([seed, LAYOUTS.index(layout)])
    dishes = list(simulated(rng, staggered=seed % 2))
    rows, named, options = layout(dishes)
    frame = pl.DataFrame(rows, infer_schema_length=None)
    other, other_names = renamed(frame, named, rng)
    shuffled = frame[rng.permutation(frame.height)]
    return truth(dishes), [
        (frame, options, False),
        (other, options | other_names, False),
        (frame.select(rng.permutation(frame.columns).tolist()), options, False),
        (unrelated(frame, rng), options, True),
        (shuffled, options, True),
        (unrelated(shuffled, rng), options | named, True),
    ]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(4))
def test_a_disturbed_table_gives_the_same_data_or_a_question(layout, seed):
    expected, tables = cases(layout, seed)
    for frame, options, may_ask in tables:
        try:
            found = as_read(frame, options)
        except dm.DataError as error:
            if not (may_ask and any("set" in remedy.options for remedy in error.remedies)):
                raise
            found = as_read(frame, options | {"set": [c for c in ("soak", "dish") if c in frame]})
        assert found == expected

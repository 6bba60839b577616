"""Reading the number of seeds sown in each set, and the counts or percentages of them."""

from numbers import Real

import numpy as np

from dormancy.arrays import Integers
from dormancy.errors import DataError
from dormancy.germination.data.trial import MAX_SOWN
from dormancy.germination.reading.plan import TrialPlan, TrialRows
from dormancy.tables.messages import advice, counted, offer, quoted, with_flags
from dormancy.tables.numbers import parse_numbers, whole_numbers


def counts_of(records: TrialRows, plan: TrialPlan) -> Integers:
    """The counts as [row, column], with -1 where there is none."""
    columns = plan.columns("count")
    if not plan.whole:
        cells = records.cells(*columns)
        remedy = advice("If these are percentages, give `percent`.")
        values = parse_numbers(cells).checked()
        fractions = (values % 1 > 0) & (values < 100)
        cells.refuse(fractions, "is not a count of seeds.", "Correct it.", remedy)
        return whole_numbers(cells, 0, MAX_SOWN, "a count").reshape(len(columns), -1).T
    cells = records.shares(*columns)
    shares = parse_numbers(cells).checked() * (100 / plan.whole)
    sown = np.tile(stated(records, plan)[records.labels(plan.labels).codes], len(columns))
    cells.refuse_unless_missing((shares < 0) | (shares > 100), "is not from 0 to 100%.")
    seeds = np.round(shares * sown / 100)
    # Allow for rounding: half a point for a whole percentage, and a tenth for one with decimals.
    off = np.abs(100 * seeds / sown - shares) > np.where(np.round(shares, 6) % 1, 0.1, 0.501)
    mean = advice("Check `sown`: for a mean of several dishes, it is all their seeds.")
    counts = offer("If it counts seeds, give percent=False (--no-percent).", percent=False)
    cells.refuse(off, "is a share that no whole number of the seeds sown gives.", mean, counts)
    return np.nan_to_num(seeds, nan=-1).astype(np.int64).reshape(len(columns), -1).T


def stated(records: TrialRows, plan: TrialPlan) -> Integers:
    """The seeds of each set, from a column or a number."""
    sets, given = records.labels(plan.labels), records.options.named.get("sown")
    if not (column := plan.column("sown")):
        if not (isinstance(given, Real) and 1 <= float(given) <= MAX_SOWN and given % 1 == 0):
            cause = f"must be a whole number from 1 to {MAX_SOWN:,}; got {given}."
            raise DataError(f"{with_flags('`sown`')} {cause}")
        return np.full(len(sets.names), int(float(given)))
    cells, sown = records.cells(column), np.full(len(sets.names), -1)
    values = whole_numbers(cells, 1, MAX_SOWN, "a number of seeds")
    known = values > 0
    keys = sets.codes[known].astype(np.int64) * (MAX_SOWN + 1) + values[known]
    pairs, times = np.unique(keys, return_counts=True)
    owners, numbers = np.divmod(pairs[np.argsort(times, kind="stable")], MAX_SOWN + 1)
    sown[owners] = numbers  # sorted by frequency, so each set keeps its commonest value
    remedy = advice("Fill it in, or give `sown` a number.")
    cells.refuse(sown[sets.codes] < 0, "leaves its set with no number of seeds.", remedy)
    if (differs := known & (values != sown[sets.codes])).any():
        row, usual = int(differs.argmax()), int(np.bincount(values[known]).argmax())
        at, number = sets.codes[row], f"sown={usual} (--sown {usual})"
        raise cells.error(
            row,
            f"is not the {sown[at]} seeds sown that set {quoted(sets.names[at])} has at its other "
            f"visits ({counted(int(differs.sum()), 'row')} like this).",
            offer(f"Correct them, or if every set had {usual}, give {number}.", sown=usual),
        )
    return sown


def with_the_rest(records: TrialRows, plan: TrialPlan, summed: Integers, up: Integers) -> Integers:
    """The seeds sown in each set, for a table with a row per interval.

    An interval that ends at infinity holds the seeds that never germinated. ``summed`` is the total
    of a set's rows if it has such an interval, and otherwise -1. ``up`` counts its germinants.
    """
    labels, notes = records.labels(plan.labels).names, records.notes
    if "sown" in plan.given or "sown" in plan.roles:
        sown = stated(records, plan)
        if (differs := (summed >= 0) & (summed != sown)).any():
            at, column = int(differs.argmax()), quoted(plan.column("sown"))
            problem = (
                f"The rows of set {quoted(labels[at])} add up to {summed[at]} seeds, and "
                f"{sown[at]} were sown ({counted(int(differs.sum()), 'set')} like this)."
            )
            if "sown" not in plan.given:
                remedy = advice(f"Correct them, or to go by {column}, name it in `sown`.")
                raise DataError(problem, remedy)
            notes.warn(f"{problem} The number sown is used.")
        return sown
    notes.add("A row that ends at infinity holds the seeds that never germinated.")
    if (open_ := summed < 0).any():
        notes.warn(
            f"There is no row at infinity in {counted(int(open_.sum()), 'set')}, such as "
            f"{quoted(labels[int(open_.argmax())])}, so all their seeds are taken to have "
            + with_flags("germinated. If not, give `sown`.")
        )
    sown = np.where(open_, up, summed)
    if (wrong := (sown < 1) | (sown > MAX_SOWN)).any():
        cause = f"do not add up to a number of seeds from 1 to {MAX_SOWN:,}."
        label = quoted(labels[int(wrong.argmax())])
        raise DataError(f"The rows of set {label} {cause}", advice("Correct them, or give `sown`."))
    return sown

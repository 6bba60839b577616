"""Guessing which columns of a trial are treatments, so as to suggest a formula to the user."""

import numpy as np

from dormancy.errors import listing
from dormancy.germination.data.trial import Trial
from dormancy.germination.model.processes import Germination
from dormancy.germination.reading.deciding.names import named_like, names_replicates
from dormancy.germination.results.levels import formula_for
from dormancy.inference.formula import CONSTANT


def treatments(trial: Trial) -> list[str]:
    """The covariates that look like treatments: they have a few values among the sets (dishes or
    seeds), at most a quarter missing, and are neither labels of replicates nor outcomes."""
    max_levels = max(2, len(trial.sets) // 2) if len(trial.sets) > 12 else len(trial.sets)
    # ``named_like(kind, columns)`` keeps the columns whose names are usual for that kind of column.
    return [
        name
        for name, covariate in trial.covariates.items()
        if not (
            names_replicates(name)
            or named_like("viable", [name])
            or named_like("not_viable", [name])
        )
        and 4 * covariate.missing.sum() <= len(trial.sets)
        and 1 < len(np.unique(covariate.values[~covariate.missing])) <= max_levels
        and not _is_outcome(name, trial)
    ]


def _is_outcome(name: str, trial: Trial) -> bool:
    """Whether a column holds the date of a seed's record, or the seeds that came up or did not."""
    emerged = np.maximum(trial.changes, 0).sum(axis=1)
    values = trial.covariates[name].values.ravel()
    if trial.kind == "tracked":
        return bool(named_like("date", [name]))
    return np.array_equal(values, emerged) or np.array_equal(values, trial.sown - emerged)


def pooled_treatments(model: Germination, trial: Trial) -> str:
    """A notice for a user whose model has no formula, though the trial has treatments."""
    if set(model.formulas.values()) != {CONSTANT} or not (names := treatments(trial)):
        return ""
    # Suggest the full interaction only if every combination of levels occurs.
    values = np.column_stack([trial.covariates[name].values for name in names])
    crossed = len(np.unique(values, axis=0)) == np.prod([float(len(set(v))) for v in values.T])
    formula = formula_for(trial, names if crossed else names[:1])
    gaps = ", once its empty cells are filled or excluded" if np.isnan(values).any() else ""
    return (
        f"The sets differ in {listing(names, 6)}, and one curve is fitted to them all. For a curve "
        f"per treatment, give a formula such as --formula '{formula}'{gaps}."
    )

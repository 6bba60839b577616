"""Matching the factor levels of new data to those of a fit."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dormancy.tables.covariates import Covariate
from dormancy.tables.labels import matched


def label_text(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def as_factor(covariate: Covariate) -> Covariate:
    """The covariate as a factor. Numbers that kept no text from their file are formatted."""
    if covariate.labels.levels is not None:
        return covariate.labels
    numbers = np.unique(covariate.values[~covariate.missing])
    codes = np.where(covariate.missing, np.nan, np.searchsorted(numbers, covariate.values))
    return Covariate(codes, tuple(map(label_text, numbers.tolist())))


def as_numbers(covariate: Covariate) -> Covariate:
    """Convert a factor to numbers if all its levels are numeric; else return it unchanged."""
    try:
        numbers = np.array([*map(float, covariate.levels or [""]), np.nan])
    except ValueError:
        return covariate
    return Covariate(numbers[np.nan_to_num(covariate.values, nan=-1).astype(int)], text=covariate)


def respell_levels(covariate: Covariate, known: Iterable[object]) -> Covariate:
    """The covariate, with its labels respelt to match the ``known`` levels (see ``respelt``)."""
    factor = as_factor(covariate)
    factor = replace(factor, levels=tuple(respelt(factor.levels or (), known)))
    return factor if covariate.levels is not None else replace(covariate, text=factor)


def respelt(labels: Sequence[str], known: Iterable[object]) -> list[str]:
    """Replace each label by the known one that it matches, ignoring case and leading zeros.

    Trailing zeros matter, unless they only pad all the numbers to the same count of decimals.

    >>> respelt(["2", "3.10"], ["02", "3.1"]), respelt(["0.5", "1"], ["0.50", "1.00"])
    (['02', '3.10'], ['0.50', '1.00'])
    """
    names = list(map(label_text, known))
    positions = matched(labels, names)
    if (positions < 0).any():
        by_value = matched(_unpadded(labels), _unpadded(names))
        positions = by_value if (by_value >= 0).all() else positions
    return [label if at < 0 else names[at] for label, at in zip(labels, positions, strict=True)]


def _unpadded(labels: Sequence[str]) -> Sequence[str]:
    decimals = [re.fullmatch(r"-?\d+\.(\d+)", label) for label in labels]
    padded = len(labels) > 1 and all(decimals) and len({len(f[1]) for f in decimals if f}) == 1
    return [label.rstrip("0").rstrip(".") for label in labels] if padded else labels

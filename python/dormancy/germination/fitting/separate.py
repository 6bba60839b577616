"""The maximum of a trial in which each treatment has a curve of its own.

The treatments then share nothing, so the core fits each by itself, in three dimensions. The time
grows only in proportion to their number, and one that gave nothing cannot hold up the rest.
"""

from collections.abc import Collection

import numpy as np

from dormancy.arrays import Floats
from dormancy.germination.model import curve
from dormancy.germination.model.design import TrialDesign


def maxima(design: TrialDesign, law: str) -> Floats:
    """For each treatment, its viability, steepness, midpoint and log-likelihood."""
    return curve.dishes(design, design.treatments[design.classes], law).maxima()


def coefficients(design: TrialDesign, held: Collection[str]) -> Floats:
    """The parameters that give each treatment its maximum, with 0 for those that are held."""
    values = maxima(design, design.model.timing)[design.treatments]
    seen = (np.bincount(design.treatments, design.germinated) > 0)[design.treatments]
    theta, free = np.zeros(len(design.names)), np.array([n not in held for n in design.names])
    for name, wanted in zip(curve.CURVE_PROCESSES, values.T, strict=False):
        place, rows = design.places[name], seen | (name == "viability")
        matrix = design.matrices[name][rows][:, free[place]]
        # After centring, the minimum-norm solution gives an empty treatment the mean timing.
        base = design.codings[name].unit[free[place]] * wanted[rows].mean()
        theta[place][free[place]] = base + np.linalg.lstsq(matrix, wanted[rows] - matrix @ base)[0]
    return theta

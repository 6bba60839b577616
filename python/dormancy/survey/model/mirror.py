"""The mirror image of an ungated model.

Numbering the bank classes backwards leaves the likelihood as it is, and negates germination.
Of the two images, the one in which a fuller bank gives more plants is reported.
"""

import numpy as np

from dormancy.data.arrays import Floats
from dormancy.models.system import System


def mirrored(system: System, thetas: Floats) -> Floats:
    """The parameter vectors, each turned so that germination is positive where that is possible."""
    model, places = system.model, system.places
    if model.gated or model.transition != "binomial" or "germination" not in places:
        return thetas
    slots = {slot.name: slot for slot in system.slots}
    top = (system.banks - 1) / system.banks
    image = thetas.copy()
    for name, baseline in (
        ("germination", "emergence"),
        ("spillover", "emergence"),
        ("survival", "seed_rain"),
        ("drift", "seed_rain"),
    ):
        if name in places:
            own, shared = (system.coding(slots[n]).columns for n in (name, baseline))
            if not set(own) <= set(shared):
                return thetas  # the baseline's formula cannot take up the shift: no mirror exists
            at = [places[baseline].start + shared.index(column) for column in own]
            image[:, at] += top * thetas[:, places[name]]
            image[:, places[name]] *= -1
    for slot in system.slots:
        if slot.role in ("initial", "transition"):
            image[:, places[slot.name]] *= -1
    coding = system.coding(slots["germination"])
    backwards = thetas[:, places["germination"]] @ (coding.gram @ coding.unit) < 0
    return np.where(backwards[:, None], image, thetas)

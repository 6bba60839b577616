"""Label switching in the ungated model.

The "gate" is the rule that an empty bank gives no plants. Without it, numbering the bank classes
backwards leaves the likelihood as it is, and negates germination. Of these two mirror images, the
one in which a fuller bank gives more plants is reported.
"""

import numpy as np

from dormancy.arrays import Flags, Floats
from dormancy.survey.model.design import Design


def mirrored(design: Design, thetas: Floats) -> Floats:
    """The parameter vectors, each relabelled so that germination is positive, if possible."""
    model, places = design.model, design.places
    if model.gated or model.transition != "binomial" or "germination" not in places:
        return thetas
    slots = {slot.name: slot for slot in design.slots}
    top = (design.banks - 1) / design.banks
    image = thetas.copy()
    for name, baseline in (
        ("germination", "emergence"),
        ("spillover", "emergence"),
        ("survival", "seed_rain"),
        ("drift", "seed_rain"),
    ):
        if name in places:
            own, shared = (design.coding(slots[n]).columns for n in (name, baseline))
            if not set(own) <= set(shared):
                return thetas  # the baseline's formula cannot absorb the shift, so no symmetry
            at = [places[baseline].start + shared.index(column) for column in own]
            image[:, at] += top * thetas[:, places[name]]
            image[:, places[name]] *= -1
    for slot in design.slots:
        if slot.role in ("initial", "transition"):
            image[:, places[slot.name]] *= -1
    return np.where(reversed_bank(design, thetas)[:, None], image, thetas)


def reversed_bank(design: Design, thetas: Floats) -> Flags:
    """Whether a fuller bank gives fewer plants, on average over the survey."""
    if design.model.kind != "abundance" or not (slots := design.slots_of("germination")):
        return np.zeros(len(thetas), dtype=bool)
    return design.average(slots[0], thetas) < -1e-9

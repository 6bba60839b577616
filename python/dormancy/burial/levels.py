"""The groups of bags or plots that a formula gives a curve of their own."""

import numpy as np

from dormancy.arrays import Floats
from dormancy.burial.likelihood import BurialLikelihood
from dormancy.inference.coding import distinct_rows
from dormancy.inference.estimate import Estimate
from dormancy.inference.relabelling import label_text
from dormancy.tables.covariates import Covariate

#: A numeric covariate with more values than this is shown only at its median.
_MOST_VALUES = 8
#: An expected count below this is taken for 0, which the optimiser can only approach.
_NO_SEED = 0.01


class Levels:
    """The combinations of the formula's covariates that the data have."""

    def __init__(self, fit: Estimate) -> None:
        likelihood, shown = fit.likelihood, {}
        assert isinstance(likelihood, BurialLikelihood)
        self.likelihood = likelihood
        for name, covariate in likelihood.variables.items():
            if name not in likelihood.coding.levels and len(set(covariate.values)) > _MOST_VALUES:
                covariate = Covariate(np.full_like(covariate.values, np.median(covariate.values)))
            shown[name] = covariate.map(lambda values: values[:, None])
        rows, cells = distinct_rows(shown)
        order = np.lexsort([c.values for c in reversed(rows.values())]) if rows else np.array([0])
        self.labels = {name: c.labels.to_series()[order] for name, c in rows.items()}
        named = [[f"{name} {label_text(v)}" for v in each] for name, each in self.labels.items()]
        self.names = [", ".join(parts) for parts in zip(*named, strict=True)] or [""]
        #: Which bags belong to each level, as [level, bag].
        self.members = np.broadcast_to(cells.T, (1, likelihood.observations)) == order[:, None]
        #: Design rows, as [level, parameter], of the log hazard and of the logit of the "share":
        #: the initial viability or, in a sowing, the emergence.
        self.hazard, self.share = np.zeros((2, len(order), len(fit.names)))
        design = likelihood.coding.matrix(rows, len(order))[order]
        self.hazard[:, likelihood.hazard] = design
        self.share[:, likelihood.share] = design if likelihood.share_varies else 1
        no_decay = fit.theta.copy()
        no_decay[likelihood.hazard] = -500 * likelihood.coding.unit
        self.expected, most = (self.total(likelihood.expected(at)) for at in (fit.theta, no_decay))
        #: 1 where no seed survived, -1 where none was lost, and 0 elsewhere.
        self.boundary = 1 * (self.expected < _NO_SEED) - (most - self.expected < _NO_SEED)

    def total(self, counts: Floats) -> Floats:
        """Each level's sum of the counts after age 0."""
        return np.asarray(self.members @ (counts * self.likelihood.aged).sum(axis=1))

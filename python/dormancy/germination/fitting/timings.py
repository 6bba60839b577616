"""Fits of one model under each timing law that suits the trial."""

from dormancy.errors import DataError, ModelError
from dormancy.germination.data.trial import Trial
from dormancy.germination.fitting.search import fit_trial
from dormancy.germination.model.clock import against_daily
from dormancy.germination.model.processes import CURVES, TIME, TIMINGS, Germination
from dormancy.inference.estimate import Estimate
from dormancy.inference.fitting import Options


def fit_each(model: Germination, trial: Trial, options: Options) -> dict[str, Estimate]:
    """A fit for each timing, by name."""
    if own := [n for n in options.fixed or () if n.partition(":")[0] in ("steepness", "midpoint")]:
        raise ModelError(
            f'"{own[0]}" means something else under each timing, so it cannot be held at one '
            "value while they are compared. Take it out of fixed= (--fixed)."
        )
    found = {}
    for timing in CURVES if model.clock == TIME or against_daily(trial) else TIMINGS:
        try:
            found[timing] = fit_trial(model.replace(timing=timing), trial, options)
        except (DataError, ModelError) as error:
            raise type(error)(f"With {timing} timing: {error}" if found else str(error)) from None
    return found

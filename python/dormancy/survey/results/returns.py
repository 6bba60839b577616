"""The chance that plants come up in each patch within some years."""

import numpy as np
import polars as pl

from dormancy.inference.estimate import Estimate
from dormancy.survey.data import spells
from dormancy.survey.results import forecast
from dormancy.survey.results.forecast import Scenario, Settings

#: Fewer than for a forecast: given simulated neighbours and random effects, the chance is exact.
RETURN_SIMULATIONS = 1000
CANNOT_TELL_WHEN_TO_STOP = (
    "A survey alone cannot tell when it is safe to stop looking. The wait that it suggests hardly "
    "grows with the life of the seeds, so it is too short just where they last longest. That "
    "takes buried seeds: see years_to_clear (dormancy burial --plants)."
)
#: Bins of blank years (visits since a patch last had plants): the lower bound, and the label.
_ROWS = {0: "0", 1: "1 or 2", 3: "3 to 5", 6: "6 or more", spells.NEVER_SEEN: "never seen"}


def chance_of_return(fit: Estimate, scenario: Scenario, settings: Settings) -> pl.DataFrame:
    (found,) = forecast.simulate(fit, [scenario], settings, blank=True)
    so_far = pl.Series(spells.blank_years(fit.data.classes)[:, -1])
    return pl.DataFrame(
        {
            "patch": fit.data.patches,
            "blank_years": so_far.replace(spells.NEVER_SEEN, None),
            "chance": np.clip(1 - found.blank, 0, 1),
        }
    )


def side_by_side(modelled: pl.DataFrame, tallied: pl.DataFrame) -> pl.DataFrame:
    """For each bin of blank years, the model's mean ``chance`` of a return in today's ``patches``,
    beside the observed ``share`` of earlier ``spells`` without plants that ended in one."""
    so_far = pl.col("blank_years").fill_null(spells.NEVER_SEEN)
    least = pl.max_horizontal(pl.when(so_far >= start).then(start) for start in _ROWS)
    row = least.replace_strict(_ROWS, return_dtype=pl.String)
    model = modelled.group_by(blank_years=row).agg(patches=pl.len(), chance=pl.col("chance").mean())
    survey = tallied.group_by(blank_years=row).agg(
        pl.col("spells").sum(), share=pl.col("returned").sum() / pl.col("spells").sum()
    )
    table = pl.DataFrame({"blank_years": list(_ROWS.values())})
    for part in (model, survey):
        table = table.join(part, on="blank_years", how="left", maintain_order="left")
    table = table.with_columns(pl.col("patches", "spells").fill_null(0))
    return table.filter(pl.col("patches") + pl.col("spells") > 0)

"""dormancy simulate: a survey from known parameters."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import polars as pl

from dormancy.base.fit import estimate_of
from dormancy.cli import output, targets
from dormancy.cli.flags import CsvFile, Seed, Texts, flag_groups, numbers, option
from dormancy.cli.saved import opened
from dormancy.cli.survey_flags import ModelFlags
from dormancy.errors import ModelError
from dormancy.limits import check_memory, memory_left
from dormancy.survey.data.space import Coordinates
from dormancy.survey.data.survey import Survey, cell_labels
from dormancy.survey.fit import SurveyFit
from dormancy.survey.model.design import Design
from dormancy.survey.model.simulation import class_count, grid_survey
from dormancy.survey.models import SurveyModel

#: Values for parameters that are not given. Those of abundance are from Le Coz et al. (2019).
DEFAULTS = {
    "abundance": {
        "initial": -1.0,
        "emergence": -3.7,  # the intercept of the plants' logit
        "germination": 6.5,  # its slope in the bank class
        "seed_rain": -3.0,
        "survival": 4.0,
        "production": 4.0,
        "colonisation": 2.0,
    },
    "occupancy": {"initial": 0.0, "germination": 0.0, "seed_rain": -2.0, "survival": 1.0},
}
#: The peak memory that a row takes, as a table and then as CSV.
_BYTES_PER_ROW = 200


@dataclass(frozen=True)
class TruthFlags:
    """Where the true parameters come from."""

    heading: ClassVar[str] = "The true parameters"

    saved: Annotated[
        Path | None, option("FIT", "Take the model, parameters and design of a saved fit.", "--fit")
    ] = None
    param: Annotated[
        Texts, option("NAME=VALUE", "A parameter, on the link scale. May be repeated.")
    ] = None
    n_classes: Annotated[
        int | None, option("D", "Classes of plants. Default: 5, or 2 for occupancy.")
    ] = None

    def truth(
        self, model_flags: ModelFlags, patches: int, times: int
    ) -> tuple[SurveyModel, dict[str, float], Survey]:
        """The model, its parameters, and the saved survey or else a grid of this size."""
        given = numbers("--param", self.param)
        if self.saved is not None:
            if model_flags != ModelFlags() or self.n_classes is not None:
                raise ModelError(
                    "--fit gives the model and its classes, so only --param may change it."
                )
            fit = opened(self.saved, SurveyFit, "This needs one fit of a survey")
            return fit.model, {**fit.params, **given}, estimate_of(fit).reference or fit.survey
        like = grid_survey(patches, times, class_count(model_flags.model, self.n_classes))
        model = model_flags.build(replace(like, space=None))
        defaults = DEFAULTS[model.kind]
        params = {n: defaults[n] for n in Design(model, like).names if n in defaults} | given
        values = ", ".join(f"{name}={value:g}" for name, value in params.items())
        output.notice(f"Parameters: {values}")
        return model, params, like


@flag_groups
def simulate(
    truth_flags: TruthFlags,
    model_flags: ModelFlags,
    patches: Annotated[
        int | None, option("N", "Patches, on a square grid of spacing 1. Default: 100.")
    ] = None,
    times: Annotated[int | None, option("N", "Years. Default: 20.")] = None,
    seed: Seed = 0,
    out: CsvFile = None,
    bank: Annotated[Path | None, option("FILE", "Also write the true bank here.")] = None,
) -> None:
    """Simulate a survey, as CSV that dormancy fit reads."""
    targets.check_targets([out, bank])
    if truth_flags.saved is not None and (patches, times) != (None, None):
        raise ModelError("--fit gives the patches and years, so leave out --patches and --times.")
    model, params, like = truth_flags.truth(
        model_flags, 100 if patches is None else patches, 20 if times is None else times
    )
    rows = like.classes.size * (1 if bank is None else 2)
    check_memory(f"Writing {rows:,} rows", rows * _BYTES_PER_ROW, memory_left())
    simulated = model.simulate(params, like=like, seed=seed)
    beside = {}
    if bank is not None:
        cells = cell_labels(like.patches, [*like.times, like.times[-1] + 1])
        beside[bank] = cells.with_columns(bank=pl.Series(simulated.bank.ravel()).replace(-1, None))
    output.write_table(survey_table(simulated.survey), out, beside)


def survey_table(survey: Survey) -> pl.DataFrame:
    """The survey in long form, with its coordinates."""
    table = survey.to_frame()
    if not isinstance(survey.space, Coordinates):
        return table
    names = ("longitude", "latitude") if survey.space.lonlat else ("x", "y")
    points = np.repeat(survey.space.points, len(survey.times), axis=0)
    return table.with_columns(**dict(zip(names, points.T, strict=True)))

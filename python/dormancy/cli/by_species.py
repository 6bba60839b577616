"""The flags, and the steps, that commands share when they run for many species."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import polars as pl

from dormancy.cli.flags import FutureFlags, option
from dormancy.cli.reading import SurveySource
from dormancy.errors import DataError, ModelError
from dormancy.survey.data.survey import Survey
from dormancy.survey.verdicts.model import MIN_OCCUPIED


@dataclass(frozen=True)
class SpeciesFlags:
    heading: ClassVar[str] = "Many species"

    by: Annotated[str | None, option("COL", "Do each value of this column, such as species.")] = (
        None
    )
    min_occupied: Annotated[
        int, option("N", "The fewest patch-years with plants that a species needs.")
    ] = MIN_OCCUPIED

    def read(
        self, source: SurveySource, future: FutureFlags, remedy: str
    ) -> tuple[dict[str, Survey | DataError], Survey]:
        """Each species' survey or why it has none, and the survey with the most classes.

        ``remedy`` is as for ``FutureFlags.check``.
        """
        if future != FutureFlags():
            raise ModelError(
                "--by makes no forecasts, so leave out --covariates and --rotation.", remedy
            )
        surveys = source.read_each(self.by or "")
        readable = [survey for survey in surveys.values() if isinstance(survey, Survey)]
        if not readable:
            raise DataError(f"No species could be read. {next(iter(surveys.values()), '')}")
        return surveys, max(readable, key=lambda survey: survey.n_classes)


def check_some_fitted(species: pl.DataFrame) -> None:
    failed = species.filter(status="failed")
    if len(failed) and "fitted" not in species["status"]:
        raise DataError(f'No species was fitted. "{failed["species"][0]}": {failed["reason"][0]}')

"""Each species' status, warnings and rates, for the reports of ``fit_many`` and ``analyse``."""

from collections.abc import Iterable

import polars as pl

from dormancy.display.sections import Section
from dormancy.display.statements import is_chance
from dormancy.errors import listing
from dormancy.survey.data.survey import Survey
from dormancy.survey.report.words import rate_name

SPECIES = "species"


def unit_of(surveys: Iterable[object]) -> str:
    """What tells the surveys apart: the species, or a column such as the site."""
    accounts = (survey.account for survey in surveys if isinstance(survey, Survey))
    return next((a.decision.column("survey") for a in accounts if a is not None), None) or SPECIES


def plural(unit: str) -> str:
    return SPECIES if unit == SPECIES else f"surveys by {unit}"


def statuses_in_words(species: pl.DataFrame, verb: str, unit: str) -> str:
    done, rare, failed = (len(species.filter(status=s)) for s in ("fitted", "too rare", "failed"))
    outcomes = f"{done} were {verb}, {rare} were too rare, and {failed} failed"
    return f"Of {len(species)} {plural(unit)}, {outcomes}."


def labelled(table: pl.DataFrame, unit: str) -> pl.DataFrame:
    """The table with its first column named after what its rows are."""
    return table if unit in table.columns else table.rename({SPECIES: unit})


def status_sections(species: pl.DataFrame, unit: str) -> list[Section]:
    """The species with warnings, and those that were not fitted."""
    fitted = pl.col("status") == "fitted"
    tables = {
        "Each one's warnings": species.filter(fitted, pl.col("warnings") != "").select(
            SPECIES, "warnings"
        ),
        "Not fitted": species.filter(~fitted).select(SPECIES, "reason"),
    }
    return [Section(heading, table=labelled(rows, unit)) for heading, rows in tables.items()]


def failures(species: pl.DataFrame) -> list[str]:
    failed = species.filter(status="failed").group_by("reason", maintain_order=True).agg("species")
    return [f"{listing(names, 3)} failed: {reason}" for reason, names in failed.rows()]


def in_percent(species: pl.DataFrame, rate: str) -> pl.Series:
    """A rate and its interval for each species, or null where it is not determined or the fit
    did not converge."""
    ends = {
        "estimate": f"rate_{rate}",
        "lower": f"rate_{rate}_lower",
        "upper": f"rate_{rate}_upper",
    }
    cells = [
        "{:.0f} ({:.0f}, {:.0f})".format(*(100 * v for v in row.values()))
        if is_chance(row) and converged is not False
        else None
        for row, converged in zip(
            species.select(**ends).to_dicts(), species["converged"], strict=True
        )
    ]
    return pl.Series(f"{rate_name(rate)} %", cells, pl.String)

"""Each species' status, warnings and rates, for the reports of ``fit_many`` and ``analyse``."""

import polars as pl

from dormancy.display.page import Section
from dormancy.display.statements import is_chance
from dormancy.errors import listing
from dormancy.survey.report.words import rate_name


def statuses_in_words(species: pl.DataFrame, verb: str) -> str:
    done, rare, failed = (len(species.filter(status=s)) for s in ("fitted", "too rare", "failed"))
    return (
        f"Of {len(species)} species, {done} were {verb}, {rare} were too rare, and {failed} failed."
    )


def species_sections(species: pl.DataFrame) -> list[Section]:
    """The species with warnings, and those that were not fitted, where there are any."""
    fitted = pl.col("status") == "fitted"
    tables = {
        "Warnings by species": species.filter(fitted, pl.col("warnings") != "").select(
            "species", "warnings"
        ),
        "Species not fitted": species.filter(~fitted).select("species", "reason"),
    }
    return [Section(title, table=rows) for title, rows in tables.items() if len(rows)]


def failures(species: pl.DataFrame) -> list[str]:
    failed = species.filter(status="failed").group_by("reason", maintain_order=True).agg("species")
    return [f"{listing(names, 3)} failed: {reason}" for reason, names in failed.rows()]


def in_percent(species: pl.DataFrame, rate: str) -> pl.Series:
    """A rate and its interval for each species, or null where it is not determined."""
    ends = {
        "estimate": f"rate_{rate}",
        "lower": f"rate_{rate}_lower",
        "upper": f"rate_{rate}_upper",
    }
    cells = [
        "{:.0f} ({:.0f}, {:.0f})".format(*(100 * v for v in row.values()))
        if is_chance(row)
        else None
        for row in species.select(**ends).iter_rows(named=True)
    ]
    return pl.Series(f"{rate_name(rate)} %", cells, pl.String)

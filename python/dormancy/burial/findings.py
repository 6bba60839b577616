"""The summary, the tables and the report of a burial fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from dormancy.burial import rates
from dormancy.burial.likelihood import DECAYS
from dormancy.burial.profiles import Region
from dormancy.display import statements, words
from dormancy.display.findings import FitFindings, methods_section
from dormancy.display.numbers import percent, with_interval
from dormancy.display.sections import Section
from dormancy.errors import ConvergenceWarning
from dormancy.inference import fitting, selection

_EXPLAINED = (
    "The carry-over is the share of seeds alive and ungerminated after a year. Times are in years, "
    "and a star marks an extrapolation past the last count."
)
_ONE_LAW = "Only one law could be fitted, and some long-lived seeds would make the wait far longer."
_MEANINGS = {"hazard": "log(-log(carry-over))", "correlation": "within a bag or plot"}
_CAVEATS = {
    "bag": "Bags keep out seed eaters and crowd seeds together, so they can err either way.",
    "plot": "Seeds that stay dormant look dead, so a sowing can show a bank, never its absence.",
}


@dataclass
class BurialFindings(FitFindings):
    title = "Burial report"
    #: With a number of plants a year, the years to clear them at this risk are shown too.
    plants: float | None = None
    risk: float = 0.05

    @cached_property
    def region(self) -> Region:
        return Region(self.fit, self.request)

    @cached_property
    def regions(self) -> dict[str, Region]:
        """The confidence region under each law of decay that the data can identify."""
        found = {self.fit.model.settings["decay"]: self.region}
        others = [] if self.region.levels.likelihood.against_weibull() else {*DECAYS} - {*found}
        for decay in others:
            model: Any = self.fit.model.replace(decay=decay)
            found[decay] = Region(model.fit_quietly(self.fit.data, fitting.Options()), self.request)
            if not found[decay].fit.converged:
                self.request.add_warning(ConvergenceWarning(f"The {decay} fit did not converge."))
        return dict(sorted(found.items()))

    @cached_property
    def rates(self) -> pl.DataFrame:
        return rates.rates(self.region)

    @cached_property
    def decays(self) -> pl.DataFrame:
        return selection.compare({law: region.fit for law, region in self.regions.items()}, "aic")

    @cached_property
    def years_to_clear(self) -> pl.DataFrame:
        return rates.years_to_clear(self.regions, self.plants, self.risk)

    def tables(self) -> dict[str, pl.DataFrame]:
        found = {"coefficients": self.coefficients, "rates": self.rates, "decays": self.decays}
        found["curves"] = rates.curves(self.fit)
        return found if self.plants is None else found | {"years_to_clear": self.years_to_clear}

    def sections(self, full: bool) -> Iterator[Section]:
        data, explained = self.fit.data, words.explained(self.fit, self.coefficients, _MEANINGS)
        beaten = self.fit.aic - self.decays["aic"][0] > 4
        text = f"{_EXPLAINED} The other law of decay fits clearly better." if beaten else _EXPLAINED
        yield Section("Rates", text=text, table=_written(self.rates), role="answer")
        if self.plants is not None:
            advice = "Take the longer wait." if len(self.regions) > 1 else _ONE_LAW
            text = (
                f"How long to go on visiting a patch that gives {self.plants:g} plants a year, "
                f"until the chance of any further plant is at most {100 * self.risk:g}%. No plant "
                f"may seed, and no seed may arrive. It depends on the law of decay. {advice}"
            )
            table = _written(self.years_to_clear)
            yield Section("Years to clear", text=text, table=table, role="answer")
        widened = ", widened for the likeness within groups" if self.request.groups else ""
        kind = f"{100 * self.request.level:g}% profile intervals{widened}"
        text = f"{data!r}. {self.fit.model.describe()}; {kind}. {_CAVEATS[data.unit]}"
        yield Section("", text=text, role="aside")
        yield self.warnings_section()
        if full:
            from dormancy.burial import plots

            yield Section("Decay", text=plots.CAPTION, figures=[plots.decay(self.regions)])
        if len(self.regions) > 1:
            text = "The lower AIC is the better. Choose the law of the rates with decay= (--decay)."
            yield Section("Laws of decay, best first", text=text, table=self.decays[:, :5])
        yield self.coefficients_section(explained)
        if full:
            law = "Dirichlet-multinomial" if data.sowing else "beta-binomial"
            text = f"The counts were fitted by maximum likelihood, as {law}. Rates have {kind}."
            yield methods_section([text, words.reading_in_words(data.notes)], [])


def _written(table: pl.DataFrame) -> pl.DataFrame:
    """Rates or years to clear with a row for each level, and each interval beside its figure."""
    *levels, names = table.columns[:-4]
    texts = []
    for *_, name, estimate, lower, upper, extrapolated in table.rows():
        row = {"estimate": estimate, "lower": lower, "upper": upper}
        write = percent if name in ("carry_over", "emergence", "viability") else _years
        text = "not determined" if None in row.values() else with_interval(row, write)
        texts.append(f"{text}*" if extrapolated else text)
    written = table[:, :-4].with_columns(estimate=pl.Series(texts))
    return written.pivot(names, index=levels, values="estimate") if levels else written


def _years(years: float) -> str:
    figure = f"{years:.0f}" if years >= 10 else f"{years:.2g}"
    return f"over {statements.LONGEST:,}" if years > statements.LONGEST else figure

"""The summary, the tables and the report of a burial fit.

A "level" is a combination of covariates, and its "members" are its bags or sown plots. Its "share"
parameter is the logit of the initial viability or, in a sowing, of the emergence.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

from dormancy.arrays import Floats, Integers
from dormancy.burial.likelihood import DECAYS
from dormancy.burial.profiles import ConfidenceRegion, Levels
from dormancy.display import statements, words
from dormancy.display.findings import FitFindings, methods_section
from dormancy.display.numbers import percent, with_interval
from dormancy.display.sections import Section
from dormancy.errors import ConvergenceWarning, ModelError
from dormancy.inference import fitting, selection

#: An age up to this many years past the last count is no extrapolation, so 365 days are a year.
_SLACK = 0.02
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
    #: If ``plants`` is given, the report adds ``BurialFit.years_to_clear`` at this ``risk``.
    plants: float | None = None
    risk: float = 0.05

    @cached_property
    def region(self) -> ConfidenceRegion:
        return ConfidenceRegion(self.fit, self.request)

    @cached_property
    def regions(self) -> dict[str, ConfidenceRegion]:
        """The confidence region under each law of decay that the data can identify."""
        by_law = {self.fit.model.settings["decay"]: self.region}
        others = [] if self.region.levels.likelihood.why_not_weibull() else {*DECAYS} - {*by_law}
        for law in others:
            model: Any = self.fit.model.replace(decay=law)
            by_law[law] = ConfidenceRegion(
                model.fit_quietly(self.fit.data, fitting.Options()), self.request
            )
            if not by_law[law].fit.converged:
                self.request.add_warning(ConvergenceWarning(f"The {law} fit did not converge."))
        return dict(sorted(by_law.items()))

    @cached_property
    def rates(self) -> pl.DataFrame:
        region = self.region
        half, last = region.years_until(0.5), region.years_until(0.01)
        rates = {"carry_over": region.carry_over, "half_life": half, "years_to_1_percent": last}
        ages = [np.ones(len(half)), half[:, 0], last[:, 0]]  # the age that each rate refers to
        if region.levels.likelihood.share_design.size:
            name = "emergence" if self.fit.data.sowing else "viability"
            rates[name] = expit(region.with_limits(region.levels.share))
            ages.append(np.zeros(len(half)))
        return _table(region, ("rate", "estimate"), rates, ages)

    @cached_property
    def decays(self) -> pl.DataFrame:
        return selection.compare({law: region.fit for law, region in self.regions.items()}, "aic")

    @cached_property
    def years_to_clear(self) -> pl.DataFrame:
        return years_to_clear(self.regions, self.plants, self.risk)

    @cached_property
    def curves(self) -> pl.DataFrame:
        """The observed and the fitted share of the seeds buried, for each level and age."""
        levels, likelihood = self.region.levels, self.region.levels.likelihood
        data, seen = likelihood.data, likelihood.seen
        level = np.broadcast_to(levels.members.argmax(axis=0)[:, None], seen.shape)
        keys, group = np.unique(np.c_[level[seen], data.ages[seen]], axis=0, return_inverse=True)
        seeds, observed, fitted = (
            np.bincount(group.ravel(), np.broadcast_to(values, seen.shape)[seen])
            for values in (data.buried[:, None], data.counts, likelihood.expected(self.fit.theta))
        )
        columns = {"age": keys[:, 1], "seeds": seeds.astype(np.int64)}
        shares = {"observed": observed / seeds, "fitted": fitted / seeds}
        return _labelled(levels, keys[:, 0].astype(np.int64), columns | shares)

    def tables(self) -> dict[str, pl.DataFrame]:
        tables = {"coefficients": self.coefficients, "rates": self.rates, "decays": self.decays}
        tables["curves"] = self.curves
        return tables if self.plants is None else tables | {"years_to_clear": self.years_to_clear}

    def sections(self, full: bool) -> Iterator[Section]:
        data, explained = self.fit.data, words.explained(self.fit, self.coefficients, _MEANINGS)
        beaten = self.fit.aic - self.decays["aic"][0] > 4  # by the other law; 4 is our own choice
        text = f"{_EXPLAINED} The other law of decay fits clearly better." if beaten else _EXPLAINED
        yield Section("Rates", text=text, table=_as_text(self.rates), role="answer")
        if self.plants is not None:
            advice = "Take the longer wait." if len(self.regions) > 1 else _ONE_LAW
            text = (
                f"How long to go on visiting a patch that gives {self.plants:g} plants a year, "
                f"until the chance of any further plant is at most {100 * self.risk:g}%. No plant "
                f"may seed, and no seed may arrive. It depends on the law of decay. {advice}"
            )
            table = _as_text(self.years_to_clear)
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


def years_to_clear(regions: dict[str, ConfidenceRegion], plants: Any, risk: Any) -> pl.DataFrame:
    """A row for each level and law of decay."""
    if isinstance(plants, bool) or not isinstance(plants, Real) or not 0 < float(plants) < np.inf:
        raise ModelError(f"plants must be a number above 0; got {plants!r}.")
    if not isinstance(risk, Real) or not 0 < float(risk) < 1:
        raise ModelError(f"risk must lie between 0 and 1, as 0.05 does; got {risk!r}.")
    waits = {law: each.years_to_clear(float(risk) / float(plants)) for law, each in regions.items()}
    ages = [years[:, 0] for years in waits.values()]
    return _table(next(iter(regions.values())), ("decay", "years"), waits, ages)


def _table(
    region: ConfidenceRegion,
    headers: tuple[str, str],
    values: dict[str, Floats],
    ages: list[Floats],
) -> pl.DataFrame:
    """``values`` has each quantity as [level, (estimate, lower, upper)]. It is extrapolated if its
    entry in ``ages`` lies past the level's last count."""
    levels, figures = region.levels, np.stack(list(values.values()), axis=1).reshape(-1, 3)
    last = np.array([region.fit.data.last_lift(members) for members in levels.members])
    columns = {
        headers[0]: list(values) * len(last),
        **dict(zip((headers[1], "lower", "upper"), figures.T, strict=True)),
        "extrapolated": (np.array(ages) > last + _SLACK).T.ravel(),
    }
    return _labelled(levels, np.arange(len(last)).repeat(len(values)), columns)


def _labelled(levels: Levels, of_rows: Integers, columns: dict[str, Any]) -> pl.DataFrame:
    """These columns, after the covariates of each row's level."""
    if clash := [name for name in levels.labels if name in columns]:
        raise ModelError(f'Rename the covariate "{clash[0]}": the table has such a column.')
    labels = {name: values[of_rows] for name, values in levels.labels.items()}
    return pl.DataFrame(labels | columns, nan_to_null=True)


def _as_text(table: pl.DataFrame) -> pl.DataFrame:
    """Rates or years to clear with a row for each level, and each interval beside its figure."""
    *levels, names = table.columns[:-4]  # then the estimate, lower, upper and extrapolated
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

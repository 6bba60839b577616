"""The text and tables that report forecasts, scenarios, and the chance that plants return."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from dormancy.display.findings import Findings
from dormancy.display.numbers import NOTHING, percent
from dormancy.display.sections import Section
from dormancy.display.statements import Row
from dormancy.display.words import joined
from dormancy.errors import listing
from dormancy.inference.estimate import Estimate
from dormancy.survey.data.survey import NEVER_SEEN, Survey
from dormancy.survey.report.words import survey_in_words
from dormancy.survey.results import forecast
from dormancy.survey.results.fitted import hmm_of
from dormancy.survey.results.forecast import Scenario
from dormancy.survey.results.scenarios import Comparison, most_at_risk_first
from dormancy.tables.where import as_texts

_SHARES = {"occupancy": "patches with plants", "bank_occupancy": "patches with seeds left"}
#: Bins of blank years (visits since a patch last had plants), with their least and most.
_BLANK_YEARS = {"0": (0, 0), "1 or 2": (1, 2), "3 to 5": (3, 5), "6 or more": (6, np.inf)}
_BLANK_YEARS["never seen"] = NEVER_SEEN, NEVER_SEEN
_BANK_LEFT = "Seeds left are those in the soil after that year, which give the next year's plants."


def assumptions(fit: Estimate, scenario: Scenario, steps: int, of: str | None = None) -> str:
    """What a forecast takes for granted.

    For one step, ``of`` ("plants" or "bank") limits this to what that forecast depends on.
    """
    roles = {"plants": ("emission",), "bank": ()}[of] if of and steps == 1 else forecast.YEARLY_LAWS
    future, parts = forecast.future_for(hmm_of(fit), scenario, steps, roles), []
    cycles = {str(name).casefold(): cycle for name, cycle in (scenario.rotation or {}).items()}
    for name in future.given:
        cycle = np.ravel(np.array(cycles.get(name.casefold(), []), dtype=object)).tolist()
        values = [f"{value:.12g}" if isinstance(value, float) else str(value) for value in cycle]
        if not values:
            parts.append(f"{name} is as given")
        elif steps == 1 or len(set(values)) == 1:
            parts.append(f"{name} is {values[0]}{' every year' if steps > 1 else ''}")
        else:
            parts.append(f"{name} is {', '.join(values)} in turn")
    if names := future.resampled:
        subject = f"{joined(names)} {'is' if len(names) == 1 else 'are'}"
        parts.append(f"{subject} as in one of {len(future.past_years)} past years, drawn at random")
    if roles == forecast.YEARLY_LAWS:
        parts.append(_removal(scenario))
        parts.append(f"{'no seed arrives' if scenario.closed else 'seeds arrive'} from outside")
    return f"This assumes that {'; '.join(parts)}." if parts else ""


def _removal(scenario: Scenario) -> str:
    if scenario.remove is None:
        return "plants seed as before"
    patches = as_texts(scenario.remove)
    where = "all plants" if patches == ("all",) else f"the plants of {listing(patches, 4)}"
    times = as_texts(scenario.remove_times)
    return f"{where} are removed before they seed{' in ' + joined(times) if times else ''}"


def futures_table(summary: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Rows of an outlook's ``summary`` or ``groups``, in percent with their ranges."""

    def cell(row: Row, name: str) -> str:
        return f"{row[name]:.0%} ({row[f'{name}_lower']:.0%} to {row[f'{name}_upper']:.0%})"

    return pl.DataFrame(
        {"year" if key == "time" else key: row[key] for key in keys}
        | {header: cell(row, name) for name, header in _SHARES.items()}
        | {"chance of no seeds left": _simulated_chance(row["bank_gone"])}
        for row in summary.iter_rows(named=True)
    )


def _simulated_chance(chance: float) -> str:
    return "under 1%" if chance < 0.005 else "over 99%" if chance > 0.995 else f"{chance:.0%}"


def percentage_points(row: Row) -> str:
    """A ``difference`` of two shares with its interval, in percentage points."""
    ends = [100 * row[end] for end in ("difference", "lower", "upper") if row[end] is not None]
    digits = 0 if max(map(abs, ends)) >= 3 else 1
    difference, *limits = (f"{end:+.{digits}f}" if end else "0" for end in ends)
    return f"{difference} points" + (" ({} to {})".format(*limits) if limits else "")


def returns_section(modelled: pl.DataFrame, survey: Survey, years: int) -> Section:
    """By blank years so far, the model's chance of a return beside the survey's own tally."""
    tally, rows = survey.returns(years), []
    for label, (least, most) in _BLANK_YEARS.items():
        within = pl.col("blank_years").fill_null(NEVER_SEEN).is_between(least, most)
        chances = modelled.filter(within)["chance"].to_numpy()
        spells, returned = tally.filter(within).select("spells", "returned").sum().row(0)
        if len(chances) or spells:
            rows.append(
                {
                    "blank years so far": label,
                    "patches now": len(chances),
                    "the model's chance": percent(chances.mean()) if len(chances) else NOTHING,
                    "earlier spells": spells,
                    "share that returned": percent(returned / spells) if spells else NOTHING,
                }
            )
    return Section(
        "Will plants return?",
        text=[
            f"The model's chance of any plants in a patch within {years} years, beside the share "
            "of the survey's own earlier spells of blank years that ended that soon. After a long "
            "gap the model can be twice too high, and the tally is poor where spells are few or "
            "the years have changed.",
            "A survey alone cannot tell when it is safe to stop looking. The wait that it suggests "
            "hardly grows with the life of the seeds, so it is too short just where they last "
            "longest. That takes buried seeds: see years_to_clear (dormancy burial --plants).",
        ],
        table=pl.DataFrame(rows),
    )


@dataclass(frozen=True)
class ScenarioFindings(Findings):
    result: Comparison

    @property
    def title(self) -> str:
        species = self.result.fit.data.species
        return f"Scenarios for {species}" if species else "Scenarios"

    def sections(self, full: bool) -> Iterator[Section]:
        result, last = self.result, self.result.times[-1]
        level = f"{100 * result.level:g}%"
        yield Section(
            f"In year {last}",
            table=futures_table(result.summary.filter(time=last), ["scenario"]),
            notes=[f"Brackets hold {level} of the simulated futures. {_BANK_LEFT}"],
            role="answer",
        )
        if len(result.scenarios) > 1:
            yield Section(
                f'Against "{next(iter(result.scenarios))}", in year {last}',
                table=self._contrasts(),
                notes=[
                    f"Brackets hold the {level} interval of the expected difference. One that "
                    "leaves out 0 shows an effect, even where the futures above overlap."
                ],
                role="answer",
            )
        warnings = map(str, [*result.fit.warnings, *result.warnings])
        yield Section("Warnings", list(warnings), role="warning")
        if full:
            from dormancy.survey.report.plots import futures

            figures = [futures.fans(result.summary, result.fit.data)]
            if len(result.scenarios) > 1:
                figures.append(futures.contrasts(result.contrasts, next(iter(result.scenarios))))
            yield Section("Year by year", figures=figures)
        if result.groups is not None and result.by is not None:
            ranked = most_at_risk_first(result.groups.filter(time=last))
            parts = [ranked.filter(scenario=name) for name in result.scenarios]
            yield Section(
                f"By {result.by}, in year {last}",
                text="Those likeliest to have lost their whole bank come first, then those with "
                "the fewest seeds left.",
                figures=[futures.groups(result.groups, result.by)] if full else [],
                table=futures_table(pl.concat(parts), ["scenario", result.by]),
            )
        fit, steps = result.fit, result.settings.steps
        assumed = [f"{name}: {assumptions(fit, s, steps)}" for name, s in result.scenarios.items()]
        yield Section("What was assumed", assumed, notes=[survey_in_words(fit.data)])

    def _contrasts(self) -> pl.DataFrame:
        rows = []
        last = self.result.contrasts.filter(time=self.result.times[-1])
        for part in last.partition_by("scenario", maintain_order=True):
            by_quantity = {row["quantity"]: row for row in part.iter_rows(named=True)}
            bank, limits = by_quantity["bank_mean_class"], ""
            if bank["lower"] is not None:
                limits = f" ({bank['lower']:+.2f} to {bank['upper']:+.2f})"
            rows.append(
                {"scenario": bank["scenario"]}
                | {header: percentage_points(by_quantity[name]) for name, header in _SHARES.items()}
                | {"mean class of the bank": f"{bank['difference']:+.2f}{limits}"}
            )
        return pl.DataFrame(rows)

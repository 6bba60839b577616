"""A survey, its model and its rates in plain words."""

from collections.abc import Iterator, Mapping

import polars as pl

from dormancy.display.numbers import percent
from dormancy.display.statements import Row, chance, is_chance, span
from dormancy.display.words import formulas_in_words
from dormancy.inference.estimate import Estimate
from dormancy.survey.analysis.long_run import RATES, YEARS
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.life_cycle import LifeCycle

MEANINGS = {
    "initial": "the bank at the start",
    "initial_plants": "the first year's plants",
    "initial_production": "first plants feed the first bank",
    "initial_colonisation": "neighbours feed the first bank",
    "emergence": "baseline of emergence",
    "germination": "the bank gives plants",
    "persistence": "plants last the year",
    "migration": "plants come from neighbours",
    "spillover": "neighbours' banks give plants",
    "excess_zeros": "years when nothing comes up",
    "seed_rain": "seeds from outside",
    "survival": "dormancy: the bank lasts",
    "production": "own plants feed the bank, or drain it",
    "colonisation": "neighbours' plants feed the bank",
    "drift": "neighbours' banks feed the bank",
    "depletion": "emergence drains the bank",
    "log_scale": "log of the dispersal distance",
}

RATE_NAMES = {
    "seed_rain": "an empty patch gains a bank from outside",
    "colonisation": "an empty patch gains a bank",
    "neighbour_colonisation": "neighbours give an empty patch a bank",
    "survival": "a bank survives a year",
    "lifetime": "lifetime, as 1 / (1 - survival)",
    "germination": "a bank shows plants",
    "years_to_empty": "time until a bank is empty",
}
SHARED_CONDITIONS = (
    "Nearby patches, or those of one year, are more alike than this model allows. Shared soil or "
    "weather can pass for dormancy and for colonisation, and makes every interval too narrow."
)


def survey_in_words(survey: Survey) -> str:
    return (
        f"{len(survey.patches):,} patches, years {survey.times[0]} to {survey.times[-1]}, "
        f"{survey.surveyed:,} of {survey.classes.size:,} patch-years surveyed. "
        f"Patch-years by class, from 0 (absent): {', '.join(map(str, survey.class_counts))}."
    )


def model_in_words(model: LifeCycle) -> str:
    parts = [f"{model.describe()}."]
    if model.has_neighbours:
        parts.append(f"Neighbours: {model.neighbours} ({model.aggregate}).")
    if off := [
        n
        for n in ("germination", "survival", "production", "colonisation")
        if n in model.settings and n not in model.formulas
    ]:
        parts.append(f"Turned off: {', '.join(off)}.")
    for process in dict.fromkeys(term.process for term in model.random_terms):
        groups = [term.group for term in model.random_terms if term.process == process]
        parts.append(f"Random effects on {process}: {', '.join(groups)}.")
    return " ".join([*parts, *formulas_in_words(model.formulas, model.penalty)])


def rates_in_words(fit: Estimate, rates: pl.DataFrame) -> list[tuple[str, list[str]]]:
    """Sentences, under a heading for each level of the factors; the heading may be empty."""
    factors = rates.columns[:-4]
    groups = rates.partition_by(factors, maintain_order=True) if factors else [rates]
    return [
        (
            " and ".join(f"{name} is {group[name][0]}" for name in factors),
            list(rate_sentences(fit, {row["rate"]: row for row in group.iter_rows(named=True)})),
        )
        for group in groups
    ]


def stated(row: Row) -> str:
    """A rate's figure, or that there is none."""
    return span(row) if YEARS[RATES.index(row["rate"])] else chance(row)


def rates_stated(rates: pl.DataFrame) -> pl.DataFrame:
    """The table of rates as a report shows it."""
    figures = pl.Series("estimate", [stated(row) for row in rates.iter_rows(named=True)])
    return rates.drop("lower", "upper").with_columns(pl.col("rate").replace(RATE_NAMES), figures)


def rate_sentences(fit: Estimate, rate: Mapping[str, Row]) -> Iterator[str]:
    def is_nil(name: str) -> bool:
        return bool(rate[name]["estimate"] == 0)

    def at_most(name: str) -> str:
        bounded = is_chance(rate[name]) and rate[name]["upper"] > 0
        return f" It could still be {percent(rate[name]['upper'])}." if bounded else ""

    assert isinstance(fit.model, LifeCycle)
    if "survival" not in fit.model.formulas and fit.model.transition != "sparse":
        yield "Dormancy is turned off: a bank does not outlast its year."
    elif is_nil("survival"):
        yield "There is no sign of dormancy: a bank is no likelier after a bank." + at_most(
            "survival"
        )
    else:
        survival = chance(rate["survival"])
        yield f"Chance that a patch's bank survives a year without new seeds: {survival}."
        yield f"Time until it is empty, on average: {span(rate['years_to_empty'])}."
    yield f"Chance that a patch with a bank shows plants in a year: {chance(rate['germination'])}."
    yield f"Chance that an empty patch gains a bank in a year: {chance(rate['colonisation'])}."
    if "neighbour_colonisation" in rate and rate["seed_rain"]["estimate"] is not None:
        yield f"From outside the survey alone: {chance(rate['seed_rain'])}."
        if is_nil("neighbour_colonisation"):
            yield (
                "Occupied neighbours show no gain. That can happen where seeds from outside "
                "reach nearly every patch, or where neighbours do well in different years."
                + at_most("neighbour_colonisation")
            )
        else:
            yield f"From occupied neighbours alone: {chance(rate['neighbour_colonisation'])}."


def years_in_words(years: pl.DataFrame) -> list[str]:
    """Which years' effects lie clearly above or below 0, for each process that has them."""
    sentences = []
    for part in years.partition_by("process", maintain_order=True):
        good, bad = (
            ", ".join(map(str, part.filter(clear)["time"].sort()))
            for clear in (pl.col("lower") > 0, pl.col("upper") < 0)
        )
        process = part["process"][0]
        sentences += [f"Good years for {process}: {good}."] * bool(good)
        sentences += [f"Bad years for {process}: {bad}."] * bool(bad)
        sentences += [f"No year stands out for {process} across all patches."] * (not good + bad)
    return sentences

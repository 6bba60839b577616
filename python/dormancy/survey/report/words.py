"""The sentences in which summaries and reports describe a survey, its model and its rates."""

from collections.abc import Iterator, Mapping

import polars as pl

from dormancy.display.numbers import percent
from dormancy.display.statements import Row, chance, is_informative, span
from dormancy.display.words import formulas_in_words
from dormancy.inference.estimate import Estimate
from dormancy.inference.priors import EFFECT_SD, SD_SCALE
from dormancy.survey.data.survey import Survey
from dormancy.survey.fitting.sampling import is_positive, usual_priors
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.model.simulation import SIMULATED
from dormancy.survey.results.fitted import design_of
from dormancy.survey.results.long_run import DURATIONS

#: The gloss on each coefficient in a report's table.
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
    "survival": "dormancy, or any other memory",
    "production": "own plants feed the bank, or drain it",
    "colonisation": "neighbours' plants feed the bank",
    "drift": "neighbours' banks feed the bank",
    "depletion": "emergence drains the bank",
    "log_scale": "log of the dispersal distance",
}

#: The rates that a summary states, with their definitions.
_RATES = {
    "survival": "the chance that a patch's bank lasts a year without new seeds",
    "lifetime": "1 / (1 - survival)",
    "germination": "the chance that a patch with a bank shows plants in a year",
    "colonisation": "the chance that an empty patch gains a bank in a year",
    "seed_rain": "that chance from outside the survey alone",
    "neighbour_colonisation": "that chance from occupied neighbours alone",
}
#: The definition of survival when the hidden state has not been shown to be seeds.
_IF_NOT_SEEDS = "the model's chance that a patch's memory lasts a year, which need not be seeds"
MEMORY_CAVEAT = (
    "Plants beside the patch, plants that were overlooked, ground that stays good for some years, "
    "and plants that live on can all pass for dormancy."
)
SHARED_CONDITIONS = (
    "Nearby patches, or those of one year, are more alike than this model allows. Shared soil or "
    "weather can pass for dormancy and for colonisation, and makes every interval too narrow."
)


def interval_of(table: pl.DataFrame, name: str) -> pl.DataFrame:
    """A table's column and its two limits, renamed ``estimate``, ``lower`` and ``upper``."""
    return table.select(estimate=name, lower=f"{name}_lower", upper=f"{name}_upper")


def survey_in_words(survey: Survey) -> str:
    subject = [note for note in survey.notes if note.startswith(("Rows read", SIMULATED))]
    size = (
        f"{len(survey.patches):,} patches, years {survey.times[0]} to {survey.times[-1]}, "
        f"{survey.surveyed:,} of {survey.classes.size:,} patch-years surveyed."
    )
    return " ".join([*subject, size])


def classes_in_words(survey: Survey) -> str:
    return f"Patch-years by class, from 0 (absent): {', '.join(map(str, survey.class_counts))}."


def model_in_words(model: LifeCycle) -> str:
    parts = [f"{model.describe()}."]
    if model.has_neighbours:
        parts.append(f"Neighbours: {model.neighbours} ({model.aggregate}).")
    optional = ("germination", "survival", "production", "colonisation")
    if off := [name for name in optional if name in model.settings and name not in model.formulas]:
        parts.append(f"Turned off: {', '.join(off)}.")
    for process in dict.fromkeys(term.process for term in model.random_terms):
        groups = [term.group for term in model.random_terms if term.process == process]
        parts.append(f"Random effects on {process}: {', '.join(groups)}.")
    return " ".join([*parts, *formulas_in_words(model.formulas, model.penalty)])


def stated(row: Row) -> str:
    """A rate and its interval as text, or the words for one that is not determined."""
    return span(row) if row["rate"] in DURATIONS else chance(row)


def rate_name(rate: str) -> str:
    return rate.replace("_", " ")


def distinct_rates(rates: pl.DataFrame) -> pl.DataFrame:
    """With no neighbours, colonisation is the seed rain under another name, so it is left out."""
    if "neighbour_colonisation" in rates["rate"]:
        return rates
    return rates.filter(pl.col("rate") != "colonisation")


def rates_stated(rates: pl.DataFrame) -> pl.DataFrame:
    """The rates by the levels of factors, as a report shows them."""
    rates = distinct_rates(rates).filter(pl.col("rate").is_in(list(_RATES)))
    figures = pl.Series("estimate", [stated(row) for row in rates.iter_rows(named=True)])
    names = pl.Series("rate", map(rate_name, rates["rate"]))
    return rates.drop("lower", "upper").with_columns(names, figures)


def rate_sentences(fit: Estimate, rows: Mapping[str, Row], seeds: bool = True) -> Iterator[str]:
    """One sentence for each rate. ``seeds``: whether the hidden state is known to be seeds."""
    assert isinstance(fit.model, LifeCycle)
    at_zero = {
        "survival": "There is no sign of dormancy: a bank is no likelier after a bank.",
        "neighbour_colonisation": "Occupied neighbours show no gain. That can happen where seeds "
        "from outside reach nearly every patch, or where neighbours do well in different years.",
    }
    meanings = _RATES if seeds else {**_RATES, "survival": _IF_NOT_SEEDS}
    left_out = set(_RATES) - set(rows)
    if "survival" not in fit.model.formulas and fit.model.transition != "sparse":
        yield "Dormancy is turned off: a bank does not outlast its year."
        left_out |= {"survival", "lifetime"}
    if rows["survival"]["estimate"] == 0:
        left_out.add("lifetime")
    if "neighbour_colonisation" not in rows:  # all colonisation is then seed rain
        meanings = {**meanings, "seed_rain": _RATES["colonisation"]}
        left_out.add("colonisation")
    elif rows["seed_rain"]["estimate"] is None:
        left_out |= {"seed_rain", "neighbour_colonisation"}
    for rate, meaning in meanings.items():
        if rate in left_out:
            continue
        row, name = rows[rate], rate_name(rate).capitalize()
        if rate in at_zero and row["estimate"] == 0:
            if is_informative(row) and row["upper"] > 0:
                yield f"{at_zero[rate]} {name} could still be {percent(row['upper'])}."
            else:
                yield at_zero[rate]
        else:
            yield f"{name}, {meaning}: {stated(row)}."


def years_in_words(years: pl.DataFrame) -> list[str]:
    """Which years' effects lie clearly above or below 0, for each process that has them."""
    sentences = []
    for part in years.partition_by("process", maintain_order=True):
        good, bad = (
            ", ".join(map(str, part.filter(clear)["time"].sort()))
            for clear in (pl.col("lower") > 0, pl.col("upper") < 0)
        )
        process = part["process"][0]
        if good:
            sentences.append(f"Good years for {process}: {good}.")
        if bad:
            sentences.append(f"Bad years for {process}: {bad}.")
        if not good and not bad:
            sentences.append(f"No year stands out for {process} across all patches.")
    return sentences


def priors_in_words(fit: Estimate) -> str:
    if fit.posterior is None:
        return ""
    design = design_of(fit)
    given = design.model.priors
    normal = usual_priors(design) | {n: prior for n, prior in given.items() if ":sd(" not in n}
    listed = "; ".join(f"{name} {mean:g}, {sd:g}" for name, (mean, sd) in normal.items())
    text = (
        f"Normal priors, as mean and standard deviation: {listed}. Other coefficients have 0, "
        f"{EFFECT_SD:g}, per level or per two standard deviations."
    )
    if any(is_positive(design, coef) for coef in design.coefs):
        text += " Germination is kept above 0."
    if terms := design.model.random_terms:
        scales = "; ".join(f"{term.name} {given.get(term.name, SD_SCALE):g}" for term in terms)
        text += f" Half-normal scales: {scales}."
    return text

"""Report sections that compare the main fit of ``analyse`` with its sensitivity analyses ("other
choices") and with the published model, which has no random effects; and text on posterior modes."""

from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from dormancy.display.numbers import percent
from dormancy.display.sections import Section
from dormancy.display.statements import NOT_DETERMINED, Row, is_informative
from dormancy.display.words import joined
from dormancy.survey.model.life_cycle import QUESTIONS
from dormancy.survey.report.words import rate_name, stated
from dormancy.survey.verdicts.study import MAIN, Outcome, Rates, Study
from dormancy.survey.verdicts.tables import NO_RATE


def other_choices(study: Study) -> Section:
    if len(study.outcomes) == 1:
        text = (
            "They were not tried. sensitivity=True (--sensitivity) shows how far the findings "
            "depend on the classes and the law."
        )
        return Section("Other choices", text=text, role="folded")
    rows = [
        {"choice": name}
        | {question: _answer(study, question, name) for question in QUESTIONS}
        | {rate: _rate_in_words(other, rate) for rate in ("survival", "germination")}
        | {f"effect of {label}": _direction(other, row) for label, row in other.effects.items()}
        for name, other in study.outcomes.items()
        if name != MAIN
    ]
    text = (
        "The same analysis with another law for the plants, or with classes merged. Fewer "
        "classes hold less information, so a yes is harder to reach with them."
        if study.fit.data.n_classes > 2
        else "The same analysis with a bank of 3 classes."
    )
    table = pl.DataFrame(rows).rename({"colonisation": "neighbours"})
    return Section("Other choices", text=text, table=table, role="folded")


def rates_that_move(study: Study) -> Iterator[str]:
    """A sentence on the rates that some other choice puts outside their interval."""
    others = [o for name, o in study.outcomes.items() if name != MAIN and o.converged]
    moved = []
    for rate in _compared_rates(study.main.rates):
        main, rows = study.main.rates[rate], [other.rates.get(rate, NO_RATE) for other in others]
        estimates: list[Any] = [row["estimate"] for row in rows if is_informative(row)]
        if is_informative(main) and any(not main["lower"] <= e <= main["upper"] for e in estimates):
            ends = dict.fromkeys(map(percent, (min(estimates), max(estimates))))
            moved.append(f"{rate_name(rate)} ({' to '.join(ends)})")
    if moved:
        yield f"* Other choices of classes or law move {joined(moved)}."


def published(study: Study) -> Section:
    if study.published is None:
        return Section("")
    rates = _compared_rates(study.main.rates)
    figures = [_rate_in_words(study.published, rate) for rate in rates]
    return Section(
        "Beside the published model",
        text=beside(study.main, study.published) if study.main.converged else "",
        table=pl.DataFrame({"rate": list(map(rate_name, rates)), "published model": figures}),
        role="folded",
    )


def beside(ours: Outcome, theirs: Outcome) -> str:
    """Sentences that compare the published model's rates with ours, where both determine them."""
    pairs = {
        rate_name(rate): (ours.rates[rate], theirs.rates[rate])
        for rate in _compared_rates(ours.rates)
        if _is_stated(ours, rate) and _is_stated(theirs, rate)
    }
    parts = ["The published model takes all years and all ground to be alike."]
    if outside := [name for name, (row, other) in pairs.items() if not _covers(row, other)]:
        parts.append(f"Its estimate lies outside this analysis's interval for {joined(outside)}.")
    if inside := [name for name in pairs if name not in outside]:
        lies = "It lies inside" if outside else "Its estimate lies inside this analysis's interval"
        parts.append(f"{lies} for {joined(inside)}.")
    if narrower := [name for name, (row, other) in pairs.items() if _width(other) < _width(row)]:
        parts.append(f"Its interval is the narrower for {joined(narrower)}.")
    if not pairs:
        parts.append("No rate is determined by both, so they cannot be compared.")
    if theirs.production is not None and theirs.production < 0 < (ours.production or 0):
        parts.append("It even has plants draining their own bank, which this analysis does not.")
    return " ".join(parts)


def modes_in_words(modes: Sequence[Rates]) -> str:
    one, other = modes[:2]
    differing = [
        f"{rate_name(rate)} (about {one[rate]['estimate']:.0%} or {other[rate]['estimate']:.0%})"
        for rate in _compared_rates(one)
        if None not in (*one[rate].values(), *other[rate].values())
        and not (_covers(one[rate], other[rate]) and _covers(other[rate], one[rate]))
    ]
    how = f"They differ in {joined(differing)}." if differing else "Their rates are alike."
    return f"Two explanations fit the survey, so no rate is given an interval. {how}"


def _compared_rates(rates: Rates) -> list[str]:
    """The rates that are compared. With no neighbours, all colonisation is seed rain."""
    gains = ["colonisation", "neighbour_colonisation"]
    wanted = ["survival", "germination", *(gains if gains[1] in rates else ["seed_rain"])]
    return [rate for rate in wanted if rate in rates]


def _answer(study: Study, question: str, choice: str) -> str:
    undecided = "borderline" if study.outcomes[choice].converged else "unsettled"
    return study.decided(question).get(choice, undecided)


def _direction(outcome: Outcome, effect: Row) -> str:
    if not outcome.converged:
        return "unsettled"
    return "raises" if effect["lower"] > 0 else "lowers" if effect["upper"] < 0 else "not shown"


def _covers(row: Row, other: Row) -> bool:
    return bool(row["lower"] <= other["estimate"] <= row["upper"])


def _width(row: Row) -> float:
    return float(row["upper"] - row["lower"])


def _is_stated(outcome: Outcome, rate: str) -> bool:
    return rate in outcome.rates and stated(outcome.rates[rate]) != NOT_DETERMINED


def _rate_in_words(outcome: Outcome, rate: str) -> str:
    if not outcome.converged:
        return "unsettled"
    return stated(outcome.rates[rate]) if _is_stated(outcome, rate) else "not determined"

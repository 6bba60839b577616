"""The summary and the report of one model fitted to many species."""

from dataclasses import dataclass

import polars as pl

from dormancy.display import references, words
from dormancy.display.numbers import NOTHING, percent, text_table
from dormancy.display.page import Page, Section
from dormancy.survey.community.fitting import STRATEGY
from dormancy.survey.community.statuses import (
    failures,
    in_percent,
    species_sections,
    statuses_in_words,
)
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.report.words import OTHER_MEMORY, model_in_words
from dormancy.survey.results.questions import QUESTIONS

#: The rise in AIC, without a process, that counts as support for it.
SUPPORT = 2


@dataclass(frozen=True)
class CommunityFindings:
    model: LifeCycle
    species: pl.DataFrame
    groups: pl.DataFrame
    level: float
    sampled: bool

    @property
    def fitted(self) -> pl.DataFrame:
        return self.species.filter(status="fitted")

    def text(self) -> str:
        blocks = ["\n".join(map(words.paragraph, [*self._opening(), *self._answers()]))]
        if len(self.fitted):
            blocks.append(text_table(self._overview()))
        if doubts := self._warnings():
            blocks.append("\n".join(["Warnings", *(words.paragraph(w, "  ! ") for w in doubts)]))
        return "\n\n".join(blocks)

    def page(self, whole: bool = True) -> Page:
        reading = "Rates are in whole percent. A species marked * has warnings."
        sections = [Section("Species", reading, table=self._overview())] if len(self.fitted) else []
        page = Page(
            "Community report", self._opening(), [("", self._answers())], self._warnings(), sections
        )
        if not whole:
            return page
        from dormancy.survey.community import plots

        shown = (
            f"Lines are {100 * self.level:g}% intervals. Groups come from Ward's clustering of "
            "survival, colonisation and germination, and ignore the intervals. Species with "
            "undetermined or doubtful rates are left out."
        )
        sections.insert(
            0, Section("Strategies", shown, [plots.strategies(self.species, self.groups)])
        )
        sections += species_sections(self.species)
        how = "sampling" if self.sampled else "maximum likelihood from spread starts"
        page.methods = [
            f"Each species was fitted on its own, by {how}, with a hidden Markov model with data "
            f"feedback. {model_in_words(self.model)} Rates follow Le Coz (2019, section 7.4.1)."
        ]
        page.references = [
            references.OCCUPANCY if self.model.kind == "occupancy" else references.ARTICLE,
            references.THESIS,
        ]
        return page

    def _opening(self) -> list[str]:
        return [model_in_words(self.model), f"Brackets hold {100 * self.level:g}% intervals."]

    def _answers(self) -> list[str]:
        said = [statuses_in_words(self.species, "fitted")]
        if doubtful := len(self.fitted.filter("doubtful")):
            said.append(
                f"What follows leaves out {doubtful} doubtful fit{'s' * (doubtful > 1)}, whose "
                "intervals may be too narrow."
            )
        for question, rate in zip(
            QUESTIONS, ("rate_survival", "rate_neighbour_colonisation"), strict=True
        ):
            if (
                f"{question}_delta_aic" in self.species.columns
                and rate in self.species.columns
                and self.fitted[f"{question}_delta_aic"].count()
            ):
                supported = self.fitted.filter(
                    pl.col(f"{question}_delta_aic") > SUPPORT, pl.col(rate) > 0, ~pl.col("doubtful")
                )
                what = "dormancy" if question == "dormancy" else "colonisation by neighbours"
                said.append(
                    f"{len(supported)} show {what}: it is positive, and AIC rises by more than "
                    f"{SUPPORT} without it."
                )
        said += [OTHER_MEMORY] * ("survival" in self.model.formulas)
        if not self.model.random_terms:
            said.append(
                "Shared soil or weather can pass for either process. The analyse command allows "
                "for them, and gives a verdict on each species."
            )
        for part in self.groups.sort("group").partition_by("group"):
            survival, colonisation, germination = map(
                percent, part.select(pl.nth(2, 3, 4).median()).row(0)
            )
            said.append(
                f"Group {part['group'][0]} has {len(part)} species, with a median survival of "
                f"{survival}, colonisation of {colonisation} and germination of {germination}."
            )
        return said

    def _warnings(self) -> list[str]:
        doubtful = len(self.fitted.filter(pl.col("warnings") != ""))
        return [
            *[
                f"The table and the report give warnings for {doubtful} species, marked *. A "
                f"rate that the data do not determine is shown as {NOTHING}, with no interval."
            ]
            * bool(doubtful),
            *failures(self.species),
        ]

    def _overview(self) -> pl.DataFrame:
        groups = self.groups.select("species", "group")
        return self.fitted.join(groups, on="species", how="left", maintain_order="left").select(
            pl.when(pl.col("warnings") == "").then("species").otherwise(pl.col("species") + " *"),
            "group",
            "occupied",
            *(in_percent(self.fitted, rate) for rate in STRATEGY),
        )

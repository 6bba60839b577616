"""The summary and the report of one model fitted to many species."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from dormancy.display import references
from dormancy.display.findings import Findings, methods_section
from dormancy.display.numbers import NOTHING, percent
from dormancy.display.sections import Section
from dormancy.survey.community.fitting import STRATEGY
from dormancy.survey.community.statuses import (
    failures,
    in_percent,
    labelled,
    plural,
    status_sections,
    statuses_in_words,
)
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.report.words import OTHER_MEMORY, model_in_words
from dormancy.survey.results.questions import QUESTIONS

#: The rise in AIC, without a process, that counts as support for it.
SUPPORT = 2


@dataclass(frozen=True)
class CommunityFindings(Findings):
    model: LifeCycle
    species: pl.DataFrame
    groups: pl.DataFrame
    level: float
    sampled: bool
    #: The column that tells the surveys apart.
    unit: str

    @property
    def fitted(self) -> pl.DataFrame:
        return self.species.filter(status="fitted")

    @property
    def title(self) -> str:
        return f"Report on {len(self.species)} {plural(self.unit)}"

    def sections(self, full: bool) -> Iterator[Section]:
        level = f"{100 * self.level:g}%"
        yield Section("What the fits say", self._answers(), role="answer")
        opening = [model_in_words(self.model), f"Brackets hold {level} intervals."]
        yield Section("", text=opening, role="aside")
        yield Section("Warnings", self._warnings(), role="warning")
        if len(self.fitted):
            text = "Rates are in whole percent. A row marked * has warnings."
            yield Section(f"By {self.unit}", text=text, table=labelled(self._overview(), self.unit))
        if not full:
            return
        from dormancy.survey.community import plots

        yield Section(
            "Strategies",
            text=f"Lines are {level} intervals. Groups come from Ward's clustering of survival, "
            f"{self._gain} and germination, and ignore the intervals. Fits with undetermined or "
            "doubtful rates are left out.",
            figures=[plots.strategies(self.species, self.groups)],
        )
        yield from status_sections(self.species, self.unit)
        how = "sampling" if self.sampled else "maximum likelihood from spread starts"
        text = (
            f"Each survey was fitted on its own, by {how}, with a hidden Markov model with data "
            f"feedback. {model_in_words(self.model)} Rates follow Le Coz (2019, section 7.4.1)."
        )
        source = references.OCCUPANCY if self.model.kind == "occupancy" else references.ARTICLE
        yield methods_section([text], [source, references.THESIS])

    @property
    def _gain(self) -> str:
        """The name of the chance that an empty patch gains a bank."""
        return "colonisation" if self.model.has_neighbours else "seed rain"

    def _answers(self) -> list[str]:
        said = [statuses_in_words(self.species, "fitted", self.unit)]
        if doubtful := len(self.fitted.filter("doubtful")):
            said.append(
                f"What follows leaves out {doubtful} doubtful fit{'s' if doubtful > 1 else ''}, "
                "whose intervals may be too narrow."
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
        if "survival" in self.model.formulas:
            said.append(OTHER_MEMORY)
        if not self.model.random_terms:
            said.append(
                "Shared soil or weather can pass for either process. The analyse command allows "
                "for them, and gives a verdict on each."
            )
        for part in self.groups.sort("group").partition_by("group"):
            survival, colonisation, germination = map(
                percent, part.select(pl.nth(2, 3, 4).median()).row(0)
            )
            said.append(
                f"Group {part['group'][0]} has {len(part)} {plural(self.unit)}, with a median "
                f"survival of {survival}, {self._gain} of {colonisation} and germination "
                f"of {germination}."
            )
        return said

    def _warnings(self) -> list[str]:
        if not (count := len(self.fitted.filter(pl.col("warnings") != ""))):
            return failures(self.species)
        return [
            f"The table and the report give warnings for {count} {plural(self.unit)}, marked *. A "
            f"rate that the data do not determine is shown as {NOTHING}, with no interval.",
            *failures(self.species),
        ]

    def _overview(self) -> pl.DataFrame:
        groups = self.groups.select("species", "group")
        return (
            self.fitted.join(groups, on="species", how="left", maintain_order="left")
            .select(
                pl.when(pl.col("warnings") == "")
                .then("species")
                .otherwise(pl.col("species") + " *"),
                "group",
                "occupied",
                *(in_percent(self.fitted, rate) for rate in STRATEGY),
            )
            .rename({"colonisation %": f"{self._gain} %"})
        )

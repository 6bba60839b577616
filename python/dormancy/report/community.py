"""The summary and the report of many species."""

from dataclasses import dataclass

import polars as pl

from dormancy.analysis.questions import QUESTIONS
from dormancy.errors import listing
from dormancy.models.life_cycle import LifeCycle
from dormancy.report import references, words
from dormancy.report.numbers import NOTHING, percent, text_table, with_interval, years
from dormancy.report.page import Page, Section

#: The rise in AIC, without a process, that counts as support for it.
SUPPORT = 2


@dataclass(frozen=True)
class CommunityFindings:
    model: LifeCycle
    species: pl.DataFrame
    groups: pl.DataFrame
    level: float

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
        reading = (
            "The last columns give the rise in AIC without each process, and whether the fit "
            "has warnings."
        )
        sections = [Section("Species", reading, table=self._overview())] if len(self.fitted) else []
        page = Page(
            "Community report", self._opening(), [("", self._answers())], self._warnings(), sections
        )
        if not whole:
            return page
        from dormancy.report.plots import many

        shown = (
            f"Lines are {100 * self.level:g}% intervals. Groups come from Ward's clustering of "
            "survival, colonisation and germination, and ignore the intervals. Species with "
            "undetermined rates are left out."
        )
        sections.insert(
            0, Section("Strategies", shown, [many.strategies(self.species, self.groups)])
        )
        for title, rows in (
            (
                "Warnings by species",
                self.fitted.filter(pl.col("warnings") != "").select("species", "warnings"),
            ),
            (
                "Species not fitted",
                self.species.filter(pl.col("status") != "fitted").select("species", "reason"),
            ),
        ):
            sections += [Section(title, table=rows)] * bool(len(rows))
        page.methods = [
            "Each species was fitted on its own, by maximum likelihood from spread starts, with "
            "a hidden Markov model with data feedback. "
            f"{words.model_in_words(self.model)} Rates follow Le Coz (2019, section 7.4.1)."
        ]
        page.references = [
            references.OCCUPANCY if self.model.kind == "occupancy" else references.ARTICLE,
            references.THESIS,
        ]
        return page

    def _opening(self) -> list[str]:
        return [words.model_in_words(self.model), f"Brackets hold {100 * self.level:g}% intervals."]

    def _answers(self) -> list[str]:
        counts = [len(self.species.filter(status=s)) for s in ("fitted", "too rare", "failed")]
        said = [
            f"Of {len(self.species)} species, {counts[0]} were fitted, {counts[1]} were too "
            f"rare, and {counts[2]} failed."
        ]
        for question, rate in zip(
            QUESTIONS, ("rate_survival", "rate_neighbour_colonisation"), strict=True
        ):
            if f"{question}_delta_aic" in self.species.columns and rate in self.species.columns:
                supported = self.fitted.filter(
                    pl.col(f"{question}_delta_aic") > SUPPORT, pl.col(rate) > 0
                )
                what = "dormancy" if question == "dormancy" else "colonisation by neighbours"
                said.append(
                    f"{len(supported)} show {what}: it is positive, and AIC rises by more than "
                    f"{SUPPORT} without it."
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
        failures = (
            self.species.filter(status="failed")
            .group_by("reason", maintain_order=True)
            .agg("species")
        )
        return [
            *[
                f"{doubtful} of the fits have warnings, given in the table and the report. A "
                f"rate that the data do not determine is shown as {NOTHING}, with no interval."
            ]
            * bool(doubtful),
            *(f"{listing(names, 3)} failed: {reason}" for reason, names in failures.rows()),
        ]

    def _overview(self) -> pl.DataFrame:
        rows = []
        for row in self.fitted.join(
            self.groups.select("species", "group"), on="species", how="left", maintain_order="left"
        ).iter_rows(named=True):
            shown = {name: row[name] for name in ("species", "group", "occupied")}
            for rate in ("survival", "lifetime", "colonisation", "germination"):
                parts = {
                    end: row[f"rate_{rate}" + f"_{end}" * (end != "estimate")]
                    for end in ("estimate", "lower", "upper")
                }
                shown[rate] = (
                    NOTHING
                    if parts["lower"] is None
                    else with_interval(parts, years if rate == "lifetime" else percent)
                )
            tests = {f"no {q}": row[f"{q}_delta_aic"] for q in QUESTIONS if f"{q}_delta_aic" in row}
            rows.append({**shown, **tests, "warned": bool(row["warnings"])})
        return pl.DataFrame(rows, infer_schema_length=None)

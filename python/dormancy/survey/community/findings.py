"""The summaries and reports of many species: those of ``analyse`` and of ``fit_many``."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import polars as pl

from dormancy.display import references
from dormancy.display.findings import Findings, methods_section
from dormancy.display.numbers import NOTHING, percent
from dormancy.display.sections import Section
from dormancy.display.statements import is_informative
from dormancy.errors import listing
from dormancy.survey.data.survey import Survey
from dormancy.survey.model.life_cycle import LifeCycle
from dormancy.survey.report.words import MEMORY_CAVEAT, interval_of, model_in_words, rate_name
from dormancy.survey.verdicts.answers import CUTOFF, NO, NO_POSITIONS, POSSIBLE, YES
from dormancy.survey.verdicts.findings import life_cycle_in_words

SPECIES = "species"
#: The rates by which species are clustered.
STRATEGY = ("survival", "colonisation", "germination")
_WARNED = pl.col("warnings") != ""
_EFFECTS = (
    "Emergence has effects of the year, and of any groups in each year. The lasting effects of the "
    "patch and of any groups are on the seed rain. With abundance, the patch also has one on "
    "production."
)
#: The rise in AIC, without a process, that counts as support for it.
MIN_DELTA_AIC = 2


def unit_of(surveys: Iterable[object]) -> str:
    """What tells the surveys apart: the species, or a column such as the site."""
    accounts = (survey.account for survey in surveys if isinstance(survey, Survey))
    return next((a.decision.column("survey") for a in accounts if a is not None), None) or SPECIES


@dataclass(frozen=True)
class SpeciesFindings(Findings):
    """What both reports say of each species: its status, its warnings and its rates."""

    species: pl.DataFrame
    level: float
    #: The column that tells the surveys apart.
    unit: str

    @property
    def fitted(self) -> pl.DataFrame:
        return self.species.filter(status="fitted")

    @property
    def _units(self) -> str:
        return SPECIES if self.unit == SPECIES else f"surveys by {self.unit}"

    def _statuses(self, verb: str) -> str:
        done, rare, failed = (
            len(self.species.filter(status=status)) for status in ("fitted", "too rare", "failed")
        )
        outcomes = f"{done} were {verb}, {rare} were too rare, and {failed} failed"
        return f"Of {len(self.species)} {self._units}, {outcomes}."

    def _section(self, heading: str, table: pl.DataFrame, text: str = "") -> Section:
        """A section with a table, whose first column is named after what its rows are."""
        table = table if self.unit in table.columns else table.rename({SPECIES: self.unit})
        return Section(heading, text=text, table=table)

    def _status_sections(self) -> Iterator[Section]:
        warned = self.fitted.filter(_WARNED)
        yield self._section("Each one's warnings", warned.select(SPECIES, "warnings"))
        unfitted = self.species.filter(pl.col("status") != "fitted")
        yield self._section("Not fitted", unfitted.select(SPECIES, "reason"))

    def _failures(self) -> list[str]:
        failed = self.species.filter(status="failed").group_by("reason", maintain_order=True)
        return [f"{listing(names, 3)} failed: {why}" for why, names in failed.agg(SPECIES).rows()]

    def _in_percent(self, rate: str) -> pl.Series:
        """Each fit's rate and its interval; null if it is undetermined, or did not converge."""
        rows = interval_of(self.fitted, f"rate_{rate}").to_dicts()
        cells = [
            "{:.0f} ({:.0f}, {:.0f})".format(*(100 * end for end in row.values()))
            if is_informative(row) and converged is not False
            else None
            for row, converged in zip(rows, self.fitted["converged"], strict=True)
        ]
        return pl.Series(f"{rate_name(rate)} %", cells, pl.String)


def _marked(column: str, sign: str, condition: pl.Expr) -> pl.Expr:
    return pl.when(condition).then(pl.col(column) + f" {sign}").otherwise(column)


@dataclass(frozen=True)
class VerdictsBySpecies(SpeciesFindings):
    """The findings of ``analyse``."""

    #: The distinct notes of the species' analyses.
    notes: list[str]
    #: Whether other classes and laws were tried.
    sensitivity: bool
    perennial: bool
    #: A warning, if the results were saved by an old release, with effects other than ``_EFFECTS``.
    warnings: list[str]

    @property
    def title(self) -> str:
        return f"Seed bank analysis of {len(self.species)} {self._units}"

    def sections(self, full: bool) -> Iterator[Section]:
        yield Section("Verdicts", self._answers(), role="answer")
        yield Section("Warnings", [*self.warnings, *self._failures()], role="warning")
        if len(self.fitted):
            yield self._by_species()
        if full and len(self.fitted):
            from dormancy.survey.community import plots

            reasons = self.species.select(SPECIES, "dormancy", reason="dormancy_reason")
            yield self._section("Why each answer on dormancy", reasons.drop_nulls())
            yield Section(
                "Beside the published model",
                text="The published model takes all years and all ground to be alike. Where they "
                f"are not, its rates can shift either way. Lines are {100 * self.level:g}% "
                "intervals; a rate that is not determined has no mark.",
                figures=[plots.survival_both_ways(self.fitted)],
                role="folded",
            )
        if full:
            yield from self._status_sections()
        yield Section("What was fitted", self.notes if self.warnings else [_EFFECTS, *self.notes])
        if full:
            text = (
                "Each survey was analysed on its own, with a hidden Markov model with data "
                "feedback (Le Coz et al. 2019) and random effects, sampled by the no-U-turn "
                "sampler (Hoffman and Gelman 2014) with the bank summed out. Rates follow Le Coz "
                "(2019, section 7.4.1)."
            )
            cited = [references.SAMPLER, references.THESIS, references.ARTICLE]
            yield methods_section([text], cited)

    def _answers(self) -> list[str]:
        def count(question: str, answer: str) -> int:
            return len(self.species.filter(pl.col(question) == answer))

        sentences = [self._statuses("analysed")]
        if not len(self.fitted):
            return sentences
        judged = self.fitted["colonisation_probability"].count()
        denied = f" Buried seeds deny it in {no}." if (no := count("dormancy", NO)) else ""
        return [
            *sentences,
            f"Dormancy is shown in {count('dormancy', YES)}, and possible in "
            f"{count('dormancy', POSSIBLE)}.{denied} A yes needs buried seeds, or else the model's "
            "test with either a comeback from a year that failed everywhere or whole patches. "
            "Possible has the test or a comeback alone, or is borderline. "
            f"{MEMORY_CAVEAT} So survival need not be that of seeds.",
            f"Seeds from neighbours are shown in {count('colonisation', YES)}."
            if judged
            else NO_POSITIONS,
            f"The test needs a probability of {CUTOFF:.1%}. Only if the model is right do as "
            f"few as {1 - CUTOFF:.1%} of those without a process pass it. Where plants are "
            "overlooked or good years come in runs, far more do: the manual's page on validation "
            "has the figures. Not shown does not mean absent.",
            life_cycle_in_words(self.perennial),
        ]

    def _by_species(self) -> Section:
        text = (
            f"Rates are in whole percent, with {100 * self.level:g}% intervals, or {NOTHING} where "
            "they are not determined. A row marked ! has warnings. "
        )
        if self.sensitivity:
            text += "An answer marked * differs under other classes or laws."
        else:
            text += "Other classes and laws were not tried (--sensitivity)."
        table = self.fitted.select(
            _marked(SPECIES, "!", _WARNED),
            "occupied",
            _marked("dormancy", "*", ~pl.col("dormancy_holds_throughout")),
            self._in_percent("survival"),
            _marked("colonisation", "*", ~pl.col("colonisation_holds_throughout")),
            self._in_percent("neighbour_colonisation"),
        ).rename({"colonisation": "neighbours"})
        return self._section(f"By {self.unit}", table, text)


@dataclass(frozen=True)
class CommunityFindings(SpeciesFindings):
    """The findings of ``fit_many``."""

    model: LifeCycle
    groups: pl.DataFrame
    sampled: bool

    @property
    def title(self) -> str:
        return f"Report on {len(self.species)} {self._units}"

    def sections(self, full: bool) -> Iterator[Section]:
        level = f"{100 * self.level:g}%"
        yield Section("What the fits say", self._answers(), role="answer")
        opening = [model_in_words(self.model), f"Brackets hold {level} intervals."]
        yield Section("", text=opening, role="aside")
        warnings = []
        if count := len(self.fitted.filter(_WARNED)):
            warnings.append(
                f"The table and the report give warnings for {count} {self._units}, marked *. A "
                f"rate that the data do not determine is shown as {NOTHING}, with no interval."
            )
        yield Section("Warnings", [*warnings, *self._failures()], role="warning")
        if len(self.fitted):
            yield self._by_species()
        if not full:
            return
        from dormancy.survey.community import plots

        yield Section(
            "Strategies",
            text=f"Lines are {level} intervals. Groups come from Ward's clustering of survival, "
            f"{self._gain_name} and germination, and ignore the intervals. Fits with undetermined "
            "or doubtful rates are left out.",
            figures=[plots.strategies(self.species, self.groups)],
        )
        yield from self._status_sections()
        how = "sampling" if self.sampled else "maximum likelihood from spread starts"
        text = (
            f"Each survey was fitted on its own, by {how}, with a hidden Markov model with data "
            f"feedback. {model_in_words(self.model)} Rates follow Le Coz (2019, section 7.4.1)."
        )
        source = references.OCCUPANCY if self.model.kind == "occupancy" else references.ARTICLE
        yield methods_section([text], [source, references.THESIS])

    @property
    def _gain_name(self) -> str:
        """With no neighbours, all colonisation is seed rain from outside, and is called so."""
        return "colonisation" if self.model.has_neighbours else "seed rain"

    def _answers(self) -> list[str]:
        sentences = [self._statuses("fitted")]
        if doubtful := len(self.fitted.filter("doubtful")):
            sentences.append(
                f"What follows leaves out {doubtful} doubtful fit{'s' if doubtful > 1 else ''}, "
                "whose intervals may be too narrow."
            )
        for question, rate, what in (
            ("dormancy", "rate_survival", "dormancy"),
            ("colonisation", "rate_neighbour_colonisation", "colonisation by neighbours"),
        ):
            rise = f"{question}_delta_aic"
            if {rise, rate} <= set(self.species.columns) and self.fitted[rise].count():
                supported = self.fitted.filter(
                    pl.col(rise) > MIN_DELTA_AIC, pl.col(rate) > 0, ~pl.col("doubtful")
                )
                sentences.append(
                    f"{len(supported)} show {what}: it is positive, and AIC rises by more than "
                    f"{MIN_DELTA_AIC} without it."
                )
        if "survival" in self.model.formulas:
            sentences.append(MEMORY_CAVEAT)
        if not self.model.random_terms:
            sentences.append(
                "Shared soil or weather can pass for either process. The analyse command allows "
                "for them, and gives a verdict on each."
            )
        for part in self.groups.sort("group").partition_by("group"):
            survival, colonisation, germination = map(percent, part[STRATEGY].median().row(0))
            sentences.append(
                f"Group {part['group'][0]} has {len(part)} {self._units}, with a median "
                f"survival of {survival}, {self._gain_name} of {colonisation} and germination "
                f"of {germination}."
            )
        return sentences

    def _by_species(self) -> Section:
        groups = self.groups.select(SPECIES, "group")
        table = self.fitted.join(groups, on=SPECIES, how="left", maintain_order="left").select(
            _marked(SPECIES, "*", _WARNED), "group", "occupied", *map(self._in_percent, STRATEGY)
        )
        text = "Rates are in whole percent. A row marked * has warnings."
        table = table.rename({"colonisation %": f"{self._gain_name} %"})
        return self._section(f"By {self.unit}", table, text)

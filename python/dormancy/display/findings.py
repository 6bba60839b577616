"""``Findings``: the sections of a result, shown in a terminal, a notebook or a report."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ParamSpec, Protocol, TypeVar

import polars as pl

from dormancy import _core
from dormancy.display import page, terminal, words
from dormancy.display.sections import Section
from dormancy.inference import intervals
from dormancy.inference.estimate import Estimate
from dormancy.tables.files import write_whole


class Findings(ABC):
    """A result as a title and sections, which can be rendered as text or as HTML."""

    @property
    @abstractmethod
    def title(self) -> str: ...

    @abstractmethod
    def sections(self, full: bool) -> Iterable[Section]:
        """The summary; with ``full``, also the plots and the slower parts that a report adds."""

    def text(self) -> str:
        return terminal.text(self.sections(full=False))

    def notebook(self) -> str:
        return page.html(None, self.sections(full=False))

    def html(self) -> str:
        return page.html(self.title, self.sections(full=True))


class Presentable(ABC):
    """A result that shows its findings in a terminal, in a notebook and as a report."""

    @abstractmethod
    def _findings(self) -> Findings: ...

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the report as one offline HTML file, and return its path.

        Args:
            path: The file to write.
        """
        return write_whole(path, self._findings().html())

    def __repr__(self) -> str:
        return self._findings().text()

    def _repr_html_(self) -> str:
        return self._findings().notebook()


P = ParamSpec("P")
F_co = TypeVar("F_co", bound=Findings, covariant=True)


class _Reportable(Protocol[P, F_co]):
    def _findings(self, *args: P.args, **kwargs: P.kwargs) -> F_co: ...


def findings_of(result: _Reportable[P, F_co], *args: P.args, **kwargs: P.kwargs) -> F_co:
    """A result's ``Findings``, so that the command computes its text, tables and page only once."""
    return result._findings(*args, **kwargs)


@dataclass
class FitFindings(Findings):
    """The findings of a single fit. Each table is computed once, when it is first needed."""

    fit: Estimate
    request: intervals.Request

    @cached_property
    def coefficients(self) -> pl.DataFrame:
        return intervals.coefficients(self.fit, self.request)

    @cached_property
    @abstractmethod
    def rates(self) -> pl.DataFrame: ...

    @abstractmethod
    def tables(self) -> dict[str, pl.DataFrame]:
        """The tables that the command writes, by file name."""

    def warnings_section(self) -> Section:
        """Call this after the tables are computed, since their intervals can add warnings."""
        return Section("Warnings", self.request.warnings_of(self.fit), role="warning")

    def coefficients_section(self, table: pl.DataFrame) -> Section:
        return Section(
            "Coefficients",
            text=f"On the link scale, with {words.interval_kind(self.fit, self.request)}.",
            table=table,
            notes=[words.search_in_words(self.fit)],
            role="folded",
        )


def methods_section(paragraphs: Sequence[str], references: Sequence[str]) -> Section:
    notes = [*references, f"Written by dormancy {_core.VERSION}."]
    return Section("Methods", text=paragraphs, notes=notes)

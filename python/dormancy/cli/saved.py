"""The commands that start from a saved fit: report and apply."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from dormancy.base.fit import Fit
from dormancy.cli import output, targets
from dormancy.cli.fit import show
from dormancy.cli.flags import IntervalFlags, Seed, flag_groups, option
from dormancy.cli.output import OutputFlags
from dormancy.cli.reading import SurveySource, read_with_notices
from dormancy.cli.survey_flags import FutureFlags
from dormancy.display.findings import findings_of
from dormancy.errors import ModelError, listing
from dormancy.inference.tasks import Runner
from dormancy.loading import load
from dormancy.survey.average import AverageFit
from dormancy.survey.fit import SurveyFit
from dormancy.tables.files import write_whole

Saved = Annotated[Path, typer.Argument(metavar="FIT", help="A saved fit.json, or its folder.")]
_HEADING = re.compile(r"<h2>(.*?)</h2>")


@flag_groups  # each field of a dataclass parameter becomes a flag
def report(
    saved: Saved,
    uncertainty: IntervalFlags,
    future: FutureFlags,
    seed: Seed = 0,
    out: Annotated[
        Path | None, option("FILE", "File or folder to write. Default: report.html beside the fit.")
    ] = None,
) -> None:
    """Write the report of a saved fit, and print its path."""
    target = out or fit_file(saved).parent
    in_folder = target.is_dir() or not (target.suffix or target.exists())
    target = target / "report.html" if in_folder else target
    targets.check_targets([target], new_folders=in_folder)
    fit = opened(saved, Fit, "A report needs a single fit", future)
    request = uncertainty.request(seed, Runner())
    scenario = [future.scenario()] if isinstance(fit, SurveyFit) else []
    page = findings_of(fit, request, *scenario).html()
    if in_folder:
        target = _safe_report_path(target, page)
        targets.check_targets([target], new_folders=True)
    target.parent.mkdir(parents=True, exist_ok=True)
    print(write_whole(target, page))


def _safe_report_path(usual: Path, page: str) -> Path:
    """A path for the report that does not replace an earlier one with more sections.

    A saved fit holds no verdicts and no comparison of germination curves, so its report lacks them.
    """
    target, number = usual, 1
    while lost := _lost_sections(target, page):
        number += 1
        output.notice(
            f"{target} is kept, since it has sections that the new report lacks: {listing(lost)}."
        )
        target = usual.with_stem(f"{usual.stem}-{number}")
    return target


def _lost_sections(earlier: Path, page: str) -> list[str]:
    text = earlier.read_text("utf-8", errors="replace") if earlier.is_file() else ""
    kept = {"Warnings", *_HEADING.findall(page)}
    return [title for title in _HEADING.findall(text) if title not in kept]


@flag_groups
def apply(
    source: SurveySource,
    future: FutureFlags,
    run: OutputFlags,
    saved: Annotated[Path, option("FIT", "The saved fit.", "--fit")],
) -> None:
    """Apply a saved fit to a survey with new years, without refitting."""
    run.check("fit")  # that --out can take the files which the fit command writes
    fit = opened(saved, SurveyFit, "Only one fit of a survey can be applied")
    scale = fit.survey.scale
    if scale.bounds or scale.rule == "presence":  # cut the new counts into the fit's classes
        source = source.with_classes(",".join(map(repr, scale.bounds)) or "presence")
    applied = fit.apply(read_with_notices(source.read))
    future.check_fit(applied)
    request = IntervalFlags().request(0, Runner())
    show(findings_of(applied, request, future.scenario()), run)


def fit_file(saved: Path) -> Path:
    return saved / "fit.json" if saved.is_dir() else saved


def opened(saved: Path, kinds: Any, need: str, future: FutureFlags | None = None) -> Any:
    """Load a fit. Unless it is an instance of ``kinds``, fail with the message ``need``."""
    fit = load(fit_file(saved))
    if not isinstance(fit, kinds):
        held = "an average of models" if isinstance(fit, AverageFit) else f"a {fit.model.kind} fit"
        raise ModelError(f"{need}, and {saved} holds {held}.")
    if future and isinstance(fit, SurveyFit):
        future.check_fit(fit)
    return fit

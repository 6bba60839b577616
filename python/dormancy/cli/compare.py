"""dormancy compare: rank variants of a survey's model, and test for dormancy and colonisation."""

from dataclasses import replace
from typing import Annotated, Any

from dormancy.cli import output
from dormancy.cli.flags import Seed, Threads, flag_groups, listed, option
from dormancy.cli.output import RunFlags
from dormancy.cli.reading import SurveySource, read_with_notices
from dormancy.cli.survey_flags import ModelFlags, NeighbourFlags, refuse_in_occupancy
from dormancy.errors import ModelError, choice, whole
from dormancy.inference.bootstrap import MAX_REPLICATES
from dormancy.inference.selection import CRITERIA
from dormancy.survey.comparison import compare_models, comparison_in_words, variants
from dormancy.survey.data.neighbours import within
from dormancy.survey.results.correlation import lagged_correlation


@flag_groups
def compare(
    source: SurveySource,
    model_flags: ModelFlags,
    run: RunFlags,
    try_radius: Annotated[str | None, option("R1,R2", "Radii to search.")] = None,
    try_emission: Annotated[str | None, option("LAW,LAW", "Emission laws to search.")] = None,
    try_transition: Annotated[str | None, option("LAW,LAW", "Transition laws to search.")] = None,
    try_bank_classes: Annotated[
        str | None, option("K1,K2", "Numbers of bank classes to search.")
    ] = None,
    criterion: Annotated[str, option("NAME", "aic, aicc or bic.")] = "aic",
    replicates: Annotated[int, option("N", "Simulated surveys behind each p-value.")] = 199,
    seed: Seed = 0,
    threads: Threads = None,
) -> None:
    """Test for dormancy and for colonisation, and search among radii, laws and classes."""
    run.check()
    choice("--criterion", criterion, CRITERIA)
    whole("--replicates", replicates, 0, MAX_REPLICATES)
    survey = read_with_notices(model_flags.reading(source).read)
    radii = {f"radius {r:g}": r for r in listed("--try-radius", try_radius)}
    if radii and model_flags.rule(survey) is None:  # or a notice would call all patches neighbours
        model_flags = replace(model_flags, radius=min(radii.values()))
    model = model_flags.build(survey)
    sizes = listed("--try-bank-classes", try_bank_classes)
    choices: dict[str, dict[str, Any]] = {
        "neighbours": {label: within(radius) for label, radius in radii.items()},
        "emission": {f"{law} emission": law for law in _names(try_emission)},
        "transition": {f"{law} transition": law for law in _names(try_transition)},
        "bank_classes": {f"{k} bank classes": k for k in sizes},
    }
    refuse_in_occupancy([name for name in choices if choices[name] and name not in model.settings])
    if model.kind == "occupancy" and "colonisation" not in (model_flags.without or []):
        model = model.replace(colonisation=model.settings["colonisation"] or True)
    with run.runner(threads) as runner:
        answers = compare_models(
            variants(model, choices), survey, criterion, replicates, seed, runner
        )
    if radii:  # the suggested "dormancy analyse" command uses the best radius
        best = radii[answers.best.split(", ")[0]]  # a model's name starts with its radius
        model_flags = replace(model_flags, **vars(NeighbourFlags(radius=best)))
    tables = {"models": answers.models, "tests": answers.tests}
    if survey.space is not None and len(survey.times) > 3 and len(survey.patches) > 1:
        try:
            tables["correlation"] = lagged_correlation(survey)
        except ModelError as error:
            output.notice(f"There is no table of correlations. {error}")
    if run.out is not None:
        output.write_folder(run.out, tables, {})
    command = model_flags.analyse_line(source, model)
    if run.as_json:
        warnings = {name: [str(w) for w in fit.warnings] for name, fit in answers.fits.items()}
        facts = {"clustered": answers.clustered, "analyse": command, "warnings": warnings}
        output.print_json({"best": answers.models["model"][0], **tables, **facts})
    else:
        print(comparison_in_words(answers, criterion, tables.get("correlation"), command))


def _names(text: str | None) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []

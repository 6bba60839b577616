"""A comparison of models, in words."""

import polars as pl

from dormancy.display.numbers import text_table
from dormancy.display.summary import paragraph
from dormancy.display.terminal import printable
from dormancy.survey.report.words import OTHER_MEMORY, SHARED_CONDITIONS
from dormancy.survey.results.questions import Answers

SIGNIFICANT = 0.05


def comparison_in_words(
    answers: Answers, criterion: str, correlation: pl.DataFrame | None, analyse: str
) -> str:
    verdicts = []
    for test in answers.tests.iter_rows(named=True):
        if test["p_value"] > SIGNIFICANT:
            verdict = "The data do not show it, which is not to say that there is none"
        elif test["lowers"]:
            verdict = "No: the term improves the fit, but with a negative effect"
        elif answers.clustered:
            verdict = "It cannot be told this way: the term improves the fit, but see below"
        else:
            verdict = "Yes, if all years and all ground are alike"
        kind = "bootstrap" if test["replicates"] else "chi-square"
        least = " or less" if test["p_value"] <= 1 / (1 + test["replicates"]) < 1 else ""
        verdicts.append(
            f"Is there {test['question']}? {verdict}. Leaving it out changes "
            f"{criterion.upper()} by {test['delta']:+.1f}; "
            f"{kind} p = {test['p_value']:.3g}{least}."
        )
    if len(answers.tests) and "dormancy" in answers.tests["question"]:
        verdicts.append(OTHER_MEMORY)
    if answers.clustered:
        verdicts.append(f"Take these with caution. {SHARED_CONDITIONS}")
    if answers.fits[answers.best].model.settings.get("transition") == "sparse":
        verdicts.append("Dormancy is not tested: under the sparse law a bank always lasts.")
    if answers.best != "full":
        verdicts.append(
            f"The tests use {answers.best}. They do not allow for its having been chosen among "
            "several."
        )
    columns = ["model", "loglik", "parameters", criterion, "delta", "weight"]
    if any(answers.models["note"]):
        columns.append("note")
    shown = answers.models.select(columns)
    blocks = [
        "\n".join(map(paragraph, verdicts)),
        f"To allow for good and bad years and for uneven ground, run:\n  {printable(analyse)}",
        f"Models, best first\n{text_table(shown.with_columns(pl.col('weight').round(3)))}",
    ]
    if warnings := [f"{name}: {w}" for name, fit in answers.fits.items() for w in fit.warnings]:
        blocks.append("\n".join(["Warnings", *(paragraph(text, "  ! ") for text in warnings)]))
    if correlation is not None:
        table = text_table(correlation.with_columns(pl.col("correlation").round(3)))
        blocks.append(f"Correlation with other patches a year earlier, by distance\n{table}")
    return "\n\n".join(filter(None, blocks))

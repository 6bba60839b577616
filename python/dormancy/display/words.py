"""A fit in plain words, shared by the printed summary and the report."""

import textwrap
from collections.abc import Iterator

import polars as pl

from dormancy.display.numbers import text_table
from dormancy.display.terminal import printable
from dormancy.inference.estimate import Estimate
from dormancy.inference.intervals import Request
from dormancy.inference.mixing import Mixing

WIDTH = 92


_INTERVALS = {
    "wald": "intervals from the observed information",
    "profile": "profile likelihood intervals",
    "bootstrap": "parametric bootstrap intervals",
    "robust": "group-robust intervals",
    "complete": "complete-data intervals, which are too narrow",
}


def interval_kind(fit: Estimate, request: Request) -> str:
    kind = "credible intervals" if fit.draws is not None else _INTERVALS[request.method]
    return f"{100 * request.level:g}% {kind}"


def formulas_in_words(formulas: dict[str, str], penalty: float) -> Iterator[str]:
    for formula in dict.fromkeys(formulas.values()):
        if formula != "~ 1":
            yield f"{', '.join(name for name, f in formulas.items() if f == formula)} {formula}."
    if penalty:
        yield f"Ridge penalty: {penalty:g}."


def search_in_words(fit: Estimate) -> str:
    error = f" (Monte Carlo error {fit.loglik_error:.2f})" if fit.loglik_error else ""
    text = f"Log-likelihood {fit.loglik:.3f}{error}"
    if fit.posterior is not None and fit.draws is not None:
        state = "mixed" if fit.converged else "DID NOT MIX"
        if fit.converged and Mixing.of(fit.draws).shortfall > 1:
            state = "fell short of the checks on them: see the warnings"
        found = (
            f"{len(fit.draws)} chains of the no-U-turn sampler made {fit.draws.shape[1]:,} draws "
            f"each, and {state}."
        )
        return "The parameters were not fitted to these data." if fit.method == "given" else found
    if fit.method == "given":
        saddle = " They are not near a maximum, so there are no intervals." * fit.curvature.saddle
        return f"{text}, at parameters that were not fitted to these data.{saddle}"
    if fit.draws is not None:
        return (
            f"{text} at the posterior mean of {len(fit.draws)} Gibbs chains of "
            f"{fit.draws.shape[1]:,} draws."
        )
    state = "converged" if fit.converged else "DID NOT CONVERGE"
    text += f", AIC {fit.aic:.1f}, {fit.n_parameters} parameters. Method: {fit.method}, {state}."
    if fit.found:
        text += (
            f" {fit.found[0].starts} of {sum(m.starts for m in fit.found)} converged starts "
            "reached the highest maximum."
        )
    if len(fit.found) > 1:
        others = ", ".join(f"{m.loglik:.2f}" for m in fit.found[1:6])
        text += f" Other maxima: {others}{' and more' * (len(fit.found) > 6)}."
    return text


def explained(fit: Estimate, coefficients: pl.DataFrame, meanings: dict[str, str]) -> pl.DataFrame:
    """The coefficients with a word on each."""
    unused = fit.likelihood.unused()
    said = [
        "fixed"
        if name in fit.fixed and name not in unused
        else "not determined"
        if loose or (name in fit.fixed)
        else meanings.get(name, "spread of the random effects" * (":sd(" in name))
        for name, loose in zip(fit.names, fit.curvature.undetermined, strict=True)
    ]
    if "ess_tail" in coefficients.columns:  # so that the table fits a page
        coefficients = coefficients.drop("std_error", "ess_tail").with_columns(
            pl.col("ess").cast(pl.Int64, strict=False)
        )
    return coefficients.with_columns(meaning=pl.Series(said))


def paragraph(text: object, bullet: str = "") -> str:
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )


def block(title: str, sentences: list[str], bullet: str = "  ") -> str:
    return "\n".join([paragraph(title), *(paragraph(sentence, bullet) for sentence in sentences)])


def printed(
    fit: Estimate,
    opening: list[str],
    answers: list[tuple[str, list[str]]],
    coefficients: pl.DataFrame,
    request: Request,
) -> str:
    """The summary of any fit: what was fitted, the answers, the warnings, then the detail."""
    blocks = ["\n".join(map(paragraph, opening))]
    for where, sentences in answers:
        heading = f"Where {where}" if where else "What the fit says"
        blocks.append(block(heading, sentences))
    if warnings := request.warnings_of(fit):
        blocks.append(block("Warnings", warnings, "  ! "))
    shown, kind = coefficients.head(60), interval_kind(fit, request)
    rest = f"\n  and {len(coefficients) - len(shown)} more" * (len(coefficients) > len(shown))
    blocks.append(f"Coefficients on the link scale, with {kind}\n{text_table(shown)}{rest}")
    return "\n\n".join([*blocks, paragraph(search_in_words(fit))])

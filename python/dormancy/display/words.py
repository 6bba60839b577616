"""A fit in plain words, shared by the printed summary and the report."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from dormancy.inference.estimate import Estimate
from dormancy.inference.intervals import Request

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


def level_heading(level: Mapping[str, object]) -> str:
    """The heading of the answers at one level of each factor."""
    clauses = " and ".join(f"{name} is {value}" for name, value in level.items())
    return f"Where {clauses}" if clauses else "What the fit says"


def reading_in_words(notes: Sequence[str]) -> str:
    return f"How the data were read: {' '.join(notes)}" if notes else ""


def joined(names: Sequence[str], last: str = "and") -> str:
    """Names as a list in a sentence.

    >>> joined(["a", "b", "c"], "or")
    'a, b or c'
    """
    return f" {last} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def formulas_in_words(formulas: dict[str, str], penalty: float) -> Iterator[str]:
    for formula in dict.fromkeys(formulas.values()):
        if formula != "~ 1":
            yield f"{', '.join(name for name, f in formulas.items() if f == formula)} {formula}."
    if penalty:
        yield f"Ridge penalty: {penalty:g}."


def search_in_words(fit: Estimate) -> str:
    """A few sentences on the log-likelihood, the fitting method and whether it converged."""
    error = f" (Monte Carlo error {fit.loglik_error:.2f})" if fit.loglik_error else ""
    text = f"Log-likelihood {fit.loglik:.3f}{error}"
    if fit.posterior is not None and fit.draws is not None:  # the no-U-turn sampler
        if fit.method == "given":
            return "The parameters were not fitted to these data."
        state = "mixed" if fit.converged else "DID NOT MIX"
        if fit.converged and fit.mixing.shortfall(fit.names) > 1:
            state = "fell short of the checks on them: see the warnings"
        chains, draws = fit.draws.shape[:2]
        return f"{chains} chains of the no-U-turn sampler made {draws:,} draws each, and {state}."
    if fit.method == "given":
        text += ", at parameters that were not fitted to these data."
        if fit.curvature.saddle:
            text += " They are not near a maximum, so there are no intervals."
        return text
    if fit.draws is not None:
        chains, draws = fit.draws.shape[:2]
        return f"{text} at the posterior mean of {chains} Gibbs chains of {draws:,} draws."
    state = "converged" if fit.converged else "DID NOT CONVERGE"
    text += f", AIC {fit.aic:.1f}, {fit.n_parameters} parameters. Method: {fit.method}, {state}."
    if fit.maxima:
        best, every = fit.maxima[0].starts, sum(maximum.starts for maximum in fit.maxima)
        text += f" {best} of {every} converged starts reached the highest maximum."
    if len(fit.maxima) > 1:
        others = ", ".join(f"{m.loglik:.2f}" for m in fit.maxima[1:6])
        text += f" Other maxima: {others}{' and more' if len(fit.maxima) > 6 else ''}."
    return text


def explained(fit: Estimate, coefficients: pl.DataFrame, meanings: dict[str, str]) -> pl.DataFrame:
    """The coefficients, with a column that gives the meaning of each."""
    unused = fit.likelihood.unused()

    def meaning(name: str, undetermined: bool) -> str:
        if name in fit.fixed:
            return "not determined" if name in unused else "fixed"
        if undetermined:
            return "not determined"
        return meanings.get(name, "spread of the random effects" if ":sd(" in name else "")

    column = list(map(meaning, fit.names, fit.curvature.undetermined))
    if "ess_tail" in coefficients.columns:  # so that the table fits a page
        coefficients = coefficients.drop("std_error", "ess_tail").with_columns(
            pl.col("ess").cast(pl.Int64, strict=False)
        )
    return coefficients.with_columns(meaning=pl.Series(column))

"""What a fit to a survey says of its bank and its laws, as tables."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from dormancy.data.arrays import Classes, Floats
from dormancy.data.covariates import Covariate
from dormancy.data.survey import cell_labels
from dormancy.errors import ModelError, listing, suggestion, whole
from dormancy.estimation.estimate import Estimate
from dormancy.models.base import checked_seed
from dormancy.models.chains import SurveyLikelihood
from dormancy.models.system import System


def chains_of(fit: Estimate, wanted: str) -> SurveyLikelihood:
    if not isinstance(fit.likelihood, SurveyLikelihood):
        raise ModelError(f"Only a fit to a survey has {wanted}; this is a {fit.model.kind} fit.")
    return fit.likelihood


def system_of(fit: Estimate, wanted: str) -> System:
    return chains_of(fit, wanted).system


def lowers(fit: Estimate, process: str) -> bool:
    """Whether the process, on average, takes from the bank instead of adding to it."""
    system = system_of(fit, "processes")
    if fit.model.kind == "occupancy" or (process, system.model.transition) == (
        "survival",
        "maximum",
    ):
        return False  # the parameter is a probability
    slots = [slot for slot in system.slots if slot.process == process]
    means = [
        fit.theta[system.places[s.name]] @ system.coding(s).gram @ system.coding(s).unit
        for s in slots
    ]
    return bool(means) and bool(max(means) < 0)


def probability_columns(laws: Floats) -> dict[str, Floats]:
    """``p0``, ``p1``, ... from an array whose last axis is the class."""
    return {f"p{c}": laws[..., c].ravel() for c in range(laws.shape[-1])}


def bank(fit: Estimate) -> pl.DataFrame:
    chains = chains_of(fit, "a bank")
    survey, posterior = chains.data, chains.posterior(fit.theta)
    columns = {
        "viterbi": chains.viterbi(fit.theta).ravel().astype(np.int64),
        "mean": (posterior @ np.arange(posterior.shape[2])).ravel(),
        **probability_columns(posterior),
    }
    frame = cell_labels(survey.patches, [*survey.times, survey.times[-1] + 1]).with_columns(
        **columns
    )
    if chains.system.model.has_first_year:  # the model has no bank before the first plants
        modelled = pl.col("time") > survey.times[0]
        return frame.with_columns(pl.when(modelled).then(pl.col(name)) for name in columns)
    return frame


def bank_paths(fit: Estimate, count: int, seed: int) -> Classes:
    chains = chains_of(fit, "a bank")
    paths = chains.paths(fit.theta, whole("count", count, 1), checked_seed(seed))
    if chains.system.model.has_first_year:
        paths[:, :, 0] = -1
    return paths


def law_table(fit: Estimate, role: str, covariates: Mapping[str, Any] | None) -> pl.DataFrame:
    """A fitted law for each combination of its parents, and of the factors' levels."""
    system = system_of(fit, "law tables")
    used, given = system.variables(role), dict(covariates or {})
    for name in given.keys() - set(used):
        raise ModelError(f'The {role} law does not depend on "{name}". {suggestion(name, used)}')
    if unset := [name for name in used if name not in given and name not in system.factors]:
        raise ModelError(
            f'Give a value for {listing(unset)}, as in covariates={{"{unset[0]}": 0}}.'
        )
    values = [
        np.ravel(given[name]).tolist() if name in given else system.factors[name] for name in used
    ]
    frames = []
    for combination in product(*values):
        held = dict(zip(used, combination, strict=True))
        labels = pl.DataFrame({name: [value] for name, value in held.items()})
        table = _law(fit, system, role, held)
        frames.append(
            labels.join(table, how="cross", maintain_order="left_right") if held else table
        )
    return pl.concat(frames)


def _law(fit: Estimate, system: System, role: str, held: dict[str, Any]) -> pl.DataFrame:
    survey, terms = system.survey, system.model.terms(role)
    cell = survey.select(patches=survey.patches[:1], times=survey.times[:1])
    constant = {name: Covariate.from_values(name, value, (1, 1)) for name, value in held.items()}
    design = system.design(replace(cell, covariates={**cell.covariates, **constant}), roles=[role])
    counting = system.model.aggregate == "count"
    sizes = {"plants": survey.n_classes} if role == "transition" or "plants" in terms else {}
    if "neighbours" in terms:
        sizes["neighbours"] = 5 if counting else survey.n_classes
    if "neighbour_bank" in terms:
        sizes["neighbour_bank"] = system.banks
    rows, laws = [], []
    for classes in product(*map(range, sizes.values())):
        at = dict(zip(sizes, classes, strict=True))
        neighbours = at.get("neighbours", 0) / (1 if counting else survey.n_classes)
        parents = (
            at.get("plants", 0),
            [neighbours] * system.rings,
            at.get("neighbour_bank", 0) / system.banks,
        )
        laws.append(system.core.table(fit.theta.tolist(), design, role, parents))
        rows += [{"bank": bank, **at} for bank in range(system.banks)]
    return (
        pl.DataFrame(rows).with_columns(**probability_columns(np.array(laws))).sort("bank", *sizes)
    )

"""The fitted emission (plants) and transition (seed bank) probabilities, as tables."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from dormancy.errors import ModelError, listing, suggestion
from dormancy.inference.estimate import Estimate
from dormancy.survey.model.design import Design
from dormancy.survey.results.fitted import design_of, probability_columns
from dormancy.tables.covariates import Covariate


def law_table(fit: Estimate, role: str, covariates: Mapping[str, Any] | None) -> pl.DataFrame:
    """The "emission" or "transition" (``role``), by conditioning classes and factor levels."""
    design = design_of(fit)
    used, given = design.variables(role), dict(covariates or {})
    for name in given.keys() - set(used):
        raise ModelError(f'The {role} law does not depend on "{name}". {suggestion(name, used)}')
    if unset := [name for name in used if name not in given and name not in design.factors]:
        raise ModelError(
            f'Give a value for {listing(unset)}, as in covariates={{"{unset[0]}": 0}}.'
        )
    values = [np.ravel(given[n]).tolist() if n in given else design.factors[n] for n in used]
    frames = []
    for combination in product(*values):
        held = dict(zip(used, combination, strict=True))
        table = _law(fit, design, role, held)
        if held:
            table = pl.DataFrame([held]).join(table, how="cross", maintain_order="left_right")
        frames.append(table)
    return pl.concat(frames)


def _law(fit: Estimate, design: Design, role: str, held: dict[str, Any]) -> pl.DataFrame:
    """The table with covariates ``held`` at one value each, averaged over any posterior draws."""
    survey, terms = design.survey, design.model.terms(role)
    cell = survey.select(patches=survey.patches[:1], times=survey.times[:1])
    constant = {name: Covariate.from_values(name, value, (1, 1)) for name, value in held.items()}
    stubs = design.groupings_of(cell, ())  # a single level for each random term
    matrix = design.matrix(replace(cell, covariates={**cell.covariates, **constant}), [role], stubs)
    # With random terms, this is the law where every effect is 0.
    rust_model, thetas = design.core(stubs), fit.joint_draws(100)[:, : len(fit.names)]
    thetas = np.pad(thetas, ((0, 0), (0, len(stubs))))
    counting = design.model.aggregate == "count"  # the table then shows 0 to 4 occupied neighbours
    sizes = {"plants": survey.n_classes} if role == "transition" or "plants" in terms else {}
    if "neighbours" in terms:
        sizes["neighbours"] = 5 if counting else survey.n_classes
    if "neighbour_bank" in terms:
        sizes["neighbour_bank"] = design.banks
    rows, laws = [], []
    for classes in product(*map(range, sizes.values())):
        given = dict(zip(sizes, classes, strict=True))
        neighbours = given.get("neighbours", 0) / (1 if counting else survey.n_classes)
        banks = given.get("neighbour_bank", 0) / design.banks
        # Own plants, the neighbours' plants in each band of distance, and the neighbours' bank.
        parents = given.get("plants", 0), [neighbours] * design.rings, banks
        tables = [rust_model.table(theta.tolist(), matrix, role, parents) for theta in thetas]
        laws.append(np.mean(tables, axis=0))
        rows += [{"bank": bank, **given} for bank in range(design.banks)]
    table = pl.DataFrame(rows).with_columns(**probability_columns(np.array(laws)))
    return table.sort("bank", *sizes)

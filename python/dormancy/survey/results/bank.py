"""The posterior distribution of each patch's hidden seed bank: tables of it, and draws."""

import numpy as np
import polars as pl

from dormancy.arrays import Classes, Floats, Integers
from dormancy.errors import whole
from dormancy.inference.estimate import Estimate
from dormancy.inference.seeds import checked_seed, child_seed
from dormancy.limits import MAX_CELLS
from dormancy.progress import progress
from dormancy.survey.data.survey import cell_labels
from dormancy.survey.model.design import LAW_ROLES, Design
from dormancy.survey.results.fitted import draws_for, hmm_of, mean_over, probability_columns


def restored(fit: Estimate) -> Floats:
    """The smoothed distribution of the bank given the survey, as [patch, time + 1, class]."""
    hmm = hmm_of(fit)
    posterior = mean_over(draws_for(fit), hmm.posterior)
    if not hmm.design.groupings or fit.method == "given":  # not fitted to these data
        return posterior
    # With random terms (groupings) this is a mean over draws. Patches with identical data have the
    # same posterior, so their draws are pooled, or else Monte Carlo noise would rank them.
    kinds = _identical_patches(hmm.design, fit.theta_and_effects)
    sums = np.zeros((kinds.max() + 1, *posterior.shape[1:]))
    np.add.at(sums, kinds, posterior)
    return np.asarray((sums / np.bincount(kinds)[:, None, None])[kinds])


def _identical_patches(design: Design, theta: Floats) -> Integers:
    """A number for each patch, shared by those with the same plants, neighbours and covariates."""
    classes = design.survey.classes
    random_levels = [g.codes for g in design.groupings if g.term.columns != ("patch",)]
    _, design_rows = design.arrays(design.survey, LAW_ROLES, [])
    cells = [design_rows, classes, *random_levels]
    # A summary of the neighbours' plants, such as their mean, as [distance band, patch, time].
    neighbours = design.simulator.neighbours(theta, classes, 1).transpose(2, 1, 0)
    known = [np.broadcast_to(each, classes.shape) for each in cells]
    if design.model.has_neighbours:
        known += list(neighbours)
    return np.unique(np.hstack(known), axis=0, return_inverse=True)[1].ravel()


def bank(fit: Estimate, posterior: Floats) -> pl.DataFrame:
    hmm = hmm_of(fit)
    survey = hmm.data
    columns = {
        "viterbi": hmm.viterbi(fit.theta_and_effects).ravel().astype(np.int64),
        "mean": (posterior @ np.arange(posterior.shape[2])).ravel(),
        **probability_columns(posterior),
    }
    times = [*survey.times, survey.times[-1] + 1]
    frame = cell_labels(survey.patches, times).with_columns(**columns)
    if hmm.design.model.starts_from_plants:  # the model has no bank before the first plants
        modelled = pl.col("time") > survey.times[0]
        return frame.with_columns(pl.when(modelled).then(pl.col(name)) for name in columns)
    return frame


def bank_paths(fit: Estimate, count: int, seed: int) -> Classes:
    hmm = hmm_of(fit)
    count = whole("count", count, 1, max(100, 5 * MAX_CELLS // hmm.data.classes.size))
    if fit.posterior is None:  # not fitted by the no-U-turn sampler
        paths = hmm.paths(fit.theta, count, checked_seed(seed))
    else:
        thetas = fit.joint_draws(count)
        numbers = progress(range(count), "Draws of the bank", count)
        drawn = [hmm.paths(thetas[at % len(thetas)], 1, child_seed(seed, at)) for at in numbers]
        paths = np.concatenate(drawn)
    if hmm.design.model.starts_from_plants:
        paths[:, :, 0] = -1
    return paths


def empty_patches(fit: Estimate, posterior: Floats) -> pl.DataFrame:
    """The patches with no plants at their last visit, likeliest to hold seeds first."""
    classes, times = fit.data.classes, np.array(fit.data.times)
    never = int(times[0]) - 1
    visited, seen = (np.where(at, times, never).max(axis=1) for at in (classes >= 0, classes > 0))
    frame = pl.DataFrame({"patch": fit.data.patches, "last_visit": visited, "last_seen": seen})
    frame = frame.with_columns(
        pl.col("last_seen").replace(never, None), seeds=1 - posterior[:, -1, 0]
    )
    return frame.filter(visited > seen).sort("seeds", descending=True, maintain_order=True)

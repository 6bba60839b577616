"""Sampling a survey's posterior by NUTS: the default priors, and the random effects' set-up."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dormancy import _core
from dormancy.arrays import Flags, Floats
from dormancy.errors import ModelError, whole
from dormancy.inference import nuts
from dormancy.inference.fitting import Options, summarised
from dormancy.inference.mixing import MAX_R_HAT, MIN_EFFECTIVE_SIZE, Mixing, is_patch_sd
from dormancy.inference.objective import Objective
from dormancy.inference.pilot import Metric
from dormancy.inference.posterior import evenly
from dormancy.inference.priors import SD_SCALE, PriorCoordinates
from dormancy.inference.seeds import child_seed
from dormancy.limits import MAX_LEVELS
from dormancy.progress import progress
from dormancy.survey.model.chains import IndependentChains
from dormancy.survey.model.design import LOG_SCALE, Coefficient, Design
from dormancy.survey.model.effects import Grouping
from dormancy.survey.model.life_cycle import PENALTY, TABLE

if TYPE_CHECKING:
    from dormancy._core.posterior import Density

#: By kind of model: the mean and sd of a coefficient's normal prior, where they are not 0 and 3.
PRIORS: dict[str, dict[str, tuple[float, float]]] = {
    "abundance": {
        "initial": (-0.5, 3),
        "emergence": (-3, 3),
        "germination": (4, 3),
        "seed_rain": (-2.5, 3),
        "excess_zeros": (-1.5, 2),
        "threshold_gap": (0.5, 1),
        "move_gap": (0.5, 1),  # between the thresholds of a bank's steps, in the "sparse" law
    },
    # These are probabilities, which a wide prior on the logit would push towards 0 and 1.
    "occupancy": {
        "initial": (0, 2),
        "germination": (0, 2),
        "survival": (0, 2),
        "seed_rain": (-2, 2),
        "colonisation": (-4, 2),
    },
}
_KERNEL_SD = 1.5
MOST_CHAINS, MOST_ITERATIONS = 64, 100_000
#: Tuning of the short run that draws unseen levels' effects, given one draw of everything else.
_SHORT_RUN = nuts.Tuning(20, 0.8, 5)
#: For the finite differences in ``_remeasured``: the number of draws, and the size of the step.
_PROBE_DRAWS, _PROBE_STEP = 16, 0.02

#: For each random term: the indices of its standard deviation, of its process's mean (if any) and
#: of its effects, and each effect's Fisher information.
Groupings = list[tuple[int, int | None, NDArray[np.uint32], Floats]]


def by_nuts(hmm: IndependentChains, objective: Objective, options: Options) -> dict[str, Any]:
    count, draws = _checked_run_size(hmm, objective, options)
    target = replace(target_of(hmm, objective), undecided=options.undecided)
    drawn, posterior = nuts.sample(target, count, draws, options.seed, hmm.threads)
    fields, mixing = summarised(objective, drawn), Mixing.of(drawn)
    centre = np.concatenate([fields["theta"], posterior.effects.mean(axis=0)])
    faults = (
        (mixing.r_hat > MAX_R_HAT).any(),
        (mixing.bulk < MIN_EFFECTIVE_SIZE).any(),
        posterior.divergences > nuts.FEW_DIVERGENCES * drawn[:, :, 0].size,
    )
    return {
        **fields,
        "method": "nuts",
        "posterior": posterior,
        "loglik": hmm.loglik_with_error(centre, options.seed)[0],
        "converged": not any(faults),
    }


def target_of(hmm: IndependentChains, objective: Objective, lanes: int = 16) -> nuts.Target:
    """The posterior, with its gradient computed in SIMD vectors of at most ``lanes`` numbers."""
    design, size, levels = hmm.design, len(hmm.names), hmm.design.levels
    coordinates = PriorCoordinates(np.r_[objective.offset, np.zeros(levels)], objective.free)
    baselines = _add_priors(design, coordinates)
    groupings = _groupings(design, baselines, np.ones(size + levels, dtype=bool))
    gradient = _core.Gradient(hmm.core, lanes)
    density = partial(gradient.density, coordinates.offset, coordinates.basis)
    # A patch's history can come from its bank or from its own lasting effect, and each may give a
    # mode. To find both, half of the chains burn in with those effects held small, and half large.
    n_free = len(coordinates.priors)
    patch_sds = np.zeros(n_free + levels, dtype=bool)
    for index in np.flatnonzero(is_patch_sd(hmm.names) & objective.free).tolist():
        patch_sds[coordinates.coordinate_of(index)] = True
    # Presence-absence data have a spurious mode: every bank shows plants, and a very negative
    # survival cancels the production that its prior holds high. It has next to no mass, but a chain
    # that starts with a high emergence never leaves it. So start emergence and germination low.
    start_low = np.zeros(n_free, dtype=bool)
    if design.survey.n_classes == 2 and "production" in design.model.priors:
        emerging = np.isin(hmm.names, ["emergence", "germination"])
        for index in np.flatnonzero(emerging & objective.free).tolist():
            start_low[coordinates.coordinate_of(index)] = True

    def starts(count: int, rng: np.random.Generator) -> Floats:
        effects = rng.uniform(-0.5, 0.5, (count, levels))
        return np.hstack([coordinates.starts(count, patch_sds[:n_free], start_low, rng), effects])

    def reparameterised(thetas: Floats) -> "Density":
        measured = _remeasured(gradient, groupings, thetas[evenly(len(thetas), _PROBE_DRAWS)])
        return density(coordinates.rescaled(thetas), measured)

    initial = density(coordinates.priors, groupings)
    return nuts.Target(initial, reparameterised, starts, n_free, patch_sds, hmm.names, levels)


def new_levels(hmm: IndependentChains, thetas: Floats, new: Flags, seed: int) -> Floats:
    """Each row with its ``new`` random effects drawn from their posterior, given the rest."""
    if not new.any():
        return thetas
    gradient, groupings = _core.Gradient(hmm.core), _groupings(hmm.design, {}, new)
    drawn, start = [], np.zeros((1, new.sum()))
    for draw, theta in enumerate(progress(thetas, "Draws of the new levels", len(thetas))):
        density = gradient.density(theta, [], [], groupings)
        sampler = nuts.Sampler(density, Metric.diagonal(np.ones(new.sum())), start, 1)
        start = sampler.tuned(_SHORT_RUN, 1, child_seed(seed, draw), "Draws").positions[0]
        drawn.append(density.thetas(start)[0])
    return np.array(drawn)


def usual_priors(design: Design) -> dict[str, tuple[float, float]]:
    """The default normal prior of each process, and of a kernel's scale."""
    priors = {coef.name: _usual_prior(design, coef) for coef in design.coefs}
    if design.model.has_kernel:
        priors[LOG_SCALE] = float(np.log(design.kernel_span()).mean()), _KERNEL_SD
    return priors


def is_positive(design: Design, coef: Coefficient) -> bool:
    """Whether a coefficient must be positive. Germination must, to stop label switching."""
    return coef.name == "germination" and design.model.kind == "abundance"


def _usual_prior(design: Design, coef: Coefficient) -> tuple[float, float]:
    mean, sd = PRIORS[design.model.kind].get(coef.process, (0, 3))
    return (sum(coef.start) / 2, sd) if coef.name.startswith("emergence_class") else (mean, sd)


def refusal(hmm: IndependentChains) -> str | None:
    """Why the sampler cannot take this model, if it cannot: the end of an error message."""
    if hmm.tables():  # an emission or transition matrix of free probabilities
        return f'{TABLE} Use method="gibbs".'
    return PENALTY if hmm.design.model.penalty else None


def _checked_run_size(
    hmm: IndependentChains, objective: Objective, options: Options
) -> tuple[int | None, int | None]:
    """The numbers of chains and draws asked for, if any. Raises if the model cannot be sampled."""
    if reason := refusal(hmm):
        raise ModelError(f'method="nuts" {reason}')
    if hmm.design.levels > MAX_LEVELS:
        largest = max(hmm.design.groupings, key=lambda grouping: grouping.count)
        raise ModelError(
            f"The random terms have {hmm.design.levels:,} levels, and the limit is "
            f"{MAX_LEVELS:,}. (1|{largest.term.group}) has {largest.count:,}.",
            "Take fewer patches or larger groups.",
        )
    if not objective.free.any() and not hmm.design.groupings:
        raise ModelError("Every parameter is fixed, so there is nothing to sample. Use at().")
    for grouping in hmm.design.groupings:
        term, index = grouping.term, hmm.names.index(grouping.term.name)
        if objective.offset[index] < 0:
            raise ModelError(f'"{term.name}" is a standard deviation, so it cannot be negative.')
        if grouping.count < 2:
            raise ModelError(
                f"(1|{term.group}) has a single level on {term.process}, so it is the same as the "
                "baseline. Take it out."
            )
    for one, other in combinations(hmm.design.groupings, 2):
        if one.term.process == other.term.process and one.has_levels_of(other):
            raise ModelError(
                f"The formula of {one.term.process} has a random term twice: (1|{one.term.group}) "
                f"and (1|{other.term.group}) have the same levels in this survey.",
                "Take one out.",
            )
    if isinstance(options.starts, Mapping | Sequence):
        raise ModelError('With method="nuts", starts= is the number of chains, such as 4.')
    count = None if options.starts is None else whole("starts", options.starts, 1, MOST_CHAINS)
    return count, checked_iterations(options.iterations)


def checked_iterations(draws: int | None) -> int | None:
    return None if draws is None else whole("iterations", draws, 8, MOST_ITERATIONS)


def _add_priors(design: Design, coordinates: PriorCoordinates) -> dict[str, int]:
    """Add every prior. Returns the coordinate of each process's mean, for centring effects."""
    model, names, baselines = design.model, design.names, {}
    priors = {name: model.priors.get(name, usual) for name, usual in usual_priors(design).items()}
    for coef in design.coefs:
        span, positive = design.slices[coef.name], is_positive(design, coef)
        given = [model.priors.get(name) for name in names[span]]
        coordinate = coordinates.add_formula(
            design.coding(coef), span.start, given, priors[coef.name], positive
        )
        if coordinate is not None and not positive and len(design.coefs_of(coef.process)) == 1:
            baselines[coef.process] = coordinate
    if model.has_kernel:
        coordinates.add(names.index(LOG_SCALE), *priors[LOG_SCALE])
    for term in model.random_terms:
        scale = model.priors.get(term.name, SD_SCALE)
        coordinates.add(names.index(term.name), 0, scale, positive=True, unit=min(1, 2 * scale))
    return baselines


def _groupings(design: Design, baselines: Mapping[str, int], free: Flags) -> Groupings:
    groupings, first = [], len(design.names)
    for grouping in design.groupings:
        indices = np.arange(first, first := first + grouping.count, dtype=np.uint32)
        term, kept = grouping.term, free[indices]
        information = _information(design, grouping)[kept]
        groupings.append(
            (design.names.index(term.name), baselines.get(term.process), indices[kept], information)
        )
    return groupings


def _information(design: Design, grouping: Grouping) -> Floats:
    """A first estimate of each level's Fisher information. It affects speed, not the posterior."""
    classes, trials = design.survey.classes, design.survey.n_classes - 1
    total_trials = grouping.sums(np.where(classes >= 0, float(trials), 0.0))
    share = grouping.sums(np.maximum(classes, 0).astype(np.float64)) / np.maximum(total_trials, 1)
    coef = design.coefs_of(grouping.term.process)[0]
    # The bank is hidden, so take only a fraction of the binomial information: less for transitions.
    fraction = 0.15 if coef.role == "emission" else 0.0 if coef.first_year_only else 0.05
    if coef.term in ("bank", "plants", "neighbours") and design.model.kind == "abundance":
        fraction /= 4  # these effects multiply a number that is about a half
    return _rounded(fraction * total_trials * share * (1 - share))


def _remeasured(gradient: _core.Gradient, groupings: Groupings, thetas: Floats) -> Groupings:
    """The groupings with each level's observed information, averaged over these draws.

    It is a finite difference of the gradient. A term's effects all move at once, by random signs,
    so that the Hessian's other entries cancel (Hutchinson's estimator of a diagonal).
    """
    rng, gradients = np.random.default_rng(0), [gradient.at(theta)[1] for theta in thetas]
    updated = []
    for sd, baseline, indices, _ in groupings:
        curvatures = []
        for theta, before in zip(thetas, gradients, strict=True):
            move = np.zeros(len(theta))
            move[indices] = _PROBE_STEP * rng.choice([-1, 1], len(indices))
            curvatures.append((before - gradient.at(theta + move)[1])[indices] / move[indices])
        information = np.nan_to_num(curvatures).mean(axis=0)
        informative = information * np.mean(thetas[:, sd] ** 2) > 0.03
        updated.append((sd, baseline, indices, _rounded(information * informative)))
    return updated


def _rounded(information: Floats) -> Floats:
    """Rounded to powers of two, since the core is quicker where levels share a value."""
    return np.where(information < 0.01, 0, 2 ** np.round(np.log2(np.maximum(information, 0.01))))

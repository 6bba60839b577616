"""Multi-start maximisation: the highest maximum, and the other local maxima found."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dormancy.arrays import Flags, Floats
from dormancy.errors import ModelError, whole
from dormancy.inference.ascent import MAX_ITERATIONS, Ends, ascend
from dormancy.inference.curvature import observed
from dormancy.inference.estimate import Maximum
from dormancy.inference.objective import Objective
from dormancy.inference.parameters import named_values

#: A number of random starts, or the starts themselves. A start may leave parameters out.
Starts = int | Mapping[str, float] | Sequence[Mapping[str, float]]

#: End points whose objectives are this close count as one maximum. Our own choice.
SAME_HEIGHT = 0.01


def starting_points(objective: Objective, starts: Starts, seed: int) -> Floats:
    likelihood, rng = objective.likelihood, np.random.default_rng(seed)
    given = [starts] if isinstance(starts, Mapping) else starts
    if not isinstance(given, Sequence) or isinstance(given, str) or not given:
        # Each start has its own inverse Hessian. Limit them to two gigabytes in all.
        most = int(np.clip(250_000_000 // (1 + int(objective.free.sum()) ** 2), 32, 100_000))
        return objective.whiten(likelihood.starts(whole("starts", starts, 1, most), rng))
    thetas = likelihood.starts(len(given), rng)
    for theta, start in zip(thetas, given, strict=True):
        for name, value in named_values("starts", start, likelihood.names).items():
            theta[likelihood.names.index(name)] = value
    return objective.whiten(thetas)


def climb(objective: Objective, points: Floats, iterations: int = MAX_ITERATIONS) -> Ends:
    """Ascend on the exact gradient from each point."""
    # A logistic term has an information of about a twentieth per record.
    guess = 20 / objective.likelihood.observations * np.eye(points.shape[1])
    tolerance, ends = objective.tolerance, _via_subsample(objective, points, iterations)
    ends = ends or ascend(objective, points, tolerance, guess, iterations, drop_stalled=True)
    canonical = relabel(objective, ends.points)
    if (canonical != ends.points).any():  # label switching changes the penalty
        return ascend(objective, canonical, tolerance, guess, iterations)
    return ends


def constrained_climb(objective: Objective, points: Floats, iterations: int) -> Ends:
    """As ``climb``, but an end point that breaks the model's constraints gets the value -inf.

    If such a point is the highest, the constrained maximum may lie on the boundary. So we also
    maximise along the boundary, and restart the unconstrained search from there.
    """
    ends = climb(objective, points, iterations)
    excluded = inadmissible(objective, ends.points)
    if excluded[ends.values.argmax()]:
        # Resume the admissible runs, which may have been stopped early for lying far below.
        parts = [] if excluded.all() else [climb(objective, ends.points[~excluded], iterations)]
        edge = objective.holding(dict.fromkeys(objective.likelihood.edge(), 0.0))
        along = climb(edge, edge.whiten(objective.theta(points)), iterations)
        best = best_of(along.values, along.converged)
        on_edge = objective.whiten(edge.theta(along.points[[best]]))
        inside = climb(objective, on_edge, iterations)
        if inadmissible(objective, inside.points)[0]:
            inside.points, inside.values = on_edge, objective(on_edge)[0]
            inside.converged[0] = along.converged.any()
        by_field = zip(*(vars(part).values() for part in [*parts, inside]), strict=True)
        ends = Ends(*map(np.concatenate, by_field))
        excluded = inadmissible(objective, ends.points)
    ends.values[excluded], ends.converged[excluded] = -np.inf, False
    return ends


def inadmissible(objective: Objective, points: Floats) -> Flags:
    """Which points break the model's constraints; none, if the user fixed a constrained value."""
    likelihood = objective.likelihood
    held = not objective.free[np.isin(likelihood.names, likelihood.edge())].all()
    return np.zeros(len(points), bool) if held else ~likelihood.admissible(objective.theta(points))


def _via_subsample(objective: Objective, points: Floats, iterations: int) -> Ends | None:
    """Maximise on a subsample, then on all the data from each distinct maximum of the subsample."""
    if (part := objective.likelihood.pilot()) is None:
        return None
    pilot = objective.on(part)
    rough = climb(pilot, points, iterations)
    if observed(pilot, pilot.theta(rough.points[rough.values.argmax()])).undetermined.any():
        return None  # a search that starts on the subsample's boundary would stay there
    alike = np.abs(rough.points[:, None] - rough.points).max(axis=2, initial=0) < 0.05
    distinct, cluster = np.unique(alike.argmax(axis=1), return_inverse=True)
    inverses = rough.inverses[distinct] * part.observations / objective.likelihood.observations
    starts = rough.points[distinct]
    return ascend(objective, starts, objective.tolerance, inverses, iterations).take(cluster)


def relabel(objective: Objective, points: Floats) -> Floats:
    """The points with any label switching undone, unless that would change a fixed parameter."""
    thetas = objective.theta(points)
    canonical_points = objective.likelihood.canonical(thetas)
    changed = canonical_points != thetas
    allowed = changed.any(axis=1) & ~changed[:, ~objective.free].any(axis=1)
    return np.where(allowed[:, None], objective.whiten(canonical_points), points)


def best_of(values: Floats, converged: Flags) -> int:
    """The index of the highest value. A near tie goes to a start that converged."""
    if not np.isfinite(values).any():
        raise ModelError(
            "The data are impossible under this model at every start. Turn a process back on, "
            "or free a parameter that fixed= holds."
        )
    return int(np.argmax(values + 1e-3 * converged))


def maxima(objective: Objective, points: Floats, values: Floats, converged: Flags) -> list[Maximum]:
    """The distinct maxima among the ends that converged, highest first."""
    distinct: list[Maximum] = []
    order = np.argsort(-values, kind="stable")
    for end in order[converged[order]]:
        if distinct and distinct[-1].value - values[end] < SAME_HEIGHT:
            distinct[-1] = replace(distinct[-1], starts=distinct[-1].starts + 1)
        else:
            theta, value = objective.theta(points[end]), float(values[end])
            loglik = value + float(objective.ridge @ theta**2)
            distinct.append(Maximum(value, loglik, 1, tuple(theta.tolist())))
    return distinct

"""Statistics of a survey, each sensitive to something that a model may lack."""

import math

import numpy as np

from dormancy.arrays import Classes, Integers

LONG_ABSENCE = 5

#: Receiving patches, and a nearby patch for each.
Links = tuple[Integers, Integers] | None


def statistics(classes: Classes, n_classes: int, links: Links) -> dict[str, float]:
    surveyed, runs = classes >= 0, _absences(classes)
    shares = np.bincount(classes[surveyed], minlength=n_classes) / surveyed.sum()
    visits = surveyed.sum(axis=0)
    yearly = (classes * surveyed).sum(axis=0)[visits > 0] / visits[visits > 0]
    # The plants that follow a bare year show what the plants of that year cannot explain.
    after_none = np.where(classes[:, :-1] == 0, classes[:, 1:], np.int8(-1))
    found = {
        **{f"share of class {c}": float(share) for c, share in enumerate(shares)},
        "mean run of absence": float(runs.sum() / max(len(runs), 1)),
        f"share of absences of {LONG_ABSENCE} years or more": float(
            (runs >= LONG_ABSENCE).sum() / max(len(runs), 1)
        ),
        "year-to-year correlation": _correlation(classes[:, :-1], classes[:, 1:]),
        "correlation across a bare year": _correlation(classes[:, :-2], after_none[:, 1:]),
        "spread of the yearly means": float(yearly.std()),
        # Good and bad years show here, where the bank's slow swings cannot mask them.
        "change in the mean from year to year": float(
            np.sqrt((np.diff(yearly) ** 2).sum() / max(len(yearly) - 1, 1))
        ),
    }
    if links is not None:
        here, near = links
        found["spatial correlation"] = _correlation(classes[here], classes[near])
        found["correlation of arrivals with neighbours"] = _correlation(
            after_none[here], classes[near, :-1]
        )
    return found


def _absences(classes: Classes) -> Integers:
    """The lengths of the runs of class 0. A gap ends a run."""
    absent = np.zeros((len(classes), classes.shape[1] + 2), dtype=bool)
    absent[:, 1:-1] = classes == 0
    edges = np.flatnonzero(np.diff(absent.ravel()))
    return edges[1::2] - edges[::2]


def _correlation(first: Classes, second: Classes) -> float:
    """Over the cells where both were surveyed; 0 if either never varies."""
    both = (first >= 0) & (second >= 0)
    a, b = first[both], second[both]
    if not a.size or a.min() == a.max() or b.min() == b.max():
        return 0.0
    # np.corrcoef, step for step, without the checks that take most of its time on a small survey.
    pair = np.array([a, b], dtype=np.float64)
    pair -= pair.sum(axis=1, keepdims=True) / a.size
    (one, shared), (_, other) = (np.dot(pair, pair.T) * (1 / (a.size - 1))).tolist()
    return min(max(float(shared) / math.sqrt(one) / math.sqrt(other), -1.0), 1.0)

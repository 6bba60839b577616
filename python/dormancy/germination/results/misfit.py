"""Goodness of fit of a trial: curves far from the counts, and overdispersion between sets.

A "set" is a dish of seeds. ``shares[set, visit]`` is the fitted share that are living seedlings.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import bdtr, bdtrc, chdtrc

from dormancy.arrays import Floats
from dormancy.errors import DataWarning, DormancyWarning, MisfitWarning
from dormancy.germination.data.times import moment
from dormancy.germination.data.trial import Trial
from dormancy.germination.model.design import TrialDesign
from dormancy.germination.results.curves import expected
from dormancy.germination.results.levels import Level, design_of, likelihood_of, where
from dormancy.inference.estimate import Estimate

#: A curve misfits where it is off by this share of the seeds, and a Bonferroni-corrected binomial
#: test rejects. These thresholds are our own choices.
_MIN_GAP = 0.05
_SIGNIFICANCE = 0.01
#: The ratio of observed to expected variance above which overdispersion is reported.
_OVERDISPERSED = 1.5
#: The gain in log-likelihood that makes another timing better: 2 in AIC.
_BETTER = 1.0

#: Returns, for each timing law, its log-likelihood of the emergence times minus the fitted law's.
Gains = Callable[[], dict[str, float]]
#: An overdispersion test: a ratio of variances, its degrees of freedom, and its significance level.
Test = tuple[float, float, float]


def warnings(fit: Estimate, among: list[Level], gains: Gains) -> Iterator[DormancyWarning]:
    shares = np.minimum(expected(fit).sum(axis=2), 1)
    if gap := _widest_gap(design_of(fit), shares, among):
        yield MisfitWarning(
            f"The fitted curve is far from the counts{gap}. {_remedy(fit, gains())}"
        )
    if ratio := _dispersion(fit, shares):
        yield DataWarning(
            f"The counts vary {ratio:.1f} times as much between sets as the model allows, so the "
            'usual intervals are too narrow. Use method="robust" with groups="set" (--groups '
            "set), or add the covariate that is missing."
        )


def _widest_gap(design: TrialDesign, shares: Floats, chosen: list[Level]) -> str:
    """Describe the largest significant gap between fitted and observed shares; "" if none."""
    trial = design.trial
    times, index = np.unique(trial.days, return_inverse=True)
    sown = trial.sown[:, None] * trial.visited
    counts, index = ((sown, design.counts.sum(axis=2), sown * shares), index.reshape(sown.shape))
    which, sets = np.nonzero([level.sets for level in chosen])
    cells, shape = ((which[:, None] * len(times) + index[sets]).ravel(), (len(chosen), len(times)))
    seeds, seen, fitted = (  # totals as [level, time]
        np.bincount(cells, each[sets].ravel(), shape[0] * shape[1]).reshape(shape)
        for each in counts
    )
    gaps, tests = np.abs(seen - fitted) / np.maximum(seeds, 1), np.count_nonzero(seeds)
    wide = gaps >= _MIN_GAP
    k, n, p = seen[wide], seeds[wide].astype(np.int64), np.minimum(fitted[wide] / seeds[wide], 1)
    wide[wide] = 2 * np.minimum(bdtr(k, n, p), bdtrc(k - 1, n, p)) < _SIGNIFICANCE / tests
    if not wide.any():
        return ""
    at = np.unravel_index((gaps * wide).argmax(), gaps.shape)
    others = int(wide.any(axis=1).sum()) - 1
    more = f" ({others} more level{'s are' if others > 1 else ' is'} far off)" if others else ""
    return (
        f"{where([chosen[at[0]]])}: it has {fitted[at] / seeds[at]:.0%} of the seeds up at "
        f"{moment(times[at[1]], trial.time_unit)}, and {seen[at] / seeds[at]:.0%} were seen{more}"
    )


def _remedy(fit: Estimate, gains: dict[str, float]) -> str:
    best = max(gains, key=gains.__getitem__, default="")
    if best and gains[best] > _BETTER:
        return (
            f'timing="{best}" (--timing {best}) fits first emergence better, by '
            f"{2 * gains[best]:,.0f} in AIC."
        )
    curves = "curve" if design_of(fit).is_daily_law else "other curve"
    slight = f" by more than {2 * _BETTER:g} in AIC" if best and gains[best] > 0 else ""
    compared = f"No {curves} fits first emergence better{slight}. " if gains else ""
    return compared + (
        "The seeds may germinate in two flushes, or a covariate may be missing. Look at the plot "
        "of emergence before quoting a time."
    )


def _dispersion(fit: Estimate, shares: Floats) -> float:
    """The ratio of the variance between sets to the model's, or 0 if it is not significant."""
    likelihood = likelihood_of(fit)
    trial = likelihood.data
    if trial.kind == "tracked":
        return 0.0
    # Prefer the test among replicates: it uses no fitted curve, so a poor one cannot trigger it.
    tests = _among_replicates(likelihood.design) if likelihood.multinomial(fit.theta) else []
    for ratio, df, alpha in sorted(tests or _about_the_curve(trial, shares), reverse=True):
        if ratio > _OVERDISPERSED and chdtrc(df, ratio * df) < alpha:
            return ratio
    return 0.0


def _about_the_curve(trial: Trial, shares: Floats) -> list[Test]:
    """Compare the squared residuals of the sets' totals with their binomial variances.

    Each set gives one visit: that with the highest fitted share. The degrees of freedom match the
    first two moments of the sum of squares, taking the counts as roughly Poisson.
    """
    every, peak = np.arange(len(shares)), shares.argmax(axis=1)
    mean = trial.sown * shares[every, peak]
    variance = mean * (1 - shares[every, peak])
    if not variance.any():
        return []
    ratio = ((trial.totals[every, peak] - mean) ** 2).sum() / variance.sum()
    return [(ratio, variance.sum() ** 2 / (2 * variance**2 + variance).sum() * 2, 1e-4)]


def _among_replicates(design: TrialDesign) -> list[Test]:
    """Whether replicates differ in how many seeds germinated, in when they did, or in both.

    Replicates are the sets with the same covariates, degree days and times of visit.
    """
    trial, numbers = design.trial, dict[object, int]()
    keys = zip(design.classes.tolist(), map(np.ndarray.tobytes, trial.days), strict=True)
    groups = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    pooled = np.zeros((len(numbers), design.new_seedlings.shape[1]))
    np.add.at(pooled, groups, design.new_seedlings)
    emerged, group_emerged = design.new_seedlings.sum(axis=1), pooled.sum(axis=1)
    # Pearson's statistic for the shares, and Kruskal and Wallis's for the times.
    share = (group_emerged / np.bincount(groups, trial.sown))[groups]
    ranks = pooled.cumsum(axis=1) - pooled / 2 - group_emerged[:, None] / 2
    rank_variance = (pooled * ranks**2).sum(axis=1) / np.maximum(group_emerged - 1, 1)
    statistics = []
    for excess, variance in (
        (emerged - trial.sown * share, trial.sown * share * (1 - share)),
        ((design.new_seedlings * ranks[groups]).sum(axis=1), emerged * rank_variance[groups]),
    ):
        used = variance > 0.5  # below that, the statistic is far from chi-square
        if (df := used.sum() - len(np.unique(groups[used]))) > 0:
            statistics.append(((excess[used] ** 2 / variance[used]).sum(), df))
    if len(statistics) > 1:  # the joint test sums the statistics and their degrees of freedom
        statistics.append(tuple(np.sum(statistics, axis=0)))
    return [(statistic / df, df, _SIGNIFICANCE) for statistic, df in statistics]

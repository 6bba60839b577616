"""``compare`` and ``likelihood_ratio``, which choose among fitted models."""

from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from dormancy.base.fit import Fit, estimate_of
from dormancy.errors import ModelError, as_int
from dormancy.inference import selection
from dormancy.inference.estimate import Estimate


def compare(fits: Mapping[str, Any] | Iterable[Any], *, criterion: str = "aic") -> pl.DataFrame:
    """Return a row per fit, best first, with ``delta`` and ``weight`` by the criterion.

    ``note`` says when a row should not be taken at face value.

    Args:
        fits: Fits to the same data, by name or in a list.
        criterion: "aic", "aicc" or "bic".

    >>> import dormancy as dm
    >>> survey = dm.example().survey
    >>> full = dm.AbundanceModel(neighbours=dm.within(70))
    >>> fits = {"full": full.fit(survey), "no dormancy": full.replace(survival=None).fit(survey)}
    >>> dm.compare(fits)["model"].to_list()
    ['full', 'no dormancy']
    """
    if not isinstance(fits, Iterable):
        raise ModelError('Give the fits by name, as in compare({"full": fit, "simple": other}).')
    named = fits if isinstance(fits, Mapping) else {f"model {i}": f for i, f in enumerate(fits, 1)}
    return selection.compare({name: _estimate(name, f) for name, f in named.items()}, criterion)


def likelihood_ratio(
    null: Fit, full: Fit, *, replicates: int = 999, seed: int = 0, executor: Any = None
) -> pl.DataFrame:
    """Return one row that tests the ``null`` fit against the ``full`` one.

    ``p_value`` comes from refitting both to data simulated from the null fit, and ``p_error`` is
    its Monte Carlo error. ``p_chi_square`` is the usual approximation, which fails on a boundary;
    it is missing unless the null model's parameters are a subset of the full model's.

    A Monte Carlo likelihood is too slow to refit so often. ``replicates`` is then 0, and
    ``p_value`` is the chi-square one, with a ``p_error`` from the two log-likelihoods' errors.

    Args:
        null: The fit of the simpler model.
        full: The fit of a model that contains it, to the same data.
        replicates: The number of data sets simulated from the null fit.
        seed: The seed of the random numbers.
        executor: A Dask client or a ``concurrent.futures.Executor``, to use in place of threads.

    >>> import dormancy as dm
    >>> survey, model = dm.example().survey, dm.AbundanceModel(neighbours=dm.within(70))
    >>> null, full = model.replace(survival=None).fit(survey), model.fit(survey)
    >>> dm.likelihood_ratio(null, full, replicates=19)["p_value"].item()
    0.05
    """
    return selection.likelihood_ratio(
        _estimate("null", null), _estimate("full", full), as_int(replicates), as_int(seed), executor
    )


def _estimate(name: str, fit: object) -> Estimate:
    if not isinstance(fit, Fit):
        raise ModelError(f'"{name}" is not a single fitted model; got {type(fit).__name__}.')
    return estimate_of(fit)

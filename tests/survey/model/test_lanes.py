"""`likelihood/simd` builds step tables for four patches or four vectors at once."""

import dormancy as dm
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.reference import Reference
from support.surveys import grid, with_gaps

STRUCTURES = [
    {},
    {"formula": "~ rain", "initial": "~ rain"},
    {"survival": "~ rain", "gated": False},
    {"survival": "~ soil"},
    {"formula": "~ rain", "neighbours": dm.rings(1.1, 2.1)},
    {"neighbours": dm.kernel(radius=2.1), "migration": True},
    {"emergence": "~ rain", "persistence": True, "migration": True},
    {"emergence": "~ rain", "emission": "zero-inflated"},
    {"emission": "zero-inflated", "excess_zeros": "~ rain", "gated": False},
    {"emergence": "~ rain", "emission": "ordinal", "transition": "sparse"},
    {"emission": "ordinal", "gated": False},
    {"emergence": "~ rain", "emission": "per-class", "transition": "poisson-binomial"},
    {"emission": "per-class", "gated": False, "survival": "~ soil"},
    {"formula": "~ rain", "transition": "maximum", "migration": True},
    {"emergence": "~ rain", "transition": "maximum", "neighbours": dm.kernel(radius=2.1)},
]


def random_survey(rng, patches, times, classes, gaps):
    covariates = {"rain": rng.normal(size=(patches, times)), "soil": rng.normal(size=(patches, 1))}
    survey = dm.Survey.from_array(
        rng.integers(0, classes, (patches, times)) * (rng.random((patches, times)) < 0.6),
        n_classes=classes,
        covariates=covariates,
        coords=grid(patches),
    )
    return with_gaps(survey, gaps)


def by_expected_counts(likelihood, theta):
    """EM's route to the same numbers, which builds its tables one at a time."""
    loglik, counts = likelihood.core.expected_counts(theta)
    return loglik, likelihood.core.complete(counts, theta)[1]


@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
@settings(max_examples=25)
@given(
    st.integers(2, 7),
    st.integers(2, 16),
    st.integers(5, 70),
    st.integers(1, 6),
    st.sampled_from([0, 0.2]),
    st.integers(0, 1000),
)
def test_simd_tables_equal_the_scalar_ones(structure, banks, classes, patches, vectors, gaps, seed):
    rng = np.random.default_rng(seed)
    survey = random_survey(rng, patches, 11, classes, gaps)
    likelihood = dm.AbundanceModel(bank_classes=banks, **structure).likelihood(survey)
    thetas = rng.normal(size=(vectors, len(likelihood.names)))
    for theta, value, gradient in zip(thetas, *likelihood(thetas), strict=True):
        loglik, slopes = by_expected_counts(likelihood, theta)
        assert value == pytest.approx(loglik, rel=1e-12)
        assert gradient == pytest.approx(slopes, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("formula", ["~ 1", "~ rain"])
@pytest.mark.parametrize("kernel", ["", "portable"])
def test_extreme_vectors_are_right_and_do_not_disturb_their_batch(formula, kernel, monkeypatch):
    monkeypatch.setenv("DORMANCY_KERNEL", kernel)
    rng = np.random.default_rng(0)
    survey, model = random_survey(rng, 19, 12, 5, 0), dm.AbundanceModel(formula=formula)
    likelihood, columns = model.likelihood(survey), {"rain": survey.covariates["rain"].values}
    thetas = rng.normal(size=(8, len(likelihood.names)))
    mild = likelihood(thetas)
    thetas[1], thetas[6] = 20 * np.sign(thetas[1]), 8 * np.sign(thetas[6])
    thetas[3, likelihood.names.index("survival")] = 200
    values, gradients = likelihood(thetas)
    for row in (1, 3, 6):
        params = dict(zip(likelihood.names, thetas[row], strict=True))
        plain = Reference(model, survey, params, [np.ones((19, 19))], columns).forward()
        assert values[row] == pytest.approx(plain, rel=1e-9)
        assert gradients[row] == pytest.approx(
            by_expected_counts(likelihood, thetas[row])[1], abs=1e-8
        )
    others = [0, 2, 4, 5, 7]
    assert (values[others] == mild[0][others]).all()
    assert (gradients[others] == mild[1][others]).all()


@pytest.mark.parametrize("emission", ["zero-inflated", "ordinal", "per-class"])
@pytest.mark.parametrize("value", [-700, -40, 3.5, 40, 700])
def test_a_laws_own_values_may_run_off(emission, value):
    rng = np.random.default_rng(0)
    model = dm.AbundanceModel(emergence="~ rain", emission=emission)
    likelihood = model.likelihood(random_survey(rng, 19, 12, 5, 0.1))
    own = [s.name for s in likelihood.design.coefs if (s.role, s.term) == ("emission", "extra")]
    thetas = rng.normal(size=(len(own), len(likelihood.names)))
    thetas[range(len(own)), [likelihood.names.index(name) for name in own]] = value
    for theta, found, gradient in zip(thetas, *likelihood(thetas), strict=True):
        if found == -np.inf:
            with pytest.raises(dm.ModelError, match="probability zero"):
                by_expected_counts(likelihood, theta)
        else:
            loglik, slopes = by_expected_counts(likelihood, theta)
            assert found == pytest.approx(loglik, rel=1e-12)
            assert gradient == pytest.approx(slopes, rel=1e-9, abs=1e-9)

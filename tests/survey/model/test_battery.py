"""Every law and structure goes through the same checks, with gaps."""

import warnings

import dormancy as dm
import numpy as np
import pytest
from dormancy.survey.models import EMISSIONS, TRANSITIONS
from support.reference import Reference
from support.surveys import WEED, grid, laws, with_gaps

DISTANCES = np.array([[0, 1, 3], [1, 0, 2], [3, 2, 0.0]])
ONE_WAY = np.array([[0, 0, 0], [2, 0, 0], [1, 3, 0.0]])
NEAR = dm.within(1.5)

CASES = {
    **{f"{law} emission": {"emission": law} for law in EMISSIONS},
    **{f"{law} transition": {"transition": law} for law in TRANSITIONS[1:]},
    **{f"{name} aggregate": {"aggregate": name} for name in ("floor", "round", "alphabetic")},
    "ungated": {"gated": False},
    "fewer bank classes": {"bank_classes": 2, "gated": False},
    "long reach": {"transition": "sparse", "reach": 2},
    "maximum without survival": {"transition": "maximum", "survival": None},
    "both tables": {"emission": "table", "transition": "table", "colonisation": None},
    "perennial": {"persistence": True},
    "perennial per class": {"persistence": True, "emission": "per-class"},
    "perennial table": {"persistence": True, "migration": True, "emission": "table"},
    "complete graph": {"persistence": True, "migration": True},
    "plants to plants": {
        "persistence": True,
        "migration": True,
        "survival": None,
        "colonisation": None,
    },
    "migration alone": {"migration": True, "gated": False},
    "radius": {"neighbours": dm.within(2)},
    "nearest": {"neighbours": dm.nearest(1)},
    "one way": {"neighbours": ONE_WAY},
    "rings": {"neighbours": dm.rings(1.2, 2.5)},
    "kernel": {"neighbours": dm.kernel(radius=3.5)},
    "kernel and migration": {"neighbours": dm.kernel(radius=3.5), "migration": True},
    "covariates": {"formula": "~ crop + rain", "initial": "~ rain", "emission": "zero-inflated"},
    "occupancy": {},
    "occupancy with neighbours": {"neighbours": dm.rings(1.2, 2.5), "formula": "~ crop"},
    "occupancy without rain": {"seed_rain": None, "colonisation": True},
}
every_case = pytest.mark.parametrize("case", CASES)


def build(case, **changes):
    kind = dm.OccupancyModel if case.startswith("occupancy") else dm.AbundanceModel
    return kind(**{**changes, **CASES[case]})


def dense_weights(case, params):
    rule = CASES[case].get("neighbours")
    if case == "one way":
        return [ONE_WAY]
    if case == "nearest":
        return [np.array([[0, 1, 0], [1, 0, 0], [0, 1, 0.0]])]
    if case.startswith("kernel"):
        return [np.exp(-DISTANCES / np.exp(params["log_scale"]))]
    if hasattr(rule, "radii"):
        return [1.0 * (DISTANCES < 1.2), 1.0 * ((DISTANCES >= 1.2) & (DISTANCES < 2.5))]
    return [1.0 * (getattr(rule, "radius", np.inf) > DISTANCES)]


def tiny(case, seed):
    """Three patches by three years, with gaps at the start, at the end and side by side."""
    rng, model = np.random.default_rng(seed), build(case)
    n_classes = 2 if model.kind == "occupancy" else 3 + seed % 2
    model = (
        model.replace(bank_classes=model.bank_classes or 3) if model.kind == "abundance" else model
    )
    classes = rng.integers(0, n_classes, (3, 3))
    classes[[[0, 1, 1], [0, 0, 2], [1, 2, 0]][seed], [[0, 1, 2], [0, 1, 2], [1, 1, 1]][seed]] = -1
    crop, rain = np.array([list("aba"), list("bba"), list("aab")]), rng.normal(size=(3, 3))
    survey = dm.Survey.from_array(
        classes, n_classes=n_classes, distances=DISTANCES, covariates={"crop": crop, "rain": rain}
    )
    params = {name: rng.normal() for name in model.likelihood(survey).names}
    columns = {"crop[T.b]": crop == "b", "rain": rain}
    return (
        model,
        survey,
        params,
        Reference(model, survey, params, dense_weights(case, params), columns),
    )


@every_case
@pytest.mark.parametrize("seed", range(3))
def test_inference_equals_enumeration(case, seed):
    model, survey, params, reference = tiny(case, seed)
    loglik, posterior, likeliest = reference.enumerate()
    fit, first = model.at(survey, params), int(model.starts_from_plants)
    bank = fit.bank()
    assert fit.loglik == pytest.approx(loglik, abs=1e-10)
    assert laws(bank).reshape(posterior.shape)[:, first:] == pytest.approx(
        posterior[:, first:], abs=1e-10
    )
    assert (bank["viterbi"].to_numpy().reshape(3, 4)[:, first:] == likeliest[:, first:]).all()
    assert bank["mean"].null_count() == 3 * first
    assert fit.likelihood.pointwise(fit.theta).sum() == pytest.approx(loglik, abs=1e-10)
    drawn = fit.bank_paths(600)[:, :, first:, None] == np.arange(posterior.shape[2])
    assert np.abs(drawn.mean(axis=0) - posterior[:, first:]).max() < 4.5 * 0.5 / np.sqrt(600)


@every_case
def test_probabilities_sum_to_one(case):
    model, survey, params, _ = tiny(case, 1)
    fit = model.at(survey, params)
    rain = {"rain": 0.3} if case == "covariates" else None
    future = {"crop": ["a"], "rain": [0.1, -1]}
    for table in (
        fit.emission_table(covariates=rain),
        fit.transition_table(covariates=rain),
        fit.forecast(3, rotation=future, simulations=20),
    ):
        assert laws(table).sum(axis=1) == pytest.approx(1, abs=1e-12)
        assert (laws(table) >= 0).all()


@every_case
def test_gradient_equals_finite_differences(case):
    model, survey, params, _ = tiny(case, 0)
    likelihood, theta = model.likelihood(survey), np.array(list(params.values()))
    steps = 1e-5 * np.eye(len(theta))
    differences = (likelihood(theta + steps)[0] - likelihood(theta - steps)[0]) / 2e-5
    assert likelihood(theta)[1] == pytest.approx(differences, abs=1e-7)
    assert likelihood(np.array([theta, -theta, theta]))[1][2] == pytest.approx(
        differences, abs=1e-7
    )


@every_case
@pytest.mark.parametrize("size", [40, 700])
def test_extreme_coefficients_give_no_nan(case, size):
    model, survey, params, _ = tiny(case, 1)
    thetas = size * np.random.default_rng(0).choice([-1.0, 0.0, 1.0], (200, len(params)))
    values, gradients = model.likelihood(survey)(thetas)
    assert (values <= 1e-9).all()
    assert np.isfinite(gradients).all()


def simulated(case, patches, times):
    """A survey from known values; those of a law's own parameters are their typical starts."""
    rng = np.random.default_rng(1)
    changes = {} if case == "occupancy" else {"neighbours": NEAR}
    model = build(case, **changes)
    if case == "one way":
        model = model.replace(neighbours=np.eye(patches, k=-1) + 2 * np.eye(patches, k=-2))
    covariates = {
        "crop": rng.choice(["a", "b"], (patches, times)),
        "rain": rng.integers(-1, 2, (patches, times)),
    }
    n_classes = 2 if model.kind == "occupancy" else 3 if "table" in case else 4
    like = dm.Survey.from_array(
        np.ones((patches, times), int),
        n_classes=n_classes,
        coords=grid(patches),
        covariates=covariates,
    )
    likelihood = model.likelihood(like)
    truth = dict(
        zip(
            likelihood.names,
            likelihood.starts(400, rng).mean(axis=0).round(1).tolist(),
            strict=True,
        )
    )
    if model.kind == "abundance":
        known = {**WEED, "germination": 4.5, "survival": 3.0, "log_scale": -0.5}
        known |= {"survival": -1.0, "seed_rain": -1.5} if model.transition == "sparse" else {}
        known |= {"survival": 1.0} if model.transition == "maximum" else {}
        known |= {"emergence": -3.5, "production": 1.5} if model.starts_from_plants else {}
        known |= {"seed_rain": -3.0, "production": 2.0} if case == "rings" else {}
        truth |= {name: value for name, value in known.items() if name in truth}
    survey = model.simulate(truth, like=like, seed=2).survey
    # Gaps among a patch's neighbours blur their aggregate, so whole years go missing only where
    # there are no neighbours, and few cells elsewhere.
    return model, with_gaps(survey, 0.01 if model.has_neighbours else 0.1), truth


@every_case
def test_em_never_descends(case):
    model, survey, _ = simulated(case, 25, 8)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dm.DormancyWarning)
        fit = model.fit(with_gaps(survey, 0.1), method="em", starts=1, iterations=6)
    assert np.diff(fit.trace).min() > -1e-9
    assert fit.trace[-1] > fit.trace[0] + 1
    assert fit.loglik == pytest.approx(model.loglik(fit.survey, fit.params))


@every_case
def test_simulated_parameters_are_recovered(case):
    weak = case in ("ordinal emission", "rings")  # their parameters are strongly correlated
    model, survey, truth = simulated(case, 3600 if weak else 900, 20)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dm.DormancyWarning)
        fit = model.fit(survey, starts=4 if "table" not in case else 2, iterations=400)
    free = fit.n_parameters
    # Twice the gap to the truth is chi-square; the starts lie hundreds of units lower.
    assert -1e-3 < 2 * (fit.loglik - model.loglik(survey, truth)) < free + 5 * np.sqrt(2 * free)
    if "table" not in case:  # there the bank's classes can swap names
        table = fit.coefficients().drop_nulls()
        gaps = (table["estimate"].to_numpy() - [truth[n] for n in table["parameter"]]) / table[
            "std_error"
        ].to_numpy()
        assert len(table) >= free - 1
        assert np.abs(gaps).max() < 4
        assert table["std_error"].median() < 0.5


@pytest.mark.parametrize("case", [c for c in CASES if "aggregate" not in c])
def test_a_saved_fit_forecasts_as_before(case, tmp_path):
    model, survey, params, _ = tiny(case, 1)
    fit = model.at(survey, params)
    loaded = dm.load(fit.save(tmp_path / "fit.json"))
    options = {"rotation": {"crop": ["b"], "rain": [0.5]}, "simulations": 10}
    assert loaded.forecast(2, **options).equals(fit.forecast(2, **options))
    assert loaded.model.loglik(survey, params) == fit.loglik

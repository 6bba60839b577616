"""The sampler's density against independent computations, and its draws against quadrature."""

import itertools
import warnings

import dormancy as dm
import numpy as np
import pytest
from dormancy import _core
from dormancy.inference.mixing import Mixing
from dormancy.inference.objective import Objective
from dormancy.survey.fitting.sampling import target_of
from dormancy.survey.models import EMISSIONS, TRANSITIONS
from scipy.special import expit
from scipy.stats import binom, norm
from support.surveys import as_in_thesis, epoisses, grid
from support.worlds import MIXED

EFFECTS = "~ rain + (1|time) + (1|field:year) + (1|patch)"
CASES = {
    **{f"{law} emission": {"emission": law} for law in EMISSIONS if law != "table"},
    **{f"{law} transition": {"transition": law} for law in TRANSITIONS[1:] if law != "table"},
    "every process": {"formula": "~ crop + (1|field)", "initial": "~ rain + (1|field)"},
    "every process, ordinal": {"formula": "~ (1|field)", "emission": "ordinal"},
    "effects on the zeros": {"emission": "zero-inflated", "excess_zeros": "~ (1|time)"},
    "no intercept": {"emergence": "~ 0 + crop + (1|field/patch)"},
    "ungated": {"gated": False, "bank_classes": 2},
    "many classes": {"bank_classes": 9},
    "rings": {"neighbours": dm.rings(1.2, 2.5), "colonisation": "~ (1|time)"},
    "kernel": {"neighbours": dm.kernel(), "seed_rain": "~ (1|field)"},
    "perennial": {"persistence": "~ (1|field)", "migration": True},
    "perennial, ordinal": {"persistence": True, "emission": "ordinal"},
    "migrant, with zeros": {"migration": True, "emission": "zero-inflated"},
    "most classes": {"bank_classes": 16},
    "occupancy": {"germination": EFFECTS, "survival": "~ (1|field)", "colonisation": True},
}


def prepared(case, patches=7, missed=([0, 1, 1, 6], [0, 2, 3, 4])):
    """A likelihood on a survey with gaps, whose patches do not fill the last four lanes."""
    rng, occupancy = np.random.default_rng(0), case == "occupancy"
    classes = rng.integers(0, 2 if occupancy else 4, (patches, 5))
    classes[missed] = -1
    covariates = {
        "rain": 100 + 20 * rng.normal(size=classes.shape),
        "crop": rng.choice(["a", "b"], classes.shape),
        "field": np.array(list("xyz"))[np.arange(patches) % 3],
    }
    survey = dm.Survey.from_array(classes, covariates=covariates, coords=grid(patches))
    if occupancy:
        return dm.OccupancyModel(**CASES[case]).likelihood(survey)
    return dm.AbundanceModel(**{"emergence": EFFECTS, **CASES[case]}).likelihood(survey)


@pytest.mark.parametrize("kernel", ["fastest", "portable"])
@pytest.mark.parametrize("case", CASES)
def test_the_gradient_equals_finite_differences_and_the_tables(case, kernel, monkeypatch):
    monkeypatch.setenv("DORMANCY_KERNEL", kernel)
    likelihood, rng = prepared(case), np.random.default_rng(1)
    target = target_of(likelihood, Objective(likelihood, {"seed_rain": -1.0}, 0.0), lanes=4)
    density = target.density
    position = rng.normal(size=(1, density.dimension))
    if case in ("every process", "zero-inflated emission"):
        other = target.reparameterised(density.thetas(np.r_[position, -position]))
        moved = density.moved(position, other)
        assert other.thetas(moved) == pytest.approx(density.thetas(position), abs=1e-9)
        density, position = other, moved
    moves = 1e-5 * np.eye(density.dimension)
    up, down = (density.at(position + sign * moves, 1)[:, 0] for sign in (1, -1))
    assert density.at(position, 1)[0, 1:] == pytest.approx((up - down) / 2e-5, abs=1e-6)
    (theta,) = density.thetas(position)
    value, slopes = _core.Gradient(likelihood.core, 4).at(theta)
    (tabled,), (tabled_slopes,) = likelihood.evaluate(theta[None])
    assert value == pytest.approx(tabled, rel=1e-12)
    assert slopes == pytest.approx(tabled_slopes, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("lanes", [8, 16])
@pytest.mark.parametrize("case", CASES)
def test_single_precision_gives_the_tables_to_that_precision_at_any_size(case, lanes):
    likelihood, rng = prepared(case, patches=21), np.random.default_rng(2)
    density = target_of(likelihood, Objective(likelihood, {}, 0.0)).density
    sizes = np.geomspace(0.3, 12, 40)[:, None]
    thetas = density.thetas(sizes * rng.normal(size=(len(sizes), density.dimension)))
    kernel, (values, slopes) = _core.Gradient(likelihood.core, lanes), likelihood.evaluate(thetas)
    for theta, value, slope in zip(thetas, values, slopes, strict=True):
        found = kernel.at(theta)
        assert found[0] == pytest.approx(value, rel=2e-6)
        assert np.isinf(value) or np.abs(found[1] - slope).max() < 1e-4 * np.abs(slope).max()


@pytest.mark.parametrize("lanes", [4, 8, 16])
@pytest.mark.parametrize(
    "case", ["ungated", "perennial", "perennial, ordinal", "migrant, with zeros", "occupancy"]
)
def test_any_pattern_of_missed_visits_gives_what_the_tables_give(case, lanes):
    """Scattered gaps, runs of them, years that most patches miss, and several blocks of patches."""
    rng = np.random.default_rng(3)
    for patches, shares in ((170, [0.1] * 5), (37, [0.9, 0.6, 1, 0.3, 0.7]), (37, [0.5] * 5)):
        likelihood = prepared(case, patches, rng.random((patches, 5)) < shares)
        theta = rng.normal(0, 0.7, len(likelihood.names) + likelihood.design.levels)
        (value,), (slopes,) = likelihood.evaluate(theta[None])
        found, error = (
            _core.Gradient(likelihood.core, lanes).at(theta),
            1e-11 if lanes == 4 else 1e-5,
        )
        assert found[0] == pytest.approx(value, rel=error)
        assert found[1] == pytest.approx(slopes, abs=error * np.abs(slopes).max())


@pytest.mark.parametrize("size", [30, 300])
@pytest.mark.parametrize("law", ["binomial", "ordinal", "zero-inflated"])
def test_extreme_parameters_give_what_the_tables_give(law, size):
    likelihood = prepared(f"{law} emission", patches=8)
    theta = np.zeros(len(likelihood.names) + sum(g.count for g in likelihood.design.groupings))
    names = [n for n in likelihood.names if n.startswith(("threshold_gap", "excess_zeros"))]
    for name, sign in itertools.product(("emergence", "survival", "initial", *names), (-1, 1)):
        moved = theta + sign * size * (np.arange(len(theta)) == likelihood.names.index(name))
        found = _core.Gradient(likelihood.core, 4).at(moved)[0]
        assert found == pytest.approx(likelihood.evaluate(moved[None])[0][0], rel=1e-10)


def test_a_gap_that_closes_round_an_unseen_class_keeps_its_slope():
    survey = dm.Survey.from_array([[0, 2, 3, 0], [2, 0, 0, 3]], n_classes=4)
    likelihood = dm.AbundanceModel(emission="ordinal").likelihood(survey)
    first = next(name for name in likelihood.names if name.startswith("threshold_gap"))
    theta = -800.0 * (np.array(likelihood.names) == first)
    (value,), (slopes,) = likelihood.evaluate(theta[None])
    found = _core.Gradient(likelihood.core, 4).at(theta)
    assert (found[0], found[1]) == (pytest.approx(value), pytest.approx(slopes, abs=1e-9))


def test_effects_act_as_a_factor_with_those_coefficients_does():
    survey = prepared("ungated").data
    mixed = dm.AbundanceModel(survival="~ (1|field)", emergence="~ (1|time)").likelihood(survey)
    plain = dm.AbundanceModel(survival="~ 0 + field", emergence="~ 0 + C(time)")
    years, fields = np.linspace(-1, 1, 5), np.array([0.5, -0.2, 1.0])
    shared = {"initial": 0.2, "germination": 2, "seed_rain": -1, "production": 1, "colonisation": 1}
    given = {**shared, "emergence": -1, "survival": 2}
    theta = np.r_[[given.get(name, 1.0) for name in mixed.names], years, fields]
    coefficients = {
        **{f"emergence:C(time)[{year + 1}]": -1 + effect for year, effect in enumerate(years)},
        **{
            f"survival:field[{field}]": 2 + effect
            for field, effect in zip("xyz", fields, strict=True)
        },
    }
    expected = plain.loglik(survey, shared | coefficients)
    assert mixed.evaluate(theta[None])[0][0] == pytest.approx(expected, abs=1e-10)


def test_the_posterior_equals_quadrature():
    """One coefficient, one standard deviation and two effects, with the rest fixed."""
    classes = np.array(
        [[2, 2, 1, 2, 0, 2], [1, 2, 2, -1, 2, 1], [0, 0, 1, 0, 0, 0], [0, 1, 0, 0, 0, 1]]
    )
    survey = dm.Survey.from_array(classes, covariates={"field": list("aabb")})
    fixed = {
        "initial": 0.5,
        "germination": 2.0,
        "seed_rain": -0.5,
        "survival": 2.0,
        "production": 2.0,
    }
    priors = {"emergence": (-1, 1.2), "emergence:sd(field)": 1.0}
    model = dm.AbundanceModel(emergence="~ (1|field)", colonisation=None, priors=priors)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dm.DormancyWarning)
        fit = model.fit(survey, fixed=fixed, iterations=5000)

    banks, level = np.arange(3), np.linspace(-12, 12, 961)  # of emergence plus a field's effect

    def likelihood(patch):
        alpha = np.tile(binom.pmf(banks, 2, expit(0.5)), (len(level), 1))
        for seen in patch:
            ways = 0
            for y in range(3) if seen < 0 else [seen]:
                shown = binom.pmf(y, 2, expit(level[:, None] + 2 * banks / 3))
                shown[:, 0] = y == 0
                moves = binom.pmf(banks, 2, expit(-0.5 + 2 * banks / 3 + 2 * y / 3)[:, None])
                ways = ways + (alpha * shown) @ moves
            alpha = ways
        return alpha.sum(axis=1)

    by_field = [likelihood(classes[at]) * likelihood(classes[at + 1]) for at in (0, 2)]
    mean, sd = np.meshgrid(np.linspace(-6, 4, 101), np.arange(0.025, 5, 0.05))
    normal = norm.pdf(level, mean[..., None], sd[..., None])
    first, second = (normal @ field for field in by_field)
    weight = norm.pdf(mean, -1, 1.2) * norm.pdf(sd, 0, 1) * first * second
    weight /= weight.sum()
    sizes = Mixing.of(fit.draws).bulk
    for name, values in (("emergence", mean), ("emergence:sd(field)", sd)):
        at, centre = fit.names.index(name), (weight * values).sum()
        spread = np.sqrt((weight * (values - centre) ** 2).sum())
        assert fit.params[name] == pytest.approx(centre, abs=4 * spread / np.sqrt(sizes[at]))
        assert fit.draws[:, :, at].std() == pytest.approx(spread, rel=0.04)
    effect = (weight * ((normal * level) @ by_field[0] / first - mean)).sum()
    # The effects of 400 draws are kept, and have a standard deviation under 1.
    assert fit.random_effects()["estimate"][0] == pytest.approx(effect, abs=4 / np.sqrt(400))


def test_alomy_has_the_posterior_on_which_two_other_samplers_agree(field_data):
    survey = as_in_thesis(epoisses(field_data, "ALOMY"), 17)
    fit = MIXED.replace(priors={"survival": (4, 3)}).fit(survey)
    means = [-1.25, -3.21, 2.36, -2.10, 3.97, 4.90, 3.86, 0.20, 0.78, 0.67]
    sds = np.array([0.49, 0.35, 0.44, 0.27, 0.69, 1.11, 1.27, 0.13, 0.08, 0.10])
    assert (np.abs(fit.theta - means) < sds / 5).all()
    assert (np.abs(fit.coefficients()["std_error"].to_numpy() - sds) < sds / 5).all()
    assert fit.warnings == []
    assert fit.coefficients()["ess"].min() >= 400


@pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")
def test_a_default_prior_does_not_depend_on_units_or_origin():
    survey = prepared("ungated", patches=20).data
    rain = survey.covariates["rain"].values
    other = dm.Survey.from_array(survey.classes, covariates={"rain": 5e4 + 1000 * rain})
    model, densities = dm.AbundanceModel(survival="~ rain"), []
    for each in (survey, other):
        likelihood = model.likelihood(each)
        target = target_of(likelihood, Objective(likelihood, {}, 0.0), lanes=4)
        position = np.linspace(-1, 1, 8)[None]
        densities.append((target.density.at(position, 1)[0, 0], target.density.thetas(position)[0]))
    assert densities[0][0] == pytest.approx(densities[1][0], abs=1e-8)
    slope = likelihood.names.index("survival:rain")
    assert densities[0][1][slope] == pytest.approx(1000 * densities[1][1][slope])

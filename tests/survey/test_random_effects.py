"""What a fit with random terms does, as a user meets it."""

import io
import json
import pickle
import threading
import warnings
from dataclasses import replace
from functools import cache

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from dormancy.display.words import search_in_words
from dormancy.inference import nuts
from dormancy.inference.fitting import Options, estimate
from dormancy.inference.mixing import Mixing
from dormancy.inference.random_terms import split
from dormancy.progress import Stopped, stoppable
from scipy.special import expit
from support.command import dormancy
from support.surveys import WEED, grid, laws, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.ConvergenceWarning")

MODEL = dm.AbundanceModel(neighbours=dm.within(1.5), emergence="~ (1|year) + (1|field)")
TRUTH = {**WEED, "emergence:sd(year)": 1.2, "emergence:sd(field)": 0.5}
PLACE = {"coords": grid(48), "covariates": {"field": np.repeat(list("abcdef"), 8)}}
QUICK = {"starts": 2, "iterations": 30}


@cache
def whole():
    return with_gaps(MODEL.simulate(TRUTH, patches=48, times=14, **PLACE).survey, 0.03)


@cache
def fitted():
    return MODEL.fit(whole().select(times=range(1, 13)))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("(1|time)", ("~ 1", [("time",)])),
        ("~ ( 1 | a : `b c` ) + I(z + 1) - 1", ("~ I(z + 1) - 1", [("a", "b c")])),
        ("~ crop + (1|a/b:c/d)", ("~ crop", [("a",), ("a", "b", "c"), ("a", "b", "c", "d")])),
        ("~ `a|b`", ("~ `a|b`", [])),
    ],
)
def test_random_terms_are_taken_out_of_a_formula(formula, expected):
    assert split("emergence", formula) == expected


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"emergence": "~ (rain|field)"}, {}, "no random slopes"),
        ({"emergence": "~ crop * (1|field)"}, {}, "joined to the others by"),
        ({"emergence": "~ (1|field:time) + (1|time:field)"}, {}, "twice"),
        ({"emergence": "~ (1|feild)"}, {}, 'Did you mean "field"'),
        ({"transition": "table", "aggregate": "round"}, {}, "table law"),
        ({"drift": True}, {}, "couple the patches"),
        ({"unsurveyed": "hidden"}, {}, "couple the patches"),
        ({"penalty": 0.1}, {}, "priors do that work"),
        ({"excess_zeros": "~ (1|time)"}, {}, "exists only with"),
        ({"initial": "~ (1|time)"}, {}, "single level"),
        ({"priors": {"survivl": (4, 3)}}, {}, 'Did you mean "survival"'),
        ({"priors": {"survival": 3}}, {}, "a mean and a standard deviation"),
        ({"priors": {"survival": (0, float("nan"))}}, {}, "a mean and a standard deviation"),
        ({"priors": {"emergence:sd(year)": (0, 1)}}, {}, "one scale"),
        ({"emergence": "~ (1|year) + (1|time)"}, {}, "random term twice"),
        ({"emergence": "~ (1|patch) + (1|field:patch)"}, {}, "random term twice"),
        ({"emergence": "~ 1" + " + time" * 150}, {}, "the limit is 1,000"),
        ({}, {"method": "direct"}, 'Use method="nuts"'),
        ({}, {"starts": {"survival": 1}}, "number of chains"),
        ({}, {"fixed": {"emergence:sd(year)": -1}}, "cannot be negative"),
        ({"emergence": True, "drift": True}, {"method": "nuts"}, "couple the patches"),
    ],
)
def test_what_cannot_be_sampled_says_why(settings, options, message):
    with pytest.raises(dm.ModelError, match=message):
        MODEL.replace(**settings).fit(whole(), **options)


def test_it_samples_until_it_has_enough_and_finds_the_truth():
    table = fitted().coefficients()
    assert (fitted().method, fitted().converged) == ("nuts", True)
    assert table["ess"].min() >= 400
    assert table["r_hat"].max() <= 1.02
    truth = np.array([TRUTH[name] for name in table["parameter"]])
    assert (np.abs(table["estimate"] - truth) < 3.5 * table["std_error"]).all()


def test_too_few_draws_and_divergences_are_warned_of(monkeypatch):
    with pytest.warns(dm.ConvergenceWarning) as caught:
        MODEL.fit(whole(), **QUICK)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("bulk effective", "tail effective", "iterations=2000"))
    for name in ("_MAIN", "_SMALL_STEPS"):  # steps far too long
        monkeypatch.setattr(nuts, name, nuts.Tuning(30, 0.02, 5))
    with pytest.warns(dm.ConvergenceWarning, match="diverged"):
        assert not MODEL.fit(whole(), **QUICK).converged


def test_threads_change_no_bit_and_a_seed_does():
    one, three, other = (
        MODEL.fit(whole(), starts=3, iterations=10, threads=threads, seed=seed)
        for threads, seed in ((1, 0), (3, 0), (1, 1))
    )
    assert (one.draws == three.draws).all()
    assert one.random_effects().equals(three.random_effects())
    assert (one.draws != other.draws).all()


def test_paths_that_are_cut_off_are_counted_and_warned_of(monkeypatch, tmp_path):
    monkeypatch.setattr(nuts, "_MAIN", nuts.Tuning(30, 0.99, 1))
    with pytest.warns(dm.ConvergenceWarning, match=r"\d+ of 60 draws hit the greatest depth"):
        fit = MODEL.fit(whole(), **QUICK)
    assert dm.load(fit.save(tmp_path / "fit.json"))._estimate.posterior.cut_off > 30


def test_chains_that_are_warned_of_are_not_said_to_have_mixed():
    fit = replace(fitted()._estimate, draws=fitted().draws[:, :80])
    assert search_in_words(fitted()._estimate).endswith("and mixed.")
    assert "mixed" not in search_in_words(fit)


def test_a_cancelled_run_ends_its_chains(monkeypatch):
    stop, advance = threading.Event(), nuts.Sampler.advance

    def cancelled(sampler, chains, draws, *rest):
        if draws == 100_000:
            stop.set()
        return advance(sampler, chains, draws, *rest)

    monkeypatch.setattr(nuts.Sampler, "advance", cancelled)
    with pytest.raises(Stopped):
        stoppable(lambda _: MODEL.fit(whole(), iterations=100_000), stop)(None)
    assert stop.is_set()


def test_a_formula_with_a_power_and_a_random_term_is_saved_and_opened(tmp_path):
    model = dm.AbundanceModel(emergence="~ I((time / 9)**2) + (1|patch)")
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(whole().select(patches=whole().patches[:9]), iterations=8)
        assert dm.load(fit.save(tmp_path / "fit.json")).params == fit.params


def test_priors_tame_an_estimate_that_runs_off():
    classes = np.zeros((40, 10), int)
    classes[:10] = np.random.default_rng(0).random((10, 10)) < 0.9  # no patch is ever colonised
    survey = dm.Survey.from_array(classes)
    with pytest.warns(dm.BoundaryWarning):
        assert dm.OccupancyModel().fit(survey).params["seed_rain"] < -10
    assert -8 < dm.OccupancyModel().fit(survey, method="nuts").params["seed_rain"] < -4
    firm = dm.OccupancyModel(priors={"seed_rain": (-1, 0.01)}).fit(survey)
    assert (firm.method, firm.params["seed_rain"]) == ("nuts", pytest.approx(-1, abs=0.02))


def test_what_needs_a_maximum_is_refused():
    fit = fitted()
    for call in (
        lambda: fit.aic,
        lambda: fit.aicc,
        lambda: fit.bic,
        lambda: dm.compare([fit]),
        lambda: dm.likelihood_ratio(fit, fit),
    ):
        with pytest.raises(dm.ModelError, match="cross_validate"):
            call()
    with pytest.raises(dm.ModelError, match="integral"):
        MODEL.loglik(whole(), TRUTH)
    with pytest.raises(dm.ModelError, match="analyse"):
        dm.power(fit, patches=48, times=10)


def test_the_effects_follow_the_years_of_the_survey():
    table = fitted().random_effects()
    assert table.columns == ["process", "group", "level", "estimate", "lower", "upper"]
    years = table.filter(group="year")
    assert years["level"].to_list() == [str(year) for year in range(1, 13)]
    means = np.ma.masked_less(fitted().survey.classes, 0).mean(axis=0)
    assert np.corrcoef(years["estimate"], means)[0, 1] > 0.6
    assert table.filter(group="field")["level"].to_list() == list("abcdef")


def test_rates_average_over_the_effects():
    """With a bank that is always there, germination is a plain integral over the effects."""
    model = dm.OccupancyModel(germination="~ (1|time) + (1|patch)")
    params = {"initial": 9, "germination": 1.5, "seed_rain": 9, "survival": 0}
    params |= {"germination:sd(time)": 1.2, "germination:sd(patch)": 1.6}
    fit = model.at(model.simulate(params, patches=30, times=12).survey, params)
    normal, weights = np.polynomial.hermite_e.hermegauss(40)
    expected = weights @ expit(1.5 + 2.0 * normal) / weights.sum()
    assert fit.rates().filter(rate="germination")["estimate"].item() == pytest.approx(
        expected, abs=0.01
    )
    assert expit(1.5) - expected > 0.08


def test_forecasts_draw_the_years_and_keep_the_ground():
    fit = fitted()
    exact = 1 - fit.forecast()["p0"].to_numpy()
    outlook = fit.scenarios({"as now": dm.Scenario()}, steps=1)
    assert outlook.patches["occupancy"].to_numpy() == pytest.approx(exact, abs=0.04)
    plain = MODEL.replace(emergence=True).fit(fit.survey).scenarios({"a": dm.Scenario()}, steps=1)
    width = pl.col("occupancy_upper") - pl.col("occupancy_lower")
    assert outlook.summary.select(width).item() > 1.5 * plain.summary.select(width).item()
    assert laws(fit.forecast(3, of="bank", simulations=50)).sum(axis=1) == pytest.approx(1)


def test_checks_draw_new_effects_and_so_can_fail():
    def yearly(fit):
        return fit.check(replicates=99).filter(statistic="change in the mean from year to year")

    assert not yearly(fitted())["flagged"].item()
    narrow = MODEL.at(fitted().survey, {**fitted().params, "emergence:sd(year)": 0.15})
    assert yearly(narrow)["flagged"].item()


def test_the_bank_is_the_mean_over_the_draws():
    fit = fitted()
    paths = fit.bank_paths(400)
    assert fit.bank()["mean"].to_numpy() == pytest.approx(paths.mean(axis=0).ravel(), abs=0.3)
    assert abs(fit.residuals()["normal"].mean()) < 0.15
    assert laws(fit.transition_table()).sum(axis=1) == pytest.approx(1)


def test_apply_keeps_known_effects_and_learns_new_ones():
    classes = np.array(whole().classes)
    classes[:, 12], classes[:, 13] = 0, np.maximum(classes[:, 11], 3)
    later = fitted().apply(dm.Survey.from_array(classes, **PLACE))
    assert later.params == fitted().params
    before, after = (f.random_effects().filter(group="year")["estimate"] for f in (fitted(), later))
    assert after[:12].to_numpy() == pytest.approx(before.to_numpy(), abs=0.1)
    assert after[12] < -1 < 1 < after[13]
    assert later.forecast()["time"][0] == 15


def test_apply_gives_a_new_level_with_no_record_its_prior():
    model = dm.OccupancyModel(germination="~ (1|time)")
    presence = np.minimum(whole().classes, 1)
    fit = model.fit(
        dm.Survey.from_array(presence), fixed={"germination:sd(time)": 1}, iterations=50
    )
    later = fit.apply(dm.Survey.from_array(np.c_[presence, np.full(48, -1)]))
    new = later.random_effects().row(-1, named=True)
    assert [new[end] for end in ("lower", "estimate", "upper")] == pytest.approx(
        [-2, 0, 2], abs=0.6
    )


def test_too_many_levels_or_draws_are_refused():
    survey = dm.Survey.from_array(np.eye(10_001, 20, dtype=int))
    with pytest.raises(dm.ModelError, match="200,020 levels, and the limit is 200,000"):
        dm.OccupancyModel(germination="~ (1|patch:time)").fit(survey)
    with pytest.raises(dm.ModelError, match="iterations"):
        dm.AbundanceModel(emission="table").fit(whole(), method="gibbs", iterations=10**12)


def test_it_is_saved_small_and_opens_whole(tmp_path):
    fit = fitted()
    path = fit.save(tmp_path / "fit.json")
    assert path.stat().st_size < 1.5 * fit.draws.nbytes + 40_000
    for again in (dm.load(path), pickle.loads(pickle.dumps(fit))):
        assert again.random_effects().equals(fit.random_effects())
        assert again.forecast().equals(fit.forecast())
    saved = json.loads(path.read_text())
    del saved["digest"]
    saved["posterior"] = None
    path.write_text(json.dumps(saved))
    with pytest.raises((dm.DataError, dm.ModelError), match=r"fit\.json"):
        dm.load(path)


def test_the_effective_sizes_are_those_of_arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz
    ours, draws = Mixing.of(fitted().draws), np.moveaxis(fitted().draws, 2, 0)
    assert ours.r_hat == pytest.approx([arviz.rhat(each) for each in draws], abs=2e-3)
    assert ours.bulk == pytest.approx([arviz.ess(each) for each in draws], rel=0.1)
    assert ours.tail == pytest.approx([arviz.ess(each, method="tail") for each in draws], rel=0.1)


def test_validation_and_communities_take_such_a_model():
    survey = whole().select(patches=range(1, 17))
    scores = dm.cross_validate({"mixed": MODEL}, survey, first=14)
    assert 0 < scores["log_score"][0] < np.log(5)
    found = dm.fit_many(MODEL, {"a": survey})
    assert found.table().select("status", "aic").row(0) == ("fitted", None)
    assert found["a"].params["survival"] == found.table()["survival"].item()
    assert "1 were fitted" in str(found)


def test_the_command(tmp_path, undrawn):
    fitted().survey.to_frame().write_csv(tmp_path / "s.csv")
    done = dormancy(
        *("fit", tmp_path / "s.csv", "--formula", "emergence=~ (1|year) + (1|field)", "--json"),
        *("--prior", "survival=2,0.01", "--prior", "emergence:sd(year)=1", "--iterations", 40),
        *("--out", tmp_path / "o"),
    )
    facts = json.loads(done.out)
    assert (facts["method"], facts["aic"]) == ("nuts", None)
    assert facts["params"]["survival"] == pytest.approx(2, abs=0.02)
    assert len(pl.read_csv(tmp_path / "o" / "random_effects.csv")) == 12 + 6
    page = (tmp_path / "o" / "report.html").read_text()
    assert all(words in page for words in ("Good years", "survival 2, 0.01", "credible"))
    assert len(pl.read_csv(io.StringIO(dormancy("forecast", tmp_path / "o").out))) == 48


@pytest.mark.parametrize("kind", ["years", "patches"])
def test_the_plots_show_every_level(kind):
    axes = fitted().plot(kind).axes[0]
    marks = sum(len(line.get_xdata()) for line in axes.lines[1:])
    assert (marks or len(axes.collections[0].get_offsets())) == {"years": 12, "patches": 48}[kind]


def test_it_draws_more_while_an_answer_is_undecided_but_within_a_budget():
    def total(undecided):
        options = Options(method="nuts", undecided=undecided)
        return estimate(dm.OccupancyModel(), survey, options).draws[:, :, 0].size

    survey = dm.Survey.from_array(np.minimum(whole().classes, 1))
    usual = total(None)
    assert total(lambda draws: False) == usual
    assert usual < total(lambda draws: draws[:, :, 0].size <= usual) <= 2 * usual
    assert 0.99 < total(lambda draws: True) / nuts.DRAWS_TO_DECIDE <= 1  # rounds end on a kept draw

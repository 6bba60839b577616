"""The search keeps to the side on which a fuller bank gives more plants."""

import dormancy as dm
import pytest
from support.surveys import epoisses, example_fit

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")


def test_every_seed_gives_one_answer_and_a_larger_model_is_no_worse(field_data):
    survey = epoisses(field_data, "POLAV")
    null = dm.AbundanceModel(neighbours=dm.within(70), emergence="~ C(field)")
    small, large = (
        [model.fit(survey, seed=seed) for seed in range(3)]
        for model in (null, null.replace(seed_rain="~ crop"))
    )
    for fits in (small, large):
        assert [fit.loglik for fit in fits] == pytest.approx([fits[0].loglik] * 3, abs=0.01)
        assert all(fit.params["germination"] > 0 for fit in fits)
    assert large[0].loglik > small[0].loglik


def test_a_full_model_below_its_null_climbs_again_from_the_null():
    null, full = example_fit(), example_fit(emergence="~ crop")
    stuck = full.model.fit(full.survey, starts=1, iterations=1)
    assert stuck.loglik < null.loglik
    statistic = dm.likelihood_ratio(null, stuck, replicates=2)["statistic"].item()
    assert statistic == pytest.approx(2 * (full.loglik - null.loglik), abs=1e-3)

import dormancy as dm
import pytest
from support.bags import figures

pytestmark = pytest.mark.filterwarnings("ignore::dormancy.DataWarning")


@pytest.mark.parametrize(
    ("viability", "decay", "count", "loglik", "rates", "years"),
    [
        (None, "exponential", 1063, -4744.24, (0.5551, 1.18, 7.83), 13),
        (None, "weibull", 1063, -4727.72, (0.5115, 1.05, 13.62), 31),
        ("viability", "exponential", 1047, -4554.53, (0.4819, 0.95, 6.31), 11),
        ("viability", "weibull", 1047, -4525.70, (0.4240, 0.73, 12.22), 31),
    ],
)
def test_clarkia(field_data, viability, decay, count, loglik, rates, years):
    columns = {"buried": "buried", "age": "age", "alive": "intact", "viability": viability}
    fit = dm.BurialModel(decay=decay).fit(
        dm.read_burial(field_data / "clarkia/bags.csv", **columns)
    )
    assert (len(fit.data.rows), fit.warnings) == (count, [])
    assert fit.loglik == pytest.approx(loglik, abs=0.005)
    found = fit.rates()["estimate"].to_list()
    assert found[0] == pytest.approx(rates[0], abs=1e-4)
    assert found[1:] == pytest.approx(rates[1:], abs=0.005)
    assert figures(fit.years_to_clear(plants=40), decay)[0] == years
    assert fit._carry_over(None, 0.95).answer() == "yes"


def test_mclaughlin(field_data):
    columns = {"buried": "viable", "age": 1, "alive": "Count"}
    with pytest.raises(dm.DataError, match="11 rows"):
        dm.read_burial(path := field_data / "mclaughlin/bag_counts.csv", **columns)
    with pytest.warns(dm.MisfitWarning, match="Agoseris"):
        fit = dm.BurialModel(formula="~ Species_Name").fit(
            dm.read_burial(path, **columns, excess="cap")
        )
    found = [fit._carry_over(name, 0.95) for name in ("Agoseris heterophylla", "Plantago erecta")]
    assert [each.estimate for each in found] == pytest.approx([0.0099, 0.8208], abs=5e-5)
    assert [each.answer() for each in found] == ["no", "yes"]


def test_lupine(field_data):
    years = [f"seedlings{year}" for year in (2009, 2010, 2011)]
    sown = dm.read_burial(field_data / "lupine/baskets.csv", buried="seeds2008", seedlings=years)
    fit = dm.BurialModel().fit(sown)
    assert fit.loglik == pytest.approx(-36.949, abs=5e-4)
    found = [figures(fit.rates(), rate)[0] for rate in ("emergence", "carry_over")]
    assert found == pytest.approx([0.1552, 0.3329], abs=1e-4)

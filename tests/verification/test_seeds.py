"""Does ``analyse`` give the same answer from every seed?"""

import dormancy as dm
import numpy as np
import polars as pl
from dormancy.survey.model.life_cycle import QUESTIONS
from dormancy.survey.verdicts.model import AnalysisOptions
from dormancy.survey.verdicts.study import run_analysis
from support.studies import repeated
from support.surveys import epoisses, mclaughlin

CHANCES = ("survival", "germination", "colonisation", "seed_rain", "neighbour_colonisation")


def over_seeds(survey, count, neighbours=None, group=None):
    """The firm answers, the counts of borderline runs and of those with two modes or unsettled
    chains, and the widest range of a limit among the other runs."""

    def study(seed):
        options = AnalysisOptions(neighbours, group, (), False, 0.95, seed, 1)
        found = run_analysis(options, survey)
        rates = [found.main.rates[rate] for rate in CHANCES if rate in found.main.rates]
        return {
            "verdicts": {question: found.verdict(question) for question in QUESTIONS},
            "two": bool(found.main.modes),
            "stated": found.main.converged and not found.main.modes,
            "limits": [row[end] for row in rates for end in ("lower", "upper")],
        }

    runs = repeated(study, count)
    firm = [
        {run["verdicts"][q].answer for run in runs if not run["verdicts"][q].borderline}
        for q in QUESTIONS
    ]
    borderline = sum(any(v.borderline for v in run["verdicts"].values()) for run in runs)
    limits = np.array([run["limits"] for run in runs if run["stated"]], dtype=float)
    two, unstated = (
        sum(run[key] == value for run in runs) for key, value in (("two", 1), ("stated", 0))
    )
    spread = float(np.ptp(limits, axis=0).max()) if len(limits) > 1 else None
    return (
        count,
        *(" or ".join(sorted(each)) for each in firm),
        borderline,
        two,
        unstated - two,
        spread,
    )


def test_seeds_give_the_same_verdicts(field_data, record):
    rows = [("ALOMY", *over_seeds(epoisses(field_data, "ALOMY"), 40, dm.within(70), "field"))]
    rows += [(name, *over_seeds(survey, 10)) for name, survey in mclaughlin(field_data).items()]
    names = ["species", "seeds", "dormancy", "neighbours", "borderline", "two modes", "unsettled"]
    table = pl.DataFrame(rows, [*names, "range of a limit"], orient="row")
    text = """
        ALOMY is analysed as in the README, and the other species are those of McLaughlin, which has
        no positions. The two questions have every answer that a seed gave without calling it
        borderline. The next three columns count seeds. The last is the widest range, over the
        seeds that state rates, of any 95% limit of a chance.
    """
    record(44, "The same answer from every seed", text, table)
    assert not any(" or " in answer for answer in [*table["dormancy"], *table["neighbours"]])

"""Does ``analyse`` agree with soil cores, with buried seeds, and with what is known of deserts?"""

import dormancy as dm
import numpy as np
import polars as pl
from dormancy.survey.fit import SurveyFit
from scipy.stats import spearmanr
from support.studies import analysed, repeated
from support.surveys import mclaughlin, portal

#: A rank correlation needs seedlings at some sites.
FEWEST_SITES = 10


def test_real_ground_cores(field_data, record):
    cores = pl.read_csv(field_data / "mclaughlin" / "cores.csv").cast({"site": pl.String})
    sites = cores.group_by("species", maintain_order=True).agg((pl.col("seedlings") > 0).sum())
    names = sites.filter(pl.col("seedlings") >= FEWEST_SITES)["species"].to_list()
    surveys = [mclaughlin(field_data)[name].select(times=range(2000, 2013)) for name in names]
    grown = [dict(cores.filter(species=name).select("site", "seedlings").rows()) for name in names]

    def study(at):
        survey, plain = surveys[at], dm.AbundanceModel(colonisation=None)
        seedlings, never = np.array([grown[at][p] for p in survey.patches]), ~survey.classes.any(1)
        fits = plain.fit(survey, threads=1), SurveyFit(analysed(survey).fit)
        banks = [fit.bank().filter(time=2013) for fit in fits]
        past = survey.classes[:, -1], survey.classes @ 0.6 ** np.arange(13)[::-1]
        ranks = [spearmanr(each, seedlings)[0] for each in (*past, *(b["mean"] for b in banks))]
        seeds = [1 - bank["p0"].to_numpy() for bank in banks] + [seedlings > 0]
        return [*ranks, *(each[never].sum() for each in seeds), never.sum()]

    found = repeated(study, len(names))
    ranks, seeds = found[:, :4].mean(axis=0), found[:, 4:7].sum(axis=0) / found[:, 7].sum()
    some = found[found[:, 7] > 0]
    by_species = (some[:, 4:7] / some[:, 7:]).mean(axis=0)
    guesses = "the plants of 2012", "past plants, weighted by 0.6 a year", "the published model"
    table = pl.DataFrame(
        {
            "guess": [*guesses, "`analyse`", "the cores themselves"],
            "rank correlation": [*ranks.tolist(), None],
            "seeds where never seen, over sites": [None, None, *seeds.tolist()],
            "the same, as a mean over species": [None, None, *by_species.tolist()],
        }
    )
    text = f"""
        Susan Harrison surveyed 80 sites of annual grassland at the McLaughlin Reserve, California.
        LaForgia and others (2018, doi:10.1002/ecy.2160) grew seedlings from soil taken there in
        2012. Each model is fitted to 2000 to 2012, and its last bank is set against those
        seedlings, for the {len(names)} species that had some at {FEWEST_SITES} sites or more.
        The table gives the mean rank correlation over species, and the chance of seeds at the
        {found[:, 7].sum():.0f} sites where a species was never seen. A core is small, and misses
        some banks. The model of `analyse` was chosen among about ten variants, partly on
        these data. Three species have a second mode, whose weight moves the chance of seeds by
        about 0.01 from seed to seed.
    """
    record(0, "Real ground: soil cores", text, table)
    assert ranks[3] > ranks[0]
    assert max(seeds[1], by_species[1]) <= 0.25


def test_real_ground_verdicts(field_data, record):
    bags = pl.read_csv(field_data / "mclaughlin" / "bags.csv")
    lasting = dict(bags.select("species", "carried_over").rows())
    kinds = pl.read_csv(field_data / "portal" / "Portal_plant_species.csv")
    annuals = kinds.filter(pl.col("community").str.contains("Winter Annual"))["speciescode"]
    desert = [survey for name, survey in portal(field_data).items() if name in annuals]
    cases = {
        "buried seeds: under 1% last a year": [n for n in lasting if lasting[n] < 0.01],
        "buried seeds: over 25% last a year": [n for n in lasting if lasting[n] > 0.25],
    }
    cases = {case: [mclaughlin(field_data)[n] for n in names] for case, names in cases.items()}
    cases["desert annuals"] = sorted(desert, key=lambda s: -(s.classes > 0).sum())[:20]
    rows = []
    for case, surveys in cases.items():

        def study(at, surveys=surveys):
            found = analysed(surveys[at])
            answer, main = found.verdict("dormancy").answer, found.main
            passed = main.converged and main.probabilities["dormancy"] >= 0.975
            answers = [answer == each for each in ("yes", "possible", "not shown")]
            return [*answers, passed, bool(found.evidence.comebacks)]

        rows.append((case, len(surveys), *repeated(study, len(surveys)).sum(axis=0).tolist()))
    names = ["known", "species", "yes", "possible", "not shown", "model's test", "comeback"]
    table = pl.DataFrame(rows, names, orient="row")
    text = """
        The answers on dormancy, where the truth is known. Seeds of seven McLaughlin species were
        buried for a year, and the survey runs from 2000 to 2019. Desert annuals are known for their
        banks: these are the 20 commonest annuals of the winter at Portal (Ernest et al. 2018). The
        last two columns count the species that have each ground for a yes. The model's test does
        not tell the species with a bank from those without.
    """
    record(1, "Real ground: buried seeds and desert annuals", text, table)
    assert table["yes"][0] == 0
    assert table["yes"][2] >= 15

"""Buried seeds in an analysis, of one species and of many."""

from dataclasses import replace

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from support.command import dormancy, flat

pytestmark = [
    pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning"),
    pytest.mark.usefixtures("rough_rates"),
]
SURVEY = dm.example().survey.select(patches=dm.example().survey.patches[:18])
QUICK = {"sensitivity": False, "iterations": 8}


def bags(formula="~ species", **alive):
    rows = [(name, count + at % 2) for name, count in alive.items() for at in range(30)]
    table = pl.DataFrame(rows, ["species", "alive"], orient="row")
    return dm.BurialModel(formula=formula).fit(
        dm.read_burial(table, buried=100, age=1, alive="alive")
    )


def test_many_species_are_matched_by_name_even_if_too_rare_to_fit(tmp_path):
    rare = replace(SURVEY, classes=np.eye(18, 15, dtype=np.int8))
    surveys = {"vetch": SURVEY, "brome": SURVEY, "poppy": SURVEY, "flax": rare}
    plain = dm.analyse(surveys, out=tmp_path, **QUICK).table()["dormancy"]
    found = dm.analyse(surveys, burial=bags(vetch=60, brome=0, flax=40), out=tmp_path, **QUICK)
    assert found.table()["dormancy"].to_list() == ["yes", "no", plain[2], "yes"]
    assert found["brome"].verdicts["answer"][0] == "no"
    assert 'to "vetch", "brome", "flax" alone' in flat(found)
    with pytest.raises(dm.ModelError, match="name of none"):
        dm.analyse(surveys, burial=bags(oat=60, rye=3), **QUICK)


def test_bags_under_another_name_are_never_used_in_silence(tmp_path):
    bags("~ 1", brome=60).save(tmp_path / "bags.json")
    SURVEY.to_frame().write_csv(tmp_path / "s.csv")
    flags = "--name", "vetch", "--burial", tmp_path / "bags.json", "--no-sensitivity"
    shown = flat(dormancy("analyse", tmp_path / "s.csv", *flags, "--iterations", 8).out)
    assert 'Yes. In 30 buried bags of "brome"' in shown and 'taken to be "vetch"' in shown
    with pytest.raises(dm.ModelError, match="name="):
        dm.analyse(SURVEY, burial=bags(oat=60, rye=3), name="vetch")
    with pytest.raises(dm.ModelError, match="must be a fit"):
        dm.analyse(SURVEY, burial="bags.json")

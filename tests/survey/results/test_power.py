import dormancy as dm
import numpy as np
import pytest
from dormancy.survey.model.simulation import tiled
from support.command import dormancy
from support.surveys import example_fit

TRUTH = {"initial": 0, "germination": 0.5, "seed_rain": -2, "survival": 0}


def test_widths_are_those_of_real_fits_and_shrink_with_the_root_of_the_patches(tmp_path):
    model = dm.OccupancyModel()
    options = {"patches": [100, 400], "times": 12, "missing": [0, 0.3], "replicates": 30}
    table = dm.power(model, TRUTH, **options, out=tmp_path).table()
    fits = [
        model.fit(model.simulate(TRUTH, patches=400, times=12, seed=s).survey) for s in range(30)
    ]
    widths = [2 * 1.96 * fit.coefficients()["std_error"][-1] for fit in fits]
    assert table["width"][2] == pytest.approx(np.median(widths), rel=0.05)
    assert table["width"][0] / table["width"][2] == pytest.approx(2, rel=0.1)
    assert table["width"][3] > 1.15 * table["width"][2]
    assert table["power"][2] == 1 and table["power_error"][2] > 0
    next((tmp_path / "tasks").glob("batch_3-*.json")).unlink()
    assert dm.power(model, TRUTH, **options, out=tmp_path, threads=1).table().equals(table)


def test_a_study_in_which_nothing_comes_up_counts_as_a_failure():
    row = (
        dm.power(
            dm.OccupancyModel(), {**TRUTH, "germination": -30}, patches=3, times=3, replicates=5
        )
        .table()
        .row(0, named=True)
    )
    assert (row["failed"], row["power"], row["width"]) == (5, 0, None)


def test_copies_of_a_pilots_layout_keep_their_neighbours():
    pilot = dm.example().survey
    (small,), (large,) = (dm.within(70).graphs(s) for s in (pilot, tiled(pilot, 216, 30)))
    assert large.sources.tolist() == [*small.sources, *(small.sources + 108)]


def test_the_command_starts_from_a_pilot_fit(tmp_path):
    saved = example_fit(emergence="~ crop").save(tmp_path / "fit.json")
    done = dormancy(
        "power",
        "--fit",
        saved,
        "--patches",
        "27,54",
        "--times",
        8,
        "--replicates",
        3,
        "--out",
        tmp_path,
    )
    assert done.out.count("colonisation") == 2
    assert (tmp_path / "power.png").read_bytes().startswith(b"\x89PNG")

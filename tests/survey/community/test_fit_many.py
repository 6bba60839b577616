import json
import os
import subprocess
import sys
import threading
import time

import dormancy as dm
import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster
from dormancy.survey.community import fit_many as fitting
from support.clusters import LOOPBACK
from support.command import dormancy
from support.surveys import WEED

MODEL = dm.AbundanceModel()
BRIEF = {**WEED, "survival": 1.0, "seed_rain": -1.0, "production": 2.0}


def species(count):
    return {
        f"s{k}": MODEL.simulate(
            [WEED, BRIEF][k % 2] | {"survival": [6.0, 1.0][k % 2]}, patches=150, times=14, seed=k
        ).survey
        for k in range(count)
    }


def test_every_species_gets_a_row_and_the_fit_that_it_would_get_alone():
    surveys = {
        **species(6),
        "rare": dm.Survey.from_array([[0, 1]]),
        "one year": dm.Survey.from_array(np.ones((30, 1))),
    }
    community = dm.fit_many(MODEL, surveys)
    table, alone = community.table(), MODEL.fit(surveys["s0"])
    assert table["status"].to_list() == ["fitted"] * 6 + ["too rare", "failed"]
    assert "single year" in table["reason"][-1]
    assert community["s0"].params == alone.params
    assert table["rate_survival"][0] == alone.rates().filter(rate="survival")["estimate"].item()
    assert (
        table["dormancy_delta_aic"][0]
        == MODEL.replace(survival=None).fit(surveys["s0"]).aic - alone.aic
    )
    groups = community.groups()
    assert len(groups) >= 4
    assert groups["group"].to_list() == [1 + int(name[1]) % 2 for name in groups["species"]]


def test_a_community_with_no_fit_still_has_a_report(tmp_path):
    community = dm.fit_many(MODEL, {"rare": dm.Survey.from_array([[0, 1]])})
    assert "0 were fitted" in community.report(tmp_path / "report.html").read_text()


def write(surveys, path):
    pl.concat(
        s.to_frame().with_columns(species=pl.lit(name)) for name, s in surveys.items()
    ).write_csv(path)
    return path


def test_a_species_that_cannot_be_read_does_not_stop_the_rest(tmp_path):
    path = write(species(2), tmp_path / "all.csv")
    path.write_text(path.read_text() + "1,1,3,s0\n")
    rows = {
        row["species"]: row
        for row in json.loads(dormancy("fit", path, "--by", "species", "--json").out)["species"]
    }
    assert rows["s1"]["status"] == "fitted"
    assert "--duplicates" in rows["s0"]["reason"]


@pytest.mark.slow
def test_a_killed_run_resumes_and_repeats_nothing(tmp_path):
    path, out = write(species(8), tmp_path / "all.csv"), tmp_path / "out"
    arguments = ["fit", path, "--by", "species", "--threads", 1, "--json"]
    running = subprocess.Popen(
        [sys.executable, "-m", "dormancy", *map(str, arguments), "--out", out],
        stdout=subprocess.DEVNULL,
    )
    while len(list(out.glob("tasks/*.json"))) < 2:
        assert running.poll() is None
        time.sleep(0.005)
    running.kill()
    running.wait()
    finished = {file: file.stat().st_ino for file in out.glob("tasks/*.json")}
    assert 2 <= len(finished) < 8
    assert dormancy(*arguments, "--out", out).out == dormancy(*arguments).out
    assert {file: file.stat().st_ino for file in finished} == finished

    assert '"seed"' in dormancy(*arguments, "--out", out, "--seed", 1).err
    assert '"model"' in dormancy(*arguments, "--out", out, "--without", "survival").err


@pytest.mark.slow
def test_a_dask_cluster_gives_the_local_results_even_when_it_loses_a_worker(tmp_path):
    surveys = species(8)
    local = dm.fit_many(MODEL, surveys)
    with (
        LocalCluster(n_workers=2, processes=True, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        fit, options = local["s0"], {"method": "bootstrap", "replicates": 60}
        assert fit.coefficients(**options, executor=client).equals(fit.coefficients(**options))
        checked = [
            dm.cross_validate([MODEL], fit.survey, first=13, executor=e) for e in (client, None)
        ]
        assert checked[0].equals(checked[1])
        study = ["power", "--patches", 20, "--times", 8, "--replicates", 4, "--json"]
        assert (
            dormancy(*study, "--scheduler", cluster.scheduler_address).out == dormancy(*study).out
        )

        victim, left = next(iter(cluster.workers.values())), []

        def stop_a_worker():
            while not any(tmp_path.glob("tasks/*.json")):
                time.sleep(0.005)
            left.append(len(surveys) - len(list((tmp_path / "tasks").glob("*.json"))))
            victim.process.process._process.kill()

        stopper = threading.Thread(target=stop_a_worker, daemon=True)
        stopper.start()
        assert (
            dm.fit_many(MODEL, surveys, executor=client, out=tmp_path).table().equals(local.table())
        )
        stopper.join()
        assert left[0] > 0


FORKED = """
import multiprocessing, signal
from concurrent.futures import ProcessPoolExecutor
import dormancy as dm

model, surveys = dm.AbundanceModel(emergence="~ crop"), {"a": dm.example().survey}
fork = multiprocessing.get_context("fork")
with ProcessPoolExecutor(1, fork, initializer=signal.alarm, initargs=(120,)) as pool:
    local, forked = (dm.fit_many(model, surveys, executor=e).table() for e in (None, pool))
    assert local.equals(forked)
    scores = [dm.cross_validate(model, surveys["a"], first=2025, executor=e) for e in (None, pool)]
    assert scores[0].equals(scores[1])
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows has no fork")
def test_forked_workers_do_not_hang():
    assert subprocess.run([sys.executable, "-c", FORKED]).returncode == 0


def test_a_failure_that_may_pass_is_tried_again_on_resuming(tmp_path, monkeypatch):
    surveys, real, tried = species(2), fitting.fit_and_diagnose, []

    def short_of_memory(model, survey, options):
        tried.append(survey)
        if len(tried) == 1:
            raise MemoryError
        return real(model, survey, options)

    monkeypatch.setattr(fitting, "fit_and_diagnose", short_of_memory)
    for status in ("failed", "fitted"):
        table = dm.fit_many(MODEL, surveys, starts=2, threads=1, out=tmp_path).table()
        assert sorted(table["status"]) == [status, "fitted"]
    assert len(tried) == 3 and tried[2] is tried[0] is not tried[1]


@pytest.mark.parametrize(
    "flags",
    [
        "--starts 0",
        "--iterations 0",
        "--method simplex",
        "--fixed survivl=1",
        "--formula ~crop",
        "--radius 3",
        "--groups field",
        "--intervals bootstrap --replicates 1",
    ],
)
def test_an_option_that_suits_no_species_is_refused_before_any_work(flags, tmp_path):
    path, out = write(species(2), tmp_path / "all.csv"), tmp_path / "out"
    done = dormancy("fit", path, "--by", "species", "--out", out, *flags.split())
    assert (done.status, done.out) == (2, "")
    assert not out.exists()


def test_a_run_that_fitted_nothing_fails_and_does_not_block_the_next(tmp_path):
    path, out = write(species(1), tmp_path / "all.csv"), tmp_path / "out"
    done = dormancy("fit", path, "--by", "species", "--method", "gibbs", "--out", out)
    assert done.status == 2 and "No species was fitted" in done.err
    assert dm.fit_many(MODEL, species(1), starts=2, out=out).table()["status"].item() == "fitted"


def test_options_that_no_sampled_fit_could_take_are_refused_first():
    for model, method in ((MODEL.replace(emergence="~ (1|time)"), "auto"), (MODEL, "nuts")):
        with pytest.raises(dm.ModelError, match="credible intervals"):
            dm.fit_many(model, species(1), method=method, intervals="profile")


def test_the_iterations_that_a_warning_asks_for_can_be_given():
    short, long = (dm.fit_many(MODEL, species(1), iterations=n).table() for n in (2, 500))
    assert "iterations=" in short["warnings"][0]
    assert (short["converged"][0], long["converged"][0]) == (False, True)


def test_bad_starts_are_refused_first_for_a_sampler_too():
    with pytest.raises(dm.ModelError, match="starts"):
        dm.fit_many(MODEL, species(1), method="nuts", starts=0)

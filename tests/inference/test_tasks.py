"""Long runs: stopping them, and what befalls their workers."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dormancy as dm
import numpy as np
import pytest
from distributed import Client, LocalCluster
from dormancy.inference.tasks import Runner
from dormancy.progress import Stopped, check_stopped, progress, stoppable
from dormancy.survey.community.each_species import for_each
from support.clusters import LOOPBACK
from support.surveys import example_fit


@pytest.mark.parametrize("own_pool", [False, True])
@pytest.mark.skipif(os.name == "nt", reason="the signal would end the process")
def test_ctrl_c_reaches_tasks_on_threads_and_those_that_they_started(own_pool):
    started, ended = threading.Barrier(4, action=lambda: os.kill(os.getpid(), signal.SIGINT)), []

    def inner(_):
        try:
            started.wait()
            for _ in progress(range(6000), "Steps"):
                time.sleep(0.01)
        except Stopped:
            ended.append(True)
            raise

    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt):
        runner = Runner(pool) if own_pool else Runner(threads=2)
        runner.map(lambda _: Runner(threads=2).map(inner, [0, 1], "Inner"), range(9), "Outer")
    for thread in threading.enumerate():
        if thread.name.startswith("ThreadPoolExecutor") and not thread.daemon:
            thread.join(5)
    assert ended == [True] * 4
    check_stopped()  # this thread goes on


def test_a_stop_reaches_into_the_core():
    fit, stop = example_fit(), threading.Event()

    def task(thetas):
        stop.set()
        for _ in range(1000):
            fit.likelihood.evaluate(thetas)

    with pytest.raises(Stopped):
        stoppable(task, stop)(np.tile(fit.theta, (2000, 1)))
    assert fit.likelihood(fit.theta)[0] == pytest.approx(fit.loglik)


def each(work, client, folder=None):
    surveys = {f"s{k}": dm.Survey.from_array(np.ones((k, 2))) for k in (1, 2, 3)}
    options = {"check": bool, "settings": {}, "scarcity": lambda _: ""}
    records = for_each(work, surveys, **options, runner=Runner(client), folder=folder)
    return {name: record["row"] for name, record in records.items()}


@pytest.mark.slow
def test_a_species_that_kills_its_workers_fails_alone_and_is_tried_again(tmp_path):
    def deadly(survey):
        if len(survey.patches) == 1:
            os._exit(1)
        return {"row": {}}

    settings = {**LOOPBACK["scheduler_kwargs"], "allowed_failures": 0}
    with (
        LocalCluster(n_workers=1, **{**LOOPBACK, "scheduler_kwargs": settings}) as cluster,
        Client(cluster) as client,
    ):
        rows = each(deadly, client, tmp_path)
        assert [row["status"] for row in rows.values()] == ["failed", "fitted", "fitted"]
        assert "worker that took this task died" in rows["s1"]["reason"]
        rows = each(lambda _: {"row": {"again": True}}, client, tmp_path)
        assert [name for name, row in rows.items() if "again" in row] == ["s1"]


def test_workers_of_another_version_are_refused_even_if_they_come_late(monkeypatch, capsys):
    monkeypatch.setattr(dm, "__version__", "0.0.1")  # these workers are threads of this process
    with (
        LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        submit = client.submit

        def then_a_worker_comes(*arguments, **options):
            assert "Waiting for workers" in capsys.readouterr().err
            cluster.scale(1)
            return submit(*arguments, **options)

        monkeypatch.setattr(client, "submit", then_a_worker_comes)
        with pytest.raises(dm.ModelError, match=r"joined during the run .* 0.0.1"):
            Runner(client).map(abs, [-1], "Tasks")
        with pytest.raises(dm.ModelError, match=r"tcp://127.0.0.1.* version 0.0.1"):
            Runner(client).map(abs, [-1], "Tasks")


@pytest.mark.slow
def test_a_lost_scheduler_is_one_message():
    with LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOOPBACK) as cluster:
        study = f"power --patches 20 --times 8 --scheduler {cluster.scheduler_address}"
        command = subprocess.Popen(
            [sys.executable, "-m", "dormancy", *study.split()], stderr=subprocess.PIPE, text=True
        )
        assert any("Waiting for workers" in line for line in command.stderr)
    try:
        message = command.communicate(timeout=60)[1]
    finally:
        command.kill()
    assert command.returncode == 2
    assert "was lost" in message and message.count("\n") == 1

import io
import sys
from functools import partial
from types import SimpleNamespace

import dormancy as dm
import numpy as np
import pytest
from dormancy import progress
from dormancy.inference.tasks import Runner
from dormancy.survey.community.each_species import for_each, too_few


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(stream, monkeypatch, seconds=100):
    """Four species of two steps, each of which takes so many seconds."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(progress, "_line", progress._Line())
    monkeypatch.setattr(progress, "IN_LOG", (20, 20))
    monkeypatch.setattr(sys, "stderr", stream)
    for _ in progress.progress(range(4), "Species", 4):
        for _ in progress.progress("ab", "Steps", 2):
            clock.now += seconds
    return stream.getvalue()


def test_a_terminal_gets_a_bar_with_the_time_left_and_then_a_clean_line(monkeypatch):
    lines = shown(Terminal(), monkeypatch).split("\r")
    assert lines[1] == "Species: 0 of 4; Steps: 1 of 2 [##########..........], about 100 s left"
    assert lines[4].startswith("Species: 1 of 4 [#####...............], about")
    assert lines[-2:] == [" " * len(lines[1]), ""]


def test_a_log_gets_plain_lines(monkeypatch):
    text = shown(io.StringIO(), monkeypatch)
    assert "Species: 1 of 4, about 8 min left\n" in text
    assert "\r" not in text and "#" not in text
    assert shown(io.StringIO(), monkeypatch, seconds=2) == ""


def test_the_time_left_holds_where_a_file_ends_with_its_slowest_species(monkeypatch):
    """Sixty species take from 10 to 100 seconds, the scarcest longest. Forty are too rare."""
    clock, forecasts = SimpleNamespace(now=0.0), []
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(progress, "_line", progress._Line())
    surveys = {str(n): dm.Survey.from_array([np.arange(200) < n]) for n in range(100, 0, -1)}

    def work(survey):
        if (loop := progress._line.loops[0]).done:
            forecasts.append((clock.now, loop.seconds_left(loop.total - loop.done)))
        clock.now += 10 * 10 ** ((100 - survey.classes.sum()) / 59)
        return {"row": {}}

    options = {"check": bool, "settings": {}, "scarcity": partial(too_few, 41), "folder": None}
    for_each(work, surveys, **options, runner=Runner(threads=1))
    ratios = [left / (clock.now - at) for at, left in forecasts if 0.1 < at / clock.now < 0.9]
    assert len(ratios) > 40 and 1 / 1.5 < min(ratios) <= max(ratios) < 1.5


def test_the_time_left_allows_for_workers_that_fall_idle(monkeypatch):
    """Eight workers that each take 80 s on average finish a task every 10 s, until the end."""
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: 400.0))
    loop = progress._Loop("Species", 48, began=0.0, workers=8, latest=400.0, done=40)
    longest = np.random.default_rng(0).exponential(80, (20_000, 8)).max(axis=1).mean()
    assert loop.seconds_left(8) == pytest.approx(longest, rel=0.02)

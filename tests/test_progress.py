import io
import sys
from types import SimpleNamespace

from dormancy import progress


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

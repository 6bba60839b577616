import io
import sys

from dormancy import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(stream, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream)
    for _ in progress.progress(range(4), "Species", 4):
        assert list(progress.progress("ab", "Steps")) == ["a", "b"]
    return stream.getvalue()


def test_a_terminal_gets_the_outermost_bar_and_then_a_clean_line(monkeypatch):
    text = shown(Terminal(), monkeypatch)
    assert text.startswith("\rSpecies: 1 of 4 [#####...............]")
    assert "Steps" not in text
    assert text.endswith(" " * 38 + "\r")


def test_a_log_file_gets_none(monkeypatch):
    assert shown(io.StringIO(), monkeypatch) == ""

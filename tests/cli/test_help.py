import re
import shlex

import dormancy as dm
import pytest
import typer
from dormancy.cli import app
from dormancy.cli.simulate import survey_table
from support.command import dormancy

pytestmark = pytest.mark.usefixtures("rough_rates")

COMMANDS = typer.main.get_command(app).commands


def example(*command):
    words = shlex.split(dormancy(*command, "--help").out.splitlines()[-1])
    assert words[0] == "dormancy"
    return words[1:]


@pytest.mark.parametrize("name", COMMANDS)
def test_each_flag_is_listed_once_under_a_heading_and_the_main_ones_come_first(name):
    sections = re.findall(r"^(\w[\w ]*):\n((?:  .*\n)+)", dormancy(name, "--help").out, flags=re.M)
    flags = {title: re.findall(r"^  (--[\w-]+)", text, flags=re.M) for title, text in sections}
    offered = [p.opts[0] for p in COMMANDS[name].params if p.param_type_name == "option"]
    assert sorted(flag for some in flags.values() for flag in some) == sorted([*offered, "--help"])
    assert next(title for title, some in flags.items() if some) == "Main options"
    assert len(flags["Main options"]) <= 7
    assert max(map(len, flags.values())) <= 20


@pytest.mark.parametrize("name", COMMANDS)
def test_help_ends_with_an_example_that_parses(name):
    first, *rest = example(name)
    assert first == name
    COMMANDS[name].make_context(name, rest)


def test_the_list_of_commands_is_not_cut_short():
    assert "...\n" not in dormancy("--help").out.partition("Commands:")[2]
    assert example() == ["demo"]


def test_the_quick_examples_run(tmp_path, monkeypatch, undrawn):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo").mkdir()
    survey_table(dm.example().survey).write_csv("demo/simulated-weeds.csv")
    counts = {"fresh": [1, 8, 9, 3, 1], "stored": [0, 2, 6, 7, 3]}
    rows = [f"{lot}1,{lot},{day},{n}" for lot in counts for day, n in enumerate(counts[lot], 1)]
    (tmp_path / "dishes.csv").write_text("\n".join(["dish,lot,day,count", *rows]))
    for name in ("inspect", "fit", "forecast", "report", "apply", "simulate", "germination"):
        done = dormancy(*example(name))
        assert done.status == 0, done.err

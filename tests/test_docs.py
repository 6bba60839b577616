import builtins
import doctest
import inspect
import re
import runpy
import shlex
import symtable
from functools import partial
from pathlib import Path

import dormancy as dm
import pytest
from dormancy.cli import app
from support.command import dormancy, flat
from support.surveys import example_fit
from typer.main import get_command

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), flags=re.S
    )


@pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/decisions.md",
        "docs/life-cycles.md",
        "docs/dispersal.md",
        "docs/verdicts.md",
        "docs/random-effects.md",
        "docs/uncertainty.md",
        "docs/burial.md",
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys, undrawn):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dm, "analyse", partial(dm.analyse, iterations=40))  # only to be quick
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out
    if "tutorial" in page:
        for line in blocks(page, "sh")[0].splitlines():
            words = shlex.split(line)[1:]
            assert dormancy(*words, *["--iterations", 40] * (words[0] == "analyse")).status == 0


def test_the_commands_of_the_three_decisions_run(tmp_path, monkeypatch, undrawn):
    monkeypatch.chdir(tmp_path)
    Path("weed").mkdir()
    example_fit(emergence="~ crop").save("weed/fit.json")  # the demo has a test of its own
    for line in blocks("docs/decisions.md", "sh")[0].splitlines()[1:]:
        assert dormancy(*shlex.split(line)[1:], "--simulations", 50).status == 0


def test_the_readme_quotes_what_its_command_prints(field_data, monkeypatch):
    monkeypatch.chdir(field_data / "epoisses")
    command, quoted = blocks("README.md", "text")[0].replace("\\\n", "").split("\n", 1)
    words = shlex.split(command.removesuffix("--out results"))[2:]
    printed = flat(dormancy(*words, "--no-sensitivity").out)
    parts = [flat(part) for part in quoted.split("...")]
    assert len(parts) > 2 and [part for part in parts if part not in printed] == []


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in dm.__all__ if f"`{name}" not in text] == ["__version__"]


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_rain_example_finds_that_rain_brings_up_plants(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks("docs/data.md", "python")[0], names := {})
    rain = names["fit"].coefficients().filter(parameter="emergence:rain").row(0, named=True)
    assert rain["lower"] > 0
    assert abs(rain["estimate"] - names["truth"]["emergence:rain"]) < 3 * rain["std_error"]
    assert (tmp_path / "rain.png").stat().st_size


def test_the_generated_reference_has_every_name_and_flag():
    hooks, fit = runpy.run_path(str(ROOT / "docs" / "hooks" / "reference.py")), example_fit()
    python, commands = hooks["python_page"](), hooks["commands_page"]()
    offered = [name for name in dm.__all__ + dir(fit) + dir(fit.model) if not name.startswith("_")]
    assert [name for name in offered if not re.search(rf"[ .`]{name}(\n|` \| \w)", python)] == []
    flags = {
        flag.opts[0] for command in get_command(app).commands.values() for flag in command.params
    }
    assert [flag for flag in flags if flag.startswith("--") and f"`{flag}" not in commands] == []


def test_every_public_callable_explains_each_of_its_arguments():
    hooks = runpy.run_path(str(ROOT / "docs" / "hooks" / "reference.py"))
    public = [getattr(dm, name) for name in dm.__all__ if name != "__version__"]
    public = [x for x in public if not (inspect.isclass(x) and issubclass(x, Exception))]
    called = [item for item in public if item not in (dm.Fit, dm.Survey, dm.Trial)]
    for owner in filter(inspect.isclass, [*public, *hooks["RESULTS"]]):
        members = hooks["public_members"](owner).values()
        called += [item for item in members if inspect.isroutine(item) and callable(item)]
    assert len(called) > 100
    unexplained = []
    for item in called:
        block = (inspect.getdoc(item) or "").partition("Args:\n")[2].partition("\n\n")[0]
        explained = ", ".join(re.findall(r"^    \**(\w[\w, ]*): \S", block, flags=re.M)).split(", ")
        names = set(inspect.signature(item).parameters) - {"self", *explained}
        unexplained += [f"{item.__qualname__}({name})" for name in names]
    assert unexplained == []


def test_each_example_in_the_generated_reference_can_be_pasted():
    page = runpy.run_path(str(ROOT / "docs" / "hooks" / "reference.py"))["python_page"]()
    examples = [block for block in page.split("```")[1::2] if ">>>" in block]
    assert len(examples) > 20
    for example in examples:
        code = "".join(part.source for part in doctest.DocTestParser().get_examples(example))
        symbols = symtable.symtable(code, "example", "exec").get_symbols()
        unbound = {s.get_name() for s in symbols if not (s.is_assigned() or s.is_imported())}
        assert unbound <= set(dir(builtins)), code

import re
import shlex
from pathlib import Path

import dormancy as dm
import pytest
from support.command import dormancy
from support.surveys import example_fit

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), flags=re.S)


@pytest.mark.filterwarnings("ignore::dormancy.DormancyWarning")
@pytest.mark.parametrize(
    "page", ["README.md", "docs/tutorial.md", "docs/life-cycles.md", "docs/dispersal.md"]
)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out
    if "tutorial" in page:
        for line in blocks(page, "sh")[0].splitlines():
            assert dormancy(*shlex.split(line)[1:]).status == 0


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in dm.__all__ if f"`{name}" not in text] == ["__version__"]


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_reference_names_everything_on_a_model_and_its_fit():
    text, fit = (ROOT / "docs" / "reference.md").read_text(), example_fit()
    offered = [name for name in dir(fit) + dir(fit.model) if not name.startswith("_")]
    assert [name for name in offered if not re.search(rf"`{name}[`(]", text)] == []

"""Adds three pages to the site: the README, and references made from docstrings and ``--help``."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dormancy as dm
import typer
from dormancy.base.fittable import Fittable
from dormancy.burial.data import Burial
from dormancy.burial.models import BurialFit
from dormancy.cli import app
from dormancy.cli.help import GUIDES
from dormancy.germination.fit import GerminationFit
from dormancy.germination.model.likelihood import SimulatedTrial
from dormancy.survey.average import Average, AverageFit
from dormancy.survey.community.analyses import Analyses
from dormancy.survey.community.fit_many import Community
from dormancy.survey.fit import SurveyFit
from dormancy.survey.model.simulation import Simulation
from dormancy.survey.outlook import Outlook
from dormancy.survey.power import Power
from dormancy.survey.validation import Validation
from dormancy.survey.verdicts.result import Analysis

ROOT = Path(__file__).parents[2]
#: Classes that users are handed, and never name.
RESULTS = (
    *(Analysis, Analyses, SurveyFit, GerminationFit, Burial, BurialFit, Outlook),
    *(Average, AverageFit, Validation, Community, Power, Simulation, SimulatedTrial),
)


#: What a model's methods return, in place of the type variable of their base class.
_TYPE_VARIABLES = {"~F": "Fit"}


def on_files(files: Any, config: Any) -> None:
    from mkdocs.structure.files import File

    pages = {
        "index.md": (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "]("),
        "CITATION.cff": (ROOT / "CITATION.cff").read_text(encoding="utf-8"),
        "python.md": python_page(),
        "commands.md": commands_page(),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """GitHub needs a bar escaped within code in a table, where MkDocs would show the backslash."""
    return re.sub(r"^\|.*", lambda row: row[0].replace("\\|", "|"), markdown, flags=re.M)


def python_page() -> str:
    public = {name: getattr(dm, name) for name in dm.__all__ if name != "__version__"}
    classes = {name: item for name, item in public.items() if inspect.isclass(item)}
    errors = {name: item for name, item in classes.items() if issubclass(item, Exception)}
    sections = {
        "Functions": {name: item for name, item in public.items() if name not in classes},
        "Classes": {name: item for name, item in classes.items() if name not in errors},
        "Results": {item.__name__: item for item in RESULTS},
        "Errors and warnings": errors,
    }
    parts = ["# Python", "Every public name, from its docstring. `help(name)` shows the same."]
    for title, items in sections.items():
        parts.append(f"## {title}")
        for name, item in items.items():
            called = (
                name in public and name not in errors and item not in (dm.Fit, dm.Survey, dm.Trial)
            )
            parts += [f"### {name}", _call(f"dm.{name}", item) if called else "", _prose(item)]
            if inspect.isclass(item) and name not in errors:
                parts += _members(item)
    return "\n\n".join(filter(None, parts)) + "\n"


def public_members(owner: type) -> dict[str, Any]:
    """The methods and properties that a class offers. A model lists its own in ``dir()``."""
    names = dir(owner()) if issubclass(owner, Fittable) else dir(owner)
    return {n: getattr(owner, n) for n in names if not n.startswith("_") and n != "settings"}


def _members(owner: type) -> Iterator[str]:
    members = public_members(owner)
    if issubclass(owner, dm.Fit) and owner is not dm.Fit:
        yield "It also has everything that a [Fit](#fit) has."
        members = {name: item for name, item in members.items() if name in vars(owner)}
    if issubclass(owner, Fittable):
        yield "| Attribute | |\n|---|---|\n| `settings` | The arguments that made the model. |"
    methods = {
        name: item for name, item in members.items() if inspect.isroutine(item) and callable(item)
    }
    values = [
        f"| `{name}` | {' '.join(_prose(item).split())} |"
        for name, item in members.items()
        if name not in methods and hasattr(item, "__get__")
    ]
    if values:
        yield "\n".join(["| Attribute | |", "|---|---|", *values])
    for name, method in methods.items():
        yield from (f"#### {owner.__name__}.{name}", _call(name, method), _prose(method))


def _call(name: str, item: Any) -> str:
    """The signature with its types, an argument to a line."""
    signature = inspect.signature(item)
    lines: list[str] = []
    for given in signature.parameters.values():
        if given.kind is given.KEYWORD_ONLY and not any(line[0] == "*" for line in lines):
            lines.append("*")
        if given.name != "self":
            lines.append(_short_types(str(given)))
    arguments = "".join(f"\n    {line}," for line in lines) + "\n" if lines else ""
    returns = ""
    if not inspect.isclass(item):
        returned = inspect.formatannotation(signature.return_annotation).strip("'")
        returns = f" -> {_short_types(_TYPE_VARIABLES.get(returned, returned))}"
    return f"```{{.python .signature}}\n{name}({arguments}){returns}\n```"


def _short_types(text: str) -> str:
    """Types without the names of their modules."""
    text = re.sub(r"numpy\.ndarray\[.*\]|NDArray\[.*\]", "ndarray", text)
    return re.sub(r"\b(?:[a-z_]+\.)+(?=[A-Z])", "", text)


def _prose(item: Any) -> str:
    """A docstring as Markdown: examples become code, and the entries under "Args:" a list."""
    paragraphs = []
    for text in (inspect.getdoc(item) or "").split("\n\n"):
        if text.startswith(">>>"):
            text = f"```pycon\n{text}\n```"
        elif text.startswith(("Args:", "Attributes:")):
            heading, _, entries = text.partition("\n")
            text = re.sub(r"^    (\**\w[\w, ]*):", r"- **`\1`**:", entries, flags=re.M)
            text = re.sub(r"\n +", " ", text)
            if heading == "Attributes:":
                text = f"{heading}\n\n{text}"
        paragraphs.append(text)
    return "\n\n".join(paragraphs)


def commands_page() -> str:
    parts = ["# Commands", "Every command and flag. `dormancy COMMAND --help` shows the same."]
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        guide = GUIDES[name]
        parts += [f"## dormancy {name}", command.help, f"{guide.purpose}:"]
        parts.append(f"```sh\n{guide.example}\n```")
        context = command.make_context(name, [], resilient_parsing=True)
        for heading, records in command.sections(context).items():
            rows = [f"| `{flag}` | {text} |" for flag, text in records]
            parts.append("\n".join([f"| {heading} | |", "|---|---|", *rows]))
    return "\n\n".join(parts) + "\n"

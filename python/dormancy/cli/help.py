"""The layout of ``--help``: the main flags first, the rest under headings, then an example."""

from dataclasses import dataclass
from typing import Any

from typer.core import TyperCommand, TyperGroup

_MAIN, _OTHER = "Main options", "More options"
_RUNNING_FLAGS = ("--seed", "--threads", "--out", "--json", "--scheduler", "--help")
#: Flags that have the same heading in every command, unless they are among its main ones.
_HEADINGS = {
    **dict.fromkeys(["--coords", "--distances", "--coord-columns", "--lonlat"], "Positions"),
    **dict.fromkeys(["--degree-days", "--temperature", "--base"], "Warmth in a trial"),
    **dict.fromkeys(_RUNNING_FLAGS, "Running and output"),
}


@dataclass(frozen=True)
class Guide:
    """A command in a few words, the flags that most users need, and an example with its purpose."""

    brief: str
    main: str
    purpose: str
    example: str


_DEMO = "demo/simulated-weeds.csv"
GUIDES = {
    "demo": Guide(
        "Try it all on a simulated weed survey.",
        "--out",
        "Write a simulated survey and its results in demo/",
        "dormancy demo",
    ),
    "inspect": Guide(
        "Show how a survey or a trial is read.",
        "--where --by --classes --coords --radius",
        'See how the survey from "dormancy demo" is read',
        f"dormancy inspect {_DEMO} --radius 70",
    ),
    "analyse": Guide(
        "Say whether there is dormancy and colonisation.",
        "--where --by --radius --covariate --whole-patches --perennial --out",
        'Analyse the survey from "dormancy demo", allowing for its fields and crops',
        f"dormancy analyse {_DEMO} --radius 70 --whole-patches --covariate crop --out verdicts",
    ),
    "fit": Guide(
        "Fit a model of your choice to a survey.",
        "--where --by --classes --coords --radius --formula --out",
        'Fit the survey from "dormancy demo", with an effect of the crop on emergence',
        f'dormancy fit {_DEMO} --radius 70 --formula "emergence=~ crop" --out results',
    ),
    "compare": Guide(
        "Compare radii, laws and classes, and test processes.",
        "--where --coords --radius --try-radius --out",
        'Test the survey from "dormancy demo", at the better of two radii',
        f"dormancy compare {_DEMO} --try-radius 70,120",
    ),
    "forecast": Guide(
        "Forecast plants or bank from a saved fit.",
        "--steps --rotation --summary --out",
        'Forecast three years from the example of "dormancy fit"',
        "dormancy forecast results --steps 3 --rotation crop=winter,summer --summary",
    ),
    "scenarios": Guide(
        "Compare ways to manage the coming years.",
        "--scenario --steps --by --out",
        'Compare two rotations and weeding, from the results of "dormancy demo"',
        'dormancy scenarios demo --scenario "winter: --rotation crop=winter" --scenario '
        '"summer: --rotation crop=summer" --scenario "weeded: --remove all --closed --resample"',
    ),
    "returns": Guide(
        "Give each patch's chance of plants in the coming years.",
        "--years --out",
        'Look five years ahead, from the results of "dormancy demo"',
        "dormancy returns demo --years 5 --out returns.csv",
    ),
    "report": Guide(
        "Write the report of a saved fit.",
        "--intervals --out",
        'Report on the example of "dormancy fit", with 90% intervals',
        "dormancy report results --level 0.9 --out report-90.html",
    ),
    "apply": Guide(
        "Carry a saved fit to new years.",
        "--fit --where --out",
        'Apply the example of "dormancy fit" to a survey, here the same one',
        f"dormancy apply {_DEMO} --fit results",
    ),
    "power": Guide(
        "Find how many patches and years a study needs.",
        "--fit --param --patches --times --out",
        "Take a quick look at two designs, for a species with a weak seed bank",
        "dormancy power --param survival=2 --nearest 4 --patches 30,60 --times 12 --replicates 50",
    ),
    "simulate": Guide(
        "Simulate a survey.",
        "--patches --times --param --fit --out",
        "Simulate 50 patches over 12 years",
        "dormancy simulate --patches 50 --times 12 --nearest 4 --out simulated.csv",
    ),
    "germination": Guide(
        "Fit a germination trial.",
        "--counted --sown --formula --timing --out",
        "Fit a curve per seed lot, to a file with the columns dish, lot, day and count",
        'dormancy germination dishes.csv --counted new --sown 25 --formula "~ lot"',
    ),
    "burial": Guide(
        "Say how long buried seeds last.",
        "--buried --age --alive --formula --plants --out",
        "Fit bags of 50 seeds, from a file with the columns months and alive",
        "dormancy burial bags.csv --buried 50 --age months --alive alive --plants 40 --out bags",
    ),
}


class Command(TyperCommand):
    """A subcommand. It has a ``Guide``, and its function is wrapped by ``flags.grouped``."""

    def sections(self, ctx: Any) -> dict[str, list[tuple[str, str]]]:
        """Each flag and its help, by heading, in the order shown."""
        headings: dict[str, str] = vars(self.callback)["headings"]
        main = GUIDES[str(self.name)].main.split()
        params = {param.opts[0]: param for param in self.get_params(ctx)}
        order = "Arguments", _MAIN, _OTHER, *headings.values(), *_HEADINGS.values()
        by_heading: dict[str, list[tuple[str, str]]] = {heading: [] for heading in order}
        last = [flag for flag in _RUNNING_FLAGS if flag in params]
        for flag in dict.fromkeys([*main, *(flag for flag in params if flag not in last), *last]):
            param = params[flag]
            if param.param_type_name == "argument":
                heading = "Arguments"
            elif flag in main:
                heading = _MAIN
            else:
                heading = _HEADINGS.get(flag) or headings.get(str(param.name), _OTHER)
            if record := param.get_help_record(ctx):
                by_heading[heading].append(record)
        return {heading: records for heading, records in by_heading.items() if records}

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for heading, records in self.sections(ctx).items():
            with formatter.section(heading):
                formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        guide = GUIDES[str(self.name)]
        _example(formatter, guide.purpose, guide.example)


class Commands(TyperGroup):
    """The list of subcommands."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        _example(formatter, GUIDES["demo"].purpose, GUIDES["demo"].example)


def _example(formatter: Any, purpose: str, line: str) -> None:
    with formatter.section("Example"):
        formatter.write_text(f"{purpose}:")
        formatter.write(f"  {line}\n")  # never wrapped, so that it can be pasted

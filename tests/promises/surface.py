"""What the package offers to programs, as lines of text, and the numbers that seeds give.

At a release, name any new method or attribute in `NEW_MEMBERS`, and run
`python tests/promises/surface.py`. That adds lines to `released.txt`, and entries to `seeded.json`.
Nothing is ever taken out of either.
"""

import inspect
import json
import re
import subprocess
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path

import dormancy as dm
import numpy as np
import polars as pl
import typer
from dormancy.cli import app

HERE = Path(__file__).parent
SAVED = sorted((HERE.parent / "fixtures").glob("v*/*.json"))
TRIAL = {
    "viability": 1.0,
    "steepness": -3.5,
    "midpoint": 250.0,
    "growth": 2.5,
    "mortality": -3.5,
    "hardening": -5.5,
    "stage_mode_2": 5.5,
    "stage_mode_3": 6.1,
    "stage_variance_1": 8.0,
    "stage_variance_2": 8.3,
    "stage_variance_3": 8.8,
}
#: Members to promise besides those in released.txt. One that is in neither place may still change.
NEW_MEMBERS = {
    "Survey": "returns species",
    "survey fit": "returns",
    "outlook": "contrasts groups report",
    "analysis": "effects methods",
    "Burial": "ages buried counts covariates notes rows sowing",
    "BurialModel": "at fit likelihood loglik replace settings",
    "burial fit": "aic aicc bic coefficients converged curves data decays fixed loglik model names "
    "params plot profile rates report save summary warnings years_to_clear",
}
BAGS = {"age": [1, 1, 1, 2, 2, 2, 3, 3, 3], "alive": [31, 19, 26, 8, 17, 12, 9, 4, 6]}
#: Each runs in a folder that holds what those before it wrote.
COMMANDS = [
    "simulate --patches 30 --times 9 --out survey.csv --bank bank.csv",
    "inspect survey.csv --json",
    "inspect two.csv --by species --json",
    "fit survey.csv --nearest 4 --json --out fit",
    "fit two.csv --by species --nearest 4 --starts 2 --json --out many",
    "analyse survey.csv --no-sensitivity --iterations 8 --json --out analysis",
    "analyse two.csv --by species --iterations 8 --json --out analyses",
    "compare survey.csv --nearest 4 --replicates 9 --json --out compare",
    "forecast fit --out forecast.csv",
    "forecast fit --remove all --simulations 20 --out removal.csv",
    "forecast fit --closed --resample --simulations 20 --out closed.csv",
    "scenarios fit --scenario a: --scenario 'b: --closed' --steps 1 --simulations 40 --json "
    "--out scenarios",
    "returns fit --years 2 --simulations 20 --out returns.csv",
    "burial bags.csv --buried 50 --age age --alive alive --plants 40 --json --out burial",
    "apply survey.csv --fit fit --json --out applied",
    "power --patches 20 --times 8 --replicates 2 --json --out power",
    "germination trial.csv --json --out trial",
]
_RUN = """
import contextlib, io, json, shlex, sys
from dormancy.cli import main
from dormancy.display import page
page.png = lambda figure: b""
for line in sys.stdin:
    with contextlib.redirect_stdout(out := io.StringIO()), contextlib.suppress(SystemExit):
        main(shlex.split(line))
    print(json.dumps(out.getvalue()), flush=True)
"""


@cache
def fits():
    """A seeded fit of each kind."""
    survey, near = dm.example().survey, dm.within(70)
    part = survey.select(patches=survey.patches[:27])
    presence = dm.Survey.from_array(survey.classes > 0, n_classes=2)
    three = dm.Survey.from_array(np.minimum(part.classes, 2), coords=part.space.points)
    trials = dm.GerminationModel(stages=3)
    design = {"days": range(5, 61, 5), "degree_days": 10 * np.arange(61)}
    table = dm.AbundanceModel(emission="table", colonisation=None)
    drift = dm.AbundanceModel(neighbours=near, drift=True, colonisation=None, penalty=0.1)
    bags = dm.read_burial(pl.DataFrame(BAGS), buried=50, age="age", alive="alive")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {
            "abundance": dm.AbundanceModel(neighbours=near, emergence="~ crop").fit(survey),
            "em": dm.AbundanceModel(neighbours=near).fit(survey, method="em", starts=2, seed=1),
            "occupancy": dm.OccupancyModel().fit(presence),
            "gibbs": table.fit(three, method="gibbs", iterations=20, seed=2),
            "coupled": drift.fit(three, method="plug-in", seed=3),
            "germination": trials.fit(trials.simulate(TRIAL, **design, sets=600).trial),
            "burial": dm.BurialModel().fit(bags),
        }


def seeded():
    """Numbers by name: of each seeded fit, and of each saved fixture."""
    found = {name: [fit.loglik, *fit.theta] for name, fit in fits().items()}
    fit, rotation = fits()["abundance"], {"crop": ["winter"]}
    found["simulation"] = dm.example(seed=5).survey.class_counts
    found["forecast"] = fit.forecast(3, rotation=rotation, uncertainty=True)["p0"][:9].to_list()
    found["bootstrap"] = fit.coefficients(method="bootstrap", replicates=10)["upper"].to_list()
    found["check"] = fit.check(replicates=19)["simulated"].to_list()
    for path in SAVED:
        opened = dm.load(path)
        for name, member in getattr(opened, "members", {"": opened}).items():
            key = f"{path.parent.name}/{path.stem}/{name}"
            table = member.coefficients().select("estimate", "lower", "upper")
            found[f"{key}/coefficients"] = table.fill_null(0).to_numpy().ravel().tolist()
            criteria = [] if member.method == "nuts" else [member.aic, member.bic]
            found[f"{key}/criteria"] = [member.loglik, *criteria]
            if hasattr(member, "bank"):
                found[f"{key}/bank"] = member.bank()["mean"].drop_nulls()[:12].to_list()
    return found


def arguments(name, function):
    """A line per argument, with its position if it has one, and its default."""
    for at, given in enumerate(inspect.signature(function).parameters.values()):
        if given.kind is not given.VAR_KEYWORD and not given.name.startswith("_"):
            place = "" if given.kind is given.KEYWORD_ONLY else f" at {at}"
            yield f"{name}({given.name}{place})"
            if given.default is not given.empty:
                yield f"{name}({given.name}={given.default!r})"


def members(name, thing):
    """The lines of those promised members that the object still has."""
    released = re.findall(rf"^python: {name}\.(\w+)$", (HERE / "released.txt").read_text(), re.M)
    for member in {*released, *NEW_MEMBERS.get(name, "").split()}:
        if hasattr(type(thing), member) or hasattr(thing, member):
            yield f"{name}.{member}"
            if member == "likelihood" or inspect.isroutine(getattr(type(thing), member, None)):
                yield from arguments(f"{name}.{member}", getattr(thing, member))


def objects():
    survey_fit, trial_fit = fits()["abundance"], fits()["germination"]
    survey, plain, rotation = survey_fit.survey, fits()["em"], {"crop": ["winter"]}
    model = plain.model
    community = dm.fit_many(model, {"a": survey})
    burial_fit = fits()["burial"]
    scenarios = {"a": dm.Scenario(rotation=rotation), "b": dm.Scenario(closed=True, resample=True)}
    outlook = survey_fit.scenarios(scenarios, steps=1, by="field", simulations=10)
    validation = dm.cross_validate([model], survey, first=2025, details=True)
    power = dm.power(plain, patches=18, times=8, replicates=2)
    null = model.replace(survival=None).fit(survey)
    analysis = dm.analyse(fits()["gibbs"].survey, iterations=8)
    analyses = dm.analyse({"a": fits()["gibbs"].survey}, iterations=8)
    things = {
        "analysis": analysis,
        "analyses": analyses,
        "Survey": survey,
        "Trial": trial_fit.data,
        "Simulation": dm.example(),
        "AbundanceModel": model,
        "OccupancyModel": dm.OccupancyModel(),
        "GerminationModel": trial_fit.model,
        "survey fit": survey_fit,
        "germination fit": trial_fit,
        "Burial": burial_fit.data,
        "BurialModel": burial_fit.model,
        "burial fit": burial_fit,
        "average": dm.average([model]),
        "average fit": dm.load(HERE.parent / "fixtures" / "v1" / "average.json"),
        "community": community,
        "outlook": outlook,
        "validation": validation,
        "power": power,
    }
    tables = {
        "to_frame": survey.to_frame(),
        "maxima": survey_fit.maxima,
        "profile": survey_fit.profile("survival"),
        "forecast": survey_fit.forecast(rotation=rotation),
        "check": survey_fit.check(replicates=19),
        "gibbs coefficients": fits()["gibbs"].coefficients(),
        **{
            name: getattr(survey_fit, name)()
            for name in ("coefficients", "rates", "bank", "empty_patches", "residuals")
        },
        **{name: getattr(survey_fit, name)() for name in ("emission_table", "transition_table")},
        **{f"germination {n}": getattr(trial_fit, n)() for n in ("rates", "curves", "events")},
        **{f"outlook {name}": getattr(outlook, name) for name in ("summary", "patches")},
        **{f"outlook {name}": getattr(outlook, name) for name in ("contrasts", "groups")},
        **{f"burial {n}": getattr(burial_fit, n)() for n in ("rates", "curves", "decays")},
        "years_to_clear": burial_fit.years_to_clear(plants=40),
        "returns": survey_fit.returns(2, simulations=10),
        "survey returns": survey.returns(),
        "analysis effects": analysis.effects,
        **{
            f"validation {name}": getattr(validation, name)
            for name in ("scores", "confusion", "calibration", "forecasts")
        },
        **{f"analysis {n}": getattr(analysis, n) for n in ("verdicts", "sensitivity", "published")},
        "analysis comebacks": analysis.comebacks,
        "analyses": analyses.table(),
        "random_effects": analysis.fit.random_effects(),
        "community": community.table(),
        "community groups": community.groups(),
        "power": power.table(),
        "compare": dm.compare([plain, null]),
        "likelihood_ratio": dm.likelihood_ratio(null, plain, replicates=2),
        "lagged_correlation": dm.lagged_correlation(survey),
    }
    return things, tables


def in_python():
    for name in dm.__all__:
        yield f"dm.{name}"
        thing = getattr(dm, name)
        if isinstance(thing, type) and issubclass(thing, BaseException):
            bases = (base.__name__ for base in thing.__mro__[1:-1])
            yield from (f"dm.{name} is a {base}" for base in bases if not base.startswith("_"))
        elif callable(thing) and name not in ("Fit", "Survey", "Trial"):
            yield from arguments(f"dm.{name}", thing)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        things, tables = objects()
    for name, thing in things.items():
        yield from members(name, thing)
    for name, table in tables.items():
        yield from (f"table {name}: {column}" for column in table.columns)
        if "rate" in table.columns:
            yield from (f"table {name}: rate {rate}" for rate in table["rate"])


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        for flag in command.params:
            for spelling in [*flag.opts, *flag.secondary_opts]:
                yield f"dormancy {name} {spelling}"
                if flag.default is not None:
                    yield f"dormancy {name} {spelling} = {flag.default}"


def keys(name, value):
    if isinstance(value, list):
        for item in value:
            yield from keys(f"{name}[]", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{name}.{key}"
            yield from keys(f"{name}.{key}", item)


def outputs():
    """The JSON keys that the commands print, and the files and columns that they write."""
    with tempfile.TemporaryDirectory() as name:
        folder, frame = Path(name), dm.example().survey.to_frame().drop("crop", "field")
        places = frame.with_columns(x=pl.col("patch").rank("dense"), y=0)
        pl.concat(places.with_columns(species=pl.lit(s)) for s in "ab").write_csv(
            folder / "two.csv"
        )
        stages = fits()["germination"].data.stages[:150]
        seed, visit = np.indices(stages.shape).reshape(2, -1)
        days = 5 * visit + 5
        rows = {"seed": seed, "day": days, "degree_days": 10 * days, "stage": stages.ravel()}
        pl.DataFrame(rows).write_csv(folder / "trial.csv")
        pl.DataFrame(BAGS).write_csv(folder / "bags.csv")
        done = subprocess.run(
            [sys.executable, "-c", _RUN],
            input="\n".join(COMMANDS),
            cwd=folder,
            capture_output=True,
            text=True,
            check=True,
        )
        for command, line in zip(COMMANDS, done.stdout.splitlines(), strict=True):
            if "--json" in command:
                label = command.split()[0] + " --by" * ("--by" in command)
                yield from keys(f"json of {label}", json.loads(json.loads(line)))
        for path in folder.rglob("*"):
            if path.parent.name != "tasks":
                yield f"file {(shown := path.relative_to(folder).as_posix())}"
            if path.suffix == ".csv":
                yield from (f"file {shown}: {c}" for c in pl.read_csv(path, n_rows=0).columns)


PARTS = {"python": in_python, "flags": flags, "outputs": outputs}

if __name__ == "__main__":
    lines, numbers = HERE / "released.txt", HERE / "seeded.json"
    offered = {f"{part}: {line}" for part, found in PARTS.items() for line in found()}
    offered.update(lines.read_text().splitlines() if lines.exists() else [])
    lines.write_text("\n".join(sorted(offered)) + "\n")
    known = {**seeded(), **(json.loads(numbers.read_text()) if numbers.exists() else {})}
    rows = [f" {json.dumps(key)}: {json.dumps(values)}" for key, values in known.items()]
    numbers.write_text("{\n" + ",\n".join(rows) + "\n}\n")

"""What users wait for: whole commands beside the first release, a summary, and each law."""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dormancy as dm
import numpy as np
import polars as pl
from dormancy.cli.simulate import DEFAULTS

from benches.harness import Row, best_times, field_data

RELEASE = "37ae6fe"
PATCHES, YEARS = 108, 15
LAWS = {
    "emission": (("zero-inflated", "ordinal", "per-class"), 2),
    "transition": (("poisson-binomial", "maximum", "sparse"), 4),
}


def laws():
    rain = {"rain": np.random.default_rng(0).normal(size=(PATCHES, YEARS))}
    params = {**DEFAULTS["abundance"], "emergence:rain": 0.5}
    binomial = dm.AbundanceModel(emergence="~ rain")
    survey = binomial.simulate(params, patches=PATCHES, times=YEARS, covariates=rain).survey

    def evaluation(model):
        likelihood = model.likelihood(survey, threads=1)
        thetas = likelihood.starts(8, np.random.default_rng(0))
        return lambda: likelihood(thetas)

    for role, (names, most) in LAWS.items():
        for name in names:
            models = dm.AbundanceModel(emergence="~ rain", **{role: name}), binomial
            own, base = best_times(*map(evaluation, models), rounds=50)
            fits = best_times(
                *(lambda m=m: m.fit(survey, threads=1) for m in models), rounds=2, warm_up=False
            )
            each = 1e9 / (8 * survey.surveyed)
            yield Row(
                f"The {name} {role}: time against the binomial",
                own / base,
                f"{own * each:.0f} against {base * each:.0f} ns a cell; "
                f"a whole fit takes {fits[0] / fits[1]:.1f} times",
                most=most,
            )


def summary():
    rng = np.random.default_rng(0)
    levels = {
        "crop": rng.choice(list("abcd"), (PATCHES, YEARS)),
        "soil": rng.choice(list("xyz"), (PATCHES, 1)),
    }
    plain = dm.AbundanceModel()
    survey = plain.simulate(
        DEFAULTS["abundance"], patches=PATCHES, times=YEARS, covariates=levels
    ).survey
    for where, model in {
        "two processes": dm.AbundanceModel(survival="~ crop", germination="~ soil"),
        "every process": dm.AbundanceModel(formula="~ crop + soil"),
    }.items():
        both, alone = best_times(
            lambda m=model: m.fit(survey).summary(), lambda m=model: m.fit(survey), rounds=2
        )
        yield Row(
            f"A fit with its summary, twelve combinations of levels on {where}, in fits",
            both / alone,
            f"{both:.2f} against {alone:.2f} s",
            most=5,
        )


def released(scratch):
    """The folder that holds the released package: DORMANCY_RELEASED, or else one built here."""
    if given := os.environ.get("DORMANCY_RELEASED"):
        if not Path(given, "dormancy").is_dir():
            raise FileNotFoundError(f"DORMANCY_RELEASED names {given}, which holds no dormancy")
        return Path(given)
    source, built = scratch / "source", scratch / "released"
    try:
        for command in (
            ["git", "clone", "--quiet", "--no-checkout", Path(__file__).parents[1], source],
            ["git", "-C", source, "checkout", "--quiet", RELEASE],
            [sys.executable, "-m", "pip", "install", "--no-deps", "--target", built, source],
        ):
            subprocess.run(command, check=True, capture_output=True, text=True)
    except subprocess.CalledProcessError as error:
        raise FileNotFoundError(
            f"commit {RELEASE} could not be built, and DORMANCY_RELEASED does not name a folder "
            f"with that package: {error.stderr.strip()[-200:]}"
        ) from None
    return built


def timed(package, arguments, scratch):
    """The seconds that a command takes, on the clock and on the processors."""
    # Compiled Python is kept from one run to the next, as an installed package's is.
    environment = {
        **os.environ,
        "PYTHONPATH": str(package),
        "PYTHONPYCACHEPREFIX": str(scratch / "compiled"),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    command = [sys.executable, "-m", "dormancy", *arguments, "--out", tempfile.mkdtemp(dir=scratch)]
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=environment)
    clock, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    return clock, sum(after[:2]) - sum(before[:2])


def against_release(name, arguments, release, scratch, rounds):
    packages = Path(dm.__file__).parents[1], release
    runs = [[timed(package, arguments, scratch) for package in packages] for _ in range(rounds)]
    (ours, our_work), (theirs, their_work) = np.min(runs, axis=0)
    return Row(
        f"dormancy fit --out on {name}: time against the first release",
        ours / theirs,
        f"{ours:.1f} against {theirs:.1f} s; "
        f"processor time {our_work:.1f} against {their_work:.1f} s",
        most=0.5,
    )


def epoisses():
    folder = field_data() / "epoisses"
    return [
        *("fit", folder / "weeds.csv", "--where", "species=ALOMY", "--value", "density"),
        *("--distances", folder / "distances.csv", "--radius", "70"),
    ]


def portal(scratch):
    folder, places = field_data() / "portal", scratch / "quadrats.csv"
    every = pl.read_csv(folder / "Portal_UTMCoords.csv", infer_schema=False)
    every.filter(type="quadrat").select("plot", "east", "north", quadrat="number").write_csv(places)
    return [
        *("fit", folder / "Portal_plant_quadrats.csv", "--by", "species", "--value", "abundance"),
        *("--patch", "plot", "--patch", "quadrat", "--where", "season=winter"),
        *("--surveyed", folder / "Portal_plant_censuses.csv", "--coords", places),
        *("--duplicates", "sum", "--classes", "log:5", "--radius", "20"),
    ]


def commands():
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        species, community, release = epoisses(), portal(scratch), released(scratch)
        yield against_release("an Epoisses species", species, release, scratch, rounds=4)
        yield against_release("the Portal winter community", community, release, scratch, rounds=1)


def run():
    warnings.simplefilter("ignore", dm.DormancyWarning)
    yield from laws()
    yield from summary()
    try:
        yield from commands()
    except FileNotFoundError as absent:
        print(f"Skipped the commands: {absent}", file=sys.stderr)

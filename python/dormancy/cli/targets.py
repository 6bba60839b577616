"""Checks on where a command writes: it never replaces an input, or leaves stale results behind."""

import os
import stat
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from dormancy.errors import DataError
from dormancy.tables.files import check_writable

#: The files that each kind of result may have. A kind is named after its command.
RESULTS = {
    "fit": "fit.json report.html coefficients.csv rates.csv bank.csv forecast.csv "
    "random_effects.csv",
    "analyse": "fit.json report.html coefficients.csv rates.csv bank.csv forecast.csv "
    "random_effects.csv verdicts.csv comebacks.csv sensitivity.csv published.csv "
    "effects.csv returns.csv",
    "scenarios": "scenarios.html scenarios.png scenarios.csv contrasts.csv scenario_patches.csv "
    "scenario_groups.csv",
    "community": "report.html species.csv groups.csv",
    "germination": "fit.json report.html coefficients.csv rates.csv curves.csv events.csv "
    "timings.csv",
    "burial": "fit.json report.html coefficients.csv rates.csv curves.csv decays.csv "
    "years_to_clear.csv",
    "compare": "models.csv tests.csv correlation.csv",
    "power": "power.csv power.png",
}
#: Words in a result's header, which tell it from a user's own file of the same name.
#: A file with no entry here is never removed.
SIGNATURES = {
    "fit.json": "dormancy-fit",
    "coefficients.csv": "parameter,estimate,std_error,lower,upper",
    "rates.csv": "rate,estimate,lower,upper",
    "bank.csv": "patch,time,viterbi,mean,p0",
    "forecast.csv": "patch,time,mode,p0",
    "random_effects.csv": "process,group,level,estimate",
    "verdicts.csv": "question,answer,probability",
    "comebacks.csv": "time,before,during,after",
    "sensitivity.csv": "choice,dormancy,dormancy_probability",
    "published.csv": "rate,estimate,lower,upper",
    "effects.csv": "covariate,baseline,value,difference",
    "returns.csv": "patch,blank_years,chance",
    "contrasts.csv": "scenario,time,quantity,difference",
    "scenario_groups.csv": "scenario,time,occupancy,bank_gone",
    "species.csv": "species,status,reason",
    "groups.csv": "species,group,survival,colonisation,germination",
    "curves.csv": "seeds,observed,fitted",
    "decays.csv": "model,loglik,parameters,aic",
    "years_to_clear.csv": "decay,years,lower,upper",
    "timings.csv": "model,loglik,parameters,aic",
    "events.csv": "seed,germination,germination_lower",
    "correlation.csv": "lower,upper,pairs,correlation",
}


@dataclass
class RunningCommand:
    """A command's name, and the files that it reads."""

    command: str
    inputs: list[tuple[str, os.stat_result]]
    #: Why results could not be saved. The command goes on to print them, and then fails.
    unsaved: OSError | None = None


current: ContextVar[RunningCommand] = ContextVar("command")


@contextmanager
def guarding(command: str, paths: Iterable[str]) -> Iterator[None]:
    """While a command runs, keep its input ``paths`` from being written over."""
    inputs = [(path, status) for path in paths for status in _files_named_by(path)]
    run = RunningCommand(command, inputs)
    token = current.set(run)
    try:
        yield
    finally:
        current.reset(token)
    if run.unsaved:
        reason = f"{run.unsaved.strerror}. The results were printed, but not saved"
        raise OSError(run.unsaved.errno, reason, run.unsaved.filename)


def check_targets(paths: Iterable[Path | None], new_folders: bool = False) -> None:
    """Refuse to write an input, one file twice, or what cannot be written."""
    seen: dict[str, Path] = {}
    for path in filter(None, paths):
        if source := _input_at(path):
            alias = "" if Path(source) == path else f', given as "{source}"'
            raise DataError(
                f"{path} is an input of this command{alias}, and writing the results would "
                "destroy it. Give another --out, or move the input."
            )
        place = os.path.normcase(os.path.realpath(path))
        if place in seen and (path.is_file() or not path.exists()):
            raise DataError(f"{seen[place]} and {path} are one file. Give each result its own.")
        seen[place] = path
        check_writable(path, new_folders)


def stale(folder: Path, written: Collection[str]) -> list[Path]:
    """The files of an earlier result that would be left over once ``written`` replaces the rest."""
    replaced = [names for names in map(str.split, RESULTS.values()) if set(names) & set(written)]
    left = {name for names in replaced for name in names if name not in written}
    paths = [folder / name for name in sorted(left)]
    return [path for path in paths if _is_result(path) and not _input_at(path)]


def _is_result(path: Path) -> bool:
    if path.name not in SIGNATURES or not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(4096) if path.suffix == ".json" else file.readline(4096)
    return all(word.encode() in start for word in SIGNATURES[path.name].split(","))


def _input_at(path: Path) -> str | None:
    if not path.is_file():
        return None
    status, inputs = path.stat(), current.get().inputs
    return next((name for name, known in inputs if os.path.samestat(known, status)), None)


def _files_named_by(path: str) -> Iterator[os.stat_result]:
    """The files that a path stands for: it may be "-", "book.xlsx#sheet" or a fit's folder."""
    for name in (path, path.rpartition("#")[0], os.path.join(path, "fit.json")):
        with suppress(OSError, ValueError, AttributeError):
            status = os.fstat(sys.stdin.fileno()) if name == "-" else os.stat(name)
            if stat.S_ISREG(status.st_mode):
                yield status

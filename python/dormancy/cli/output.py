"""What commands print and write. Results go to standard output, and notices to standard error."""

import json
import logging
import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import polars as pl

from dormancy.cli import targets
from dormancy.cli.flags import option, switch
from dormancy.display.findings import Findings, FitFindings
from dormancy.display.terminal import printable
from dormancy.errors import DataError, ModelError
from dormancy.inference.saved import estimate_to_dict, file_text
from dormancy.inference.tasks import Runner
from dormancy.tables.files import write_together
from dormancy.tables.writing import csv_bytes, csv_text


@dataclass(frozen=True)
class OutputFlags:
    """Where a command's results go: to a folder, and to standard output as text or JSON."""

    out: Annotated[Path | None, option("DIR", "Folder for the results.")] = None
    as_json: Annotated[bool, switch("--json", "Print one JSON object, and nothing else.")] = False

    def check(self, kind: str | None = None) -> None:
        """Refuse an ``--out`` that cannot or must not be written, before the work and not after.

        ``kind`` is a key of ``targets.RESULTS``; by default, the name of the command.
        """
        if (folder := self.out) is not None:
            existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
            if not existing.is_dir():
                raise DataError(f"--out needs a folder, but {existing} is a file.")
            names = targets.RESULTS[kind or targets.current.get().command].split()
            paths = [folder / name for name in names] + targets.stale(folder, names)
            targets.check_targets(paths, new_folders=True)

    def write_fit(self, findings: FitFindings) -> None:
        if self.out is not None:
            saved = file_text(estimate_to_dict(findings.fit))
            texts = {"fit.json": saved, "report.html": findings.html()}
            write_folder(self.out, findings.tables(), texts)

    def show_species(
        self, findings: Findings, tables: Mapping[str, pl.DataFrame], **facts: Any
    ) -> None:
        """Write and print the results for many species. Then fail if none of them was fitted."""
        if self.out is not None:
            write_folder(self.out, tables, {"report.html": findings.html()})
        if self.as_json:
            print_json({**tables, **facts})
        else:
            print(findings.text())
        failed = tables["species"].filter(status="failed")
        if len(failed) and "fitted" not in tables["species"]["status"]:
            name, reason = failed["species"][0], failed["reason"][0]
            raise DataError(f'No species was fitted. "{name}": {reason}')


@dataclass(frozen=True)
class RunFlags(OutputFlags):
    """The output flags of a command whose tasks may run on a cluster."""

    scheduler: Annotated[str | None, option("ADDRESS", "Run the tasks on this Dask scheduler.")] = (
        None
    )

    @contextmanager
    def runner(self, threads: int | None) -> Iterator[Runner]:
        """This machine's cores, or the Dask cluster at an address."""
        if self.scheduler is None:
            yield Runner(None, threads)
            return
        try:
            from distributed import Client
        except ImportError:
            remedy = 'Install dormancy with its "dask" extra.'
            raise ModelError(f"--scheduler needs Dask. {remedy}") from None
        with ExitStack() as stack:
            # Dask logs a traceback for each connection that it loses, where one message is enough.
            stack.callback(logging.disable, logging.root.manager.disable)
            logging.disable()
            try:
                client = Client(self.scheduler, timeout=10, set_as_default=False)
            except (OSError, ValueError) as error:
                cause = f"No Dask scheduler answered at {self.scheduler}: {error}"
                raise ModelError(cause) from None
            yield Runner(stack.enter_context(client), threads)


def notice(text: str) -> None:
    print(printable(text), file=sys.stderr)


def print_json(content: Mapping[str, Any], indent: int | None = 1) -> None:
    print(json.dumps(_jsonable(content), indent=indent, allow_nan=False))


def _jsonable(value: Any) -> Any:
    """Tables as lists of rows. JSON has no infinity, so an infinite limit becomes null."""
    if isinstance(value, pl.DataFrame):
        return _jsonable(value.to_dicts())
    if isinstance(value, Mapping):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def fit_facts(findings: FitFindings) -> dict[str, Any]:
    """The keys that ``--json`` gives for any fit."""
    fit = findings.fit
    # These come first, since their intervals can add warnings.
    tables = {"coefficients": findings.coefficients, "rates": findings.rates}
    return {
        "model": fit.model.kind,
        "method": fit.method,
        "params": fit.params,
        "loglik": fit.loglik,
        "loglik_error": fit.loglik_error,
        "aic": fit.aic if fit.posterior is None else None,  # the no-U-turn sampler has none
        "converged": fit.converged,
        "warnings": findings.request.warnings_of(fit),
        **tables,
    }


def write_folder(
    folder: Path, tables: Mapping[str, pl.DataFrame], texts: Mapping[str, str | bytes]
) -> None:
    """Write tables as CSV, and texts by name, in place of the folder's earlier results.

    If that fails, nothing changes. The command goes on to print its result, and fails at its end.
    """
    contents = {**{f"{name}.csv": csv_bytes(table) for name, table in tables.items()}, **texts}
    files = {folder / name: content for name, content in contents.items()}
    try:
        targets.check_targets(files, new_folders=True)
        stale = targets.stale(folder, contents)
        folder.mkdir(parents=True, exist_ok=True)
        write_together(files, stale)
    except OSError as error:
        targets.current.get().unsaved = error
        return
    notice(f"Wrote {', '.join(contents)} in {folder}")
    if stale:
        notice(f"Removed what was left of earlier results: {', '.join(p.name for p in stale)}")
    if "report.html" in contents and (reports := sorted(folder.glob("report-[0-9]*.html"))):
        names = ", ".join(path.name for path in reports)
        notice(f"Left from earlier results, and not about this one: {names}")


def write_table(
    table: pl.DataFrame, path: Path | None, beside: Mapping[Path, pl.DataFrame] | None = None
) -> None:
    """Write CSV to ``path``, or else to standard output. ``beside`` has more tables, by path."""
    tables = {**({} if path is None else {path: table}), **(beside or {})}
    try:
        write_together({target: csv_bytes(each) for target, each in tables.items()})
    except OSError as error:
        targets.current.get().unsaved = error
        path = None  # print the table instead
    else:
        for target in tables:
            notice(f"Wrote {target}")
    if path is None:
        _print_utf8(csv_text(table))


def _print_utf8(text: str) -> None:
    """Print as UTF-8. The console's own encoding may lack letters that tell labels apart."""
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
    else:
        sys.stdout.write(text)

"""What commands print and write. Results go to standard output, and notices to standard error."""

import json
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from dormancy.display.fit import Findings, Fit
from dormancy.display.terminal import printable
from dormancy.errors import DataError
from dormancy.inference.saved import estimate_to_dict, file_text
from dormancy.tables.files import write_whole
from dormancy.tables.writing import csv_text


def notice(text: str) -> None:
    print(printable(text), file=sys.stderr)


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(_plain(content), indent=1, allow_nan=False))


def _plain(value: Any) -> Any:
    """Tables as lists of rows. JSON has no infinity, so an open limit is null."""
    if isinstance(value, pl.DataFrame):
        return _plain(value.to_dicts())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def fit_facts(fit: Fit, findings: Findings) -> dict[str, Any]:
    """The keys that ``--json`` gives for any fit."""
    tables = {"coefficients": findings.coefficients, "rates": findings.rates}
    return {
        "model": fit.model.kind,
        "method": fit.method,
        "params": fit.params,
        "loglik": fit.loglik,
        "loglik_error": fit.loglik_error,
        "aic": fit.aic,
        "converged": fit.converged,
        "warnings": findings.request.warnings_of(fit._estimate),
        **tables,
    }


def check_folder(folder: Path | None) -> None:
    """Refuse an impossible ``--out`` before the work is done, and not after."""
    if folder is not None:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise DataError(f"--out needs a folder, but {existing} is a file.")


def write_folder(
    folder: Path, tables: Mapping[str, pl.DataFrame], texts: Mapping[str, str | bytes]
) -> None:
    """Write tables as CSV, and texts by name. All is ready before a file is touched."""
    contents = {**{f"{name}.csv": csv_text(table) for name, table in tables.items()}, **texts}
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        write_whole(folder / name, content)
    notice(f"Wrote {', '.join(contents)} in {folder}")


def write_fit(folder: Path, fit: Fit, findings: Findings) -> None:
    texts = {
        "fit.json": file_text(estimate_to_dict(fit._estimate)),
        "report.html": findings.page().html(),
    }
    write_folder(folder, findings.tables(), texts)


def write_table(table: pl.DataFrame, path: Path | None) -> None:
    """CSV in a file, or else on standard output."""
    if path is None:
        sys.stdout.write(csv_text(table))
    else:
        notice(f"Wrote {write_whole(path, csv_text(table))}")

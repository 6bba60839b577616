"""Run every benchmark, or those named, and print a table for docs/performance.md."""

import importlib
import pkgutil
import sys

from dormancy import _core

import benches

#: "release" runs only by name, since it compares two versions and gives no figure for the manual.
SUPPORT = {"__main__", "harness", "peers", "release", "release_jobs", "sampler_peers"}

names = sys.argv[1:] or sorted({m.name for m in pkgutil.iter_modules(benches.__path__)} - SUPPORT)
print(f"Kernel: {_core.instruction_set()}\n\n| Work | Measured | From |\n|---|---|---|")
for name in names:
    try:
        for row in importlib.import_module(f"benches.{name}").run():
            print(row, flush=True)
            if row.shortfall:
                print(f"Slower than it should be. {row.shortfall}", file=sys.stderr)
    except FileNotFoundError as absent:
        print(f"Skipped {name}: {absent}", file=sys.stderr)

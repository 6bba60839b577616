"""Run every benchmark, or those named, and print a table for docs/performance.md."""

import importlib
import pkgutil
import sys

from dormancy import _core

import benches

SUPPORT = {"__main__", "harness", "peers", "sampler_peers"}

names = sys.argv[1:] or sorted({m.name for m in pkgutil.iter_modules(benches.__path__)} - SUPPORT)
print(f"Kernel: {_core.kernel_path()}\n\n| Work | Measured | Target | From |\n|---|---|---|---|")
for name in names:
    try:
        print(*importlib.import_module(f"benches.{name}").run(), sep="\n", flush=True)
    except FileNotFoundError as absent:
        print(f"Skipped {name}: {absent}", file=sys.stderr)

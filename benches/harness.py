"""What every benchmark shares: fair timing, peak memory, and a row of results."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Row:
    """A measured figure, with the least or the most that it should be, and what it came from."""

    name: str
    value: float
    detail: str = ""
    least: float | None = None
    most: float | None = None

    @property
    def shortfall(self) -> str | None:
        if self.least is not None and self.value < self.least:
            return f"{self.name}: under {self.least:g}"
        if self.most is not None and self.value > self.most:
            return f"{self.name}: over {self.most:g}"
        return None

    def __str__(self) -> str:
        figure = f"{self.value:.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.name} | {figure} | {self.detail} |"


def best_times(*jobs: Callable[[], object], rounds: int = 7, warm_up: bool = True) -> list[float]:
    """Each job's least seconds after a warm-up. Jobs take turns, so they share any slow spell."""
    best = [float("inf")] * len(jobs)
    for job in jobs * warm_up:
        job()
    for _ in range(rounds):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def in_fresh_process(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result of a module-level function, and the peak megabytes of a process that ran it."""
    code = (
        f"import json, re; from {job.__module__} import {job.__name__} as job;"
        f"result = job(*{arguments!r});"
        "peak = re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1];"
        "print(json.dumps([result, int(peak) * 1024 / 1e6]))"
    )
    done = subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.PIPE)
    result, peak = json.loads(done.stdout.splitlines()[-1])
    return result, peak


def field_data() -> Path:
    folder = os.environ.get("DORMANCY_FIELD_DATA")
    if not folder:
        raise FileNotFoundError("DORMANCY_FIELD_DATA does not name the folder of field data")
    return Path(folder)

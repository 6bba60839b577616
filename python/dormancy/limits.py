"""The largest inputs accepted. They lie well above real use, and catch mistakes early."""

import math
import sys
from pathlib import Path

from dormancy.errors import DataError

MAX_CLASSES = 16  # of abundance, or stages of a seedling
MAX_PATCHES = 5_000_000
MAX_TIMES = 1_000_000
MAX_CELLS = 200_000_000  # patches times years
MAX_NEIGHBOUR_PAIRS = 200_000_000
MAX_COMMUNITY_CELLS = 2_000_000_000  # patches times years times species
MAX_LEVELS = 200_000  # of all the random terms together
MAX_YEARS_SKIPPED = 100  # a stray year beyond a longer gap is taken for a typo
MAX_COLUMNS = 50_000
MAX_SHEET_CELLS = 50_000_000
MAX_EMPTY_SHEET_CELLS = 5_000_000  # in a sheet that is mostly empty
MAX_FILE_BYTES = 8_000_000_000
#: The memory that a file of up to SMALL_FILE_BYTES may unpack to. Larger files get more, pro rata.
MAX_UNPACKED_BYTES = 800_000_000
SMALL_FILE_BYTES = 3_200_000


def check_size(patches: int, times: int) -> None:
    """Refuse a survey of this shape before anything is allocated for it."""
    for count, limit, what in (
        (patches, MAX_PATCHES, "patches"),
        (times, MAX_TIMES, "years"),
        (patches * times, MAX_CELLS, "patch-years"),
    ):
        if count > limit:
            raise DataError(
                f"The survey would have {count:,} {what}, and the limit is {limit:,}. "
                "Check which columns give the patch and the year, or split the survey."
            )


def memory_left() -> float:
    """Bytes that this process may still take under a cap, such as ``ulimit -v``; else infinity."""
    if sys.platform != "linux" or not (usage := Path("/proc/self/statm")).exists():
        return math.inf
    import resource

    pages, left = usage.read_text().split(), math.inf
    # Polars' threads reserve address space that they never use, so count on only 2/3 of the rest.
    for kind, used, share in (
        (resource.RLIMIT_AS, pages[0], 2 / 3),  # the whole address space
        (resource.RLIMIT_DATA, pages[5], 1),  # data and stack
    ):
        if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left = min(left, share * (cap - int(used) * resource.getpagesize()))
    return left


def check_memory(what: str, needed: int, left: float) -> None:
    """Refuse work that would pass a cap on memory, since polars then aborts the process."""
    if needed > left:
        raise DataError(
            f"{what} needs about {needed / 1e9:.2g} GB of memory or more, and the cap on this "
            f"process allows {max(left, 0) / 1e9:.2g} GB.",
            "Raise the cap (see ulimit), or take fewer patches or years.",
        )


def check_limit(source: str, count: int, limit: int, what: str) -> None:
    """Refuse a source that holds more of something than its limit."""
    if count > limit:
        raise DataError(
            f"{source} has {count:,} {what}, and the limit is {limit:,}. "
            "Remove what is not part of the survey, or split it."
        )

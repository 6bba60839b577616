"""The largest inputs accepted. They lie well above real use, and catch slips early."""

from dormancy.errors import DataError

MAX_CLASSES = 16
MAX_PATCHES = 5_000_000
MAX_TIMES = 1_000_000
MAX_CELLS = 200_000_000
MAX_NEIGHBOUR_PAIRS = 200_000_000
MAX_COMMUNITY_CELLS = 2_000_000_000
MAX_LEVELS = 200_000
MAX_YEARS_SKIPPED = 100
MAX_COLUMNS = 50_000
MAX_SHEET_CELLS = 50_000_000
MAX_EMPTY_SHEET_CELLS = 5_000_000
MAX_FILE_BYTES = 8_000_000_000
#: What a small file may unpack to. A larger one may take more, in proportion.
MAX_UNPACKED_BYTES = 500_000_000
SMALL_FILE_BYTES = 2_000_000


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


def check_limit(source: str, count: int, limit: int, what: str) -> None:
    """Refuse a source that holds more of something than its limit."""
    if count > limit:
        raise DataError(
            f"{source} has {count:,} {what}, and the limit is {limit:,}. "
            "Remove what is not part of the survey, or split it."
        )

"""Words that dormancy inspect uses for surveys and trials alike."""

import textwrap
from typing import Any

from dormancy.display.terminal import printable
from dormancy.errors import listing
from dormancy.tables.notes import counted


def covariate_in_words(facts: dict[str, Any]) -> str:
    if facts["levels"]:
        return f"a factor with {counted(len(facts['levels']), 'level')}: {listing(facts['levels'])}"
    return "numbers from {:.6g} to {:.6g}".format(*facts["range"]) if facts["range"] else "empty"


def section(title: str, items: list[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(
        100, "  ", "    ", break_long_words=False, break_on_hyphens=False
    )
    return ["", title, *(wrapper.fill(printable(item)) for item in items)] if items else []

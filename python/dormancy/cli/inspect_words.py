"""Facts and words that dormancy inspect uses for surveys and trials alike."""

import textwrap
from typing import Any

from dormancy.arrays import Flags
from dormancy.display.terminal import printable
from dormancy.errors import listing
from dormancy.tables.covariates import Covariate
from dormancy.tables.notes import counted


def covariate_facts(covariate: Covariate, needed: Flags | bool = True) -> dict[str, Any]:
    """Its levels or its range, and in how many of the ``needed`` places it is unknown."""
    known = covariate.values[~covariate.missing]
    numeric = len(known) and not covariate.levels
    return {
        "levels": covariate.levels,
        "range": [float(known.min()), float(known.max())] if numeric else None,
        "unknown": int((covariate.missing & needed).sum()),
    }


def covariate_in_words(facts: dict[str, Any]) -> str:
    if facts["levels"]:
        return f"a factor with {counted(len(facts['levels']), 'level')}: {listing(facts['levels'])}"
    return "numbers from {:.6g} to {:.6g}".format(*facts["range"]) if facts["range"] else "empty"


def section(title: str, items: list[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(
        100, "  ", "    ", break_long_words=False, break_on_hyphens=False
    )
    return ["", title, *(wrapper.fill(printable(item)) for item in items)] if items else []

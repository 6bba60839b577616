"""The slow statistical checks. Each writes its own section of docs/validation.md."""

import re
import textwrap
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"


def cell(value):
    return f"{value:.3f}" if isinstance(value, float) else "" if value is None else str(value)


def filled(text):
    paragraphs = (" ".join(part.split()) for part in text.strip().split("\n\n"))
    return "\n\n".join(textwrap.fill(p, 100, break_on_hyphens=False) for p in paragraphs)


@pytest.fixture
def record():
    def write(order, title, text, table):
        rows = [table.columns, ["---"] * table.width, *table.iter_rows()]
        grid = "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows)
        parts = re.split(r"\n<!-- (\d+) -->\n", PAGE.read_text(encoding="utf-8"))
        sections = dict(zip(map(int, parts[1::2]), parts[2::2], strict=True))
        sections[order] = f"## {title}\n\n{filled(text)}\n\n{grid}\n"
        body = "".join(f"\n<!-- {key} -->\n{sections[key]}" for key in sorted(sections))
        PAGE.write_text(parts[0] + body, encoding="utf-8")

    return write

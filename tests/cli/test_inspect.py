import inspect as introspection
import json

import pytest
import typer
from dormancy.cli.inspect import inspect
from dormancy.errors import DataError, ModelError
from dormancy.survey.reading.surveys import read_survey
from support.reading_forms import LONG, PATCHES, text
from typer.testing import CliRunner

app = typer.Typer()
app.command()(inspect)

ROWS = [
    ["species", *LONG[0], "a", "b", "crop"],
    *(["poppy", *r, 10 * PATCHES.index(r[0]), 0, "[red]\x1b[2J"] for r in LONG[1:] if r[1] != 2005),
    ["vetch", "P1", 2004, 0, 0, 0, "[red]\x1b[2J"],
]


def run(*arguments):
    result = CliRunner().invoke(app, ["-", *arguments], text(ROWS), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_it_shows_how_the_file_was_understood():
    shown = run("--where", "species=poppy", "--coords", "a,b", "--radius", "15")
    for part in (
        'Patches     3: "P1", "P2", "P10"',
        "Years       4: 2004 to 2007",
        "Gaps        2005",
        "patches closer than 15: 1 to 2 per patch, 1.3 on average",
        "from 3, under 7",
        'value: "density"',
        'species (as you said): "species"',
        'position and covariate: "a", "b"',
        "Rows: 10\n  9 used\n  1 not asked for\n  0 set aside",
        "Zeros filled in: 0",
        r'crop, per patch: a factor with 1 level: "[red]\x1b[2J"',
    ):
        assert part in shown
    assert "\x1b" not in shown


def test_json():
    facts = json.loads(run("--where=species=poppy", "--coords=a,b", "--nearest=1", "--json"))
    assert (facts["patches"], facts["times"], facts["surveyed"]) == (3, 4, 9)
    assert (facts["gaps"], facts["bounds"], facts["neighbours"]["most"]) == ([2005], [1, 3, 7], 1)


def test_zeros_are_counted_with_their_reason():
    shown = run("--by", "species", "--absent", "zero-if-visited")
    assert ["vetch", "10", "1", "9", "0", "8"] in map(str.split, shown.split("\n"))
    assert "8 zeros with no record, where another species was recorded" in shown


def test_by_species_with_warnings():
    facts = json.loads(run("--by", "species", "--json"))
    assert facts["surveys"]["vetch"]["surveyed"] == 1
    assert 'species "vetch"' in facts["warnings"][0]
    assert ["poppy", "log:5", "3", "4", "9", "5"] in map(str.split, run("--by=species").split("\n"))


def test_every_reading_option_is_a_flag():
    flags = {name for parameter in typer.main.get_command(app).params for name in parameter.opts}
    options = list(introspection.signature(read_survey).parameters)[1:]
    assert {"--" + option.replace("_", "-") for option in options} <= flags


def test_bad_flags():
    with pytest.raises(DataError, match="COL=VALUE"):
        run("--where", "poppy")
    with pytest.raises(ModelError, match="Give one"):
        run("--radius", "1", "--nearest", "1")

"""Each error of reading is met, and its remedies are followed."""

import ast
import pickle
import re
import shlex
import sys
import warnings

import pytest
from dormancy.errors import DataError, DataWarning
from dormancy.survey.reading.surveys import read_survey
from dormancy.tables.messages import OpenQuestions
from support.command import dormancy
from support.reading_forms import (
    CLASSES,
    DENSITIES,
    LONG,
    WIDE,
    changed,
    file,
    text,
    with_column,
    workbook,
    zipped,
)

SEEN = [row for row in LONG if row[2]]
SPECIES = [
    ["species", *LONG[0]],
    *(["poppy", *r] for r in SEEN[1:]),
    *(["rush", *r[:2], 1] for r in LONG[1:] if not r[2]),
]
AS_CLASSES = [
    ["patch", *WIDE[0][1:]],
    *([w[0], *c] for w, c in zip(WIDE[1:], CLASSES, strict=True)),
]
GAP = [[0, -1, 3, 4], *CLASSES[1:]]
POINTS = [["P1", 500, 1], ["P2", 600, 2], ["P10", 700, 3]]


def shifted(by):
    return [
        ["patch", "year", "class"],
        *([p, 2004 + t, c + by] for p, *row in AS_CLASSES[1:] for t, c in enumerate(row)),
    ]


#: What an option settles: the content, the options given, and the classes that it must give.
ASKED = {
    "no known patch": (changed(LONG, 1, 0, "bed"), {}, CLASSES),
    "two patches": (with_column(changed(LONG, 1, 0, "plot"), "site", lambda *_: "N"), {}, CLASSES),
    "no known year": (changed(LONG, 1, 1, "when"), {}, CLASSES),
    "two years": (with_column(LONG, "yr", lambda _, year, __: year), {}, CLASSES),
    "two values": (with_column(LONG, "cover", lambda *_: 5), {}, CLASSES),
    "a column per species": (
        with_column(changed(LONG, 1, 2, "poppy"), "rush", lambda *_: 5),
        {},
        CLASSES,
    ),
    "two values given": (
        with_column(LONG, "rush", lambda *_: 5),
        {"value": ["density", "rush"]},
        CLASSES,
    ),
    "two measures": (
        [
            ["patch", *(f"{s}_{y}" for s in "ab" for y in WIDE[0][1:])],
            *([*r, 1, 1, 1, 1] for r in WIDE[1:]),
        ],
        {},
        CLASSES,
    ),
    "several species": (SPECIES, {}, CLASSES),
    "species under another name": (
        changed(SPECIES, 1, 0, "code"),
        {"where": {"code": "poppy"}},
        CLASSES,
    ),
    "no zeros": (SEEN, {}, CLASSES),
    "no other species": (SEEN, {"absent": "zero-if-visited"}, CLASSES),
    "two seasons": (
        [*with_column(LONG, "season", lambda *_: "winter"), ["P1", 2004, 99, "summer"]],
        {},
        CLASSES,
    ),
    "a decimal mark": ("plot;year;count\nA;1;0\nA;2;1,500\nA;3;15", {}, [[0, 2, 4]]),
    "two encodings": (
        text(LONG[:3]).replace("P1", "Aé").encode()
        + text(LONG[3:]).replace("P1,", "Aé,").encode("cp1252"),
        {},
        CLASSES,
    ),
    "two sheets": (workbook(a=LONG, b=WIDE), {}, CLASSES),
    "two files": (zipped({"a.csv": LONG, "b.csv": WIDE}), {}, CLASSES),
    "labels that count": ([[1, 2, 3, 4], *DENSITIES], {"layout": "patch-by-time"}, CLASSES),
    "unknown axes": (LONG, {"coords": [["patch", "a", "b"], *POINTS]}, CLASSES),
    "metres called degrees": (LONG, {"coords": [["patch", "lon", "lat"], *POINTS]}, CLASSES),
}
#: What pools, drops or recodes is never guessed: one of the choices offered gives these classes.
CHOSEN = {
    "repeats": ([*LONG, LONG[3]], {}, CLASSES),
    "a sum of classes": ([*shifted(0), shifted(0)[2]], {"duplicates": "sum"}, CLASSES),
    "a sum of presence": ("plot,year,n\nA,1,1\nA,1,1\nA,2,0", {"duplicates": "sum"}, [[1, 0]]),
    "classes from 1": (shifted(1), {}, CLASSES),
    "classes from 0": (shifted(0), {"classes": "from-1"}, CLASSES),
    "not classes": (LONG, {"classes": "as-is"}, CLASSES),
    "a mark": (changed(LONG, 3, 2, "n.d."), {}, GAP),
    "a negative mark": (changed(LONG, 3, 2, -999), {"missing": "?"}, GAP),
    "not a code": (
        "plot,year,bb\nA,1,0\nA,2,+\nA,3,?",
        {"classes": "braun-blanquet"},
        [[0, 2, -1]],
    ),
}
#: What only the user can know: the content, the options, the remedy named, and that followed.
TOLD = {
    "a bare matrix": (DENSITIES, {}, "layout=", {"layout": "patch-by-time"}),
    "a matrix with twins": ([[7, 7, 9], [0, 1, 2]], {}, "layout=", None),
    "the wrong way round": (
        WIDE,
        {"layout": "time-by-patch"},
        "layout=",
        {"layout": "patch-by-time"},
    ),
    "a matrix with where": (
        WIDE,
        {"layout": "patch-by-time", "where": {"year": 1}},
        'layout="wide"',
        None,
    ),
    "not wide": (LONG, {"layout": "wide"}, "layout=", {"layout": None}),
    "a misspelled column": (LONG, {"value": "densty"}, 'mean "density"', {"value": "density"}),
    "a misspelled value": (LONG, {"where": {"patch": "P01"}}, "Did you mean", {"where": None}),
    "two roles": (LONG, {"patch": "year", "time": "year"}, "patch=", {"patch": "patch"}),
    "no such sheet": (workbook(a=LONG), {"sheet": "b"}, 'one of "a"', {"sheet": "a"}),
    "no sheets": (LONG, {"sheet": "b"}, "Omit sheet=", {"sheet": None}),
    "the wrong encoding": (
        text(with_column(LONG, "é", lambda *_: 1)).encode("cp1252"),
        {"encoding": "utf-8"},
        "encoding=",
        {"encoding": "cp1252"},
    ),
    "no such row": (LONG, {"header_row": 99}, "header_row=", {"header_row": 1}),
    "not a year": (
        changed(with_column(LONG, "when", lambda _, y, __: y), 4, 1, "?"),
        {},
        "time=",
        {"time": "when"},
    ),
    "never seen": (
        with_column(LONG, "rush", lambda *_: 0),
        {"value": "rush"},
        "value=",
        {"value": "density"},
    ),
    "a single year": (LONG, {"where": {"year": 2005}}, "two years", {"where": None}),
    "two periods": ([*LONG, ["P1", 1800, 1]], {}, "separately", {"where": {"year": WIDE[0][1:]}}),
    "twin columns": (
        with_column(LONG, "density", lambda *_: 5),
        {"value": "density"},
        "(column 3)",
        {"value": "density (column 3)"},
    ),
}


@pytest.fixture
def attempt(tmp_path):
    """Reads a file, and returns the survey or the error."""

    def saved(name, content):
        (tmp_path / name).write_bytes(file(content).read())
        return str(tmp_path / name)

    def run(content, options):
        if isinstance(options.get("coords"), list):
            options = options | {"coords": saved("xy.csv", options["coords"])}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            try:
                return read_survey(saved("weeds.csv", content), **options)
            except DataError as error:
                return error

    return run


def offered(message):
    """Every option that a message spells out with a value."""
    found = re.findall(r'(\w+)=((?:"[^"]*"(?:, | or |, or )?)+|\{[^}]*\})', message)
    return [
        {name: ast.literal_eval(value)}
        for name, values in found
        for value in ([values] if values[0] == "{" else re.findall('"[^"]*"', values))
        if name != "by"
    ]


@pytest.mark.parametrize("case", ASKED)
def test_the_guess_gives_the_right_survey_and_no_remedy_is_a_circle(case, attempt):
    content, options, expected = ASKED[case]
    error = attempt(content, options)
    assert isinstance(error, OpenQuestions)
    pasted = ast.parse(f"f({str(error).splitlines()[-1]})", mode="eval").body.keywords
    answer = {keyword.arg: ast.literal_eval(keyword.value) for keyword in pasted}
    assert attempt(content, options | answer).classes.tolist() == expected
    first = next(line for line in str(error).splitlines() if "questions open" not in line)
    for remedy in offered(first):
        if options | remedy != options:
            assert first.removeprefix("1. ") not in str(attempt(content, options | remedy))


@pytest.mark.parametrize("case", CHOSEN)
def test_what_pools_drops_or_recodes_is_a_choice_and_never_a_guess(case, attempt):
    content, options, expected = CHOSEN[case]
    error = attempt(content, options)
    assert not isinstance(error, OpenQuestions)
    assert str(error) == " ".join([error.cause, *(remedy.words for remedy in error.remedies)])
    choices = [
        dict(r.options) for r in error.remedies if r.options and None not in r.options.values()
    ]
    found = [attempt(content, options | choice) for choice in choices or offered(str(error))]
    assert expected in [survey.classes.tolist() for survey in found]


def test_errors_keep_their_fields_across_processes(attempt):
    for error in (DataError("Plain."), attempt(SEEN, {}), attempt([*LONG, LONG[3]], {})):
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))


@pytest.mark.parametrize("case", TOLD)
def test_remedies_that_need_the_users_knowledge(case, attempt):
    content, options, named, remedy = TOLD[case]
    error = attempt(content, options)
    assert isinstance(error, DataError)
    assert named in str(error)
    if remedy:
        assert attempt(content, options | remedy).classes.tolist() == CLASSES
    for other in offered(str(error)):
        if options | other != options:
            assert str(attempt(content, options | other)) != str(error)


def test_a_side_table_with_sheets_is_not_sent_to_the_surveys_option(tmp_path):
    (tmp_path / "v.xlsx").write_bytes(workbook(visits=[r[:2] for r in LONG], notes=[[1, 2]]))
    with pytest.raises(DataError) as caught:
        read_survey(file(SEEN), surveyed=tmp_path / "v.xlsx")
    assert not isinstance(caught.value, OpenQuestions)
    name = re.search(r'as in "(.*?)"', str(caught.value))[1]
    assert read_survey(file(SEEN), surveyed=tmp_path / name).classes.tolist() == CLASSES


@pytest.mark.parametrize("typed", [True, False])
def test_all_questions_come_at_once_with_a_command_to_paste(typed, tmp_path, monkeypatch):
    rows = with_column(changed(SPECIES, 1, 1, "bed"), "cover", lambda *_: 5)
    rows = [[cell if cell != "poppy" else "Poa sp." for cell in row] for row in rows]
    (tmp_path / "my weeds.csv").write_text(text(rows))
    arguments = ["inspect", str(tmp_path / "my weeds.csv"), "--missing=?", "--json"]
    monkeypatch.setattr(sys, "argv", ["dormancy", *arguments] if typed else ["python"])
    refused = dormancy(*arguments)
    assert (refused.status, "4 questions open" in refused.err) == (2, True)
    program, *pasted = shlex.split(refused.err.splitlines()[-1])
    assert (program, "--json" in pasted, " ".join(pasted).count("--missing")) == (
        "dormancy",
        typed,
        1,
    )
    assert '"class_counts": [5, 1, 2, 1, 3]' in dormancy(*pasted, "--json").out

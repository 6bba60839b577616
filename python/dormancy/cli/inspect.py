"""dormancy inspect: show how a file is read, without fitting a model."""

from collections import Counter
from typing import Annotated

import numpy as np

from dormancy.cli import inspect_trial
from dormancy.cli import inspect_words as words
from dormancy.cli.flags import flag_groups, option, switch
from dormancy.cli.inspect_words import Facts
from dormancy.cli.output import print_json
from dormancy.cli.reading import SurveySource, TrialFlags, with_warnings
from dormancy.cli.survey_flags import NeighbourFlags
from dormancy.display.terminal import aligned, printable
from dormancy.errors import listing
from dormancy.survey.data import neighbours
from dormancy.survey.data.space import Coordinates
from dormancy.survey.data.survey import Survey
from dormancy.survey.reading.surveys import read_skipping_faulty
from dormancy.tables.covariates import Covariate
from dormancy.tables.messages import counted


@flag_groups
def inspect(
    source: SurveySource,
    trial_flags: TrialFlags,
    trial: Annotated[
        bool | None,
        switch(
            "--trial/--survey", "What the file is. By default its columns and the other flags tell."
        ),
    ] = None,
    radius: Annotated[float | None, option("R", "Count the neighbours closer than this.")] = None,
    nearest: Annotated[int | None, option("K", "Take the K nearest patches as neighbours.")] = None,
    by: Annotated[str | None, option("COL", "Read a survey per value of this column.")] = None,
    as_json: Annotated[bool, switch("--json", "Print one JSON object.")] = False,
) -> None:
    """Show how a file is understood: a survey's patches, years, gaps, classes and neighbours, or
    a germination trial's sets, visits and counts.
    """
    survey_flags = {"radius": radius, "nearest": nearest, "by": by}
    if trial_source := inspect_trial.source_of(source, trial_flags, survey_flags, trial):
        inspect_trial.show(trial_source, as_json)
        return
    neighbour_flags = NeighbourFlags(radius=radius, nearest=nearest)
    surveys, warned = with_warnings(
        lambda: source.read_with(read_skipping_faulty, by=by) if by else {"": source.read()}
    )
    facts = {
        name: _facts(survey, neighbour_flags.rule(survey) or neighbours.Neighbours())
        for name, survey in surveys.items()
    }
    if as_json:
        print_json({**({"surveys": facts} if by else facts[""]), "warnings": warned}, indent=None)
        return
    lines = _many_in_words(facts, by) if by else _one_in_words(facts[""])
    common = set.intersection(*(set(survey.notes) for survey in surveys.values()))
    notes = [n for n in next(iter(surveys.values())).notes if n in common and n not in warned]
    lines += words.section("How it was read", notes) + words.section("Warnings", warned)
    print(printable("\n".join(lines)))


def _facts(survey: Survey, rule: neighbours.Neighbours) -> Facts:
    graph, patches = rule.graphs(survey)[0], len(survey.patches)
    # Each patch's number of neighbours. With no graph, every other patch is one.
    counts = np.array([patches - 1]) if graph is None else np.diff(graph.starts)
    unsurveyed = survey.classes.max(axis=0) < 0
    return {
        "patches": patches,
        "times": len(survey.times),
        "surveyed": survey.surveyed,
        "first_patches": survey.patches[:8],
        "first_time": survey.times[0],
        "last_time": survey.times[-1],
        "gaps": [survey.times[at] for at in np.flatnonzero(unsurveyed)],
        "rule": survey.scale.rule,
        "bounds": list(survey.scale.bounds),
        "class_counts": survey.class_counts,
        "covariates": {name: _covariate(c, survey) for name, c in survey.covariates.items()},
        "space": _space(survey),
        "neighbours": {
            "rule": str(rule),
            "fewest": int(counts.min()),
            "mean": float(counts.mean()),
            "most": int(counts.max()),
            "isolated": int((counts == 0).sum()),
        },
        **(words.account_facts(survey.account) if survey.account else {}),
        "notes": list(survey.notes),
    }


def _space(survey: Survey) -> str | None:
    if isinstance(survey.space, Coordinates):
        return "longitude and latitude" if survey.space.lonlat else "coordinates"
    return None if survey.space is None else "distances"


def _covariate(covariate: Covariate, survey: Survey) -> Facts:
    patches, times = covariate.values.shape
    return {
        "per": "patch" if times == 1 else "year" if patches == 1 else "patch and year",
        **words.covariate_facts(covariate, survey.classes >= 0),
    }


def _one_in_words(facts: Facts) -> list[str]:
    cells = facts["patches"] * facts["times"]
    rows = [["Class", "Values", "Patch-years"]]
    rows += [
        [str(at), _class_range(facts, at), f"{n:,}"] for at, n in enumerate(facts["class_counts"])
    ]
    return [
        *_outline(facts),
        f"Surveyed    {facts['surveyed']:,} of {counted(cells, 'patch-year')}",
        "",
        *aligned(rows, left=2),
        *words.account_in_words(facts),
        *words.section("Covariates", [_described(*item) for item in facts["covariates"].items()]),
    ]


def _many_in_words(facts: dict[str, Facts], by: str) -> list[str]:
    rows = [[by, "Rule", "Patches", "Years", "Surveyed", "Occupied"]]
    accounts = [[by, "Rows", "Used", "Not asked for", "Set aside", "Zeros filled in"]]
    reasons: Counter[str] = Counter()
    for name, one in facts.items():
        counts = one["patches"], one["times"], one["surveyed"], sum(one["class_counts"][1:])
        rows.append([name, one["rule"], *(f"{count:,}" for count in counts)])
        total, used, not_asked_for, aside = one["rows"].values()
        totals = total, used, not_asked_for, sum(aside.values()), sum(one["zeros_filled"].values())
        accounts.append([name, *(f"{count:,}" for count in totals)])
        reasons.update({f"set aside: {why}": count for why, count in aside.items()})
        reasons.update({f"zeros {why}": count for why, count in one["zeros_filled"].items()})
    first, *others = map(_outline, facts.values())
    return [
        *(line for line in first if all(line in other for other in others)),
        f"Surveys     {len(facts):,}",
        "",
        *aligned(rows, left=2),
        *words.columns_in_words(next(iter(facts.values()))),
        "",
        *aligned(accounts, left=1),
        *words.section("Summed over the surveys", [f"{n:,} {why}" for why, n in reasons.items()]),
    ]


def _outline(facts: Facts) -> list[str]:
    near, shown = facts["neighbours"], facts["first_patches"][:5]
    gaps = ", ".join(map(str, facts["gaps"][:20])) + (", ..." if facts["gaps"][20:] else "")
    spread = f"{near['fewest']:,} to {near['most']:,} per patch, {near['mean']:.1f} on average"
    if near["fewest"] == near["most"]:
        spread = f"{near['most']:,} per patch"
    return [
        f"Patches     {facts['patches']:,}: {listing(shown)}"
        + (", ..." if facts["patches"] > len(shown) else ""),
        f"Years       {facts['times']:,}: {facts['first_time']} to {facts['last_time']}",
        f"Gaps        {gaps or 'none'}",
        f"Positions   {facts['space'] or 'not given'}",
        f"Neighbours  {near['rule']}: {spread}"
        + (f"; {near['isolated']:,} with none" if near["isolated"] else ""),
    ]


def _class_range(facts: Facts, at: int) -> str:
    """The values that fall in a class."""
    bounds = [f"{bound:.6g}" for bound in facts["bounds"]]
    if at == 0:
        return "none"
    if not bounds:
        return "above 0" if facts["rule"] in ("presence", "log:2") else "as coded"
    low = "above 0" if at == 1 else f"from {bounds[at - 2]}"
    return low if at > len(bounds) else f"{low}, under {bounds[at - 1]}"


def _described(name: str, facts: Facts) -> str:
    unknown = f"; unknown in {facts['unknown']:,} surveyed" if facts["unknown"] else ""
    return f"{name}, per {facts['per']}: {words.covariate_in_words(facts)}{unknown}"

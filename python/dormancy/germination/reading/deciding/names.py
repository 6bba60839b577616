"""The usual names of the columns in a germination trial's table."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from dormancy.tables.dates import ordinals_of
from dormancy.tables.names import words

_GERMINANTS = (
    r"(n|nb|no|num|number)?(of|de)?(new|newly|daily)?(seeds|graines)?"
    r"(germ|germinated|germinants|germinations?|germees|emerged)(seeds|count|new)?"
    r"|n?new(seedlings|count)?"
)
_CUMULATIVE = r"(n|germ)?(cum|cumul|cumulative|running)(germ|germinated|germination|count|total)?"
#: "Bare" names, which may stand for the seeds sown as well as for a count.
_BARE = r"n|nb|number|nombre|total"
_VIABLE = r"(n|nb|num|number|total)?(of)?viable(seeds)?"
_CENSORED = r"(is)?cens(ored|or)?"
# The start or the end of an interval: {} takes the words for one or the other.
_BOUND = "(time|t|days?|hours?|weeks?|date|interval)?({})(time|days?|hours?|h|weeks?|date)?"
_UNITS = {
    "hours": r"h|hrs?|hours?|heures?",
    "days": r"d|days?|das|j|jours?",
    "weeks": r"w|wks?|weeks?|semaines?",
}

#: For each kind of column, patterns for its header's words run together, in order of preference.
#: A "set" is seeds counted together, "vague" may be a count or a percentage, "calendar" is a time
#: not counted from sowing, and "each_seed" and the like are numbered columns, such as seed1.
_NAMES = {
    "set": (r"(.*(set|tray|spot|dish|pot|boite|plateau|barquette))(id|no|number|code)?",),
    "replicate": (r"(plot|quadrat|replicate|rep|batch|lot|placette)(id|no|number|code)?",),
    "seed": (r"(seed|graine|individual|individu)(id|no|number|code)?",),
    "stage": (r"(pheno|phenological|seedling)?(stage|stade)",),
    "count": (
        r"(n|nb|num|number)?(of|de)?(living|live)?(seedlings|plantules|semis|ind|alive)(count)?"
        r"|counts?|comptage|effectif",
        r"germinated|emerged",
        _GERMINANTS,
        _CUMULATIVE,
        _BARE,
    ),
    "n_or_total": (_BARE,),
    "interval_count": (
        rf"{_GERMINANTS}|counts?|comptage|effectif",
        r"((n|nb|num|number)(of|de)?)?(seeds|seedlings)|(n|nb|num|number)(of|de)?graines",
        _CUMULATIVE,
        r"n|nb|num|number|nombre",
    ),
    "sown": (
        r"(n|nb|num|number|total)?(of|de)?(seeds|graines)?(sown|semees|seeds|graines)|totalindividuals",
        r"n?seedsper(dish|tray|pot|rep)|ntot(al)?",
        r"n?(seeds)?(planted|initial)(seeds)?",
        _VIABLE,
    ),
    "day": (r"(days?|jours?)((since|after|from|depuis|apres).*)?|das",),
    "time": (
        r"(incubation|elapsed)?(time|temps|t)?(in)?(hours?|heures?|hrs?|h|weeks?|semaines?|days|d)?"
        r"((since|after|from|depuis|apres)(sowing|semis|imbibition|start))?",
    ),
    "start": (_BOUND.format("start|bef|before|begin|from|debut"),),
    "end": (_BOUND.format("end|af|after|stop|to|fin"),),
    "germinated": (
        r"(germ|germination|germinated|emergence|emerged|levee)(date|on|at|days?|time|hours?|weeks?)"
        r"|(date|days?|jours?|time|hours?|weeks?)(of|to|de)?(germ|germination|germinate|emergence|levee)",
    ),
    "date": (r"(visit|observation|survey|census)?date(de)?(visite|observation)?",),
    "sowing": (
        r"(sowing|sow|setup|sown|planting)(date|on)|date(of|de)?(sowing|sown|setup|semis)|sowing",
    ),
    "degree_days": (r"(cum|cumulative)?(gdd|(growing)?degreedays|degresjours?|thermaltime)",),
    "temperature": (r"(mean|daily|dailymean)?(temp|temperature)(mean|moyenne|c)?|t(mean|avg|moy)",),
    "status": (rf"(germ(ination)?)?(status|event|outcome)|germ|germinated|emerged|{_CENSORED}",),
    "censored": (_CENSORED,),
    "vague": (r"germ|germination|germinated|emergence|emerged|levee|value|result|response",),
    "viable": (_VIABLE,),
    "not_viable": (r"n?(dead|empty|rotten|moul?dy|(non|not|un|in)viable|ungerminated)(seeds)?",),
    "remark": (
        r".*(observ|record|operator|person|initials|watered|weather|note|remark|comment).*",
    ),
    "calendar": (r"doy|yday|j(ulian)?day|julian.*|dayof(the)?(year|month)|week(no|number)?",),
    "each_seed": (r"(seed|graine)\d+",),
    "each_set": (r"(.*(rep|replicate|replica|dish|tray|pot|plate|boite)|r)(\d+|[a-h])",),
    "each_stage": (r"(n|count)?(stage|stade)0*[1-9]\d*",),
}
#: What a column counts, by the words of its header.
_COUNTED = {
    "new": r"(.* )?(new(ly|germ\w*|seed\w*)?|nouve(au|aux|lle|lles)|increments?|removed)( .*)?",
    "alive": r".*(alive|living|\blive|surviv|vivant|standing|\b(n|nb|num)?ind(ividuals)?\b).*",
    "cumulative": r"(.* )?n?(cum(?!in)\w*|running|accum\w*)( .*)?",
    "germinated": r".*germ.*",
}
_SHARE = r"percent(age)?|pct|perc|pourcent(age)?|prop(ortion)?|fraction"
_UNIT = "|".join(_UNITS.values())
#: A header that is a time, such as "day 7", "24h" or "X7" (R puts an X before a number).
#: Words may surround it, as the ``stem`` in "germ_day7" and the ``what`` in "day7_germ".
_TIME = re.compile(
    rf"(?i)(?:(?P<stem>[^\W\d]+?)[ _.]+)??(?:(?P<before>{_UNIT}|x|t)[ _.-]*)?"
    rf"(?P<time>\d{{1,4}}(?:[.,]\d+)?)[ _.]*(?P<after>{_UNIT})?"
    rf"[ _.]*(?P<what>[^\W\d]{{3,}})??(?: *\(?%\)?)?"
)

#: Headers by which the header row is told from a title above it.
USUAL_HEADERS = (
    *("set", "tray", "tray_id", "dish", "spot", "seed", "seed_1"),
    *("stage", "stage_1", "count", "sown", "gdd", "degree_days", "temperature"),
    *("day", "days", "hours", "start", "end", "timebef", "timeaf"),
    *("sowdate", "germdate", "sown_on", "germinated_on"),
)


def named_like(kind: str, columns: Iterable[str]) -> list[str]:
    """The columns with the most usual names of a ``kind``. Only counts may be percentages."""
    not_shares = [column for column in columns if not is_share(column)]
    found = _best(kind, not_shares)
    if kind.endswith("count") and (not found or found == _best("n_or_total", not_shares)):
        return _best(kind, [column for column in columns if is_share(column)]) or found
    return found


def _best(kind: str, columns: list[str]) -> list[str]:
    for pattern in _NAMES[kind]:
        if found := [c for c in columns if _key(c) and re.fullmatch(pattern, _key(c))]:
            return found
    return []


@lru_cache(maxsize=4096)
def _key(column: str) -> str:
    key = "".join(word for word in words(column) if not re.fullmatch(_SHARE, word))
    return key or ("germ" if is_share(column) else "")


@lru_cache(maxsize=4096)
def is_share(column: str) -> bool:
    return "%" in column or any(re.fullmatch(_SHARE, word) for word in _all_words(column))


def _all_words(column: str) -> list[str]:
    """The words of a header, including those in brackets."""
    return words(re.sub(r"[(\[]", " ", column))


def what_it_counts(column: str) -> str | None:
    """What a column's name says that it counts."""
    text = " ".join(_all_words(column))
    return next((kind for kind, name in _COUNTED.items() if re.fullmatch(name, text)), None)


def names_replicates(column: str) -> bool:
    """Whether a column only numbers dishes or replicates, and so is no treatment."""
    return any(re.fullmatch(p, _key(column)) for p in (*_NAMES["set"], r"rep(licate)?(id|no)?|id"))


def unit_in(header: str) -> str | None:
    """The unit of time that a header names.

    >>> unit_in("Time (h)"), unit_in("days_to_germination"), unit_in("timeAf")
    ('hours', 'days', None)
    """
    for word in reversed(_all_words(header)):
        for unit, names in _UNITS.items():
            pattern = rf"{names}|(germ|start|end)?{unit[:-1]}s?((since|after|from|to).*)?"
            if re.fullmatch(pattern, word):
                return unit
    return None


@lru_cache(maxsize=4096)
def date_in(header: str) -> str | None:
    text = re.sub(r"(?i)x(?=\d)", "", header, count=1)
    return None if np.isnan(ordinals_of(text)).all() else text


def time_in(header: str) -> tuple[float, str | None] | None:
    """The time that a header such as D7 or 24h stands for, and its unit."""
    if not (match := _TIME.fullmatch(header)):
        return None
    return float(match["time"].replace(",", ".")), unit_in(match["after"] or match["before"] or "")


def time_columns(names: Iterable[str]) -> list[str]:
    """The largest family of columns whose names are dates, or times spelt alike."""
    families: dict[object, list[str]] = {}
    for name in names:
        if date_in(name):
            families.setdefault("dates", []).append(name)
        elif match := _TIME.fullmatch(name):
            parts = [match[part] or "" for part in ("stem", "what", "before", "after")]
            stem, what, before, after = parts
            if not (stem or what) or unit_in(after or before):
                spelling = tuple(part.casefold().rstrip("s") for part in parts)
                families.setdefault(spelling, []).append(name)
    found = max(families.values(), key=lambda f: (len(f), "germ" in f[0].lower()), default=[])
    return found if len(found) > 1 else []

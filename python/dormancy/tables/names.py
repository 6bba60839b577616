"""The English and French names by which columns are recognised."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from itertools import filterfalse

Tiers = tuple[frozenset[str], ...]


def _tiers(*groups: str) -> Tiers:
    return tuple(frozenset(group.split()) for group in groups)


_AMOUNTS = (
    "density densite densities count counts comptage effectif effectifs plants plantes "
    "individuals individus stems seedlings nombre cover recouvrement biomass biomasse"
)
_PLACES = (
    "plot plots subplot quadrat quadrats quadrate site sites station field location locality "
    "transect point cell parcelle placette champ carre localite lieu maille"
)
_CLASSES = "class classe classes abundanceclass classeabondance classedabondance"
_KINDS_OF_YEAR = (
    "sampleyear samplingyear yearsampled harvestyear yearharvest censusyear observationyear "
    "obsyear studyyear cropyear eventyear anneerecolte anneereleve"
)
_YEARS = ("year years yr annee annees an", f"surveyyear {_KINDS_OF_YEAR}")
_KINDS_OF_DATE = (
    "datetime timestamp eventdate sampledate samplingdate datesampled observationdate censusdate "
    "datereleve"
)

#: For each role that a column can play, its names in tiers (groups), the most preferred first.
#: Two columns with names in one tier are ambiguous.
ROLES: dict[str, Tiers] = {
    "patch": _tiers(
        "patch patches",
        _PLACES,
        "id label name nom unit",
        "pool pools pond mare stand patchid plotid quadratid siteid samplingunit sampleunit",
    ),
    "time": _tiers(
        *_YEARS,
        "time temps campagne date surveydate",
        "season saison t census",
        _KINDS_OF_DATE,
    ),
    "value": _tiers(
        f"{_AMOUNTS} {_CLASSES} value valeur abundance abondance presence present occupied "
        "occupancy occurrence presenceabsence braunblanquet bb",
        "n nb number",
        "individualcount organismquantity",
        "occurrencestatus domin",
    ),
    "species": _tiers("species espece especes taxon taxa sp spp scientificname weed adventice"),
    "surveyed": _tiers(
        "surveyed censused visited sampled searched done prospecte prospectee visitee "
        "echantillonne echantillonnee realise"
    ),
    "x": _tiers("x east easting est utmx xutm coordx xcoord utme"),
    "y": _tiers("y north northing nord utmy yutm coordy ycoord utmn"),
    "longitude": _tiers("longitude lon long lng decimallongitude"),
    "latitude": _tiers("latitude lat decimallatitude"),
    # Any unit of space, be it the patch, a part of one or a group of them.
    "place": _tiers(
        f"patch {_PLACES} position pos replicate rep block bloc subquadrat frame pool pond stand"
    ),
    "visit": _tiers("season saison month mois week day date visit round passage session method"),
    "individual": _tiers("plant plante individual ind tag tree stem seedling genet ramet"),
    "domin": _tiers("domin"),  # the Domin scale of cover
    "rank": _tiers("genus genre epithet subspecies variety"),  # a part of a taxon's name
    "year": _tiers(*_YEARS),
    "genus": _tiers("genus genre"),
    "season": _tiers("season saison census"),
    "qualified time": _tiers(f"{_KINDS_OF_YEAR} {_KINDS_OF_DATE}"),  # such as harvest_year
    "from": _tiers("from origin source de depart"),
    "to": _tiers("to destination target vers arrivee"),
    "distance": _tiers("distance distances dist distancekm distkm metres meters km"),
    "cover": _tiers("cover recouvrement percentcover coverpercent midpoint covermidpoint"),
    "amount": _tiers(f"{_AMOUNTS} n nb number individualcount"),
    "class": _tiers(_CLASSES),
    "total": _tiers("total totals totaux sum somme mean moyenne average grandtotal totalgeneral"),
}

# Words that a header may add to a name without changing its role: "plot id", "plants per m2".
_FILLER = re.compile(r"id|no|num|number|numero|code|name|nom|label|of|de|du|nb|n|m|m2|per|par")


def folded(text: object) -> str:
    """Text without its letter case and stray spaces.

    >>> folded("  Winter   WHEAT ")
    'winter wheat'
    """
    return " ".join(unicodedata.normalize("NFC", str(text)).casefold().split())


def words(header: str) -> list[str]:
    """The words of a header, without accents or a unit in brackets.

    >>> words("Densité (plantes/m²)"), words("PlotID")
    (['densite'], ['plot', 'id'])
    """
    bare = re.sub(r"[(\[].*", "", header[:200])
    letters = "".join(filterfalse(unicodedata.combining, unicodedata.normalize("NFKD", bare)))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", letters).casefold())


def candidates(role: str, headers: Iterable[str]) -> list[str]:
    """The headers that have a name of this role, from its most preferred tier of names.

    >>> candidates("patch", ["field", "Patch ID", "year"])
    ['Patch ID']
    """
    return next(iter(ranked(role, headers)), [])


def ranked(role: str, headers: Iterable[str]) -> list[list[str]]:
    """The headers that bear a name of this role, tier by tier."""
    keys = {header: _keys(header) for header in headers}
    tiers = []
    for tier in ROLES[role]:
        if found := [header for header, key in keys.items() if key & tier]:
            tiers.append(found)
            keys = {header: key for header, key in keys.items() if header not in found}
    return tiers


def is_named(role: str, header: str) -> bool:
    return bool(candidates(role, [header]))


def mentions(role: str, header: str) -> bool:
    """Whether any word of a header is a name of this role, which is a weaker sign."""
    return any(tier.intersection(words(header)) for tier in ROLES[role])


@lru_cache(maxsize=4096)
def _keys(header: str) -> set[str]:
    """The forms of a header to look up in ``ROLES``: its words joined, with and without fillers."""
    parts = words(header)
    return {"".join(parts), "".join(part for part in parts if not _FILLER.fullmatch(part))}

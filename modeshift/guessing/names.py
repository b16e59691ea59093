"""What travel surveys tend to call their columns, in English, Dutch, German, French and Spanish.

A pattern is matched against a name's words, in lower case and joined by spaces.
"""

import re

from ensemble.data.names import words as words


class Names:
    """A family of names. A space in its pattern may be there or not."""

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(pattern.replace(" ", " ?"))

    def __contains__(self, name: str) -> bool:
        return bool(self._pattern.fullmatch(words(name)))


def _with_word(alternatives: str) -> Names:
    return Names(rf".*\b({alternatives})\b.*")


_ID = "(id|uid|uuid|guid|key|code|ref|n|no|nr|num|number|nummer|numero|idx|index|seq)"
_PERSON = (
    "(person|persoon|personen|personne|persona|pers|respondent|resp|traveller|traveler"
    "|individual|indiv|individu|user|participant|subject|panelist)"
)
_HOUSEHOLD = "(household|hh|hhld|hhold|haushalt|haushalts|huishouden|menage|hogar)"
_TRIP = (
    "(trip|trp|td trp|td case|journey|jour|leg|stage|tour|place|pla|verpl|verplaatsing|rit|weg|wege"
    "|trip leg|((origin|destination) )?stay point|deplacement|viaje|record|rec|row|case"
    "|obs|observation|task)"
)

MODE_TIERS = (
    Names(
        "((main|primary|chosen|travel|transport|transportation|trip) )*mode( (choice|chosen|used"
        "|main|of (travel|transport|transportation)))?|choice|target|trp trans|k hvm|hvm imp"
    ),
    Names(
        "hvm|(haupt )?verkehrs mittel(wahl)?|(hoofd )?vervoers? (wijze|middel)"
        "|modo( (de )?(transporte|principal))?|mode (de transport|principal)|mod p|chosen"
        "|(moyen|means|medio) (de|of) transporte?|transport|transportation"
    ),
    _with_word("(main|travel|trip|trp|tour|pub)? mode|choice|chosen|hvm|target"),
    Names("label|class|y|outcome|alternative"),
)
"""The likeliest names come first."""
ANOTHER_TRIPS_MODE = _with_word(
    "usual|typical|prev|previous|last|next|access|egress|school|work|commute|preferred|survey"
    "|interview|response|retrieval|payment|pred|predicted"
)
MODE_WORDS = _with_word(
    "car|auto|drive|driver|passenger|walk|walking|foot|bike|bicycle|cycle|cycling|bus|train|rail"
    "|tram|metro|subway|transit|pt|taxi|fiets|lopen|te voet|trein|fahrrad|rad|fuss|pkw|miv|ov|opnv"
    "|bahn|voiture|velo|marche|coche|a pie|bici"
)
NO_TRIP_WORDS = Names("(not a|not|no|non) (trip|travel|journey)|did(n t| not) travel")
NO_ANSWER_WORDS = Names(
    "unknown|missing|refused|no (answer|response)|not (stated|known|ascertained|applicable|asked)"
    "|(i )?(do not|don t) know|prefer not to (say|answer)|onbekend|unbekannt|keine angabe|k a"
    "|inconnu|desconocido"
)

PERSON = Names(
    rf"({_ID} )?{_PERSON}( {_ID})?|(p|hp|op|per|member) (id|no|nr|num)"
    "|(driver|rider|customer|device|employee|student|card) id"
)
HOUSEHOLD = Names(
    rf"(id )?{_HOUSEHOLD}( {_ID})?|(h|house|family) id|(samp|sample) (n|no|num|number|id)"
)
USER = Names("user id")
"""An app's user, who is never numbered within a household."""
COUNT = Names(r"(n|no|nr|num|number|nb) (of )?\w+")
BARE_ID = Names("id|uid|uuid|guid|ident|identifier|serial")
TRIP_ID = Names(
    rf"(seq |id )?{_TRIP} ({_ID}|sequence|order)|(id|seq) {_TRIP}|w id|index|idx|row|seq|sequence"
    "|unnamed 0"
)
ANY_ID = Names(r".*(\bid|uuid|guid)|id\b.*")
WEIGHT = Names(
    r"((survey|sample|sampling|trip|person|household|hh|final|expansion) )*(weight|wgt|wght)s?"
    r"|wt (trd|per|hh) fin.*|(exp|expansion) (factor|fac|wgt)|factor [hpv]|[hpw] (gew|hoch)\b.*"
    "|gewicht|weegfactor|poids"
)

YEAR = _with_word("year|yr|jaar|jahr|annee|ano")
MONTH = _with_word("month|maand|monat|mois|mes")
DAY = _with_word("date|day|dag|tag|jour|dia")
DATE = Names(r".*(date|datum|fecha|yyyy mm|year month).*")
NOT_OF_THE_TRIP = Names(
    r".*(birth|\bborn|\bdob\b|geb|naiss|nacim|veh|\bcar\b|auto|model|built|bouw|\bbau|licen|moved"
    r"|\bper\b|\bin house).*"
)
WEEKDAY = Names(r".*(week|woche|\bwo\b|\bdow\b|semaine|semana|trav day).*")
START_TIME = Names(
    r"((trip|travel) )?((start|strt|departure|depart|dep|leave|begin|vertrek|abfahrt|abfahrts)"
    r" (date )?(time|hour|hr|tijd|uur|zeit)( \w+)?|start|started at|departure|depart|time( stamp)?"
    r"|date time|time of day|hour|w sz|uhrzeit|heure( de)?( depart)?|hora( (de )?(salida|inicio))?)"
)
END_TIME = Names(r".*\b(end|arr|aank|ankunft|finish|stop|w az).*")

CODED = Names(
    r".*(purp|\bwhy|motief|\bdoel|zweck|\bmotif|\bmotivo|region|\bprov|occup|type\b|\btyp\b).*"
    r"|.*\b(origin|orig|dest|destination|zone|taz|district|borough|county|state|canton|bland|code"
    r"|id|cat|category|status|situ|group|ticket|who|activity|act|race|ethnicity|language"
    r"|mothertongue|mode)\b.*"
    r"|.*(post code|postal|postleitzahl|zip code|\b(zip|plz)\b).*"
)
"""Whole numbers under such a name stand for things with no order."""
MEASURE = _with_word(
    "n|nb|num|number|count|time|tt|dur|duration|minutes|cost|fare|price|dist|distance|km|miles"
    "|density|size|age|income|share|population|jobs"
)
SEASONAL = Names(
    r"((travel|trip|survey|trav) )?holiday( (sin|cos))?"
    r"|(temp|temperature|precip|precipitation)( \w+)?"
)
"""What moves with the seasons, besides the calendar itself."""


class TripEnd:
    """The names of the columns that place one end of a trip."""

    def __init__(self, end: str, bare: str) -> None:
        def of_this_end(what: str) -> Names:
            between = "( (point|loc|location|place|station|stop|gps|centroid|coord))?"
            return Names(rf"(trip )?({end}){between} ({what})( wgs( 84)?)?|({what}) ({end})")

        self.coordinates = [
            (of_this_end("lat|latitude"), of_this_end("lon|lng|long|longitude")),
            (of_this_end("y( coord)?"), of_this_end("x( coord)?")),
        ]
        self.zone = of_this_end(
            "(zone|zona|taz|maz|tract|block group|bg|lsoa|msoa|post code|zip( code)?|plz|pc [456]"
            "|h 3|geohash|cell|station|stop)( (id|code|no|nr|name))?|(location|place) id"
        )
        self.bare = Names(bare)
        self.anything = _with_word(end)


START = TripEnd(
    "origin|orig|o|start|from|pick up|pu|departure|dep|begin|herkomst|vert|von|quelle|origine"
    "|origen",
    bare="origin|orig|start place",
)
END = TripEnd(
    "destination|dest|d|end|to|drop off|do|arrival|arr|finish|bestemming|aank|nach|ziel|destino",
    bare="destination|dest|end place",
)

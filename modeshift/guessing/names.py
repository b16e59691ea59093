"""What travel surveys tend to call their columns, in English, Dutch, German, French and Spanish.

A pattern is matched against a name's words, in lower case and joined by spaces.
"""

from modeshift.survey.id_names import Names as Names


def _with_word(alternatives: str) -> Names:
    return Names(rf".*\b({alternatives})\b.*")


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

_OF_A_WEIGHT = (
    "(survey|sample|sampling|trip|trp|trd|tour|day|daily|annual|person|pers|per|household|hh|hhld"
    "|final|fin|expansion|exp|design|raked|adj|adjusted|linked|unlinked|weekday|weekend|rep"
    r"|replicate|[hpwt]|\d+ ?d?)"
)
_BARE_WEIGHT = "((person|pers|per|p) )?(weight|wt)|gewicht|poids"
BARE_WEIGHT = Names(_BARE_WEIGHT)
"""A survey's weight, or a body's."""
WEIGHT = Names(
    rf"(?!({_BARE_WEIGHT})$)(({_OF_A_WEIGHT} )*(weight|wgt|wght)s?( ({_OF_A_WEIGHT}|factor)){{0,4}}"
    rf"|({_OF_A_WEIGHT} )+wt( \d+)?|wt( (trd|trip|per|hh)( fin.*)?)?( \d+)?"
    rf"|({_OF_A_WEIGHT} )*(exp|expansion|grossing|weighting) (factor|fac|wgt)( \d+)?"
    r"|factor [hpv]|[hpw] (gew|hoch)\b.*|(wege|personen|haushalts)? gewicht(ung(s faktor)?)?( \d+)?"
    "|hochrechnungs faktor|(weeg|ophoog) factor|ponderation|factor (de )?expansion)"
)
BODY = _with_word("height|bmi|korpergrosse|grosse|lengte|taille")
REPLICATE = Names(r"(?!.*\b\d ?d$).*(\d|\brep(licate)?\b|rep ?w).*")
"""A weight with a number, unless that counts days, as in `wttrdfin5d`."""
OF_A_TRIP = Names(r".*(trip|trp|trd|wege).*|w (gew|hoch).*|factor v")
OF_A_PERSON = Names(r".*per.*|p (gew|hoch|weight|wgt).*|factor p")
OF_A_HOUSEHOLD = Names(r".*(hh|household|haushalt).*|h (gew|hoch|weight|wgt).*|factor h")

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

"""What surveys tend to call their ids, and the columns that lay out a long file.

A pattern is matched against a name's words, in lower case and joined by spaces.
"""

import re

from ensemble.trips.names import words


class Names:
    """A family of names. A space in its pattern may be there or not."""

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(pattern.replace(" ", " ?"))

    def __contains__(self, name: str) -> bool:
        return bool(self._pattern.fullmatch(words(name)))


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
ROW_NUMBER = Names("index|idx|row|row (n|no|nr|number|names?)|unnamed 0|level 0")

CASE = Names(
    rf"({_ID} )?(case|ch|choice|choice (situation|set|task)|situation|scenario|set|obs|observation"
    rf"|task|question|card|occasion|fall|keuze|custom|group|g|str)( {_ID})?"
)
ALTERNATIVE = Names(
    rf"({_ID} )?(alts?|alternatives?|alternatief|alternativa|option|((travel|transport) )?mode|modo"
    rf"|verkehrs mittel|vervoer wijze)( ({_ID}|name|label|var))?"
)
CHOSEN = Names(
    "(is )?(choice|chosen?|choose|selected|picked|decision)( (alt|alternative|mode|flag|ind))?"
    "|mode( (choice|chosen))?|target|y|res|depvar|gewahlt|wahl|keuze|gekozen|choix|choisi|eleccion"
)
AVAILABLE = Names("(is |alt |mode )?(av|avl|avail|available|availability)|verfugbar|beschikbaar")

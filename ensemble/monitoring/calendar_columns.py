"""Columns that merely encode the date. They move with the calendar, which is no news.

Every word of the name must be accounted for, so `birth_year` and `trips_per_day` are not among
them. Numbers alone tell nothing: 1 to 7 may as well be a household's size.
"""

import re
from collections.abc import Sequence

from ensemble.trips.names import words

_WEEKDAYS = (
    "mon(day)?|tue(s|sday)?|wed(nesday)?|thu(rs?|rsday)?|fri(day)?|sat(urday)?|sun(day)?"
    "|(maan|dins|woens|donder|vrij|zater|zon)dag|(mon|diens|donners|frei|sams|sonn)tag|mittwoch"
    "|(lun|mar|mercre|jeu|vendre|same)di|dimanche|lunes|martes|miercoles|jueves|viernes|sabado"
    "|domingo"
)
_MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?"
)
_UNIT = (
    "(year|yr|quarter|season|month|week|weekday|weekend|day|date|dow|doy|yyyy|yyyymm|yyyymmdd"
    "|jaar|kwartaal|maand|weekdag|dag|datum|jahr|quartal|monat|woche|wochentag|wotag|tag"
    "|annee|mois|semaine|jour|ano|mes|semana|dia|fecha)"
)
_WHOSE = (
    "(travel|trav|trip|survey|diary|interview|wave|calendar|iso|julian|start|departure|depart"
    "|td|tday|st|is)"
)
_HOW = rf"(n|no|nr|num|number|id|index|code|name|sin|cos|yes|true|\d+|{_WEEKDAYS}|{_MONTHS})"
_OF = "(of|of ?the|in|de|de la|du|del)"
_NAME = re.compile(rf"({_WHOSE} ?)*{_UNIT}( ?({_OF} ?)?({_UNIT}|{_WHOSE})){{0,3}}( ?{_HOW}){{0,2}}")
# These are counts, such as the trips in a day.
_COUNT = re.compile(r".*\btrip (n|no|nr|num|number)|(day|week|month|year) (in )?(trip|travel)")
_VALUE = re.compile(f"{_WEEKDAYS}|{_MONTHS}")
_FEWEST_VALUES = 3


def is_calendar(name: str, categories: Sequence[str] = ()) -> bool:
    """By its name, or by categories that are all days of the week or months.

    >>> is_calendar("TravelMonth"), is_calendar("monthly_income")
    (True, False)
    """
    said = words(name)
    if _NAME.fullmatch(said) and not _COUNT.fullmatch(said):
        return True
    return len(categories) >= _FEWEST_VALUES and all(
        _VALUE.fullmatch(words(category)) for category in categories
    )

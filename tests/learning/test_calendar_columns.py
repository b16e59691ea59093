import pytest

from drift.alarms import AlarmSettings
from ensemble.monitoring.alarms import watched_columns
from ensemble.trips.schema import Schema
from ensemble.trips.settings import SchemaSettings

CALENDAR = """travel_year travel_month travel_date day_of_week survey_year travel_date_sin
day_of_week_cos weekend_yes Month dayofweek DayOfYear week_number daynum TRAVDAY TDAYDATE month_3
weekday_monday is_weekend Jaar Wochentag jour_de_la_semaine year_month"""
OTHERS = """trips_per_day days_worked monthly_income birth_year year_of_birth vehicle_year n_days
day_ticket season_ticket work_day years start_time_linear time_of_day day_trip age temp"""


def watched(*trips):
    schema = Schema(SchemaSettings())
    for features in trips:
        schema.grow(features)
    return {each.name for each in watched_columns(schema, AlarmSettings())}


@pytest.mark.parametrize("name", CALENDAR.split())
def test_a_calendar_column_is_not_watched(name):
    assert watched({name: 3.0, "km": 1.0}) == {"km"}


@pytest.mark.parametrize("name", OTHERS.split())
def test_a_feature_with_a_calendar_word_is_watched(name):
    assert watched({name: 3.0}) == {name}


def test_weekdays_are_known_by_their_values():
    pairs = ("Mon", "sun"), ("Tuesday", "rain"), ("Sun", "snow")
    assert watched(*({"v7": day, "weather": sky} for day, sky in pairs)) == {"weather"}

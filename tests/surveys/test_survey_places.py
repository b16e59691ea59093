"""Places and local times in files: reading them, `init`, and `evaluate` beside `replay`."""

import json
import tomllib
from math import nan

import numpy as np
import pandas as pd
import pytest

from ensemble.errors import ConfigError, SurveyError
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import as_seconds
from modeshift import read_survey
from modeshift.cli import main
from modeshift.survey.given_trips import as_read
from modeshift.survey.trip import SurveyTrip

from support.environment import real_survey, write_config
from support.services import Service
from support.trips import QUICK

HOME, WORK = {"lat": 47.376, "lon": 8.541}, {"lat": 47.408, "lon": 8.507}
POINTS = ["o_lat", "o_lon", "d_lat", "d_lon"]
WITH_HABITS = {**QUICK, "ensemble": {**QUICK["ensemble"], "habits": True}}


@pytest.fixture(scope="module")
def placed_service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service"), config=WITH_HABITS) as running:
        yield running


@pytest.fixture
def read(tmp_path):
    def read_text(text, config=None, **options):
        (tmp_path / "trips.csv").write_text(text)
        return read_survey(tmp_path / "trips.csv", config, **options)

    return read_text


@pytest.fixture
def init(tmp_path, capsys):
    def run_init(table, *options):
        if isinstance(table, pd.DataFrame):
            table.to_csv(tmp_path / "init.csv", index=False)
            table = tmp_path / "init.csv"
        assert main(["init", str(table), *options]) == 0
        shown = capsys.readouterr()
        config = tomllib.loads(shown.out)
        return config, read_survey(table, config), shown.err

    return run_init


def panel(rows=90):
    """Three people between four places, across the start of summer time."""
    random = np.random.default_rng(0)
    spots = np.array([[47.376, 8.541], [47.408, 8.507], [47.351, 8.602], [47.452, 8.561]])
    who, start, end = (random.integers(n, size=rows) for n in (3, 4, 4))
    times = pd.date_range("2024-03-25", periods=rows, freq="5h", tz="Europe/Zurich")
    return pd.DataFrame(
        {
            "user_id": who,
            "started_at": times,
            **dict(zip(POINTS, [*spots[start].T, *spots[end].T], strict=True)),
            "o_taz": [f"00{zone}" for zone in start],
            "d_taz": [f"00{zone}" for zone in end],
            "mode": np.array(["walk", "bike", "bus"])[(who + start + end) % 3],
        }
    )


@pytest.mark.parametrize(
    ("text", "start", "end"),
    [
        ("a,b,c,d,mode\n47.376,8.541,47.408,8.507,bus\n", "a,b", ["C", "D"]),
        ("a;b;c;d;mode\n47,376;8,541;47,408;8,507;bus\n", "a,b", "c,d"),
        ("a;b;c;d;mode\n47.376;8.541;47.408;8.507;bus\n", "a,b", "c,d"),
        ("a,b,mode\nPOINT (8.541 47.376),SRID=4326;point z(8.507 47.408 410),bus\n", "a", "b"),
        ('g,mode\n"MULTIPOINT ((8.541 47.376), (8.507 47.408))",bus\n', "g", "g"),
        ('g,mode\n"MULTIPOINT (8.541 47.376, 8.507 47.408)",bus\n', "g", "g"),
        ('g,mode\n"LINESTRING (8.541 47.376, 9 48, 8.507 47.408)",bus\n', "g", "g"),
        (json.dumps({"start_place": HOME, "end_place": WORK, "mode": "bus"}), None, None),
    ],
)
def test_points_are_places_and_no_features(read, text, start, end):
    survey = read(text, start_place=start, end_place=end)
    assert list(survey) == [SurveyTrip(1, {}, "bus", start_place=HOME, end_place=WORK)]
    assert survey.notes == []


def test_a_declared_feature_that_is_a_place_stays_out_of_the_features(read):
    config = {"schema": {"features": {"a": "number", "km": "number"}}}
    survey = read("a,b,km,mode\n47.376,8.541,2,bus\n", config, start_place="a,b")
    assert [(trip.features, trip.start_place) for trip in survey] == [({"km": 2}, HOME)]
    assert "'a': a place, so not a feature" in survey.notes[0]


def test_thousands_of_zones_keep_their_zeros_and_their_rows_when_sorted(read):
    rows = "".join(f"{-n},{n:05},{n if n else ''},bus\n" for n in range(3000))
    survey = read(f"n,a,b,mode\n{rows}", start_place="a", end_place="b", order_by="n")
    trips = list(survey)[::-1]
    assert [trip.start_place for trip in trips] == [{"zone": f"{n:05}"} for n in range(3000)]
    assert [trip.end_place for trip in trips[:2]] == [None, {"zone": "1"}]
    assert survey.notes == []


def test_rows_with_no_usable_point_lack_the_place(read):
    cells = ["47.376,8.541", ",", "0,0", "0.0,0.0", "47.376,", "-999,-999", "0,8.541"]
    survey = read("a,b,mode\n" + "".join(f"{c},bus\n" for c in cells), start_place="a,b")
    assert [trip.start_place for trip in survey] == [HOME, *[None] * 5, {"lat": 0, "lon": 8.541}]
    zeros, half, code = survey.notes
    assert "line 4, columns 'a' and 'b': the point is at 0, 0" in zeros
    assert "2 such rows" in zeros
    assert "line 6" in half
    assert "line 7" in code


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("a,b,mode\n116.33,39.97,bus", "a,b", "line 2, columns 'a' and 'b'.*swapped"),
        ("lon,lat,mode\n8.54,47.37,bus", "lon,lat", "swapped; give --start-place lat,lon"),
        ("a,mode\nPOINT (39.97 116.33),bus", "a", "column 'a'.*swapped; WKT has the longitude"),
        ("a,b,mode\n180000,530000,bus", "a,b", "columns 'a' and 'b'.*projected metres"),
        ("a,b,mode\n0,0,bus", "a,b", "columns 'a' and 'b'.*at 0, 0.*no row has a usable"),
        ("a,b,mode\nBern,Thun,bus", "a,b", "column 'a': its cells are not degrees"),
        ("o_lat,mode\n47.37,bus", "o_lat", "half of a point"),
        ('a,mode\n"47.37, 8.54",bus', "a", "a geometry, and no zone"),
        (f"a,mode\n{'z' * 201},bus", "a", "line 2.*at most 200"),
        ("a,mode\nx,bus", "b", "--start-place names 'b'"),
        ("a,mode\nx,bus", "mode", "cannot also be a place"),
        ("a,mode\nx,bus", "a,b,c", "start_place: give two columns as LAT,LON"),
    ],
)
def test_wrong_places_are_refused_with_the_cause(read, text, columns, message):
    with pytest.raises((SurveyError, ConfigError), match=message):
        read(text, start_place=columns)


@pytest.mark.parametrize(
    ("cells", "local"),
    [
        (
            ["2024-03-30 08:00+01:00", "2024-03-31T08:00:00+0200", "NA"],
            ["2024-03-30T08:00:00+01:00", "2024-03-31T08:00:00+02:00", None],
        ),
        (["30/3/2024 8:15", "31/3/2024 0:00"], ["2024-03-30T08:15:00", "2024-03-31T00:00:00"]),
        (["30/3/2024"], ["2024-03-30"]),
        (["08:15"], [None]),
        (["1711782000"], [None]),
    ],
)
def test_local_time_is_the_same_instant_as_the_cell_shows_it(read, cells, local):
    trips = list(read("t,mode\n" + "".join(f"{cell},bus\n" for cell in cells), time="t"))
    assert [trip.local_time for trip in trips] == local
    assert all(as_seconds(trip.local_time) == trip.time for trip in trips if trip.local_time)


@pytest.mark.parametrize("zone", ["Europe/Zurich", "UTC", None])
def test_parquet_timestamps_keep_their_zone(tmp_path, zone):
    times = pd.date_range("2024-03-30", periods=6, freq="8h", tz=zone)
    pd.DataFrame({"t": times, "mode": "bus"}).to_parquet(tmp_path / "trips.parquet")
    trips = read_survey(tmp_path / "trips.parquet", time="t")
    assert [(t.local_time, t.time) for t in trips] == [
        (t.isoformat(), t.timestamp()) for t in times
    ]


def test_given_trips_keep_their_places_unless_nan():
    whole = SurveyTrip(1, {}, "bus", "p", 0.0, HOME, {"zone": "07"}, "1970-01-01")
    holed = SurveyTrip(2, {}, "bus", None, nan, {"lat": nan, "lon": 8.5}, {"zone": nan}, nan)
    assert list(as_read([whole, holed], SchemaSettings())) == [whole, SurveyTrip(2, {}, "bus")]


@pytest.mark.parametrize(
    "names",
    [
        "origin_lat origin_lon dest_lat dest_lon",
        "start_lat start_lng end_lat end_lng",
        "OLAT OLON DLAT DLON",
        "from_y from_x to_y to_x",
        "pickup_latitude pickup_longitude dropoff_latitude dropoff_longitude",
        "LatStart LonStart LatEnd LonEnd",
    ],
)
def test_init_finds_points_before_zones(init, names):
    names = names.split()
    config, survey, _ = init(panel().rename(columns=dict(zip(POINTS, names, strict=True))))
    assert config["survey"]["start_place"] + config["survey"]["end_place"] == names
    assert list(survey.columns) == ["started_at", "o_taz", "d_taz"]


@pytest.mark.parametrize(
    "names", ["o_taz d_taz", "origin_zone dest_zone", "PULocationID DOLocationID"]
)
def test_init_takes_many_zones_as_places_and_needs_no_feature(init, names):
    start, end = names.split()
    zones = [f"E{n:04}" for n in range(400)]
    _, survey, _ = init(
        pd.DataFrame({start: zones, end: zones[::-1], "mode": ["bus", "car"] * 200})
    )
    assert next(iter(survey)) == SurveyTrip(
        1, {}, "bus", start_place={"zone": "E0000"}, end_place={"zone": "E0399"}
    )


@pytest.mark.parametrize(
    "form", ["MULTIPOINT (({} {}), ({} {}))", "LINESTRING ({} {}, 8 47, {} {})"]
)
def test_init_reads_trackintels_tables(init, form):
    trips = panel()
    table = trips[["user_id", "started_at", "mode"]].assign(
        id=range(len(trips)),
        finished_at=trips.started_at + pd.Timedelta("20min"),
        origin_staypoint_id=np.arange(len(trips)) % 40,
        geom=[form.format(t.o_lon, t.o_lat, t.d_lon, t.d_lat) for t in trips.itertuples()],
    )
    config, survey, _ = init(table)
    roles = [config["survey"][key] for key in ("traveller", "time", "start_place", "end_place")]
    assert roles == [["user_id"], "started_at", ["geom"], ["geom"]]
    assert list(survey.columns) == ["started_at", "finished_at"]
    assert [trip.end_place["lat"] for trip in survey] == trips.d_lat.tolist()


def test_init_leaves_out_projected_points_and_falls_back_on_zones(init):
    trips = panel()
    trips[POINTS] *= 10_000
    config, survey, notes = init(trips)
    assert config["survey"]["start_place"] == ["o_taz"]
    assert list(survey.columns) == ["started_at"]
    assert "'o_lat' and 'o_lon': the point looks like projected metres" in notes


def test_init_on_geolife(init):
    config, survey, _ = init(real_survey("geolife.csv.gz"))
    assert config["survey"] == {
        "target": "mode",
        "traveller": ["traveller"],
        "time": "start",
        "start_place": ["origin_lat", "origin_lon"],
        "end_place": ["destination_lat", "destination_lon"],
    }
    assert list(survey.columns) == ["start", "minutes", "path_km"]


@pytest.mark.parametrize(
    ("start", "end"), [("o_lat,o_lon", "d_lat,d_lon"), ("o_taz", "d_taz")], ids=["points", "zones"]
)
@pytest.mark.slow
def test_evaluate_and_replay_agree_on_places_alone(start, end, tmp_path, placed_service):
    trips = panel()[["user_id", "started_at", *start.split(","), *end.split(","), "mode"]]
    trips.loc[[5, 40], start.split(",")] = None
    trips.to_csv(tmp_path / "trips.csv", index=False)

    def predictions(command, *options):
        roles = ["--traveller", "user_id", "--time", "started_at", "--ignore", "started_at"]
        files = ["--config", str(write_config(tmp_path, WITH_HABITS))]
        files += ["--predictions", str(tmp_path / "out.csv")]
        assert main([command, str(tmp_path / "trips.csv"), *roles, *files, *options]) == 0
        return (tmp_path / "out.csv").read_text()

    both = ["--start-place", start, "--end-place", end]
    offline = predictions("evaluate", *both)
    url = f"{placed_service.url}/models/{start[:5].replace('_', '-')}"
    assert predictions("replay", *both, "--url", url) == offline
    assert predictions("evaluate", *both[:2], "--ignore", end) != offline

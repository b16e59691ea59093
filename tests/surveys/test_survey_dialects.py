"""However a table is written, it gives the trips and the predictions of the clean file."""

import csv
import gzip
import io
import random
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ensemble.trips.settings import SchemaSettings
from modeshift.survey import raw, table
from modeshift.survey.reader import open_survey
from modeshift.survey.settings import SurveySettings

from support.survey_files import CLEAN, predictions, zipped


def edited(*pairs, text=CLEAN):
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    return text


CONTINENTAL = edited((",", ";"), (".", ","))
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "CRLF": edited(("\n", "\r\n")),
    "CR": edited(("\n", "\r")),
    "no last line end": CLEAN.strip(),
    "tabs": edited((",", "\t")),
    "bars": edited((",", "|")),
    "spaces": edited(("\n,", "\nNA,"), (",", "   ")),
    "sep line": "sep=;\n" + edited((",", ";")),
    "titles": "Travel survey\nWave 2, spring\n\n" + CLEAN,
    "padded titles": "Travel survey,,,,,,\nWave,2,,,,,\n,,,,,,\n" + CLEAN,
    "titles with commas": "Survey, spring\nBern, Basel\n" + CONTINENTAL,
    "blank rows": edited(("\n", "\n\n , ,\n")),
    "trailing columns": edited(("\n", ",,\n")),
    "trailing cells": edited(("car\n", "car,,\n")),
    "spaces round cells": edited((",", " , "), ("Bern", '"Bern"')),
    "decimal commas": CONTINENTAL,
    "thousands": edited(("1200.25", '"1,200.25"')),
    "continental thousands": edited(("1200", "1.200"), text=CONTINENTAL),
    "spaced thousands": edited(("1200", "1\u202f200"), text=CONTINENTAL),
    "flags": edited(("ich,1", "ich,TRUE"), (",0,", ",no,"), ("Bern,1", "Bern,Yes")),
    "missing words": edited(("\n,", "\nN/A,")),
    "NA": edited(("\n,", "\nNA,")),
    "mode spellings": edited(("02,car", "02, CAR ")),
    "full-width mode": edited(("02,car", "02,\uff43\uff41\uff52")),
    "full-width digits": edited(
        ("1.5", "\uff11\uff0e5"), ("17:", "17\uff1a"), ("4-02", "\uff14-02")
    ),
    "clocks": edited(("07:05", "7:05:00"), ("17:30", "5:30 PM"), ("00:10", "12:10 am")),
    "day first": edited(("2024-03-01", "1/3/2024"), ("2024-03-25", "25.03.24")),
    "month first": edited(("2024-03-01", "3/1/2024"), ("2024-03-25", "3/25/2024")),
    "month names": edited(("2024-03-01", "01-Mar-24"), ("2024-03-25", "25 March 2024")),
}


@pytest.fixture
def read(tmp_path):
    def read(content, schema=None, **settings):
        path = tmp_path / "survey"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return list(open_survey(path, SurveySettings(**settings), schema))

    return read


def parquet(columns):
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns), buffer)
    return buffer.getvalue()


def test_the_clean_file(read):
    first, _, last = read(CLEAN)
    assert (first.row, first.mode) == (1, "car")
    assert first.features == {
        "km": 1.5,
        "town": "Zürich",
        "licence": 1.0,
        "zone": "01",
        "leaves": "07:05",
        "day": "2024-03-01",
    }
    assert "km" not in last.features


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_and_predicts_as_the_clean_file(read, form):
    trips, clean = read(FORMS[form]), read(CLEAN)
    assert trips == clean
    assert predictions(trips) == predictions(clean)


@pytest.mark.parametrize(
    "misreading",
    [
        ("1200.25", "1.20025"),
        ("\n,", "\n0,"),
        ("Genève", "Zürich"),
        (",0,", ",1,"),
        (",12,", ",01,"),
        ("17:30", "05:30"),
        ("2024-03-01", "2024-01-03"),
    ],
)
def test_a_misreading_in_any_column_would_change_the_predictions(read, misreading):
    assert predictions(read(edited(misreading))) != predictions(read(CLEAN))


def test_headers_in_another_letter_case_predict_alike(read):
    header, rows = CLEAN.split("\n", 1)
    assert predictions(read(f"{header.upper()}\n{rows}")) == predictions(read(CLEAN))


def test_numbered_modes_predict_alike_with_or_without_decimals(read):
    whole = edited(("car", "1"), ("walk", "2"))
    mixed = edited(("02,1", "02,1.0"), ("25,2", "25,2.00"), text=whole)
    assert predictions(read(mixed)) == predictions(read(whole))


def test_declared_names_match_in_any_letter_case(read):
    schema = SchemaSettings(features={"km": "number", "town": "category"})
    assert read(edited(("km,town", "KM, Town")), schema) == read(CLEAN, schema)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
def test_parquet_reads_as_the_clean_file(read, pack):
    columns = {
        "km": pa.array([1.5, 1200.25, float("nan")], pa.float32()),
        "town": pa.array(["Zürich", " Genève", "Bern"]).dictionary_encode(),
        "licence": [True, False, True],
        "zone": pa.array(["01", "12", "07"], pa.large_string()),
        "leaves": [time(7, 5), time(17, 30), time(0, 10)],
        "day": [date(2024, 3, 1), date(2024, 3, 25), date(2024, 4, 2)],
        "stops": [[1], [], [2, 3]],
        "__index_level_0__": [4, 9, 2],
        "mode": ["car", "walk", "car"],
    }
    assert read(pack(parquet(columns))) == read(CLEAN)


def test_other_parquet_types(read):
    columns = {
        "at": pa.array([datetime(2024, 3, 1, 8, 30), None], pa.timestamp("ns", "UTC")),
        "took": [timedelta(minutes=2), None],
        "fare": [Decimal("0.10"), None],
        "nothing": [None, None],
        "person": [2**60 + 1, None],
        "mode": [1.0, float("nan")],
    }
    [trip] = read(parquet(columns), traveller="person")
    assert trip.features == {"at": "2024-03-01T08:30:00+00:00", "took": 120.0, "fare": 0.1}
    assert (trip.mode, trip.traveller_id) == ("1", str(2**60 + 1))


@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("cp1252", ["Besançon", "Orléans", "Málaga", "A Coruña", "Århus", "Tromsø"]),
        ("cp1250", ["Łódź", "Białystok", "Gdańsk", "Wrocław", "Częstochowa", "Elbląg"]),
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург", "Казань", "Челябинск"]),
    ],
)
def test_code_pages_are_told_apart(read, encoding, towns):
    text = "town,mode\n" + "".join(f"{town},car\n" for town in towns)
    assert [trip.features["town"] for trip in read(text.encode(encoding))] == towns


def test_a_code_page_is_noticed_late_in_a_file(read):
    text = "town,mode\n" + "Bern,car\n" * 2000 + "Zürich,car\n"
    assert read(text.encode("cp1252"))[-1].features == {"town": "Zürich"}


def test_standard_input(read, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(FORMS["gzip"])))
    survey = open_survey("-")
    assert list(survey) == list(survey) == read(CLEAN)


@pytest.mark.parametrize("seed", range(60))
def test_random_tables_survive_random_dialects(read, monkeypatch, seed):
    monkeypatch.setattr(raw, "BATCH_CELLS", 1)
    monkeypatch.setattr(raw, "FEWEST_BATCH_ROWS", 200)
    monkeypatch.setattr(table, "KEPT_BYTES", seed % 2 * 10**6)
    draw = random.Random(seed)
    decimal, thousands = draw.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", " ")])
    marks = str.maketrans({".": decimal, ",": thousands})
    day_format = draw.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"])

    def cell(kind, row):
        if row and draw.random() < 0.1:
            return None, draw.choice(["", "NA", "n/a"])
        if kind == "number":
            number = round(draw.uniform(-5, 5) * 10 ** draw.randrange(7), 2)
            return number, f"{number:,.2f}".translate(marks)
        if kind == "day":
            day = date(2024, 1, 25) + timedelta(row)
            return day.isoformat(), day.strftime(day_format)
        if kind == "flag":
            flag = draw.randrange(2)
            return float(flag), draw.choice([["no", "FALSE"], ["Yes", "true"]][flag])
        word = draw.choice(["home", "café", "a, b", "c;d", 'the "Oval"', "e|f", "two\nlines"])
        return word, word

    kinds = draw.choices(["number", "day", "flag", "word"], k=draw.randint(1, 6))
    names = [f"{kind} {place}" for place, kind in enumerate(kinds)]
    rows = [[cell(kind, row) for kind in kinds] for row in range(draw.choice([1, 2, 9, 450]))]
    text = io.StringIO(newline="")
    writer = csv.writer(
        text,
        delimiter=draw.choice(",;\t|"),
        lineterminator=draw.choice(["\n", "\r\n"]),
        quoting=draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )
    padding = [""] * draw.randrange(3)
    writer.writerows([["Travel survey", *padding]] * draw.randrange(3))
    writer.writerow([*names, "mode", *padding])
    for row in rows:
        writer.writerow([*(written for _, written in row), "car", *padding])
        writer.writerows([padding] * (draw.random() < 0.1))
    content = text.getvalue().encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))

    trips = read(draw.choice([bytes, gzip.compress, zipped])(content))

    assert [trip.row for trip in trips] == list(range(1, len(rows) + 1))
    assert [trip.features for trip in trips] == [
        {name: value for name, (value, _) in zip(names, row, strict=True) if value is not None}
        for row in rows
    ]


def test_a_table_needs_no_target(tmp_path):
    (tmp_path / "t.csv").write_text("km;why\n1,5;work\n\nNA;shop\n")
    opened = table.open_table(tmp_path / "t.csv")
    assert (len(opened), opened.columns) == (2, {"km": "number", "why": "category"})
    expected = pd.DataFrame({"km": [1.5, None], "why": ["work", "shop"]}, index=[1, 2])
    pd.testing.assert_frame_equal(opened.frame(), expected.rename_axis("row"))
    assert list(opened.frame(["WHY"])) == ["WHY"]

"""Made-up diaries whose rules are known, for the studies of tours and days."""

import csv
import json

import numpy as np

from modeshift.cli import main

WORDS = {"H": "Home", "W": "Work", "S": "Shopping", "L": "Leisure", "P": "Escort to school"}
CODES = {"H": "7", "W": "3", "S": "12", "L": "1", "P": "4"}
MODES = ("car", "bus", "walk")


def diary_rows(households=90, purposes=WORDS):
    """Workers go to work, the old then shop, and a tour keeps a mode that is drawn at random."""
    random = np.random.default_rng(1)
    for household in range(households):
        for person in (1, 2):
            age, works = int(random.integers(20, 80)), random.random() < 0.5
            day = ("HW" if works else "HL") + ("SH" if age > 50 else "H")
            day += "PH" * (random.random() < 0.1)
            for trip in range(len(day) - 1):
                if day[trip] == "H":
                    mode = str(random.choice(MODES))
                yield {
                    "household_id": 1000 + household,
                    "person_id": person,
                    "start_time": f"{8 + 2 * trip:02}:{random.integers(60):02}",
                    "origin_purpose": purposes[day[trip]],
                    "dest_purpose": purposes[day[trip + 1]],
                    "km": round(random.uniform(1, 9), 1),
                    "age": age,
                    "employed": "employee" if works else "none",
                    "trips_that_day": len(day) - 1,
                    "vehicle": f"v{MODES.index(mode)}",
                    "mode": mode,
                }


def write_rows(path, rows, without=()):
    rows = list(rows)
    with path.open("w", newline="") as file:
        lines = csv.DictWriter(
            file, [c for c in rows[0] if c not in without], extrasaction="ignore"
        )
        lines.writeheader()
        lines.writerows(rows)
    return path


def study(capsys, *arguments):
    """The JSON result, and what was said on the way."""
    code = main(["study", *map(str, arguments), "--json"])
    output = capsys.readouterr()
    assert code == 0, output.err
    return json.loads(output.out), output.err


def refusal(capsys, *arguments):
    assert main(list(map(str, arguments))) in (1, 2)
    output = capsys.readouterr()
    assert not output.out
    return output.err.splitlines()[-1]

"""Whether a model that is saved part-way through London goes on as one that never stopped.

Each saved model is opened with an empty cache, and so from its log alone.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

from modeshift import Ensemble, read_survey

COLUMNS = {
    "target": "travel_mode",
    "traveller": "household_id,person_n",
    "ignore": "trip_id,trip_n,survey_year,travel_year",
    "order_by": "travel_year,travel_month,travel_date,start_time_linear",
}


def feed(model, trips):
    answers = []
    for trip in trips:
        prediction = model.predict(trip.features, traveller_id=trip.traveller_id)
        model.label(prediction.trip_id, trip.mode)
        answers.append((prediction.mode, prediction.probabilities))
    return answers


def timed(call, *arguments):
    began = time.process_time()
    return call(*arguments), time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stop", type=int, default=70_000, help="the trips before saving")
    stop = parser.parse_args().stop
    file = Path(os.environ["MODESHIFT_DATA"]) / "london.csv.gz"
    survey = read_survey(file, **COLUMNS)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["XDG_CACHE_HOME"] = str(folder / "cache")
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in COLUMNS.items()]
        command = [sys.executable, "-m", "modeshift", "evaluate", file, *flags, f"--limit={stop}"]
        subprocess.run([*command, "--save", folder / "evaluate"], check=True, capture_output=True)
        unstopped = Ensemble()
        feed(unstopped, islice(survey, stop))
        print(f"saving: {timed(unstopped.save, folder / 'Ensemble')[1]:.1f} CPU s", flush=True)
        expected = feed(unstopped, islice(survey, stop, None))
        for path in (folder / "evaluate", folder / "Ensemble"):
            shutil.rmtree(folder / "cache")
            model, cold = timed(Ensemble.load, path)
            warm = timed(Ensemble.load, path)[1]
            answers = feed(model, islice(survey, stop, None))
            same = sum(ours == theirs for ours, theirs in zip(answers, expected, strict=True))
            print(
                f"saved by {path.name}: {path.stat().st_size / 1e6:.1f} MB; opens in {cold:.1f} CPU"
                f" s, or {warm:.2f} from the cache; {same:,} of {len(expected):,} answers equal;"
                f" same status: {model.status() == unstopped.status()}",
                flush=True,
            )


if __name__ == "__main__":
    main()

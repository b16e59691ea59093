"""Survey files: simulated trips, and one small survey against which other forms are compared."""

import csv
import io
import zipfile

from modeshift import Ensemble
from modeshift.datasets.city import FEATURES

CLEAN = """km,town,licence,zone,leaves,day,mode
1.5,Zürich,1,01,07:05,2024-03-01,car
1200.25,Genève,0,12,17:30,2024-03-25,walk
,Bern,1,07,00:10,2024-04-02,car
"""


def write_csv(trips, path):
    """Write simulated trips with the columns traveller, time, the features and mode."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["traveller", "time", *FEATURES, "mode"])
        for trip in trips:
            cells = map(trip.features.get, FEATURES)
            writer.writerow([trip.traveller_id, trip.time, *cells, trip.mode])


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("survey/trips.csv", content)
        archive.writestr("__MACOSX/._trips.csv", "")
    return buffer.getvalue()


def predictions(trips):
    """A small model's probabilities. The trips go round, so that their features come to count."""
    model = Ensemble(preset="paper-olr")
    answers = []
    for trip in trips * 4:
        answers.append(model.predict(trip.features))
        model.label(answers[-1].trip_id, trip.mode)
    answers.append(model.predict({"km": 10}))  # The model standardises, which hides a wrong scale.
    return [(answer.mode, answer.probabilities) for answer in answers]

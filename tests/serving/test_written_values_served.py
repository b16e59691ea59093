"""Numbers as text, units and other spellings, over HTTP and in `Ensemble` alike."""

import pytest

from modeshift import Ensemble
from service.store.embedded import embedded_redis

from support.services import QUICK, ThreadService


def test_both_read_what_is_sent_and_name_what_they_cannot(tmp_path):
    trips = [
        {"features": {"far": f"{at % 9}.5 km"}, "mode": mode, "time": 1711350360000 + at}
        for at in range(40)
        for mode in [("walk", "Walk.")[at % 2] if at % 9 < 3 else ("car", "car.")[at % 2]]
    ]
    model = Ensemble(QUICK)
    for trip in trips:
        model.learn(**trip)
    with embedded_redis(tmp_path / "store") as url, ThreadService(url) as service:
        client = service.client()
        client.observe(trips)
        for predict in (model.predict, client.predict):
            plain, missing = predict({"far": 0.5}), predict({})
            assert list(plain.probabilities) == ["walk", "car."]
            assert plain.probabilities != pytest.approx(missing.probabilities)
            for sent in ("0.5", "0,5 km"):
                assert predict({"far": sent}, weight="2").probabilities == plain.probabilities
            assert predict({"far": "0.5 mi"}).probabilities == missing.probabilities
        answer = service.http.post("/predict", json={"features": {"far": "0.5 mi"}}).json()
        assert answer["left_out"] == {"far": "in mi, but the feature is in km"}

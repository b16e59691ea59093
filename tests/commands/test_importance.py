from modeshift import Ensemble
from modeshift.config.loading import load_config
from modeshift.datasets.city import simulate_city
from modeshift.evaluation.prequential import score
from modeshift.evaluation.streams import OfflineStream
from modeshift.reports.evaluation import evaluation_report

LINEAR = {"ensemble": {"members": [{"name": "olr", "learner": "online-logistic"}]}}


def test_an_evaluation_has_the_models_importance_and_its_report_draws_it():
    trips, model = list(simulate_city(100)), Ensemble(LINEAR)
    result = score(OfflineStream(load_config(LINEAR).spec(), None), trips)
    for trip in trips:
        model.learn(trip.features, trip.mode, traveller_id=trip.traveller_id, time=trip.time)
    assert result["importance"] == model.status()["importance"] != {}
    explained = model.predict({**trips[0].features, "age": "old"}, explain=True)
    assert (len(explained.reasons), explained.left_out) == (5, {"age": "not a number"})
    report = evaluation_report("city", result | {"importance": {"<b>fare": 1.0}}, [], [])
    assert "Features that matter" in report
    assert "lt;b&gt;fare" in report

"""Sends the same requests to a service or to an `Ensemble`, by routes and public names alone."""

from dataclasses import asdict
from urllib.parse import parse_qsl

from support.environment import eventually
from support.releases.requests import answer, require_same


class Served:
    def __init__(self, http, model):
        self.http, self.name = http, model

    def answer(self, request):
        method, path, *body = request
        return answer(self.http, (method, f"/models/{self.name}{path}", *body))

    def get(self, path):
        return self.answer(("GET", path))["body"]

    def settle(self):
        def is_settled():
            now = self.get("/status")
            is_still = now and now["ready"] and not now["rebuild"]
            return is_still and now["labels_seen"] == now["labels_accepted"]

        eventually(is_settled, 30)


class InProcess:
    name = "Ensemble"

    def __init__(self, model):
        self.model = model

    def answer(self, request):
        _, address, *body = request
        path, _, query = address.partition("?")
        return {"code": 200, "body": self._call(path, dict(parse_qsl(query)), *body) or {}}

    def _call(self, path, query, body=None):
        match path.split("/")[1:]:
            case ["predict"]:
                prediction = asdict(self.model.predict(**body))
                names = "trip_id", "mode", "probabilities", "labels_seen", "ask"
                return {name: prediction[name] for name in names}
            case ["observe"]:
                for trip in body["trips"]:
                    self.model.learn(**trip)
                return None
            case ["label"]:
                return self.model.label(**body)
            case ["labels", "retract"]:
                return self.model.retract(**body)
            case ["travellers", name]:
                return {"status": "erased" if self.model.erase(name) else "unknown"}
            case ["shares"]:
                return self.model.shares(**query)
            case ["status"]:
                return self.model.status()
        raise ValueError(f"an Ensemble has nothing like {path}")

    def settle(self):
        """It has rebuilt before it returns."""


def require_answers(*models):
    """Each is a model and its pinned stages. They go in step, and so wait for rebuilds together."""
    for stage in models[0][1]:
        for model, stages in models:
            model.settle()
            for number, asked in enumerate(stages[stage]):
                place = f"{model.name}: {stage}.{number} ({asked['request'][1]})"
                require_same(asked["answer"], model.answer(asked["request"]), place)

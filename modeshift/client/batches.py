"""Many trips at once: a list in one request, and a frame in as many as the service needs."""

import re
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from ensemble.errors import ConfigError, ServiceError
from modeshift.client.bodies import trip_bodies
from modeshift.client.connection import Connection, Style
from modeshift.prediction import Prediction
from modeshift.survey.trip import SurveyTrip

_FIRST_SIZE = 1000


class Batches(Connection[Style]):
    async def _send_trips(
        self, path: str, trips: Any, config: Any, options: Mapping[str, Any], *, labelled: bool
    ) -> list[Prediction]:
        if _is_frame(trips):
            survey = await self._read_frame(trips, config, options, labelled=labelled)
            return await self._send_in_parts(path, survey, labelled=labelled)
        if config is not None or options:
            name = next(iter(options), "config")
            raise ConfigError(f"{name}= says how to read a frame, and these trips are not one")
        return await self._send_whole(path, trips, labelled=labelled)

    async def _send_whole(self, path: str, trips: Any, *, labelled: bool) -> list[Prediction]:
        bodies = trip_bodies(trips)
        for body in () if labelled else bodies:
            body.pop("mode", None)
        reply = await self._request("POST", path, {"trips": bodies})
        return [Prediction._from_reply(prediction) for prediction in reply["predictions"]]

    async def _send_in_parts(
        self, path: str, survey: Iterable[SurveyTrip], *, labelled: bool
    ) -> list[Prediction]:
        """A batch that is too large changes nothing, so it is sent again in halves."""
        predictions: list[Prediction] = []
        unread, size = iter(survey), _FIRST_SIZE
        while unsent := await self._compute(lambda: list(islice(unread, _FIRST_SIZE))):
            while part := unsent[:size]:
                try:
                    predictions += await self._send_whole(path, part, labelled=labelled)
                except ServiceError as error:
                    is_too_large = error.status == 413 or error.field == "trips"
                    if not is_too_large or len(part) == 1:
                        raise _in_frame(error, part, len(predictions)) from None
                    size = len(part) // 2
                else:
                    del unsent[:size]
        return predictions

    async def _read_frame(
        self, frame: Any, config: Any, options: Mapping[str, Any], *, labelled: bool
    ) -> Iterable[SurveyTrip]:
        kinds = {} if labelled else await self._known_kinds()

        def read() -> Iterable[SurveyTrip]:
            # Imported here, so that the client starts without Arrow.
            from modeshift.config.loading import load_config
            from modeshift.survey.reader import open_survey, open_unlabelled

            settings = load_config(config, survey=options)
            if labelled:
                return open_survey(frame, settings.survey, settings.schema_)
            return open_unlabelled(frame, settings.survey, settings.schema_, kinds)

        return await self._compute(read)

    async def _known_kinds(self) -> dict[str, Any]:
        """Empty if the model is new, or the key may only predict."""
        try:
            features = (await self._request("GET", "/features"))["features"]
        except ServiceError as error:
            if error.status in (403, 404):
                return {}
            raise
        return {feature["name"]: feature["kind"] for feature in features}


def _is_frame(trips: object) -> bool:
    if isinstance(trips, list | tuple):
        return False
    from modeshift.survey.frames import is_frame

    return is_frame(trips)


def _in_frame(error: ServiceError, part: list[SurveyTrip], accepted: int) -> ServiceError:
    """An index into a batch means nothing to someone who sent a frame."""
    detail = error.detail
    if at := re.match(r"trips\.(\d+)\.", error.field or ""):
        detail = f"row {part[int(at[1])].row} of the frame: {detail.removeprefix(at[0])}"
    if accepted:
        detail += f" (the first {accepted:,} trips were accepted)"
    return ServiceError(error.status, detail, field=error.field, retry_after=error.retry_after)

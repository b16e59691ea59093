"""A bounded load on a loopback port, and the floor that /predict is held against."""

import asyncio
import json
import re
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable
from itertools import cycle
from pathlib import Path

import numpy as np

CONNECTIONS = 16

Post = Callable[[bytes], Awaitable[bytes]]


def load(
    port: int, bodies: list[bytes], seconds: float = 5, path: bytes = b"/predict"
) -> tuple[float, float]:
    """Requests a second, and the 99th percentile of their seconds."""
    turns = cycle([_request(path, body) for body in bodies])
    waits = _repeat(port, seconds, lambda post: post(next(turns)))
    return len(waits) / seconds, float(np.quantile(waits, 0.99))


def load_pairs(port: int, trips: list[tuple[bytes, str]], seconds: float) -> None:
    """Each connection has a trip predicted, labels it, and takes the next."""
    turns = cycle([(_request(b"/predict", body), mode) for body, mode in trips])

    async def pair(post: Post) -> None:
        request, mode = next(turns)
        label = {"trip_id": json.loads(await post(request))["trip_id"], "mode": mode}
        assert b"accepted" in await post(_request(b"/label", json.dumps(label).encode()))

    _repeat(port, seconds, pair)


def _request(path: bytes, body: bytes) -> bytes:
    head = b"POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n" % path
    return b"%sContent-Length: %d\r\n\r\n%s" % (head, len(body), body)


def _repeat(port: int, seconds: float, step: Callable[[Post], Awaitable[object]]) -> list[float]:
    """Takes the step again and again on each connection. Returns the seconds of each."""
    waits: list[float] = []

    async def connection(deadline: float) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)

        async def post(request: bytes) -> bytes:
            writer.write(request)
            headers = await reader.readuntil(b"\r\n\r\n")
            assert headers.startswith(b"HTTP/1.1 200"), headers
            return await reader.readexactly(int(re.findall(rb"content-length: (\d+)", headers)[0]))

        while (began := time.perf_counter()) < deadline:
            await step(post)
            waits.append(time.perf_counter() - began)
        writer.close()

    async def together() -> None:
        deadline = time.perf_counter() + seconds
        await asyncio.gather(*(connection(deadline) for _ in range(CONNECTIONS)))

    asyncio.run(together())
    return waits


def serve_floor(port: int) -> None:
    """A FastAPI route that parses the same body and makes one synced Redis write."""
    import secrets

    import uvicorn
    from fastapi import FastAPI
    from redis.asyncio import Redis

    from service.store.embedded import embedded_redis
    from service.web.schemas import TripRequest

    app = FastAPI()
    with tempfile.TemporaryDirectory() as folder, embedded_redis(Path(folder)) as url:
        redis = Redis.from_url(url, protocol=2)

        @app.get("/readyz")
        async def ready() -> None:
            pass

        @app.post("/predict")
        async def predict(trip: TripRequest) -> dict[str, str]:
            trip_id = secrets.token_hex(16)
            await redis.set(trip_id, trip.model_dump_json(), ex=3600)
            return {"trip_id": trip_id}

        uvicorn.run(app, host="127.0.0.1", port=port, log_level="warning")


if __name__ == "__main__":
    serve_floor(int(sys.argv[1]))

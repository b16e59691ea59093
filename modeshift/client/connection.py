"""What both clients do with a request: the address, the key, retries and errors."""

import os
import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine
from functools import wraps
from typing import Any, ClassVar, Concatenate, Generic, Literal, ParamSpec, TypeVar, overload
from urllib.parse import quote

import httpx
import orjson

from ensemble.errors import ServiceError, TripError
from modeshift.client.bodies import plain

Style = TypeVar("Style", Literal["blocking"], Literal["awaited"])
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_RETRIED = {429, 502, 503, 504}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 10.0


def may_pass(error: ServiceError) -> bool:
    return error.status is None or error.status in _RETRIED


def did_nothing(error: ServiceError) -> bool:
    is_unsent = isinstance(error.__context__, httpx.ConnectError | httpx.ConnectTimeout)
    return is_unsent or error.status == 429


class Connection(ABC, Generic[Style]):
    _blocks: ClassVar[bool]
    """Whether it waits by blocking, so that its coroutines never suspend."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        model: str | None = None,
        key: str | None = None,
        timeout: float = 330.0,
        retries: int = 5,
    ) -> None:
        headers = {"Content-Type": "application/json"}
        if key := key or os.environ.get("MODESHIFT_KEY"):
            headers["Authorization"] = f"Bearer {key.strip()}"
        self._url = url.rstrip("/") if "://" in url else f"http://{url.rstrip('/')}"
        self._root, self._model = self._url, model
        if model is not None:
            self._url += f"/models/{quote(model, safe='')}"
        self._retries = retries
        try:
            self._open(
                base_url=self._url,
                headers=headers,
                timeout=httpx.Timeout(timeout, connect=5),
                # A proxy cannot reach this machine's loopback.
                trust_env=httpx.URL(self._url).host not in ("127.0.0.1", "localhost", "::1"),
            )
        except (httpx.InvalidURL, UnicodeError) as error:
            raise ServiceError(None, f"{url!r} or its key cannot be used: {error}") from None

    @abstractmethod
    def _open(self, **options: Any) -> None: ...

    @abstractmethod
    async def _exchange(self, method: str, path: str, content: bytes | None) -> httpx.Response: ...

    @abstractmethod
    async def _pause(self, seconds: float) -> None: ...

    @abstractmethod
    async def _compute(self, work: Callable[[], Result]) -> Result:
        """For work that would hold up an event loop."""

    async def _request(
        self,
        method: str,
        path: str,
        body: Any = None,
        is_retried: Callable[[ServiceError], bool] = may_pass,
    ) -> dict[str, Any]:
        try:
            content = None if body is None else orjson.dumps(plain(body))
        except (TypeError, RecursionError) as error:
            raise TripError("trip", f"cannot be sent as JSON: {error}") from None
        for attempt in range(self._retries):
            try:
                return await self._send(method, path, content)
            except ServiceError as error:
                if not is_retried(error):
                    raise
                pause = min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE) * random.uniform(1, 1.5)
                await self._pause(max(pause, error.retry_after or 0))
        return await self._send(method, path, content)

    async def _send(self, method: str, path: str, content: bytes | None) -> dict[str, Any]:
        try:
            response = await self._exchange(method, path, content)
        except httpx.HTTPError as error:
            detail = f"cannot reach {self._url} ({error}); is `modeshift serve` running there?"
            raise ServiceError(None, detail) from None
        try:
            reply = orjson.loads(response.content)
        except orjson.JSONDecodeError:
            reply = None
        if response.is_success and isinstance(reply, dict):
            return reply
        problem = reply if isinstance(reply, dict) else {}
        stranger = f"{self._url} answered {response.status_code}, and not as modeshift does"
        retry_after = response.headers.get("Retry-After", "")
        raise ServiceError(
            response.status_code,
            str(problem.get("detail", stranger)),
            field=problem.get("field"),
            retry_after=min(int(retry_after), 60) if retry_after.isdecimal() else None,
        )


class call(Generic[Arguments, Result]):
    """Makes one coroutine a method of both clients: awaited on one, and plain on the other."""

    def __init__(
        self, method: Callable[Concatenate[Any, Arguments], Coroutine[Any, Any, Result]]
    ) -> None:
        @wraps(method)
        def blocking(*arguments: Any, **options: Any) -> Any:
            # It never suspends, so it needs no event loop, and also runs inside a notebook's.
            try:
                method(*arguments, **options).send(None)
            except StopIteration as done:
                return done.value
            raise AssertionError("a blocking call was suspended")

        self._awaited, self._blocking = method, blocking
        self.__doc__ = method.__doc__

    @overload
    def __get__(self, client: None, owner: type[Any]) -> Callable[..., Any]: ...

    @overload
    def __get__(
        self, client: Connection[Literal["blocking"]], owner: type[Any]
    ) -> Callable[Arguments, Result]: ...

    @overload
    def __get__(
        self, client: Connection[Literal["awaited"]], owner: type[Any]
    ) -> Callable[Arguments, Coroutine[Any, Any, Result]]: ...

    def __get__(self, client: object, owner: type[Any]) -> Any:
        method: Any = self._blocking if getattr(owner, "_blocks", False) else self._awaited
        return method.__get__(client, owner)

"""Reading requests, writing answers, and doing the work between without slowing detection."""

import asyncio
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

T = TypeVar("T")
S = TypeVar("S", bound=msgspec.Struct)

MAX_BODY_BYTES = 4096
BODY_TIMEOUT_S = 10.0
TOO_LONG = 413, f"send at most {MAX_BODY_BYTES} bytes", {"Connection": "close"}


def answer(value: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(msgspec.json.encode(value), status, headers, "application/json")


def refusal(status: int, reason: str, headers: Mapping[str, str] | None = None) -> Response:
    return answer({"error": reason.encode(errors="replace").decode()}, status, headers)


def read_query(request: Request, shape: type[S]) -> S:
    """The query string as a `shape`. Its fields that default to an empty tuple may be repeated."""
    fields = {field.name: field for field in msgspec.structs.fields(shape)}
    given: dict[str, Any] = {}
    for name in request.query_params:
        if name not in fields:
            raise HTTPException(400, f"there is no parameter {name!r}: use {', '.join(fields)}")
        values = request.query_params.getlist(name)
        given[name] = values if fields[name].default == () else values[-1]
    try:
        return msgspec.convert(given, shape, strict=False)
    except msgspec.ValidationError as error:
        raise HTTPException(400, f"the query is wrong: {error}") from None


async def read_body(request: Request, shape: type[S]) -> S:
    body = b""
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            async for chunk in request.stream():
                if len(body := body + chunk) > MAX_BODY_BYTES:
                    raise HTTPException(*TOO_LONG)
        return msgspec.json.decode(body, type=shape)
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "the body did not arrive", {"Connection": "close"}) from None
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise HTTPException(400, f"the body is wrong: {error}") from None


class Worker:
    """The one thread that queries and computes for all clients.

    It shares the interpreter with the publisher's loop, so after each job it rests for as long as it
    computed. However many ask, they get half a core between them, and no job waits for a client.
    """

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "web")
        self._rested_at_s = 0.0

    async def do(self, job: Callable[..., T], *arguments: object) -> T:
        return await asyncio.wrap_future(self._thread.submit(self._after_resting, job, *arguments))

    def _after_resting(self, job: Callable[..., T], *arguments: object) -> T:
        time.sleep(max(self._rested_at_s - time.monotonic(), 0))
        started_s = time.thread_time()
        try:
            return job(*arguments)
        finally:
            self._rested_at_s = time.monotonic() + time.thread_time() - started_s

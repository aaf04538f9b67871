"""The HTTP server. It has a thread of its own and reads only snapshots, so no client can slow detection."""

import hmac
import socket
import threading
from collections.abc import Callable
from urllib.parse import urlsplit

import msgspec
import uvicorn
from prometheus_client import CollectorRegistry, generate_latest
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from sigwatch_nodes.config.addresses import is_loopback
from sigwatch_nodes.publish.status import Status, judge

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MAX_CONNECTIONS = 256


class Gate:
    """Lets in those who have the token or, if there is none, those who ask for a loopback host.

    The second keeps out a web page that has pointed a name of its own at 127.0.0.1.
    """

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None if scope["path"] == "/healthz" else self._refusal(Headers(scope=scope))
        await (refusal or self._app)(scope, receive, send)

    def _refusal(self, headers: Headers) -> Response | None:
        if self._token is not None:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            expected = self._token.encode(errors="surrogateescape")
            if scheme.lower() == "bearer" and hmac.compare_digest(given.encode("latin-1"), expected):
                return None
            problem = {"error": "send the header Authorization: Bearer TOKEN"}
            return JSONResponse(problem, 401, {"WWW-Authenticate": "Bearer"})
        try:
            host = urlsplit(f"//{headers.get('host', 'localhost')}").hostname or ""
        except ValueError:
            host = ""
        if is_loopback(host):
            return None
        return JSONResponse({"error": "ask for localhost, or set a token to use another name"}, 403)


def application(latest: Callable[[], Status], registry: CollectorRegistry, token: str | None) -> Starlette:
    async def home(_: Request) -> Response:
        return RedirectResponse("api/v1/status")

    async def index(_: Request) -> Response:
        return JSONResponse({"status": "/api/v1/status"})

    async def status(_: Request) -> Response:
        return Response(msgspec.json.encode(latest()), media_type="application/json")

    async def health(_: Request) -> Response:
        verdict = judge(latest().sources.values())  # Afresh, as a publisher that hangs takes no new snapshot.
        return JSONResponse({"health": verdict}, 200 if verdict in ("ok", "degraded") else 503)

    async def metrics(_: Request) -> Response:
        return Response(generate_latest(registry), media_type=METRICS_TYPE)

    routes = {"/": home, "/api/v1/": index, "/api/v1/status": status, "/healthz": health, "/metrics": metrics}
    return Starlette(
        routes=[Route(path, endpoint) for path, endpoint in routes.items()],
        middleware=[Middleware(Gate, token)],
    )


def serve(app: Starlette, listener: socket.socket) -> None:
    """Serve until the process ends."""
    config = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        limit_concurrency=MAX_CONNECTIONS,
    )
    threading.Thread(target=uvicorn.Server(config).run, args=([listener],), name="http", daemon=True).start()

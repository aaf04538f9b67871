"""The HTTP server and its routes. It has threads of its own, and the publisher never waits for them."""

import socket
import threading
import zlib
from collections.abc import Awaitable, Callable
from functools import partial
from importlib import resources

import uvicorn
from prometheus_client import CollectorRegistry, generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from sigwatch.errors import SigwatchError, UsageError
from sigwatch_nodes.config.addresses import http_token
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.config.tls import check_tls
from sigwatch_nodes.history.database import StorageError
from sigwatch_nodes.publish.status import judge
from sigwatch_nodes.web import clips, events, models, sources
from sigwatch_nodes.web.exchange import answer, refusal
from sigwatch_nodes.web.gate import Gate, Token
from sigwatch_nodes.web.site import Site

API = "/api/v1/"
METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MAX_CONNECTIONS = 256
MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}

Endpoint = Callable[[Request], Awaitable[Response]]


def serve(site: Site, registry: CollectorRegistry, config: Config, listener: socket.socket) -> None:
    """Serve until the process ends."""
    token = http_token(config)
    if config.tls:
        check_tls(config.tls)
    settings = uvicorn.Config(
        _application(site, registry, Token(token) if token else None),
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        limit_concurrency=MAX_CONNECTIONS,
        ssl_certfile=config.tls.certificate if config.tls else None,
        ssl_keyfile=config.tls.key if config.tls else None,
    )
    threading.Thread(
        target=uvicorn.Server(settings).run, args=([listener],), name="http", daemon=True
    ).start()


def _application(site: Site, registry: CollectorRegistry, token: Token | None) -> Starlette:
    async def health(_: Request) -> Response:
        verdict = judge(site.status().sources.values())  # Afresh, as a hung publisher takes no new snapshot.
        return answer({"health": verdict}, 200 if verdict in ("ok", "degraded") else 503)

    async def metrics(_: Request) -> Response:
        return Response(generate_latest(registry), media_type=METRICS_TYPE)

    async def index(_: Request) -> Response:
        return answer({"routes": [f"{method} {API}{path}" for method, path in api], "token": bool(token)})

    api = {("GET", ""): index, **_api(site, token)}
    public = [Route("/healthz", health), *_files()]
    guarded = [Route(API + path, endpoint, methods=[method]) for (method, path), endpoint in api.items()]
    return Starlette(
        routes=[*public, Route("/metrics", metrics), *guarded],
        middleware=[Middleware(Gate, token, {route.path for route in public})],
        exception_handlers=dict.fromkeys((HTTPException, SigwatchError, StorageError), _explain),
    )


def _api(site: Site, token: Token | None) -> dict[tuple[str, str], Endpoint]:
    async def status(_: Request) -> Response:
        return answer(site.status())

    async def session(request: Request) -> Response:
        response = Response(status_code=204)
        if token and request.method == "POST":
            token.sign_in(request, response)
        elif token:
            token.sign_out(response)
        return response

    of_the_site = {
        ("GET", "sources/{name}/live"): sources.get_live,
        ("POST", "sources/{name}/save"): sources.save,
        ("GET", "events"): events.list_events,
        ("GET", "events/{id}"): events.get_event,
        ("PUT", "events/{id}/review"): events.put_review,
        ("DELETE", "events/{id}/review"): events.delete_review,
        ("GET", "events/{id}/clip"): clips.get_clip,
        ("GET", "events/{id}/spectrogram"): clips.get_spectrogram,
        ("GET", "events/{id}/explanation"): clips.get_explanation,
        ("GET", "activity"): events.activity,
        ("GET", "export"): events.export_events,
        ("GET", "labels"): events.list_labels,
        ("GET", "models"): models.list_models,
        ("POST", "models/{model}/train"): models.train,
        ("POST", "models/{model}/promote"): models.promote,
        ("POST", "models/{model}/rollback"): models.roll_back,
        ("GET", "models/{model}/versions/{version}/atoms"): models.get_atoms,
    }
    return {
        ("GET", "status"): status,
        ("POST", "session"): session,
        ("DELETE", "session"): session,
        **{route: partial(endpoint, site) for route, endpoint in of_the_site.items()},
    }


def _files() -> list[Route]:
    """The page. It is read once, so it stays the one that fits this process when sigwatch is upgraded."""
    return [
        Route("/" if file.name == "index.html" else f"/static/{file.name}", _file(file.read_bytes(), kind))
        for file in (resources.files(__package__) / "static").iterdir()
        if (kind := MEDIA_TYPES.get(file.name.rpartition(".")[2]))
    ]


def _file(content: bytes, media_type: str) -> Endpoint:
    headers = {"ETag": f'"{zlib.crc32(content):x}"', "Cache-Control": "no-cache"}

    async def endpoint(request: Request) -> Response:
        if request.headers.get("if-none-match") == headers["ETag"]:
            return Response(status_code=304, headers=headers)
        return Response(content, headers=headers, media_type=media_type)

    return endpoint


async def _explain(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refusal(error.status_code, error.detail, error.headers)
    if isinstance(error, StorageError):
        return refusal(503, "the history cannot be written just now: check the disk's space")
    return refusal(409 if isinstance(error, UsageError) else 503, str(error))

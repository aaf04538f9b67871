"""Who is let in: those with the token if there is one, and never another site's page."""

import hmac
import time
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sigwatch_nodes.config.addresses import is_loopback
from sigwatch_nodes.web.exchange import MAX_BODY_BYTES, TOO_LONG, refusal

SESSION_S = 30 * 86_400
SAFETY_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Token:
    """The daemon's token, and the cookies that stand for it in a browser.

    A cookie is an expiry time, signed with the token. So it outlives a restart, but not a change of token.
    """

    def __init__(self, text: str) -> None:
        self._secret = text.encode(errors="surrogateescape")
        # A browser gives a host's cookies to all its ports, and another daemon may be on one.
        self._cookie_name = f"sigwatch-{self._sign('name')[:8]}"

    def is_shown_in(self, request: Request) -> bool:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return hmac.compare_digest(given.encode("latin-1"), self._secret)
        expiry, _, signature = request.cookies.get(self._cookie_name, "").partition(".")
        is_ours = hmac.compare_digest(signature.encode(), self._sign(f"session {expiry}").encode())
        return is_ours and int(expiry) > time.time()

    def sign_in(self, request: Request, response: Response) -> None:
        expiry = int(time.time()) + SESSION_S
        response.set_cookie(
            self._cookie_name,
            f"{expiry}.{self._sign(f'session {expiry}')}",
            max_age=SESSION_S,
            secure=request.scope["scheme"] == "https",
            httponly=True,
            samesite="strict",
        )

    def sign_out(self, response: Response) -> None:
        response.delete_cookie(self._cookie_name)

    def _sign(self, text: str) -> str:
        return hmac.digest(self._secret, text.encode(), "sha256").hex()


class Gate:
    """Stands before every route.

    Parameters
    ----------
    public
        The paths that tell nothing, and are open to all.
    """

    def __init__(self, app: ASGIApp, token: Token | None, public: Collection[str]) -> None:
        self._app, self._token, self._public = app, token, public

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in SAFETY_HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refused = None if scope["path"] in self._public else self._refusal(Request(scope))
        await (refused or self._app)(scope, receive, send_safely)

    def _refusal(self, request: Request) -> Response | None:
        if _is_from_another_site(request):
            return refusal(403, "another site's page may not use this API")
        if self._token is None and not _asks_for_loopback(request):
            return refusal(403, "ask for localhost, or set a token to use another name")
        if self._token is not None and not self._token.is_shown_in(request):
            return refusal(401, "send the header Authorization: Bearer TOKEN", {"WWW-Authenticate": "Bearer"})
        if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return refusal(*TOO_LONG)
        return None


def _is_from_another_site(request: Request) -> bool:
    """Browsers say so themselves, except over plain HTTP to another machine, where they give the origin."""
    headers = request.headers
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] not in ("same-origin", "none")
    return "origin" in headers and headers["origin"].partition("://")[2] != headers.get("host")


def _asks_for_loopback(request: Request) -> bool:
    """A site that points its own name at 127.0.0.1 passes for the same origin, but asks for that name."""
    try:
        return is_loopback(urlsplit(f"//{request.headers.get('host', 'localhost')}").hostname or "")
    except ValueError:
        return False

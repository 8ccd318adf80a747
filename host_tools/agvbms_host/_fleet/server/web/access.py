"""Who may do what: tokens, and the guards that keep other web pages out."""

import hmac
import ipaddress
import os
from collections.abc import Mapping
from typing import Literal
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Match
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from agvbms_host._errors import InputError
from agvbms_host._fleet.server.threads.metrics import Metrics

Right = Literal["read", "report", "command"]

LARGEST_BODY_BYTES = 4 * 1024 * 1024
VARIABLES: dict[Right, str] = {
    "read": "AGVBMS_READ_TOKEN",
    "report": "AGVBMS_REPORT_TOKEN",
    "command": "AGVBMS_COMMAND_TOKEN",
}

_EVERYTHING = frozenset(VARIABLES)
_OPEN_PATHS = ("", "/ready", "/openapi.json")  # like the page's files, they hold no data
_REPORT_PATHS = {"/api/v1/telemetry": "gauge", "/api/v1/vda5050/state": "vda5050"}
_SHORTEST_TOKEN = 16
_MAKE_ONE = "Make one with `python -c 'import secrets; print(secrets.token_urlsafe())'`."
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Tokens:
    """With none, everything is allowed, so the server must stay on loopback."""

    def __init__(self, tokens: Mapping[Right, str]) -> None:
        self._tokens = dict(tokens)

    def __bool__(self) -> bool:
        return bool(self._tokens)

    def rights(self, token: str | None) -> frozenset[Right]:
        """What a bearer may do. The command token may do everything."""
        if not self._tokens:
            return _EVERYTHING
        given = (token or "").encode()
        held = {
            key for key, own in self._tokens.items() if hmac.compare_digest(own.encode(), given)
        }
        return _EVERYTHING if "command" in held else frozenset(held)


def read_tokens(host: str) -> Tokens:
    """The tokens in the environment, for a server that is to listen on `host`."""
    tokens = {right: os.environ[name] for right, name in VARIABLES.items() if name in os.environ}
    for right, token in tokens.items():
        if len(token) < _SHORTEST_TOKEN or not all("!" <= letter <= "~" for letter in token):
            raise InputError(
                f"{VARIABLES[right]} must be at least {_SHORTEST_TOKEN} ASCII characters, "
                f"without spaces. {_MAKE_ONE}"
            )
    if len(set(tokens.values())) < len(tokens):
        raise InputError(f"two of {', '.join(VARIABLES.values())} are the same. {_MAKE_ONE}")
    if not tokens and not is_loopback(host):
        raise InputError(
            f"--host {host} can be reached from other machines, so it needs a token: set "
            f"{VARIABLES['read']}, and {VARIABLES['command']} for commands. {_MAKE_ONE}"
        )
    return Tokens(tokens)


def is_loopback(host: str) -> bool:
    """Whether a name or address can only mean this machine. No name is looked up."""
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Guard:
    """Refuses other origins, missing rights and large bodies, before any of a body is read."""

    def __init__(self, app: ASGIApp, tokens: Tokens, metrics: Metrics) -> None:
        self._app, self._tokens, self._metrics = app, tokens, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Handle one request."""
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        request, app = Request(scope), self._app
        refusal = self._check_form(request.method, request.headers)
        if not refusal and (barred := self._admit(request)) and _has_route(scope):
            refusal = barred  # without a route it is a 404 or a 405, whoever asks
        if refusal:
            challenge = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else None
            app = JSONResponse({"detail": refusal[1]}, refusal[0], challenge)
        return await app(scope, receive, send_with_headers)

    def _admit(self, request: Request) -> tuple[int, str] | None:
        path = request.scope["path"].rstrip("/")
        if path in _OPEN_PATHS or path.startswith("/page/"):
            return None
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        rights = self._tokens.rights(token.strip() if scheme.lower() == "bearer" else None)
        request.state.rights, source = rights, _REPORT_PATHS.get(path)
        needed: Right = "read" if request.method == "GET" else "report" if source else "command"
        if not rights:
            return 401, "send a valid token as `Authorization: Bearer TOKEN`."
        if needed not in rights:
            return 403, f"this needs the token in the server's {VARIABLES[needed]}."
        if int(request.headers.get("content-length", "0")) > LARGEST_BODY_BYTES:
            if source:
                self._metrics.drop(source, "oversized")
            return 413, f"a request may have {LARGEST_BODY_BYTES:,} bytes."
        return None

    def _check_form(self, method: str, headers: Headers) -> tuple[int, str] | None:
        host = headers.get("host", "")
        if not self._tokens:
            # Another site can point its own name at 127.0.0.1, and is then the same origin.
            proxied = "forwarded" in headers or "x-forwarded-for" in headers
            if proxied or not is_loopback(_host_name(host)):
                return 403, "without a token, the server answers only as localhost or 127.0.0.1."
        if method in ("GET", "HEAD"):
            return None
        # Browsers send these themselves, and no page can change them.
        site, origin = headers.get("sec-fetch-site"), headers.get("origin")
        own_origin = origin is None or origin.partition("://")[2] == host
        if not (site == "same-origin" or (site is None and own_origin)):
            return 403, "a page from another origin cannot send commands."
        content_type = headers.get("content-type", "").partition(";")[0].strip().lower()
        length = headers.get("content-length", "0")
        if "transfer-encoding" in headers:
            return 411, "send a Content-Length."
        if content_type != "application/json" and length != "0":
            return 415, "send Content-Type: application/json."
        return None


def _has_route(scope: Scope) -> bool:
    return any(route.matches(scope)[0] is Match.FULL for route in scope["app"].routes)


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""

"""Puts the routes, the page and the guards together."""

import mimetypes
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from starlette.middleware.gzip import GZipMiddleware

from agvbms import __version__
from agvbms_host._errors import InputError
from agvbms_host._fleet.server.state.refusals import ConflictError, NotFoundError, UnavailableError
from agvbms_host._fleet.server.state.report import label
from agvbms_host._fleet.server.threads.engine import DATABASE_DOWN
from agvbms_host._fleet.server.web import commands, models, queries, reporting
from agvbms_host._fleet.server.web.access import Guard
from agvbms_host._fleet.server.web.context import BEARER, Parts
from agvbms_host._fleet.server.web.gauges import FleetGauges

_PAGE = Path(__file__).with_name("page")
# Given here, since some systems' own tables call a script plain text.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_STATUSES = {InputError: 422, NotFoundError: 404, ConflictError: 409, UnavailableError: 503}
_MOST_MISTAKES = 5
_PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": models.Problem, "description": "Refused; `detail` says why."},
    503: {"model": models.Problem, "description": "The database is down. Ask again."},
}


def make_app(parts: Parts) -> FastAPI:
    """The whole of what is served."""
    app = FastAPI(
        title="agvbms fleet",
        version=__version__,
        description="SOC and health run from 0 to 1, times are Unix seconds, and unknown is null.",
        docs_url=None,  # both viewers load their scripts from the internet
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.parts = parts
    for routes in (queries, reporting, commands):
        app.include_router(routes.router, prefix="/api/v1", responses=_PROBLEMS)
    _add_monitoring(app, parts)
    for suffix, media_type in _MEDIA_TYPES.items():
        mimetypes.add_type(media_type, suffix)
    app.mount("/page", StaticFiles(directory=_PAGE))
    app.add_route("/", lambda _: FileResponse(_PAGE / "index.html", media_type="text/html"))
    for kind in (*_STATUSES, *DATABASE_DOWN, PoolTimeoutError, RequestValidationError):
        app.add_exception_handler(kind, _problem)
    app.add_middleware(GZipMiddleware, minimum_size=20_000, compresslevel=1)
    app.add_middleware(Guard, parts.tokens, parts.engine.metrics)
    return app


def _add_monitoring(app: FastAPI, parts: Parts) -> None:
    registry = parts.engine.metrics.registry
    registry.register(FleetGauges(parts.engine))

    @app.get("/metrics", response_class=PlainTextResponse, dependencies=[BEARER], tags=["read"])
    def get_metrics() -> Response:
        """For Prometheus."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/ready", status_code=204, responses={503: _PROBLEMS[503]}, tags=["read"])
    async def get_ready() -> None:
        """Whether the server can store. It needs no token."""
        parts.check_database()


async def _problem(_request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        status, text = 422, "; ".join(map(_mistake, error.errors()[:_MOST_MISTAKES])) + "."
    elif type(error) in _STATUSES:
        status, text = _STATUSES[type(error)], str(error)
    else:
        status, text = 503, "the database is down."
    retry = {"Retry-After": "1"} if status == 503 else None
    return JSONResponse({"detail": label(text, 2000)}, status, retry)


def _mistake(mistake: dict[str, Any]) -> str:
    skipped = ("body", commands.ONE, commands.MANY)
    place = ".".join(str(part) for part in mistake["loc"] if part not in skipped)
    if mistake["type"] == "json_invalid":
        return "the body is not JSON"
    if mistake["type"] == "string_pattern_mismatch":
        return f"{place}: may hold no control character, and an id no '/' or leading '.'"
    return f"{place or 'the body'}: {mistake['msg']}"

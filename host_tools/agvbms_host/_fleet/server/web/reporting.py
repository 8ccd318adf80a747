"""Routes by which vehicles report without a broker."""

import json
from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse

from agvbms_host._errors import InputError
from agvbms_host._fleet.server.protocols.telemetry import read_telemetry
from agvbms_host._fleet.server.protocols.vda5050 import read_state
from agvbms_host._fleet.server.state.report import Report, Source
from agvbms_host._fleet.server.web import models
from agvbms_host._fleet.server.web.context import BEARER, Parts, Server, committed

router = APIRouter(dependencies=[BEARER], tags=["report"])

_MESSAGES = {"type": "array", "items": {"type": "object"}, "maxItems": models.MOST_IN_A_REQUEST}
_SCHEMA = {"schema": {"oneOf": [{"type": "object"}, _MESSAGES]}}
_BODY = {"requestBody": {"required": True, "content": {"application/json": _SCHEMA}}}


@router.post("/telemetry", response_model=models.Receipt, openapi_extra=_BODY)
async def report_telemetry(server: Server, request: Request) -> Any:
    """Store one telemetry message, or a list. One that is sent twice is stored once."""
    return await _store(server, await request.body(), "gauge", read_telemetry)


@router.post("/vda5050/state", response_model=models.Receipt, openapi_extra=_BODY)
async def report_vda5050_state(server: Server, request: Request) -> Any:
    """Store one state of VDA 5050 2.x or 3.0, or a list."""
    return await _store(server, await request.body(), "vda5050", read_state)


async def _store(
    server: Parts, body: bytes, source: Source, read: Callable[[Any, float], Report]
) -> Any:
    engine = server.engine
    server.check_database()
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        engine.metrics.drop(source, "malformed", "HTTP: the body is not JSON.")
        raise InputError("the body is not JSON.") from None
    messages = document if isinstance(document, list) else [document]
    if len(messages) > models.MOST_IN_A_REQUEST:
        engine.metrics.drop(source, "oversized")
        raise InputError(f"a request may have {models.MOST_IN_A_REQUEST:,} messages.")

    now_s, reports, outcomes = engine.clock(), {}, {}
    for index, message in enumerate(messages):
        try:
            reports[index] = read(message, now_s)
        except InputError as error:
            outcomes[index] = str(error)
            engine.metrics.drop(source, "malformed", f"HTTP: {error}")
    stored = await committed(engine.store(list(reports.values())))
    outcomes.update(zip(reports, stored, strict=True))
    rejected = [
        {"index": index, "reason": outcome}
        for index, outcome in sorted(outcomes.items())
        if outcome not in ("stored", "duplicate")
    ]
    if rejected and not isinstance(document, list):
        raise InputError(rejected[0]["reason"])
    counts = {"stored": stored.count("stored"), "duplicates": stored.count("duplicate")}
    return JSONResponse(counts | {"rejected": rejected})

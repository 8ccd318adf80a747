"""What every route needs: the server's parts, the caller's rights, and a way to await a commit."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer

from agvbms_host._fleet.server.state.fleet import Fleet
from agvbms_host._fleet.server.state.refusals import UnavailableError
from agvbms_host._fleet.server.threads.engine import Engine
from agvbms_host._fleet.server.threads.health_scheduler import Assessor
from agvbms_host._fleet.server.threads.planner import Planner
from agvbms_host._fleet.server.web.access import LARGEST_BODY_BYTES, VARIABLES, Right, Tokens

T = TypeVar("T")

_COMMIT_WAIT_S = 10.0


@dataclass(frozen=True)
class Parts:
    """The running server."""

    engine: Engine
    planner: Planner
    assessor: Assessor
    tokens: Tokens

    async def command(self, change: Callable[[Fleet, float], T]) -> T:
        """Change the fleet, wait for the commit, and have dispatch look again."""
        self.check_database()
        result = await committed(self.engine.change(lambda it: change(it, self.engine.clock())))
        self.planner.wake()
        return result

    def check_database(self) -> None:
        """Refuse at once what could only wait."""
        if "database" in self.engine.out_of_order():
            raise UnavailableError("the database is down.")


async def committed(done: Future[T]) -> T:
    """The result of a job that the engine has been given."""
    waiting = asyncio.wrap_future(done)
    if not (await asyncio.wait([waiting], timeout=_COMMIT_WAIT_S))[0]:
        waiting.cancel()
        raise UnavailableError("the database has not confirmed it, though it may yet.")
    return waiting.result()


async def _parts(request: Request) -> Parts:
    return request.app.state.parts  # type: ignore[no-any-return]


Server = Annotated[Parts, Depends(_parts)]
# Only for the OpenAPI document: `route_needing` does the checking.
BEARER = Depends(HTTPBearer(auto_error=False, description="Needed once any token is set."))


def rights_of(request: Request) -> frozenset[Right]:
    """What the request's token allows."""
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    parts: Parts = request.app.state.parts
    return parts.tokens.rights(token.strip() if scheme.lower() == "bearer" else None)


def route_needing(right: Right) -> type[APIRoute]:
    """Routes that check the token and the length before any of the body is read."""

    class Route(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            handle = super().get_route_handler()

            async def check_and_handle(request: Request) -> Response:
                _check(request, right)
                return await handle(request)

            return check_and_handle

    return Route


def _check(request: Request, right: Right) -> None:
    rights = rights_of(request)
    if not rights:
        challenge = {"WWW-Authenticate": "Bearer"}
        raise HTTPException(401, "send a valid token as `Authorization: Bearer TOKEN`.", challenge)
    if right not in rights:
        raise HTTPException(403, f"this needs the token in the server's {VARIABLES[right]}.")
    if int(request.headers.get("content-length", "0")) > LARGEST_BODY_BYTES:
        if right == "report":
            source = "vda5050" if "vda5050" in request.url.path else "gauge"
            request.app.state.parts.engine.metrics.drop(source, "oversized")
        raise HTTPException(413, f"a request may have {LARGEST_BODY_BYTES:,} bytes.")

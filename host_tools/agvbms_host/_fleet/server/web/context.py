"""What every route needs: the server's parts, and a way to await a commit."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Annotated, TypeVar, TypeVarTuple

from fastapi import Depends, Request
from fastapi.security import HTTPBearer

from agvbms_host._fleet.server.state.fleet import Fleet
from agvbms_host._fleet.server.state.refusals import UnavailableError
from agvbms_host._fleet.server.threads.engine import Engine
from agvbms_host._fleet.server.threads.health_scheduler import Assessor
from agvbms_host._fleet.server.threads.planner import Planner
from agvbms_host._fleet.server.web.access import Tokens

T = TypeVar("T")
Ts = TypeVarTuple("Ts")

_COMMIT_WAIT_S = 10.0


@dataclass(frozen=True)
class Parts:
    """The running server."""

    engine: Engine
    planner: Planner
    assessor: Assessor
    tokens: Tokens

    async def command(self, change: Callable[[Fleet, *Ts, float], T], *arguments: *Ts) -> T:
        """Call `change(fleet, *arguments, now_s)`, await the commit, and wake dispatch."""
        self.check_database()
        engine = self.engine
        result = await committed(engine.change(lambda it: change(it, *arguments, engine.clock())))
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
# Only for the OpenAPI document: `Guard` does the checking.
BEARER = Depends(HTTPBearer(auto_error=False, description="Needed once any token is set."))

"""The server and a simulated warehouse in one process, over a database that is thrown away."""

import logging
import tempfile
from contextlib import closing
from pathlib import Path

from agvbms_host._cli import console
from agvbms_host._fleet.server import service
from agvbms_host._fleet.server.state.control import set_control
from agvbms_host._fleet.server.store.database import Database
from agvbms_host._fleet.server.threads.configuration import Configuration
from agvbms_host._fleet.server.web.access import Tokens
from agvbms_host._profiles.store import Document, read_document

_LINK = "simulator"
_STARTING = "Building the warehouse. The first run compiles the gauge: allow a minute."
_STALE_S = 8.0  # on the wall, where a busy machine stalls the simulator for a second or two


def run_demo(port: int, vehicles: int, speed: float, seed: int) -> None:
    """Run until interrupted. The page is served at once, and the vehicles join when ready."""
    profiles: dict[str, Document] = {}
    configuration = Configuration(
        stale_s=max(Configuration.stale_s, _STALE_S * speed),
        profiles=profiles,
        decide_every_s=1.0,
        assess_every_s=3600.0,
    )
    with service.listen("127.0.0.1", port) as listener, tempfile.TemporaryDirectory() as folder:
        database = Database(str(Path(folder) / "demo.db"))
        with service.serve(listener, database, configuration, Tokens({})) as server:
            engine = server.parts.engine
            engine.problems[_LINK] = _STARTING
            console.result(f"{listener.url}/")
            console.message(_STARTING)

            from agvbms_host._fleet.warehouse.live import LiveWarehouse
            from agvbms_host._fleet.warehouse.vehicle import PROFILE_PATH

            profile = read_document(PROFILE_PATH)
            profiles[profile["name"]] = profile
            mirs = min(2, vehicles // 3)
            with closing(LiveWarehouse(listener.url, vehicles, mirs, seed, speed)) as warehouse:
                engine.clock = warehouse.now_s
                engine.change(lambda fleet: fleet.configure(warehouse.settings)).result()
                engine.change(lambda fleet: set_control(fleet, True, engine.clock())).result()
                links = server.links_to(warehouse.robots)
                with server.running({"the simulator": warehouse.run, **links}):
                    del engine.problems[_LINK]
                    console.message(
                        f"Simulating {vehicles} vehicles at {speed:g} times real time, "
                        "with control on. Ctrl-C stops."
                    )
                    try:
                        server.wait()
                    finally:  # the robots go first, which is nothing to warn of
                        logging.getLogger(__package__).setLevel(logging.ERROR)

"""`agvbms fleet`."""

import gc
import importlib.util
import logging
import time
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from agvbms_host._cli import console
from agvbms_host._errors import InputError
from agvbms_host._fleet.warehouse.compare_command import compare

_EXTRA = ("alembic", "fastapi", "highspy", "httpx", "prometheus_client", "sqlalchemy", "uvicorn")

Port = Annotated[int, Option(metavar="N", min=0, max=65535, help="0 takes any free port.")]

command = typer.Typer(
    add_completion=False, help="Watch a fleet's batteries, and dispatch by what each can afford."
)


@command.command()
def serve(
    config: Annotated[
        Path | None,
        Option(metavar="FILE", help="Robots, chargers, limits: see docs/guide/fleet.md."),
    ] = None,
    database: Annotated[
        str,
        Option(
            metavar="FILE|URL",
            envvar="AGVBMS_DATABASE",
            help="An SQLite file, or postgresql://USER@HOST/NAME.",
        ),
    ] = "fleet.db",
    broker: Annotated[
        str | None, Option(metavar="URL", help="[mqtt://][USER@]HOST[:PORT], or mqtts:// for TLS.")
    ] = None,
    webhook: Annotated[
        str | None,
        Option(metavar="URL", envvar="AGVBMS_WEBHOOK", help="Post each alert there, as JSON."),
    ] = None,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Any but loopback needs a token.")
    ] = "127.0.0.1",
    port: Port = 8080,
    tls_certificate: Annotated[
        Path | None, Option(metavar="FILE", help="Serve HTTPS with this PEM certificate.")
    ] = None,
    tls_key: Annotated[Path | None, Option(metavar="FILE", help="Its private key.")] = None,
) -> None:
    """Run the fleet server. It only advises until control is turned on."""
    _require_extra()
    from agvbms_host._fleet.server import service
    from agvbms_host._fleet.server.store.database import Database
    from agvbms_host._fleet.server.threads.configuration import read_configuration
    from agvbms_host._fleet.server.web.access import is_loopback, read_tokens

    tokens = read_tokens(host)
    configuration = read_configuration(config, broker, webhook)
    store = Database(database)
    _log_to_stderr()
    with (
        service.listen(host, port, tls_certificate, tls_key) as listener,
        service.serve(listener, store, configuration, tokens) as server,
    ):
        if not (tls_certificate or is_loopback(host)):
            console.warn("without --tls-certificate, tokens cross the network in the clear.")
        with server.parts.engine.looking() as fleet:
            mode = "control is on" if fleet.control else "advice only"
        console.message(f"Storing in {store.name}; {mode}. Ctrl-C stops.")
        console.result(f"{listener.url}/")
        gc.freeze()  # each full collection would spend 0.1 s on the imported modules
        server.wait()


@command.command()
def demo(
    port: Port = 8080,
    vehicles: Annotated[
        int, Option(metavar="N", min=1, max=500, help="How many to simulate.")
    ] = 12,
    speed: Annotated[
        float, Option(metavar="X", min=1, max=60, help="Simulated seconds in each second.")
    ] = 10,
    seed: Annotated[int, Option(metavar="N", min=0, help="Chooses the warehouse.")] = 0,
) -> None:
    """Run the server with a simulated warehouse, and print its address. Nothing is kept."""
    _require_extra()
    if not speed >= 1:
        raise InputError("--speed must be a number from 1 to 60.")
    from agvbms_host._fleet.demo import run_demo

    _log_to_stderr()
    run_demo(port, vehicles, speed, seed)


command.command()(compare)


def _require_extra() -> None:
    if missing := [name for name in _EXTRA if not importlib.util.find_spec(name)]:
        names = " ".join(name.replace("_", "-") for name in missing)
        raise InputError(f"this needs the extra agvbms[fleet]: run `pip install {names}`.")


class _ConsoleHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        console.message(f"{moment} {level}{self.format(record)}")


def _log_to_stderr() -> None:
    for name, level in (("agvbms_host._fleet.server", logging.INFO), ("uvicorn", logging.ERROR)):
        logger = logging.getLogger(name)
        logger.handlers = [_ConsoleHandler()]
        logger.setLevel(level)
        logger.propagate = False

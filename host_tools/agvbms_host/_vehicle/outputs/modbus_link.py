"""A read-only Modbus TCP server, on a thread of its own so that no client can hold up a step."""

import asyncio
import logging
import threading
from contextlib import suppress
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.server import ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import DataType, SimData, SimDevice

from agvbms._telemetry.link import Link
from agvbms_host._vehicle.outputs.registers import REGISTER_COUNT, registers
from agvbms_host._vehicle.telemetry.validation import Message

MOST_CLIENTS = 32
_READS = (3, 4)  # holding and input registers, which are the same here
_ANY_UNIT = 0
_RETRY_S = 2.0
_CLOSING_S = 2.0


class ModbusLink(Link):
    """Serves the latest message. It keeps trying for its port, which may come up after we do."""

    def __init__(self, settings: dict[str, Any]) -> None:
        logging.getLogger("pymodbus.logging").setLevel(logging.CRITICAL)  # a client's mistakes
        self._address = settings["host"], settings["port"]
        self._registers = registers(None)
        self._events, self._closing = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(
            target=self._events.run_until_complete, args=(self._serve(),), daemon=True
        )
        self._thread.start()

    def send(self, message: Message) -> None:
        """One assignment, so that a request never sees parts of two messages."""
        self._registers = registers(message)

    def close(self) -> None:
        """Hang up, so that a PLC notices at once."""
        self._events.call_soon_threadsafe(self._closing.set)
        self._thread.join(_CLOSING_S)
        if not self._thread.is_alive():
            self._events.close()

    async def _serve(self) -> None:
        block = SimData(0, REGISTER_COUNT, datatype=DataType.REGISTERS, readonly=True)
        server = _Server(SimDevice(_ANY_UNIT, block, action=self._fill), address=self._address)
        while not (self._closing.is_set() or await server.listen()):
            self.reason = (
                f"cannot listen on {self._address[0]}, port {self._address[1]}. Check that the "
                "address is this computer's, that the port is free, and that this user may open it"
            )
            self.problems = ("modbus_down",)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), _RETRY_S)
        self.problems = ()
        await self._closing.wait()
        await server.shutdown()  # type: ignore[no-untyped-call]

    async def _fill(
        self, _function: int, _first: int, _address: int, _count: int, held: list[int], _new: Any
    ) -> None:
        held[:REGISTER_COUNT] = self._registers


class _Server(ModbusTcpServer):
    def callback_new_connection(self) -> ServerRequestHandler:
        """A PLC that lost power never hangs up, so the idlest client makes room."""
        clients = [each for each in self.active_connections.values() if isinstance(each, _Client)]
        if len(clients) >= MOST_CLIENTS:
            min(clients, key=lambda client: client.asked_s).close()
        return _Client(self, None, None, None)  # type: ignore[no-untyped-call]


class _Client(ServerRequestHandler):
    asked_s = 0.0

    async def handle_request(self, pdu: ModbusPDU, addr: Any = None) -> None:
        """Left alone, pymodbus would acknowledge writes to files and to its own counters."""
        self.asked_s = self.loop.time()
        if pdu.function_code in _READS:
            await super().handle_request(pdu, addr)
        else:
            refusal = ExceptionResponse(
                pdu.function_code, ExcCodes.ILLEGAL_FUNCTION, pdu.dev_id, pdu.transaction_id
            )
            self.pdu_send(refusal, addr=addr)

    def pause_writing(self) -> None:
        """It asks and does not read, and the replies would pile up without end."""
        self.transport.abort()  # type: ignore[attr-defined]

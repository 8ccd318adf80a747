"""The C bundle's part for CAN: a header that packs the frames, and their DBC file."""

from agvbms._telemetry.can_frames import FIRST_ID, FLAGS, frame_signals
from agvbms_host._targets.bundle.dbc import dbc_text
from agvbms_host._targets.cgen.library import render


def can_files() -> dict[str, bytes]:
    """By name. Firmware that does not include the header pays nothing for it."""
    context = {"first_id": f"{FIRST_ID:#X}".replace("X", "x"), "flags": FLAGS}
    texts = render(("agvbms_can.h",), context | {"frames": frame_signals()})
    return {name: text.encode() for name, text in (texts | {"agvbms.dbc": dbc_text()}).items()}

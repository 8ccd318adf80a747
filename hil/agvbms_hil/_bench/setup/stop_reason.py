"""Why a run ended."""

import signal

# The exit status for each reason. A signal's is 128 plus its number.
_STATUSES = {
    "finished": 0,
    **dict.fromkeys(
        ("cut_off", "over_voltage", "over_current", "temperature", "charge_limit", "time_limit"), 1
    ),
}
_DEVICE_FAILED = 3


class Stop(Exception):  # noqa: N818 - most are no error
    """Raised to end a run. Whoever catches it switches off."""

    def __init__(self, reason: str, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.reason, self.message = reason, message
        self.status = _STATUSES.get(reason, _DEVICE_FAILED) if status is None else status


def signalled(number: int) -> Stop:
    """The stop that a signal asks for."""
    return Stop("signal", f"stopped by {signal.Signals(number).name}", 128 + number)

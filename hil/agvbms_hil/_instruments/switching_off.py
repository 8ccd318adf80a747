"""Switching everything off, and finding out whether that worked."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from agvbms_hil._instruments.clock import Clock, sleep_until
from agvbms_hil._instruments.kinds import Instrument

_ATTEMPTS = 3
_SETTLE_S = 0.5  # an instrument's own measurement lags
_LEAKAGE_A = 0.05


def switch_off(
    instruments: Sequence[Instrument], clock: Clock, still_alive: Callable[[], None] = lambda: None
) -> dict[Instrument, Exception]:
    """Those that did not confirm it, with the reason. Nothing is raised.

    All are commanded before any is asked, so that a silent one does not keep another on.
    """
    unconfirmed: dict[Instrument, Exception] = {}
    waiting = list(instruments)
    for attempt in range(_ATTEMPTS):
        if attempt and waiting:
            sleep_until(clock, clock.now_s() + _SETTLE_S)
        for instrument in waiting:
            with suppress(Exception):  # only the confirmation counts
                instrument.send_switch(False)
        unconfirmed = {}
        for instrument in waiting:
            still_alive()
            try:
                _confirm_off(instrument)
            except Exception as error:  # noqa: BLE001 - even a driver's bug must not skip the rest
                unconfirmed[instrument] = error
        waiting = list(unconfirmed)
    return unconfirmed


def describe_unconfirmed(unconfirmed: dict[Instrument, Exception]) -> list[str]:
    """One line for each instrument that may still be on."""
    return [f"the {one.role} did not confirm it ({error})" for one, error in unconfirmed.items()]


def alarm(reasons: Sequence[str]) -> str:
    """The words for a person who has to act now."""
    rule = "!" * 72
    lines = ["COULD NOT CONFIRM THAT THE BENCH IS OFF. DISCONNECT THE PACK BY HAND, NOW."]
    return "\n".join([rule, *lines, *(f"- {reason}" for reason in reasons), rule])


def _confirm_off(instrument: Instrument) -> None:
    instrument.synchronise()  # a stale "0" must not pass for "off"
    reading = instrument.read()
    if reading.on:
        raise instrument.error("still reports that it is on")
    if abs(reading.current_a) > _LEAKAGE_A:
        raise instrument.error(f"reports off, yet measures {abs(reading.current_a):.3g} A")

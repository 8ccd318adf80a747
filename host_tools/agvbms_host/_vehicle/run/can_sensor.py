"""A pack's own BMS, overheard on a CAN bus. Nothing is ever sent."""

import math
from statistics import fmean
from typing import Any

import can
from cantools.database import DecodeError

from agvbms._sensors.sensor import Sensor, SensorError
from agvbms_host._vehicle.outputs.can_bus import check_interface, open_bus
from agvbms_host._vehicle.run.can_signals import Reading, find_readings
from agvbms_host._vehicle.run.ports import LinuxPorts

_MOST_FRAMES_A_SAMPLE = 2000  # bounds the time that a flooded bus can take
_PLAIN = {
    "current_a": "current_signal",
    "voltage_v": "voltage_signal",
    "bms_soc": "bms_soc_signal",
    "charge_enabled": "charge_enabled_signal",
    "discharge_enabled": "discharge_enabled_signal",
}


class CanSensor(Sensor):
    """Averages the frames within a sample, and holds each signal until it is stale."""

    def __init__(self, ports: LinuxPorts, settings: dict[str, Any]) -> None:
        check_interface(settings, "[sensor]")
        super().__init__(ports, settings)
        self._timeout_ms = round(1000 * settings["timeout_s"])
        self._readings = find_readings(settings)
        self._by_frame: dict[tuple[int, bool], list[Reading]] = {}
        for reading in self._readings:
            frame = reading.message.frame_id, reading.message.is_extended_frame
            self._by_frame.setdefault(frame, []).append(reading)
        self._bus: can.BusABC | None = None

    def start(self) -> None:
        options = {"fd": True} if any(each.message.is_fd for each in self._readings) else {}
        try:
            self._bus = open_bus(self._settings, self._by_frame, **options)
        except Exception as error:  # each of python-can's drivers fails in its own way
            raise self._failure(error) from error
        self._values = dict.fromkeys(self._readings, math.nan)
        self._ages_ms = dict.fromkeys(self._readings, 0)
        self._garbled = False

    def sample(self, elapsed_ms: int) -> None:
        heard = self._listen()
        for reading in self._readings:
            self._ages_ms[reading] += elapsed_ms
            if reading in heard:
                known = [value for value in heard[reading] if not math.isnan(value)]
                combine = fmean if reading.enabled_value is None else min
                self._values[reading] = combine(known) if known else math.nan
                self._ages_ms[reading] = 0
        stale = [each for each in self._readings if self._ages_ms[each] > self._timeout_ms]
        problem = "sensor_garbled" if self._garbled else "sensor_silent"
        if stale:
            names = ", ".join(reading.signal.name for reading in stale[:4])
            self._ports.reason = f"{self._settings['channel']}: no good frame brings {names}"
            if len(stale) == len(self._readings):
                raise SensorError(problem)
        else:
            self._garbled = False
        self.problems = (problem,) if stale else ()
        self._values.update(dict.fromkeys(stale, math.nan))
        self._combine()

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus:
            bus.shutdown()

    def _combine(self) -> None:
        for name, key in _PLAIN.items():
            setattr(self, name, min(self._known(key), default=math.nan))
        cells_v = self._known("cell_signals")
        # A cell that is not heard may be the extreme one.
        is_whole = len(cells_v) == len(self._settings["cell_signals"] or ())
        self.cells_v = cells_v = cells_v if is_whole else ()
        self.lowest_cell_v = min(self._known("lowest_cell_signal") + cells_v, default=math.nan)
        self.highest_cell_v = max(self._known("highest_cell_signal") + cells_v, default=math.nan)
        probes_c = self._known("temperature_signal")
        self.temperature_c = fmean(probes_c or [math.nan])
        hottest_c = self._known("highest_temperature_signal") + probes_c * (len(probes_c) > 1)
        self.highest_temperature_c = max(hottest_c, default=math.nan)

    def _listen(self) -> dict[Reading, list[float]]:
        assert self._bus
        heard: dict[Reading, list[float]] = {}
        for _ in range(_MOST_FRAMES_A_SAMPLE):
            try:
                frame = self._bus.recv(0.0)
            except (can.CanError, OSError) as error:
                raise self._failure(error) from error
            if frame is None:
                break
            readings = self._by_frame.get((frame.arbitration_id, frame.is_extended_id))
            if not readings or frame.is_error_frame or frame.is_remote_frame:
                continue
            try:
                raw = readings[0].message.decode_simple(
                    bytes(frame.data), decode_choices=False, scaling=False
                )
            except DecodeError:  # too short, or a page of a multiplexed message that is not listed
                self._garbled = True
                continue
            for reading in readings:
                if isinstance(value := raw.get(reading.signal.name), int | float):
                    heard.setdefault(reading, []).append(reading.value(value))
        return heard

    def _known(self, key: str) -> tuple[float, ...]:
        values = (value for reading, value in self._values.items() if reading.key == key)
        return tuple(value for value in values if not math.isnan(value))

    def _failure(self, error: Exception) -> OSError:
        self._ports.reason = f"{self._settings['channel']}: {error}. Check that the interface is up"
        return OSError(self._ports.reason)

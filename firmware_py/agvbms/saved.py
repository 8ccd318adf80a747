"""Keeps a gauge's SOC, what it has learned and lifetime totals across restarts and power cuts."""

import math
from binascii import crc32

from agvbms._gauge import Gauge
from agvbms._kernels.base.language import NAN
from agvbms._kernels.memory import gauge_restore, gauge_save
from agvbms._saved.record import (
    MOST_C_RATE,
    MOST_SAVES_IN_HAND,
    MOST_V,
    SAVE_EVERY_S,
    SAVE_EVERY_SOC,
    SAVES_A_SECOND,
    TOTALS,
    Record,
)
from agvbms._saved.slots import Slots
from agvbms._typing import PathLike

__all__ = ["SavedState"]

_RETRY_S = 60.0
_JUDGED_FOR_S = 180.0  # of readings, in which the voltage may contradict the saved SOC
_MISMATCH_SOC = 0.1
_NOTICES_LAST_S = 3600.0


class SavedState:
    """The saved state of one gauge, in the files `state-a` and `state-b` of a folder.

    A store that fails raises nothing: `failing` is then true, and saving is tried again.
    """

    def __init__(
        self,
        folder: str | PathLike[str],
        gauge: Gauge,
        now_s: int | None = None,
        sensor: str = "",
    ) -> None:
        """Restore `gauge`, which must not have been stepped yet.

        `now_s` is Unix time, or None without a clock. `sensor` is any text that changes with the
        sensors or their calibration.
        """
        self.failing = False
        self.notices: tuple[str, ...] = ()
        self._gauge = gauge
        self._slots = Slots(str(folder))
        self._record = Record()
        self._step_s = gauge._parameters.pack.step_s
        self._capacity_ah = gauge._parameters.pack.capacity_ah
        # What the record's whole numbers do not hold yet. Floats this small do not stall.
        self._unsaved = dict.fromkeys(TOTALS, 0.0)
        self._unsaved_s = 0.0
        self._saves_in_hand = MOST_SAVES_IN_HAND
        self._notice_s = self._judged_s = 0.0
        self._expected_soc = self._allowed_soc = NAN
        self._unread = True
        self._read()
        self._restore(now_s, crc32(sensor.encode()))
        self._write(now_s if math.isnan(self._record.soc) else self._record.time_s)

    @property
    def boot(self) -> int:
        """How often the gauge has started."""
        return self._record.boot

    @property
    def discharged_ah(self) -> float:
        """The charge that has flowed out, over all starts."""
        return self._total("discharged_mah")

    @property
    def charged_ah(self) -> float:
        """The charge that has flowed in."""
        return self._total("charged_mah")

    @property
    def discharged_wh(self) -> float:
        """The energy that has flowed out."""
        return self._total("discharged_mwh")

    @property
    def operating_s(self) -> float:
        """How long the gauge has run."""
        return self._total("operating_ms")

    def after_step(
        self, current_a: float | None, voltage_v: float | None, now_s: int | None = None
    ) -> None:
        """Call after each of the gauge's steps, with its readings. Saves when that is due."""
        step_s, unsaved = self._step_s, self._unsaved
        self._unsaved_s += step_s
        unsaved["operating_ms"] += 1000.0 * step_s
        drawn_mah = 0.0
        if current_a is not None and abs(current_a) < MOST_C_RATE * self._capacity_ah:
            drawn_mah = current_a * step_s / 3.6
        unsaved["discharged_mah" if drawn_mah > 0.0 else "charged_mah"] += abs(drawn_mah)
        has_voltage = voltage_v is not None and 0.0 < voltage_v < MOST_V
        if has_voltage and drawn_mah > 0.0:
            unsaved["discharged_mwh"] += drawn_mah * (voltage_v or 0.0)
        if not math.isnan(self._expected_soc):
            self._judge_pack(drawn_mah, has_voltage)
        if self._is_due():
            self._save(now_s, orderly=False)

    def save(self, now_s: int | None = None) -> None:
        """Save now, before an orderly stop."""
        self._save(now_s, orderly=True)
        self._commit()

    def _total(self, name: str) -> float:
        thousandths: int = getattr(self._record, name)
        return (thousandths + self._unsaved[name]) / 1000

    def _commit(self) -> None:
        """Finish a save that a loop has put off: see `Slots.may_commit`."""
        try:
            self._slots.commit()
        except OSError:
            self.failing = True

    def _read(self) -> None:
        """Take over the stored record. If the store was down at the start, only its counts."""
        try:
            found = self._slots.read()
        except OSError:
            self.failing = True
            return
        self._unread = False
        if self._slots.damaged:
            self._notice("state_lost")
        if found is not None and not self.failing:
            self._record = found
        elif found is not None:
            for name in ("sequence", "boot") + TOTALS:
                setattr(self._record, name, getattr(self._record, name) + getattr(found, name))

    def _restore(self, now_s: int | None, sensor_crc: int) -> None:
        record, gauge = self._record, self._gauge
        same_sensors = not record.boot or record.sensor_crc == sensor_crc
        off_s = NAN
        if now_s is not None and 0 <= record.time_s <= now_s:
            off_s = float(now_s - record.time_s)
        state, profile = gauge._open_state(), gauge._parameters
        if not gauge_restore(state, profile, record.memory, off_s, same_sensors):
            self._notice("profile_changed")
        if not same_sensors:
            self._notice("sensor_changed")
        record.sensor_crc = sensor_crc
        record.boot += 1
        self._expected_soc = record.soc
        reach = max(gauge.soc - gauge.soc_low, gauge.soc_high - gauge.soc)
        self._allowed_soc = reach if reach > _MISMATCH_SOC else _MISMATCH_SOC

    def _judge_pack(self, drawn_mah: float, has_voltage: bool) -> None:
        """Notice a pack that is not where it was left."""
        gauge = self._gauge
        self._expected_soc -= drawn_mah / (1000.0 * self._capacity_ah)
        if has_voltage:
            self._judged_s += self._step_s
        expected_soc = min(max(self._expected_soc, 0.0), 1.0)
        moved = gauge.soc - expected_soc
        if abs(moved) > self._allowed_soc and not gauge.soc_low <= expected_soc <= gauge.soc_high:
            self._notice("charged_while_off" if moved > 0.0 else "pack_changed")
            self._expected_soc = NAN
        elif self._judged_s >= _JUDGED_FOR_S:
            self._expected_soc = NAN

    def _notice(self, name: str) -> None:
        self.notices += (name,)
        self._notice_s = 0.0

    def _is_due(self) -> bool:
        if self.failing:
            return self._unsaved_s >= _RETRY_S
        if self._unsaved_s >= SAVE_EVERY_S:
            return True
        soc = self._gauge.soc
        if math.isnan(soc) or abs(soc - self._record.soc) < SAVE_EVERY_SOC:
            return False
        return self._saves_in_hand + self._unsaved_s * SAVES_A_SECOND >= 1.0

    def _save(self, now_s: int | None, orderly: bool) -> None:
        record, gauge = self._record, self._gauge
        # A power cut comes, on average, half way to the next save.
        counted_mah = self._unsaved["charged_mah"] - self._unsaved["discharged_mah"]
        counted = counted_mah / (1000.0 * self._capacity_ah)
        half_way = 0.5 * min(max(counted, -SAVE_EVERY_SOC), SAVE_EVERY_SOC)
        gauge_save(gauge._open_state(), record.memory, 0.0 if orderly else half_way)
        self._carry_totals()
        self._write(now_s)

    def _carry_totals(self) -> None:
        record, elapsed_s = self._record, self._unsaved_s
        for name in TOTALS:
            whole = round(self._unsaved[name])  # to the nearest: each restart drops what is left
            setattr(record, name, getattr(record, name) + whole)
            self._unsaved[name] -= whole
        self._unsaved_s = 0.0
        in_hand = self._saves_in_hand + elapsed_s * SAVES_A_SECOND - 1.0
        self._saves_in_hand = min(max(in_hand, 0.0), MOST_SAVES_IN_HAND)
        self._notice_s += elapsed_s
        if self._notice_s >= _NOTICES_LAST_S:
            self.notices = ()

    def _write(self, time_s: int | None) -> None:
        if self._unread:
            self._read()
        if self._unread:
            return  # writing now could bury the only good record
        self._record.sequence += 1
        self._record.time_s = -1 if time_s is None else int(time_s)
        try:
            self._slots.write(self._record)
        except OSError:
            self.failing = True
        else:
            self.failing = False

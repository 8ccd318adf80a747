"""A gauge behind faulty sensors and an unreliable supply."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from agvbms_host._analysis.check.schema import CHANNELS, Injection
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._arrays import Floats
from agvbms_host._targets.runtimes import open_runner
from agvbms_host._targets.runtimes.runner import Runner


class InjectedRunner(Runner):
    """Spoils the readings of each step, so that the log and its reference stay as they are."""

    def __init__(self, settings: ReplaySettings, injection: Injection) -> None:
        self._settings = settings
        self._injection = injection
        self._steps = 0
        self._skipped_s = 0.0
        self._restarts_due = 0.0
        self._spoiled = self._dropped = False
        # Baselines outlive NumPy releases, and only RandomState's numbers are frozen.
        self._random = np.random.RandomState(injection.seed)
        self._gauge = open_runner(settings.runtime, settings.profile, settings.options())

    def run_batch(self, rows: Floats) -> NDArray[np.void]:
        """Take the steps, with a new gauge from each restart on."""
        injection, skip_s = self._injection, rows[:, 0]
        skipped_s = self._skipped_s + np.cumsum(skip_s)
        elapsed_s = (
            skipped_s + (self._steps + np.arange(len(skip_s))) * self._settings.profile.step_s
        )
        self._steps += len(skip_s)
        self._skipped_s = float(skipped_s[-1])
        since_s = elapsed_s - injection.from_s
        active = (since_s >= 0.0) & (elapsed_s < injection.until_s)
        rows = rows.copy()
        readings, extremes = rows[:, 1:4].T, rows[:, 4:]
        spoiled = injection.read(readings, self._random.standard_normal((len(since_s), 2)).T)
        readings[:, active] = spoiled[:, active]
        self._spoiled |= bool(active.any())
        lost = active & (np.fmod(since_s, injection.dropout_every_s) < injection.dropout_s)
        for channel in injection.dropout:
            if channel != "cells":
                readings[CHANNELS.index(channel), lost] = np.nan
            elif extremes.size:
                # They come from the BMS, so the errors of the pack's sensors leave them alone.
                extremes[lost] = np.nan
            else:
                continue
            self._dropped |= bool(lost.any())

        due = np.where(active, np.floor(since_s / injection.restart_every_s), 0.0)
        due = np.maximum.accumulate(np.maximum(due, self._restarts_due))
        restarts = np.flatnonzero(np.diff(due, prepend=self._restarts_due))
        self._restarts_due = float(due[-1])
        pieces = []
        for index, piece in enumerate(np.split(rows, restarts)):
            if index:
                self._restart()
                piece[0, 0] = 0.0  # a new gauge knows of no gap
            if piece.size:
                pieces.append(self._gauge.run_batch(piece))
        return np.concatenate(pieces)

    def unused_key(self) -> str | None:
        """After the last step: the key of any trouble that the log ended too soon for."""
        if not self._spoiled:
            return "from_s"
        if self._injection.dropout and not self._dropped:
            return "dropout" if self._injection.dropout == ("cells",) else "dropout_s"
        if self._injection.restart_every_s < math.inf and not self._restarts_due:
            return "restart_every_s"
        return None

    def close(self) -> None:
        """Release the present gauge."""
        self._gauge.close()

    def _restart(self) -> None:
        self._gauge.close()
        cold = replace(self._settings, soc0=None)  # the hint was for the log's first row
        self._gauge = open_runner(cold.runtime, cold.profile, cold.options())

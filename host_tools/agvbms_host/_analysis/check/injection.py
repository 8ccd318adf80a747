"""A gauge behind faulty sensors and an unreliable supply."""

import math
from dataclasses import replace
from itertools import repeat
from typing import Any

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

    def run_batch(
        self,
        skip_s: Floats,
        current_a: Floats,
        voltage_v: Floats,
        temperature_c: Floats,
        extremes: Floats | None = None,
    ) -> NDArray[np.void]:
        """Take the steps, with a new gauge from each restart on."""
        injection = self._injection
        skipped_s = self._skipped_s + np.cumsum(skip_s)
        elapsed_s = (
            skipped_s + (self._steps + np.arange(len(skip_s))) * self._settings.profile.step_s
        )
        self._steps += len(skip_s)
        self._skipped_s = float(skipped_s[-1])
        since_s = elapsed_s - injection.from_s
        active = (since_s >= 0.0) & (elapsed_s < injection.until_s)
        clean = np.array([current_a, voltage_v, temperature_c])
        spoiled = injection.read(clean, self._random.standard_normal((len(since_s), 2)).T)
        readings = np.where(active, spoiled, clean)
        self._spoiled |= bool(active.any())
        lost = active & (np.fmod(since_s, injection.dropout_every_s) < injection.dropout_s)
        for channel in injection.dropout:
            if channel != "cells":
                readings[CHANNELS.index(channel), lost] = np.nan
            elif extremes is not None:
                # They come from the BMS, so the errors of the pack's sensors leave them alone.
                extremes = np.where(lost[:, np.newaxis], np.nan, extremes)
            else:
                continue
            self._dropped |= bool(lost.any())

        due = np.where(active, np.floor(since_s / injection.restart_every_s), 0.0)
        due = np.maximum.accumulate(np.maximum(due, self._restarts_due))
        restarts = np.flatnonzero(np.diff(due, prepend=self._restarts_due))
        self._restarts_due = float(due[-1])
        pieces = []
        cells = repeat(None) if extremes is None else iter(np.split(extremes, restarts))
        for index, piece in enumerate(np.split(np.vstack([skip_s, readings]), restarts, axis=1)):
            if index:
                self._restart()
                piece[0, 0] = 0.0  # a new gauge knows of no gap
            part: list[Any] = [*piece, next(cells)]
            if piece.size:
                pieces.append(self._gauge.run_batch(*part))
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

"""Streams the drive to an NI card's outputs. A repeating buffer could have no ramps."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from recon.core.arrays import Array
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.ni.daqmx import add_outputs, library, named_faults, set_clock
from scanner_drivers.ni.options import CardOptions
from scanner_drivers.ni.waveform import Waveform
from scanner_drivers.waiting import Deadline

_BLOCKS = 16
_CARD_FIFO = 8192
"""Samples that a card may count as generated while they still wait in its own memory."""


class OutputStream:
    """One run's output task, and the thread that keeps its buffer full."""

    def __init__(self, settings: CardOptions, rate_hz: float, waveform: Waveform) -> None:
        self._settings, self._rate_hz, self._waveform = settings, rate_hz, waveform
        self._limits_v = np.array(list(waveform.limits_v.values()))[:, None]
        self._block = math.ceil(settings.lead_s * rate_hz / _BLOCKS)
        self._ramp = settings.ramp_s * rate_hz
        self.written = 0
        """The first sample that has not been given to the card."""
        self._falls_at = math.inf
        self._error: BaseException | None = None
        self._ending, self._writing = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._feed, name="NI outputs", daemon=True)
        self._task = library().Task()

    def configure(self) -> None:
        """Set the task up to start with the inputs."""
        task, device = self._task, self._settings.device
        add_outputs(task, device, self._waveform.limits_v)
        set_clock(task, device, self._rate_hz, _BLOCKS * self._block)
        task.out_stream.regen_mode = library().constants.RegenerationMode.DONT_ALLOW_REGENERATION
        task.out_stream.output_buf_size = _BLOCKS * self._block
        task.triggers.start_trigger.cfg_dig_edge_start_trig(f"/{device}/ai/StartTrigger")
        self._writer = library().stream_writers.AnalogMultiChannelWriter(task.out_stream, auto_start=False)

    def arm(self, falls_at: float) -> None:
        """Fill the buffer and wait for the inputs' trigger. The ramp down begins at sample `falls_at`."""
        self._falls_at = falls_at
        for _ in range(_BLOCKS):
            self._write_block()
        self._task.start()
        self._thread.start()

    def change_coils(self, volts: Array) -> int:
        """Play other (frequencies, coils) phasors, and return the first sample that will have them."""
        with self._writing:
            self._waveform.set_coils(volts)
            return self.written

    def check(self) -> None:
        """Raise what has ended the feeding."""
        if self._error:
            raise self._error

    def _write_block(self) -> None:
        with self._writing:
            first, volts = self.written, self._waveform.samples(self.written, self._block)
            if first < self._ramp or first + self._block > self._falls_at:
                places = first + np.arange(self._block, dtype=float)
                level = np.minimum(places, min(self._ramp, self._falls_at))
                volts *= np.maximum(level - np.maximum(places - self._falls_at, 0), 0) / self._ramp
            # The limits were checked before. This only takes off the rounding of a sum that meets one.
            np.clip(volts, -self._limits_v, self._limits_v, out=volts)
            self._writer.write_many_sample(volts, timeout=self._settings.timeout_s)
            self.written += self._block

    def _feed(self) -> None:
        pause_s = min(0.01, self._block / self._rate_hz / 2)
        try:
            with named_faults(self._settings.device):
                while not self._ending.is_set():
                    if self._task.out_stream.space_avail >= self._block:
                        self._write_block()
                    else:
                        self._ending.wait(pause_s)
        except BaseException as error:
            self._error = error

    def ramp_down(self, pulse: Callable[[], None]) -> None:
        """Let the outputs fall after what is already written, and wait until the card plays zeros."""
        stream = self._task.out_stream
        if not (generated := stream.total_samp_per_chan_generated):  # The trigger has not come.
            return
        with self._writing:
            self._falls_at = min(self._falls_at, self.written)
        end = self._falls_at + min(self._ramp, self._falls_at) + min(_CARD_FIFO, self._rate_hz)
        deadline = Deadline(self._settings.timeout_s)
        while generated <= end:
            self.check()
            time.sleep(0.002)
            before, generated = generated, stream.total_samp_per_chan_generated
            if generated > before:
                pulse()
                deadline = Deadline(self._settings.timeout_s)
            elif deadline.passed:
                raise DigitizerError(
                    Fault.SILENT, f"The NI card {self._settings.device} does not finish its ramp. Restart it."
                )

    def close(self) -> None:
        """End the thread and the task. The outputs then hold their last value."""
        self._ending.set()
        if self._thread.is_alive():
            self._thread.join(2 * self._settings.timeout_s)
        with suppress(library().errors.Error):  # It repeats the error that stopped the task.
            self._task.close()

"""An NI card's continuous input task, read in pieces of any length."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from recon.core.arrays import Array
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.ni.daqmx import UNSUPPORTED, check_rate, library, set_clock
from scanner_drivers.ni.options import CardOptions

_TERMINALS = {
    "default": "DEFAULT",
    "differential": "DIFF",
    "single-ended": "RSE",
    "non-referenced": "NRSE",
    "pseudo-differential": "PSEUDO_DIFF",
}


class Inputs:
    """The task of these inputs, from 1. After `configure`, its attributes hold the card's calibration."""

    def __init__(self, settings: CardOptions, numbers: Sequence[int], rate_hz: float, stride: int) -> None:
        self._settings, self._numbers, self._rate_hz = settings, numbers, rate_hz
        self._buffer = max(math.ceil(settings.buffer_s * rate_hz), 4 * stride)
        self._buffer += -self._buffer % 4096  # Some cards transfer whole pages only.
        self.task = library().Task()

    def configure(self) -> None:
        """Add the channels, set the clock and the trigger, and read the calibration."""
        settings, task, daqmx = self._settings, self.task, library()
        channels = [
            task.ai_channels.add_ai_voltage_chan(
                f"{settings.device}/ai{number - 1}",
                terminal_config=daqmx.constants.TerminalConfiguration[_TERMINALS[settings.terminals]],
                min_val=-settings.input_range_v,
                max_val=settings.input_range_v,
            )
            for number in self._numbers
        ]
        set_clock(task, settings.device, self._rate_hz, self._buffer)
        task.in_stream.input_buf_size = self._buffer
        if trigger := settings.trigger:
            terminal = trigger if trigger.startswith("/") else f"/{settings.device}/{trigger}"
            task.triggers.start_trigger.cfg_dig_edge_start_trig(terminal)
        if (bits := int(channels[0].ai_resolution)) > 16:
            raise DigitizerError(
                Fault.REFUSED,
                f"The NI card {settings.device} has {bits} bits, and frames hold 16. Serve its samples "
                "through a ZeroMQ bridge.",
            )
        self.top_count = 2 ** (bits - 1) - 1
        polynomials = [channel.ai_dev_scaling_coeff for channel in channels]
        self.offset_volts = tuple(float(polynomial[0]) for polynomial in polynomials)
        self.volts_per_count = tuple(float(polynomial[1]) for polynomial in polynomials)
        self.skew_s = self._read_skew() if len(channels) > 1 else 0.0
        """How much later each channel is sampled than the one before."""
        task.control(daqmx.constants.TaskMode.TASK_COMMIT)  # It shows now if another program has the card.
        self._reader = daqmx.stream_readers.AnalogUnscaledReader(task.in_stream)

    def _read_skew(self) -> float:
        try:
            return 1 / float(self.task.timing.ai_conv_rate)
        except library().errors.DaqError as error:
            if error.error_code != UNSUPPORTED:  # A card with an ADC for each channel has no such clock.
                raise
        return 0.0

    def warn_of_skew(self) -> None:
        """Say so if the card samples its channels in turn."""
        if self.skew_s:
            logging.getLogger(__name__).warning(
                "The NI card %s samples each channel %.3g µs after the one before. A measured system matrix "
                "or an alignment allows for that; other images are shifted without one.",
                self._settings.device, self.skew_s * 1e6,
            )  # fmt: skip

    def check_rate(self) -> None:
        """Raise if the card's rate is no longer ours."""
        check_rate(self.task, self._settings.device, self._rate_hz)

    def take(self, most: int) -> Array:
        """Return the (channels, samples) counts that have arrived, up to `most`. It does not wait."""
        available = self.task.in_stream.avail_samp_per_chan
        counts = np.empty((len(self._numbers), min(available, most)), np.int16)
        wanted = counts.shape[1]
        taken = self._reader.read_int16(counts, wanted, self._settings.timeout_s) if wanted else 0
        if taken != wanted or available > self._buffer:
            raise DigitizerError(
                Fault.BAD_DATA,
                f"The NI card {self._settings.device} announced {available} samples and gave {taken} of "
                f"{wanted}, so the frames' place in the stream is lost. Start again.",
            )
        return counts

    def close(self) -> None:
        """End the task."""
        with suppress(library().errors.Error):  # It repeats the error that stopped the task.
            self.task.close()

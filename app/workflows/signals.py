"""Raw signals for scripts: a frame in volts, with its spectrum and its tuning figures, and CSV files."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from app.loop import Snapshot
from recon.core.arrays import Array
from recon.files.outputs import atomic_output
from recon.spectrum.analyser import SignalSpectrum, whole_spectrum
from recon.spectrum.tuning_meter import INT16_FULL_SCALE, TuningMeter, TuningReadings
from scanner_drivers.digitizer import Device


class Signals:
    """One frame of all channels, with no correction. `LiveScanner.signals` gives these.

    Attributes
    ----------
    frame : Frame
        The ADC counts, with their number and time stamp.
    settings : Settings
        The settings that were in force.
    """

    def __init__(self, snapshot: Snapshot, device: Device | None = None) -> None:
        self.frame, self.settings = snapshot.frame, snapshot.settings
        self._previous = snapshot.previous_frame
        self._full_scale = device.full_scale_counts if device else INT16_FULL_SCALE

    @property
    def volts(self) -> Array:
        """(channels, samples) volts at the ADC."""
        return np.asarray(self.frame.samples * self.settings.scanner.receiver.gains[:, None])

    @property
    def times_s(self) -> Array:
        """(samples,) seconds since the trigger point."""
        scanner = self.settings.scanner
        return self.frame.delay_s + np.arange(scanner.samples) / scanner.sample_rate_hz

    def spectrum(self, hann: bool | None = None) -> SignalSpectrum:
        """Compute the spectrum up to the Nyquist frequency.

        Parameters
        ----------
        hann : bool, optional
            Whether to use a Hann window. By default it is used unless the drive fits a period exactly.

        Returns
        -------
        SignalSpectrum
            With `frequencies_hz`, and `amplitudes_v` and `phases_rad` as (channels, frequencies).
        """
        return whole_spectrum(self.settings.scanner, self.frame, hann)

    def readings(self, meter: TuningMeter | None = None) -> TuningReadings:
        """Measure the feedthrough, the ADC's headroom and the noise density.

        Parameters
        ----------
        meter : TuningMeter, optional
            Give the same one for successive frames to get the phase jitter too.

        Returns
        -------
        TuningReadings
        """
        scanner, corrections = self.settings.scanner, self.settings.recon.corrections
        meter = meter or TuningMeter()
        return meter.measure(scanner, corrections, self.frame, self._previous, self._full_scale)


def describe_readings(readings: TuningReadings) -> list[str]:
    """One line for each channel, for a terminal."""
    lines, name = [], "strongest line" if readings.is_detected else "feedthrough"
    for channel, (volts, headroom) in enumerate(
        zip(readings.feedthrough_v, readings.headroom_db, strict=True)
    ):
        parts = [
            f"{name} {1e3 * level:.4g} mV at {frequency / 1e3:.6g} kHz"
            for level, frequency in zip(volts, readings.frequencies_hz, strict=True)
        ] or ["no line stands out of the noise"]
        parts += [] if math.isnan(headroom) else [f"headroom {headroom:.1f} dB"]
        parts += [f"noise {1e9 * readings.noise_v_per_root_hz[channel]:.4g} nV/sqrt(Hz)"]
        lines.append(f"Channel {channel + 1}: {', '.join(parts)}.")
    return lines


def write_columns(path: Path, columns: Mapping[str, Array]) -> None:
    """Write columns of one length as CSV, under their names. The first, the axis, keeps more digits."""
    formats = ["%.12g"] + ["%.7g"] * (len(columns) - 1)
    with atomic_output(path) as unfinished, unfinished.open("w", encoding="utf-8", newline="") as file:
        np.savetxt(
            file, np.column_stack(list(columns.values())), formats, ",", header=",".join(columns), comments=""
        )

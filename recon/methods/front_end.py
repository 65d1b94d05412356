"""Turn a frame into its corrected spectrum, the first stage of every MPI method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from recon.core.arrays import Array
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.files.receive_chain import measured_chain
from recon.scanner import Scanner
from recon.scanner.drives import drives_of
from recon.scanner.transfer_function import TransferFunction
from recon.spectrum.band import Band, BandTransform
from recon.spectrum.gains import bin_gains, delay_gains, pass_band
from recon.spectrum.mixing_turns import turn_and_correct
from recon.spectrum.phase_meter import CalibratedPhases, EmptyBore, PhaseMeter, band_with_drives
from recon.spectrum.phase_tracking import DriftWatch, PhaseCorrection, cannot_track
from recon.spectrum.settings import Corrections

# Drift is slow, so it is read out only this often, but at least once in so many frames.
_READING_INTERVAL_S, _MOST_UNREAD = 0.2, 20


def correction_gains(scanner: Scanner, corrections: Corrections, band: Band) -> Array:
    """Compute `bin_gains`, (channels, bins), with the receive chain read from the scanner's files."""
    return bin_gains(scanner, corrections, band, _chain_to_correct(scanner, corrections))


def _chain_to_correct(scanner: Scanner, corrections: Corrections) -> TransferFunction | None:
    is_needed = corrections.receive_chain and not scanner.receiver.chain_corrected
    return measured_chain(scanner.receiver) if is_needed else None


@dataclass(frozen=True, eq=False)
class _Background:
    samples: Array | None
    spectrum: Array
    """What is subtracted. With tracking, it is turned back to zero drift."""
    bore: EmptyBore | None


class FrontEnd:
    """Transforms and corrects frames. It owns its buffers, so only one thread at a time may run it.

    Some frames leave a reading of the phase drift in their clock's `drift`. With `logs`, its warning is also
    logged. `calibrated` holds the phases of the measured matrix that the frames are for.
    """

    def __init__(
        self,
        scanner: Scanner,
        corrections: Corrections,
        calibrated: CalibratedPhases | None = None,
        logs: bool = True,
    ) -> None:
        self.band = band = pass_band(scanner, corrections)
        self._subtracts = corrections.background
        drives = drives_of(scanner)
        self._wide = wide = band_with_drives(scanner, band, drives) if drives else band
        self._span = slice(band.first - wide.first, band.last - wide.first + 1)
        self._transform = BandTransform(scanner, wide)
        gains = correction_gains(scanner, corrections, band)
        gains *= delay_gains(band, corrections.trigger_shift_s) * self._transform.unit_gain[:, self._span]
        self._gains = gains[:, None].astype(np.complex64)
        shape = scanner.receiver.channels, scanner.periods, len(band.bins)
        self._corrected = np.empty(shape, np.complex64)
        self._steps = scanner.trajectory.steps
        self._correction: PhaseCorrection | None = None
        if corrections.track_phase:
            if drives is None:
                kind = scanner.trajectory.kind
                raise cannot_track(f"the drives of this '{kind}' trajectory are not one to three known sines")
            self._correction = PhaseCorrection(scanner, drives, band)
        # For each step of a sweep, the last background.
        self._backgrounds: dict[int, _Background] = {}
        self._no_background = _Background(None, np.zeros(shape, np.complex64), None)
        self._meter: PhaseMeter | None = None
        if drives:
            chain, unit_gain = _chain_to_correct(scanner, corrections), self._transform.unit_gain
            shift_s = corrections.trigger_shift_s
            self._meter = PhaseMeter(scanner, drives, wide, unit_gain, chain, shift_s, calibrated)
            self._watch = DriftWatch(drives, corrections.track_phase, logs)
            self._no_background = replace(self._no_background, bore=self._meter.without_background)
        self._read_every = min(_MOST_UNREAD, int(_READING_INTERVAL_S / scanner.interval_s))
        self._unread, self._read_s = self._read_every, 0.0
        # Compile the kernels now: a background is float32, and must not stall the frame that brings it.
        for sample_type in (np.int16, np.float32):
            spectrum = self._transform.run(np.zeros(scanner.frame_shape, sample_type), StageClock())
        if self._meter:
            self._meter.measure(spectrum, self._meter.without_background)

    def run(self, frame: Frame, clock: StageClock) -> Array:
        """Return the corrected spectrum of a frame. The next call overwrites it.

        It is complex64 (channels, periods, band), in volts and scaled as by rfft.
        """
        background = self._background(frame, clock)
        wide = self._transform.run(frame.samples, clock)
        self._follow_phases(frame, wide, background, self._corrected, clock)
        if not self._correction:
            np.subtract(wide[..., self._span], background.spectrum, out=self._corrected)
            self._corrected *= self._gains
        clock.lap("corrections")
        return self._corrected

    def run_block(self, frames: Sequence[Frame], clock: StageClock) -> Array:
        """Return what `run` gives for each frame, as a new array (frames, channels, periods, band)."""
        wides = self._transform.run_block([frame.samples for frame in frames], clock)
        corrected = np.empty((len(frames), *self._corrected.shape), np.complex64)
        backgrounds = []
        for frame, wide, out in zip(frames, wides, corrected, strict=True):
            backgrounds.append(self._background(frame, clock))
            self._follow_phases(frame, wide, backgrounds[-1], out, clock)
        if not self._correction:
            start = 0
            for background, alike in groupby(backgrounds):
                span = slice(start, start := start + len(list(alike)))
                np.subtract(wides[span, ..., self._span], background.spectrum, out=corrected[span])
            corrected *= self._gains
        clock.lap("corrections")
        return corrected

    def _follow_phases(
        self, frame: Frame, wide: Array, background: _Background, out: Array, clock: StageClock
    ) -> None:
        """Undo the frame's delay in place and read the drift. With tracking, also correct it into `out`."""
        if frame.delay_s:
            wide *= delay_gains(self._wide, frame.delay_s)
        self._unread += 1
        is_due = self._unread >= self._read_every or frame.received_s > self._read_s + _READING_INTERVAL_S
        if (is_due or self._correction) and self._meter and (bore := background.bore):
            drifts, doubts = self._meter.measure(wide, bore)
            # An empty frame is a warm-up, and says nothing about the drives.
            if is_due and (wide[0, 0, 0] or wide.any()):
                self._unread, self._read_s = 0, frame.received_s
                clock.drift = self._watch.read(drifts, doubts, bore)
            if self._correction:
                factors = self._correction.frame_factors(drifts, doubts, bore)
                turn_and_correct(wide[..., self._span], factors, background.spectrum, self._gains, out)

    def _background(self, frame: Frame, clock: StageClock) -> _Background:
        if frame.background is None:
            return self._no_background
        step = frame.number % self._steps
        last = self._backgrounds.get(step)
        if last and last.samples is frame.background:
            return last
        wide = self._transform.run(frame.background, clock)
        spectrum, bore = wide[..., self._span].copy(), None
        if self._meter:
            bore = self._meter.empty_bore(wide)
            if last and last.bore and bore.zero == "background":
                self._watch.note_new_zero(*self._meter.measure(wide, last.bore))
            if self._correction:
                spectrum *= self._correction.factors(bore.drifts_rad)
        subtracted = spectrum if self._subtracts else self._no_background.spectrum
        self._backgrounds[step] = _Background(frame.background, subtracted, bore)
        return self._backgrounds[step]

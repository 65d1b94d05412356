"""Take the harmonics at zero offset field from a spectrometer's scan or hybrid calibration."""

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files import Scan
from recon.files.line_acquisition import SineDrive, single_drive
from recon.methods.front_end import correction_gains
from recon.methods.particle_fit.fitting import Harmonics
from recon.scanner import Scanner
from recon.scanner.line_periods import cycles_in_period
from recon.scanner.spectrometer import Spectrometer
from recon.spectrum.gains import delay_gains, pass_band
from recon.spectrum.settings import Corrections

_LEAST_HARMONICS = 4


def scan_harmonics(scan: Scan, scanner: Scanner, corrections: Corrections, highest: int) -> Harmonics:
    """Return harmonics 2 to `highest` of the strongest channel, with the receive chain divided out.

    `scanner` is the file's, with that chain.
    """
    drive = single_drive(scan.acquisition)
    if drive is None or scan.scanner.trajectory.encoding in ("line", "patches"):
        raise InputError(
            f"{scan.path} is no spectrometer scan: the fit needs one sine of known strength and phase, and "
            "a sample in a uniform field. Choose such a file."
        )
    frames, offset_t = _frames_near_zero(scan, drive)
    return Harmonics(
        drive, *_measured(scan, scanner, corrections, drive, frames, highest), offset_t, name=str(scan.path)
    )


def offset_fields(scan: Scan) -> tuple[Array, Array]:
    """Return the offset field along and across the drive, in tesla, at each position of a calibration."""
    offsets = None if scan.calibration is None else scan.calibration.offset_fields
    if offsets is None:
        raise InputError(
            f"{scan.path} names no offset fields (/calibration/offsetFields). Choose a spectrometer's "
            "calibration, or make one with: fieldfree calibrate --method hybrid"
        )
    drive = single_drive(scan.acquisition)
    has_axes = drive is not None and len(scan.acquisition.dividers) > 1 and drive.channel < 3
    axis = drive.channel if drive and has_axes else int(np.ptp(offsets, axis=0).argmax())
    return offsets[:, axis], np.linalg.norm(np.delete(offsets, axis, axis=1), axis=1)


def _frames_near_zero(scan: Scan, drive: SineDrive) -> tuple[Array, float]:
    if scan.calibration is None and isinstance(fields := scan.scanner.trajectory, Spectrometer):
        step = int(np.linalg.norm(fields.step_offsets_t, axis=1).argmin())
        if np.delete(offset_t := fields.step_offsets_t[step], drive.channel).any():
            raise InputError(f"{scan.path} has an offset field across the drive. Measure without one too.")
        numbers = np.arange(scan.frame_count) if scan.frame_numbers is None else scan.frame_numbers
        is_used = ~scan.is_background & (numbers % fields.steps == step)
        return np.flatnonzero(is_used), float(offset_t[drive.channel])
    if scan.calibration is None:
        return np.flatnonzero(~scan.is_background), 0.0
    along, across = offset_fields(scan)
    nearest = int(np.hypot(along, across).argmin())
    if (least := np.hypot(along, across)[nearest]) > drive.amplitude_t / 10:
        raise InputError(
            f"The least offset field in {scan.path} is {least * 1e3:.3g} mT. Measure at zero offset too."
        )
    return scan.calibration.repeats[nearest], float(along[nearest])


def _measured(
    scan: Scan, scanner: Scanner, corrections: Corrections, drive: SineDrive, frames: Array, highest: int
) -> tuple[Array, Array]:
    cycles = cycles_in_period(scanner, drive.frequency_hz, str(scan.path))
    corrections = corrections.replace(relaxation=False)
    band = pass_band(scanner, corrections)
    gains = correction_gains(scanner, corrections, band) * delay_gains(band, corrections.trigger_shift_s)
    bins = np.intersect1d(band.bins[gains.any(axis=0)], scan.bins)
    # The bin at half the sample rate has no phase.
    bins = np.intersect1d(bins[2 * bins < scanner.period_samples], cycles * np.arange(2, highest + 1))
    if len(bins) < _LEAST_HARMONICS or not len(frames):
        raise InputError(
            f"{scan.path} gives {len(bins)} harmonics and {len(frames)} frames of a sample. The fit needs "
            f"{_LEAST_HARMONICS} overtones and a frame. Widen the band, or measure again."
        )
    rows = np.ix_(np.arange(scanner.periods), np.arange(scanner.receiver.channels), bins)

    def mean(which: Array) -> Array:
        spectra = scan.spectra(rows[0], rows[1], rows[2], which)
        spectra = spectra.reshape(scanner.periods, -1, len(bins), len(which))
        if scan.delays_s is not None:
            spectra = spectra * np.exp(
                -2j * np.pi * np.outer(bins * scanner.bin_width_hz, scan.delays_s[which])
            )
        return np.asarray(spectra.mean(axis=(0, 3)))

    signal = mean(frames)
    if corrections.background and scan.is_background.any() and not scan.is_background_corrected:
        empty, steps = np.flatnonzero(scan.is_background), scanner.trajectory.steps
        if steps > 1 and (numbers := scan.frame_numbers) is not None:
            # The empty holder's signal depends on the offset field too.
            own = empty[numbers[empty] % steps == numbers[frames[0]] % steps]
            empty = own if len(own) else empty
        signal -= mean(empty)
    signal = signal * gains[:, bins - band.first] / scanner.period_samples
    return bins // cycles, signal[np.linalg.norm(signal, axis=1).argmax()]

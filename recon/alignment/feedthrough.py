"""What the drive's leak into the receiver tells: its true frequencies, and the drift between scans."""

import numpy as np
import scipy.fft
from scipy.optimize import least_squares

from recon.alignment.fields import Values
from recon.alignment.model import WeightedModel
from recon.alignment.spectra import Spectra
from recon.core.arrays import Array
from recon.core.errors import InputError

# Drives nearer to each other than this many bins have mixing products beside them, which pull on a fit.
_CROWDED_BINS = 8
_TOLERANCE_BINS, _CROWDED_TOLERANCE_BINS = 0.02, 0.1
_NEAR = 0.3
_LEAST_EXPLAINED = 0.7
_MOST_DOUBT_RAD = 0.5


def wrong_frequency(name: str, configured_hz: float, found_hz: float) -> InputError:
    return InputError(
        f"The {name} frequency is not the configured one: the scans show about {found_hz:.6g} Hz, and the "
        f"configuration has {configured_hz:.6g} Hz. Correct [scanner.trajectory] or scanner.sample_rate_hz, "
        "or lock the generator and the ADC to one clock."
    )


def check_frequencies(spectra: Spectra, has_failed: bool) -> None:
    """Raise InputError if the feedthrough lies at other frequencies than the drives'.

    Where the sample's own signal could mislead, it is looked at only once the fit has failed.
    """
    scanner, drives_hz = spectra.scanner, spectra.drives_hz
    is_crowded = np.diff(np.sort([0, *drives_hz])).min() * scanner.duration_s < _CROWDED_BINS
    tolerance_hz = (_CROWDED_TOLERANCE_BINS if is_crowded else _TOLERANCE_BINS) / scanner.duration_s
    for sample in spectra.samples:
        if scanner.stored_bins or (not has_failed and (is_crowded or sample.empty_volts is None)):
            continue
        volts = (sample.volts if sample.empty_volts is None else sample.empty_volts)[0]
        lines_hz = _strongest_lines(volts, scanner.sample_rate_hz, drives_hz)
        multiples = lines_hz[:, None] / drives_hz
        is_known = np.abs(multiples - np.maximum(np.round(multiples), 1)) * drives_hz <= tolerance_hz
        missing = np.flatnonzero(~(np.abs(lines_hz[:, None] - drives_hz) <= tolerance_hz).any(axis=0))
        for line_hz in lines_hz[~is_known.any(axis=1)] if len(missing) else ():
            drive = missing[np.abs(np.log(line_hz / drives_hz[missing])).argmin()]
            # Before a fit has failed, a line far from every drive may be mere interference.
            if has_failed or abs(line_hz / drives_hz[drive] - 1) < 0.01:
                raise wrong_frequency(spectra.fields.names[drive], drives_hz[drive], line_hz)


def _strongest_lines(volts: Array, rate_hz: float, drives_hz: Array) -> Array:
    """The frequencies of up to one sine for each drive; none unless they make up most of the slow signal."""
    block = max(1, int(rate_hz / (10 * drives_hz.max())))
    count = volts.shape[1] // block
    signal = volts[:, : count * block].reshape(len(volts), count, block).mean(axis=2, dtype=float).T
    position = np.arange(count) / count
    window = np.sin(np.pi * (position[:, None] + 0.5 / count))
    duration_s = count * block / rate_hz

    def rest(cycles: Array) -> Array:
        angles = 2 * np.pi * np.outer(position, cycles)
        basis = np.c_[np.ones(count), np.cos(angles), np.sin(angles)] * window
        return np.asarray(signal * window - basis @ np.linalg.lstsq(basis, signal * window)[0])

    cycles, tried = np.zeros(0), np.arange(4 * count + 1) / 8
    is_near = (np.abs(tried[:, None] / (drives_hz * duration_s) - 1) < _NEAR).any(axis=1)
    whole = np.sum(rest(cycles) ** 2)
    for _ in drives_hz:
        power = (np.abs(scipy.fft.rfft(rest(cycles), 8 * count, axis=0)) ** 2).sum(axis=1)
        peak = (power * (is_near if len(cycles) else tried > 1)).argmax()
        if not 2 * power[peak] / count > max(0.01 * whole, 200 * np.median(power) / count):
            break
        cycles = least_squares(lambda some: rest(some).ravel() / whole**0.5, np.r_[cycles, tried[peak]]).x
    is_clear = np.sum(rest(cycles) ** 2) < (1 - _LEAST_EXPLAINED) * whole
    return np.abs(cycles) / duration_s if is_clear else np.zeros(0)


def _turn(later: Array, earlier: Array) -> Array:
    """(drives,): the angle between two feedthroughs (channels, drives)."""
    return np.asarray(np.angle((later * earlier.conj()).sum(axis=0)))


def _noise_v(spectra: Spectra) -> float:
    return 2 * float(np.sqrt(max(scan.noise.sum() for scan in spectra.scans)))


def drifts_between_scans(spectra: Spectra) -> Array:
    """(scans, drives): each scan's phases minus the last scan's, or 0 where the feedthrough cannot tell.

    The sample adds a signal of its own at the drive frequencies, which is bounded by its strongest harmonic.
    """
    last = spectra.scans[-1]
    peaks = np.max(
        [np.abs(scan.values[..., spectra.bins]).max(axis=(0, 1)) for scan in spectra.scans], axis=0
    )
    peak_hz = spectra.bins[peaks.argmax()] * spectra.bin_width_hz
    own_v = 8 * peaks.max() * np.minimum(1, 2 * spectra.drives_hz / peak_hz)
    doubt_rad = (own_v + 5 * _noise_v(spectra)) / (np.linalg.norm(last.feedthrough, axis=0) + 1e-30)
    drifts = np.zeros((len(spectra.scans), len(spectra.drives_hz)))
    for drift, scan in zip(drifts, spectra.scans, strict=True):
        if scan.empty_feedthrough is not None and last.empty_feedthrough is not None:
            turn = _turn(scan.empty_feedthrough, last.empty_feedthrough)
            noise_rad = 5 * _noise_v(spectra) / (np.linalg.norm(last.empty_feedthrough, axis=0) + 1e-30)
            drift[:] = np.where((np.abs(turn) > noise_rad) & (noise_rad < _MOST_DOUBT_RAD), turn, 0)
        turn = _turn(scan.feedthrough, last.feedthrough)
        drift[:] = np.where((np.abs(turn - drift) > doubt_rad) & (doubt_rad < _MOST_DOUBT_RAD), turn, drift)
    return drifts


def empty_feedthrough(model: WeightedModel, values: Values) -> Array:
    """(channels, drives): the complex peak volts that the empty bore would have given in the last scan.

    They are 0 for a drive whose feedthrough is too weak to tell its phase.
    """
    spectra = model.spectra
    last = spectra.scans[-1]
    own = np.zeros_like(last.feedthrough)
    own[spectra.channels] = model.at_drives(values, len(spectra.scans) - 1)
    # The model is not fitted at the drive frequencies, so what its error could explain does not count.
    noise_v = 5 * _noise_v(spectra)
    doubt_v = 0.3 * np.linalg.norm(own, axis=0) + noise_v
    now, empty = last.feedthrough - own, last.empty_feedthrough
    if empty is None:
        return np.asarray(now * (np.linalg.norm(now, axis=0) > 10 * doubt_v))
    turn, level_v = _turn(now, empty), np.linalg.norm(empty, axis=0)
    return np.asarray(
        empty * np.exp(1j * turn * (np.abs(turn) * level_v > doubt_v)) * (level_v > 10 * noise_v)
    )
